#pragma once

#include <kmem/hosted/system.hpp>
#include <kmem/platform/report.hpp>

namespace kmem::detail {

/// Reads a size such as "65536", "64K", "64m", "64MB" or "64 MiB". False if the text is none, or too large.
inline bool parse_size(const char* text, size_t& bytes) noexcept {
  const auto skip_spaces = [&] {
    while (*text == ' ' || *text == '\t' || *text == '\r' || *text == '\n') ++text;
  };
  const auto skip = [&](char lower) {
    const bool found = (*text | ' ') == lower;
    if (found) ++text;
    return found;
  };
  skip_spaces();
  if (*text < '0' || *text > '9') return false;
  for (bytes = 0; *text >= '0' && *text <= '9'; ++text) {
    if (__builtin_mul_overflow(bytes, 10U, &bytes) || __builtin_add_overflow(bytes, *text - '0', &bytes)) return false;
  }
  skip_spaces();
  const unsigned shift = skip('k') ? 10 : skip('m') ? 20 : skip('g') ? 30 : 0;
  const bool binary = shift != 0 && skip('i');
  if (!skip('b') && binary) return false;
  skip_spaces();
  return *text == '\0' && !__builtin_mul_overflow(bytes, size_t{1} << shift, &bytes);
}

/// KMEM_LIMIT, or `unlimited` if it is unset or empty. `getenv` is not safe in a signal handler.
KMEM_COLD inline size_t limit_from_environment() noexcept {
  constexpr char prefix[] = "KMEM_LIMIT=";
  for (char** entry = environ; entry != nullptr && *entry != nullptr; ++entry) {
    if (strncmp(*entry, prefix, sizeof prefix - 1) != 0) continue;
    const char* value = *entry + sizeof prefix - 1;
    size_t bytes = unlimited;
    if (*value == '\0' || parse_size(value, bytes)) return bytes;
    die<process>("KMEM_LIMIT='%.64s' is not a size: give a whole number of bytes, or of K, M or G, as in 64M", value);
  }
  return unlimited;
}

}  // namespace kmem::detail
