// Turns bytes into a format with its arguments, and compares the formatter with the C library on it.
#pragma once

#include <cstdint>
#include <cstdio>
#include <kmem/support/format.hpp>
#include <span>
#include <string>
#include <vector>

namespace test {

inline size_t ours(char* buffer, size_t size, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const size_t length = kmem::detail::format_text(buffer, size, format, arguments);
  va_end(arguments);
  return length;
}

/// Makes only formats whose meaning the C standard fixes.
class comparison {
 public:
  explicit comparison(std::span<const uint8_t> choices) : choices_(choices) {}

  /// Empty if the two agree.
  std::string difference() {
    constexpr const char* lengths[] = {"", "hh", "h", "l", "ll", "j", "z", "t"};
    const char kind = "diuoxXcs"[pick(8)];
    const bool is_integer = kind != 'c' && kind != 's';
    const size_t length = is_integer ? pick(8) : 0;

    format_ = literal() + "%";
    const std::string flags = !is_integer ? "-" : kind == 'd' || kind == 'i' || kind == 'u' ? "-+ 0" : "-+ 0#";
    for (size_t count = pick(4); count != 0; --count) format_ += flags[pick(flags.size())];
    add_number(1);
    if (kind != 'c' && pick(2) == 0) {
      format_ += '.';
      add_number(0);
    }
    format_ += lengths[length] + (kind + literal()) + "%d";  // shows that the right number of arguments was taken

    if (kind == 's') return with_stars(literal().c_str());
    const uint64_t n = number();
    switch (length) {
      case 3: return with_stars(static_cast<long>(n));
      case 4: return with_stars(static_cast<long long>(n));
      case 5: return with_stars(static_cast<intmax_t>(n));
      case 6: return with_stars(static_cast<size_t>(n));
      case 7: return with_stars(static_cast<ptrdiff_t>(n));
      default: return with_stars(static_cast<int>(n));
    }
  }

 private:
  size_t pick(size_t count) { return next_ < choices_.size() ? choices_[next_++] % count : 0; }

  /// Often 0, or next to a power of two.
  uint64_t number() {
    if (pick(2) == 0) {
      const uint64_t power = pick(4) != 0 ? uint64_t{1} << pick(64) : 0;
      return power + pick(3) - 1;
    }
    uint64_t n = 0;
    for (size_t bytes = pick(9); bytes != 0; --bytes) n = n << 8 | pick(256);
    return n;
  }

  std::string literal() {
    std::string text;
    for (size_t count = pick(6); count != 0; --count) {
      const auto c = static_cast<char>(pick(127) + 1);
      text.append(c == '%' ? 2 : 1, c);
    }
    return text;
  }

  void add_number(size_t least) {
    const size_t form = pick(3);
    if (form == 1) format_ += std::to_string(least + pick(30));
    if (form != 2) return;
    format_ += '*';
    stars_.push_back(static_cast<int>(pick(61)) - 30);
  }

  template <class T>
  std::string with_stars(T value) {
    if (stars_.empty()) return run(value);
    return stars_.size() == 1 ? run(stars_[0], value) : run(stars_[0], stars_[1], value);
  }

  template <class... Arguments>
  std::string run(Arguments... arguments) {
    const size_t size = pick(2) == 0 ? 100 : pick(40);
    std::string found(size + 8, '?'), expected = found;
    const size_t length = ours(found.data(), size, format_.c_str(), arguments..., 42);
    const int expected_length = std::snprintf(expected.data(), size, format_.c_str(), arguments..., 42);
    if (found == expected && length == static_cast<size_t>(expected_length)) return "";
    return "'" + format_ + "' gave '" + found + "' of " + std::to_string(length) + ", not '" + expected + "' of " +
           std::to_string(expected_length);
  }

  std::span<const uint8_t> choices_;
  size_t next_ = 0;
  std::string format_;
  std::vector<int> stars_;
};

}  // namespace test
