// The functions that allocate a copy of a string or of bytes.
#pragma once

#include <kmem/c/linux/pages.hpp>
#include <kmem/c/strings.hpp>

namespace kmem::detail::gfp {

template <class Binding, auto Allocate = alloc_out_of_line<Binding>>
void* duplicate(const void* original, size_t size, gfp_t flags, caller from) noexcept {
  if (original == nullptr && size != 0) refuse<Binding>({from, original, size}, "the source is NULL");
  void* copy = Allocate(size, flags, NUMA_NO_NODE, from);
  if (copy != nullptr && size != 0) __builtin_memcpy(copy, original, size);
  return copy;
}

template <class Binding>
void* duplicate_array(const void* original, size_t count, size_t size, gfp_t flags, caller from) noexcept {
  const size_t bytes = array_bytes(count, size);
  return bytes != SIZE_MAX ? duplicate<Binding>(original, bytes, flags, from) : nullptr;
}

/// The end is written apart, as the original may have none, or may have grown while the caller slept.
template <class Binding>
char* duplicate_terminated(const char* text, size_t length, gfp_t flags, caller from) noexcept {
  if (text == nullptr || length == SIZE_MAX) return nullptr;
  auto* copy = static_cast<char*>(alloc_out_of_line<Binding>(length + 1, flags, NUMA_NO_NODE, from));
  if (copy == nullptr) return nullptr;
  __builtin_memcpy(copy, text, length);
  copy[length] = '\0';
  return copy;
}

template <class Binding>
char* duplicate_text(const char* text, size_t most, gfp_t flags, caller from) noexcept {
  return text != nullptr ? duplicate_terminated<Binding>(text, text_length(text, most), flags, from) : nullptr;
}

template <class Binding>
char* print(gfp_t flags, const char* format, va_list arguments, caller from) noexcept {
  using P = bound_platform<Binding>;
  if (format == nullptr) refuse<Binding>({from}, "the format is NULL");
  const size_t size = saturating_add(format_on<P>(nullptr, 0, format, arguments), 1);
  auto* text = static_cast<char*>(alloc_out_of_line<Binding>(size, flags, NUMA_NO_NODE, from));
  if (text == nullptr) return nullptr;
  text[0] = '\0';  // a platform's own formatter may fail, and write nothing
  format_on<P>(text, size, format, arguments);
  return text;
}

}  // namespace kmem::detail::gfp
