#pragma once

#include <kmem/compat/illumos/sys/sunddi.h>

#include <kmem/c/illumos/blocks.hpp>

namespace kmem::detail::illumos {

/// Lives apart from the pages, which a user may be able to write.
struct umem_cookie {
  void* data;
  size_t size;  // in whole pages
  bool locked;
  int file;  // from a source that shares its pages, or -1
  uintptr_t seal;

  uintptr_t expected_seal() const noexcept { return ~(address_of(this) ^ address_of(data) ^ size); }
};

template <class Source>
concept SharesPages = requires(Source source) { source.unshare(block{}, int{source.share(block{})}); };

template <class Binding, class Zero>
KMEM_INLINE auto umem_allocator(int flags, Zero zero) noexcept {
  return compose(by_flags<Binding>{flags}, zero, page_aligned{}, Binding::umem);
}

template <class Binding>
void* umem_alloc(size_t size, int flags, ddi_umem_cookie_t* cookiep, caller from) noexcept {
  using P = bound_platform<Binding>;
  check_flags<Binding>(flags, DDI_UMEM_NOSLEEP | DDI_UMEM_PAGEABLE, size, from);
  if (cookiep == nullptr) die<P>("%s(%zu): cookiep is NULL", from.function, size);
  *cookiep = nullptr;
  if (size == 0) return nullptr;

  // The cookie first: a caller that sleeps for it should not sit on the pages meanwhile.
  const int km_flag = (flags & DDI_UMEM_NOSLEEP) != 0 ? KM_NOSLEEP : KM_SLEEP;
  void* memory = alloc<Binding>(sizeof(umem_cookie), km_flag, uninitialized{}, from);
  if (memory == nullptr) return nullptr;
  auto pages = umem_allocator<Binding>(km_flag, zeroed{});
  const size_t whole = saturating_align_up(size, pages.source.page_size);
  void* data = pages.allocate(whole, 1, from);
  if (data == nullptr) {
    bound_free<Binding>(memory, sizeof(umem_cookie), from);
    return nullptr;
  }

  int file = -1;
  if constexpr (SharesPages<decltype(pages.source)>) file = pages.source.share({data, whole});
  bool locked = (flags & DDI_UMEM_PAGEABLE) == 0;
  if constexpr (requires { pages.source.wire(block{}); }) locked = locked && pages.source.wire({data, whole});
  auto* cookie = new (at{memory}) umem_cookie{data, whole, locked, file, 0};
  cookie->seal = cookie->expected_seal();
  *cookiep = cookie;
  return data;
}

/// Panics at a cookie that is stale or made up, as far as the heap's checks let it tell.
template <class Binding>
umem_cookie& open_cookie(ddi_umem_cookie_t handle, caller from) noexcept {
  auto records = bound_allocator<Binding>(no_sleep{}, uninitialized{});
  if constexpr (requires { records.source.validate(handle, layout{}, from); }) {
    records.source.validate(handle, records.layout_for(sizeof(umem_cookie)), from);
  }
  auto* cookie = static_cast<umem_cookie*>(handle);
  if (cookie == nullptr || cookie->seal != cookie->expected_seal()) {
    refuse<Binding>({from, handle}, "the cookie is stale, or no cookie at all");
  }
  return *cookie;
}

template <class Binding>
void umem_free(ddi_umem_cookie_t handle, caller from) noexcept {
  if (handle == nullptr) return;
  umem_cookie& cookie = open_cookie<Binding>(handle, from);
  cookie.seal = 0;
  auto pages = umem_allocator<Binding>(KM_NOSLEEP, Binding::zero);
  if constexpr (requires { pages.source.unwire(block{}); }) {
    if (cookie.locked) pages.source.unwire({cookie.data, cookie.size});
  }
  if constexpr (SharesPages<decltype(pages.source)>) {
    if (cookie.file >= 0) pages.source.unshare({cookie.data, cookie.size}, cookie.file);
  }
  pages.deallocate(cookie.data, cookie.size, 1, from);
  bound_free<Binding>(handle, sizeof(umem_cookie), from);
}

}  // namespace kmem::detail::illumos
