// Panics and warnings: one line each, starting with "kmem: ".
#pragma once

#include <kmem/platform/hooks.hpp>
#include <kmem/support/format.hpp>

namespace kmem::detail {

/// As `vsnprintf`, by the platform's own where it has one. Leaves `arguments` unread.
template <class P, bool Full = true>
size_t format_on(char* buffer, size_t size, const char* format, va_list arguments) noexcept {
  if constexpr (requires { P::vsnprintf(buffer, size, format, arguments); }) {
    va_list copy;
    va_copy(copy, arguments);
    const int length = P::vsnprintf(buffer, size, format, copy);
    va_end(copy);
    return length < 0 ? 0 : static_cast<size_t>(length);
  } else {
    return format_text<Full>(buffer, size, format, arguments);
  }
}

/// A line of text on the stack. What does not fit is cut.
template <class P, size_t Size = 192, bool Full = true>
class line {
 public:
  line() noexcept { text_[0] = '\0'; }

  line& add_list(const char* format, va_list arguments) noexcept {
    length_ = lesser(saturating_add(length_, format_on<P, Full>(text_ + length_, Size - length_, format, arguments)),
                     Size - 1);
    return *this;
  }

  KMEM_COLD KMEM_PRINTF(2, 3) line& add(const char* format, ...) noexcept {
    va_list arguments;
    va_start(arguments, format);
    add_list(format, arguments);
    va_end(arguments);
    return *this;
  }

  /// Adds a return address, as a symbol if the platform can name it.
  line& add_site(const void* site) noexcept {
    if constexpr (requires { P::describe(site, text_, Size); }) {
      P::describe(site, text_ + length_, Size - length_);
      while (text_[length_] != '\0') ++length_;
      return *this;
    } else {
      return add("%p", site);
    }
  }

  const char* text() const noexcept { return text_; }

  void log() const noexcept {
    if constexpr (requires { P::log(text_); }) P::log(text_);
  }

  [[noreturn]] void fatal() const noexcept {
    P::fatal(text_);
    __builtin_trap();
  }

 private:
  char text_[Size];
  size_t length_ = 0;
};

/// For `die` and `warn`, which every heap carries.
template <class P>
using brief_line = line<P, 192, false>;

template <class P>
[[noreturn]] KMEM_COLD KMEM_PRINTF(1, 2) void die(const char* format, ...) noexcept {
  va_list arguments;
  va_start(arguments, format);
  brief_line<P> message;
  message.add("kmem: ").add_list(format, arguments);
  va_end(arguments);
  message.fatal();
}

template <class P>
KMEM_COLD KMEM_PRINTF(1, 2) void warn(const char* format, ...) noexcept {
  va_list arguments;
  va_start(arguments, format);
  brief_line<P>().add("kmem: ").add_list(format, arguments).log();
  va_end(arguments);
}

}  // namespace kmem::detail
