// Strings whose block is exactly their length plus one, so that they can be freed without a size.
#pragma once

#include <kmem/c/binding.hpp>

namespace kmem::detail {

inline size_t text_length(const char* text, size_t most = unlimited) noexcept {
  const char* end = text;
  for (; most != 0 && *end != '\0'; ++end, --most) __asm__("");  // a kernel may have no strlen for this to become
  return static_cast<size_t>(end - text);
}

template <class Binding>
size_t checked_length(const char* text, size_t most, caller from) noexcept {
  if (text == nullptr) refuse<Binding>({from}, "the string is NULL");
  return text_length(text, most);
}

template <class Binding>
char* allocate_text(size_t length, bool may_sleep, caller from) noexcept {
  auto blocks = bound_allocator<Binding>(sleep_if<Binding>{may_sleep}, Binding::zero);
  return static_cast<char*>(blocks.allocate(saturating_add(length, 1), 1, from));
}

template <class Binding>
char* copy_text(const char* text, size_t length, bool may_sleep, caller from) noexcept {
  char* copy = allocate_text<Binding>(length, may_sleep, from);
  if (copy == nullptr) return nullptr;
  __builtin_memcpy(copy, text, length);
  copy[length] = '\0';
  return copy;
}

template <class Binding>
char* print_text(const char* format, va_list arguments, caller from) noexcept {
  using P = bound_platform<Binding>;
  if (format == nullptr) refuse<Binding>({from}, "the format is NULL");
  const size_t length = format_on<P>(nullptr, 0, format, arguments);
  char* text = allocate_text<Binding>(length, true, from);
  if (text == nullptr) return nullptr;
  text[0] = '\0';  // a platform's own formatter may fail, and write nothing
  format_on<P>(text, length + 1, format, arguments);

  // A %c of 0, or an argument that shrank while the caller slept, would make the free name the wrong size.
  const size_t visible = text_length(text);
  if (visible == length) return text;
  char* exact = copy_text<Binding>(text, visible, true, from);
  bound_free<Binding>(text, length + 1, from);
  return exact;
}

template <class Binding>
void free_text(char* text, caller from) noexcept {
  if (text != nullptr) bound_free<Binding>(text, text_length(text) + 1, from);
}

}  // namespace kmem::detail
