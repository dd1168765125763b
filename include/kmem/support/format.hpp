// A printf-style formatter. As in kernels, it has no floating point and no %n.
#pragma once

#include <stdarg.h>

#include <kmem/support/bits.hpp>

namespace kmem::detail {

/// Unless `Full`, it knows only what panics need, in half the code: no flag, width, `*`, `h`, `%c`, `%o` or `%X`.
template <bool Full>
class formatter : immovable {
 public:
  formatter(char* buffer, size_t size, va_list arguments) noexcept : buffer_(buffer), size_(size) {
    va_copy(arguments_, arguments);
  }
  ~formatter() { va_end(arguments_); }

  size_t run(const char* format) noexcept {
    while (*format != '\0') {
      if (*format != '%') {
        put(*format++);
        continue;
      }
      const char* start = format++;
      const spec s = parse(format);
      if (!convert(s, *format)) {
        // The type of its argument is unknown, so no later argument can be found either.
        put_text(spec(), start);
        break;
      }
      ++format;
    }
    if (size_ != 0) buffer_[lesser(length_, size_ - 1)] = '\0';
    return length_;
  }

 private:
  static constexpr size_t unset = SIZE_MAX;

  struct spec {
    bool left = false, zeros = false, alternate = false;
    char sign = '\0';
    size_t width = 0, precision = unset;
    size_t bytes = sizeof(int);
    bool sized = false;
  };

  // NOLINTBEGIN(clang-analyzer-valist.Uninitialized): the constructor copies the list
  spec parse(const char*& at) noexcept {
    spec s;
    if constexpr (Full) {
      while (parse_flag(s, *at)) ++at;
      const int width = parse_number(at);
      s.left = s.left || width < 0;
      s.width = width < 0 ? 0 - static_cast<size_t>(width) : static_cast<size_t>(width);
    }
    if (*at == '.') {
      const int precision = parse_number(++at);
      if (precision >= 0) s.precision = static_cast<size_t>(precision);
    }
    const bool doubled = *at != '\0' && at[1] == *at;
    if (!Full && *at != 'l' && *at != 'z') return s;
    switch (*at) {
      case 'h': s.bytes = doubled ? sizeof(char) : sizeof(short); break;
      case 'l': s.bytes = doubled ? sizeof(long long) : sizeof(long); break;
      case 'j': s.bytes = sizeof(intmax_t); break;
      case 'z':
      case 't': s.bytes = sizeof(size_t); break;
      default: return s;
    }
    s.sized = true;
    at += doubled && (*at == 'h' || *at == 'l') ? 2 : 1;
    return s;
  }

  static bool parse_flag(spec& s, char flag) noexcept {
    switch (flag) {
      case '-': s.left = true; return true;
      case '0': s.zeros = true; return true;
      case '#': s.alternate = true; return true;
      case '+': s.sign = '+'; return true;
      case ' ': s.sign = s.sign == '+' ? '+' : ' '; return true;
      default: return false;
    }
  }

  int parse_number(const char*& at) noexcept {
    if (Full && *at == '*') {
      ++at;
      return va_arg(arguments_, int);
    }
    int n = 0;
    for (; *at >= '0' && *at <= '9'; ++at) {
      const int digit = *at - '0';
      n = n > (__INT_MAX__ - digit) / 10 ? __INT_MAX__ : n * 10 + digit;
    }
    return n;
  }

  bool convert(spec s, char kind) noexcept {
    if (s.sized && (kind == 'c' || kind == 's')) return false;  // wide characters
    if (!Full && (kind == 'c' || kind == 'o' || kind == 'X')) return false;
    switch (kind) {
      case '%': put('%'); return true;
      case 'c': {
        const char c = static_cast<char>(va_arg(arguments_, int));
        put_padded(s, &c, 1);
        return true;
      }
      case 's': {
        const char* text = va_arg(arguments_, const char*);
        put_text(s, text != nullptr ? text : "(null)");
        return true;
      }
      case 'p': put_number(s, address_of(va_arg(arguments_, void*)), 'x', "0x"); return true;
      case 'd':
      case 'i': {
        const uint64_t sign_bit = uint64_t{1} << (s.bytes * 8 - 1);
        const uint64_t n = next_integer(s);
        const char sign[] = {n >= sign_bit ? '-' : s.sign, '\0'};
        put_number(s, n >= sign_bit ? sign_bit * 2 - n : n, 'u', sign);
        return true;
      }
      case 'u':
      case 'o':
      case 'x':
      case 'X': {
        const uint64_t n = next_integer(s);
        const char prefix[] = {Full && s.alternate && n != 0 && kind != 'u' && kind != 'o' ? '0' : '\0', kind, '\0'};
        put_number(s, n, kind, prefix);
        return true;
      }
      default: return false;
    }
  }

  uint64_t next_integer(const spec& s) noexcept {
    if (s.bytes > sizeof(int)) return va_arg(arguments_, unsigned long long);
    return va_arg(arguments_, unsigned) & ((uint64_t{1} << (s.bytes * 8)) - 1);
  }
  // NOLINTEND(clang-analyzer-valist.Uninitialized)

  void put_number(const spec& s, uint64_t n, char kind, const char* prefix) noexcept {
    const unsigned base = kind == 'u' ? 10 : Full && kind == 'o' ? 8 : 16;
    char digits[22];  // 64 bits in octal
    size_t count = 0;
    for (; n != 0; n /= base) {
      const auto digit = static_cast<int>(n % base);
      digits[count++] = static_cast<char>(digit < 10 ? '0' + digit : (Full && kind == 'X' ? 'A' : 'a') + digit - 10);
    }
    size_t zeros = saturating_sub(s.precision == unset ? 1 : s.precision, count);
    if (Full && kind == 'o' && s.alternate && zeros == 0) zeros = 1;
    size_t spaces = Full ? saturating_sub(s.width, length_of(prefix, unset) + zeros + count) : 0;
    if (Full && s.zeros && !s.left && s.precision == unset) {
      zeros += spaces;
      spaces = 0;
    }
    if (Full && !s.left) put(' ', spaces);
    while (*prefix != '\0') put(*prefix++);
    put('0', zeros);
    while (count != 0) put(digits[--count]);
    if (Full && s.left) put(' ', spaces);
  }

  static size_t length_of(const char* text, size_t most) noexcept {
    size_t length = 0;
    for (; length < most && text[length] != '\0'; ++length) __asm__("");  // or the loop becomes a call to strlen
    return length;
  }

  void put_text(const spec& s, const char* text) noexcept { put_padded(s, text, length_of(text, s.precision)); }

  void put_padded(const spec& s, const char* text, size_t length) noexcept {
    if (Full && !s.left) put(' ', saturating_sub(s.width, length));
    for (size_t i = 0; i < length; ++i) put(text[i]);
    if (Full && s.left) put(' ', saturating_sub(s.width, length));
  }

  KMEM_NOINLINE void put(char c, size_t times = 1) noexcept {
    if (length_ < size_) __builtin_memset(buffer_ + length_, c, lesser(times, size_ - length_));
    length_ = saturating_add(length_, times);
  }

  char* buffer_;
  size_t size_;
  size_t length_ = 0;
  va_list arguments_;
};

/// As `vsnprintf`: returns the length of the whole text, and stores what fits. Leaves `arguments` unread.
template <bool Full = true>
KMEM_COLD size_t format_text(char* buffer, size_t size, const char* format, va_list arguments) noexcept {
  return formatter<Full>(buffer, size, arguments).run(format);
}

}  // namespace kmem::detail
