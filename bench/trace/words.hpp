#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "trace/fault.hpp"

namespace trace::detail {

using words = std::span<const std::string_view>;

inline void split(std::string_view line, std::vector<std::string_view>& into) {
  constexpr auto is_blank = [](char c) { return c == ' ' || c == '\t'; };
  into.clear();
  for (auto at = line.begin(); (at = std::find_if_not(at, line.end(), is_blank)) != line.end();) {
    const auto start = at;
    at = std::find_if(at, line.end(), is_blank);
    into.emplace_back(start, at);
  }
}

/// Input as a message may show it: short, and harmless to a terminal.
inline std::string quote(std::string_view text) {
  constexpr std::size_t longest = 48;
  std::string shown(text.substr(0, longest));
  std::ranges::replace_if(shown, [](char c) { return c < ' ' || c > '~'; }, '?');
  return "'" + shown + (text.size() > longest ? "...'" : "'");
}

inline bool made_of(std::string_view word, std::string_view alphabet) {
  return !word.empty() && word.find_first_not_of(alphabet) == std::string_view::npos;
}

inline bool is_decimal(std::string_view word) { return made_of(word, "0123456789"); }

inline std::uint64_t number(std::string_view word, const char* what, std::uint64_t most, int base = 10) {
  const std::string_view digits = base == 16 && word.starts_with("0x") ? word.substr(2) : word;
  std::uint64_t value = 0;
  const auto [end, status] = std::from_chars(digits.data(), digits.data() + digits.size(), value, base);
  if (status == std::errc::invalid_argument || end != digits.data() + digits.size()) {
    throw fault(std::string(what) + " " + quote(word) + " is not " +
                (base == 16 ? "a hexadecimal number" : "an unsigned decimal number"));
  }
  if (status != std::errc{} || value > most) {
    throw fault(std::string(what) + " " + quote(word) + " is above the limit of " + std::to_string(most));
  }
  return value;
}

}  // namespace trace::detail
