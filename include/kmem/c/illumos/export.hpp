#pragma once

#include <kmem/c/illumos/umem.hpp>

namespace kmem::detail::illumos {

/// A page's place in the cookie's file, or in physical memory. A user's own source may have pages outside the heap.
template <class Binding>
uint64_t position_of(const umem_cookie& cookie, size_t offset) noexcept {
  if (cookie.file >= 0) return offset;
  const char* page = static_cast<const char*>(cookie.data) + offset;
  if constexpr (requires { bound_platform<Binding>::physical_address(page); }) {
    return bound_platform<Binding>::physical_address(page);
  } else {
    return Binding::heap.owns(page) ? Binding::heap.physical_address(page) : address_of(page);
  }
}

template <class Binding>
int umem_export(ddi_umem_cookie_t handle, size_t offset, size_t length, kmem_umem_map_t* map, void* argument,
                caller from) noexcept {
  using source = decltype(umem_allocator<Binding>(0, zeroed{}).source);
  constexpr size_t page = source::page_size;
  const umem_cookie& cookie = open_cookie<Binding>(handle, from);
  if (map == nullptr) refuse<Binding>({from, handle}, "map is NULL");
  if (length == 0 || (offset | length) % page != 0 || length > saturating_sub(cookie.size, offset)) {
    return KMEM_UMEM_BAD_RANGE;
  }
  if (SharesPages<source> && cookie.file < 0) return KMEM_UMEM_NOT_SHARED;

  for (const size_t end = offset + length; offset != end;) {
    const uint64_t position = position_of<Binding>(cookie, offset);
    size_t size = page;
    while (offset + size != end && position_of<Binding>(cookie, offset + size) == position + size) size += page;
    const kmem_umem_extent_t extent{static_cast<char*>(cookie.data) + offset, size, position, cookie.file};
    if (const int error = map(&extent, argument); error != 0) return error;
    offset += size;
  }
  return 0;
}

}  // namespace kmem::detail::illumos
