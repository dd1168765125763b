#pragma once

#include <kmem/compat/openzfs/sys/kmem.h>

#include <kmem/c/illumos/caches.hpp>

namespace kmem::detail::openzfs {

/// What size 0 gives, as OpenZFS takes NULL for a failure. It is in no heap, and must not be dereferenced.
inline constexpr uintptr_t empty_block = 16;

template <class Binding, class Zero>
KMEM_INLINE void* alloc(size_t size, int flags, Zero zero, caller from) noexcept {
  return size != 0 ? illumos::alloc<Binding>(size, flags, zero, from) : reinterpret_cast<void*>(empty_block);
}

template <class Binding>
KMEM_INLINE void free(const void* p, size_t size, caller from) noexcept {
  if (address_of(p) != empty_block) return bound_free<Binding>(const_cast<void*>(p), size, from);
  if (size != 0) refuse<Binding>({from, p, size}, "the block was allocated with size 0");
}

template <class Binding>
int print(char* buffer, size_t size, const char* format, va_list arguments, caller from) noexcept {
  if (format == nullptr) refuse<Binding>({from}, "the format is NULL");
  if (size == 0) return 0;
  buffer[0] = '\0';  // a platform's own formatter may fail, and write nothing
  return static_cast<int>(lesser(format_on<bound_platform<Binding>>(buffer, size, format, arguments), size - 1));
}

/// Keeps a `no_file_system_scope` in the caller's cookie, so that a mark needs no memory and cannot fail. The scope
/// points into the heap and nothing points to it, so its bytes may travel.
template <class Binding>
struct transaction {
  using P = bound_platform<Binding>;
  using scope = no_file_system_scope<heap_type<Binding::heap>>;
  static_assert(sizeof(scope) <= sizeof(fstrans_cookie_t::kmem_scope));

  static fstrans_cookie_t mark() noexcept {
    alignas(scope) unsigned char bytes[sizeof(scope)]{};
    ::new (at{bytes}) scope(Binding::heap);
    fstrans_cookie_t cookie{hooks<P>::thread(), {}};
    __builtin_memcpy(static_cast<void*>(cookie.kmem_scope), bytes, sizeof bytes);
    return cookie;
  }

  static void unmark(const fstrans_cookie_t& cookie) noexcept {
    if (cookie.kmem_thread == 0 || (Waits<P> && cookie.kmem_thread != hooks<P>::thread())) {
      die<P>("spl_fstrans_unmark: the cookie is from no mark of this thread");
    }
    alignas(scope) unsigned char bytes[sizeof(scope)];
    __builtin_memcpy(bytes, static_cast<const void*>(cookie.kmem_scope), sizeof bytes);
    __builtin_launder(reinterpret_cast<scope*>(bytes))->~scope();
  }
};

}  // namespace kmem::detail::openzfs
