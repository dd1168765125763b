// The argument checks are always on, where NetBSD makes them only in DIAGNOSTIC kernels.
#pragma once

#include <kmem/compat/netbsd/sys/kmem.h>

#include <kmem/c/strings.hpp>

namespace kmem::detail::netbsd {

/// What `-DKMEM_SIZE` asks of the heap.
#ifdef KMEM_SIZE
inline constexpr bool wants_size_check = true;
#else
inline constexpr bool wants_size_check = false;
#endif

template <class Binding>
KMEM_INLINE bool sleeps(km_flag_t flags, size_t size, caller from) noexcept {
  if (KMEM_UNLIKELY(flags != KM_SLEEP && flags != KM_NOSLEEP)) {
    require_known_flags<Binding>(flags, KM_SLEEP | KM_NOSLEEP, size, from);
    refuse_flags<Binding>(asking(from, size), flags, "give exactly one of KM_SLEEP and KM_NOSLEEP");
  }
  return flags == KM_SLEEP;
}

template <class Binding>
KMEM_INLINE void require_no_interrupt(const call& c) noexcept {
  if (KMEM_LIKELY(hooks<bound_platform<Binding>>::where() != context::interrupt)) return;
  refuse<Binding>(c, "called in interrupt context, where only the kmem_intr_ functions are legal");
}

template <class Binding, class Zero>
KMEM_INLINE void* intr_alloc(size_t size, km_flag_t flags, Zero zero, caller from) noexcept {
  if (KMEM_UNLIKELY(size == 0)) refuse<Binding>(asking(from, size), "size 0 is illegal in the NetBSD interface");
  return bound_allocator<Binding>(sleep_if<Binding>{sleeps<Binding>(flags, size, from)}, zero).allocate(size, 1, from);
}

template <class Binding>
KMEM_INLINE void intr_free(void* p, size_t size, caller from) noexcept {
  if (KMEM_UNLIKELY(p == nullptr)) refuse<Binding>({from, p, size}, "freeing NULL is illegal in the NetBSD interface");
  if (KMEM_UNLIKELY(size == 0)) refuse<Binding>({from, p, size}, "size 0 is illegal in the NetBSD interface");
  bound_free<Binding>(p, size, from);
}

template <class Binding, class Zero>
KMEM_INLINE void* alloc(size_t size, km_flag_t flags, Zero zero, caller from) noexcept {
  require_no_interrupt<Binding>(asking(from, size));
  return intr_alloc<Binding>(size, flags, zero, from);
}

template <class Binding>
KMEM_INLINE void free(void* p, size_t size, caller from) noexcept {
  require_no_interrupt<Binding>({from, p, size});
  intr_free<Binding>(p, size, from);
}

template <class Binding>
char* print(const char* format, va_list arguments, caller from) noexcept {
  require_no_interrupt<Binding>({from, format});
  return print_text<Binding>(format, arguments, from);
}

template <class Binding>
char* duplicate(const char* text, size_t most, size_t* size, km_flag_t flags, caller from) noexcept {
  require_no_interrupt<Binding>({from, text});
  if (most == 0) refuse<Binding>({from, text, most}, "maxlen 0 is illegal in the NetBSD interface");
  const size_t length = checked_length<Binding>(text, most, from);
  char* copy = copy_text<Binding>(text, length, sleeps<Binding>(flags, length + 1, from), from);
  if (copy != nullptr && size != nullptr) *size = length + 1;
  return copy;
}

template <class Binding>
void strfree(char* text, caller from) noexcept {
  if (text != nullptr) free<Binding>(text, text_length(text) + 1, from);
}

}  // namespace kmem::detail::netbsd
