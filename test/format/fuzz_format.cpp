#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "compare.hpp"

namespace {

/// Any text as a format. An argument of 0 is valid for every conversion, and each conversion takes a byte or more.
template <size_t... Index>
void run_as_format(std::span<const uint8_t> input, std::index_sequence<Index...>) {
  const std::span text = input.first(std::min(input.size(), sizeof...(Index)));
  std::vector<char> format(text.size() + 1);  // exactly, so that a read past the end shows
  std::copy(text.begin(), text.end(), format.begin());
  std::vector<char> buffer(input.size() % 32 + 1, '?');
  const size_t length = test::ours(buffer.data(), buffer.size(), format.data(), (Index & 0)...);
  if (buffer[std::min(length, buffer.size() - 1)] != '\0') std::abort();
  if (length != test::ours(nullptr, 0, format.data(), (Index & 0)...)) std::abort();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  run_as_format({data, size}, std::make_index_sequence<48>());
  const std::string difference = test::comparison({data, size}).difference();
  if (difference.empty()) return 0;
  std::fprintf(stderr, "%s\n", difference.c_str());
  std::abort();
}
