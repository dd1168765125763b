// Move-only owners of raw bytes. The bytes hold what the allocator's ZeroPolicy left there.
#pragma once

#include <kmem/typed/holder.hpp>

namespace kmem {

enum class paging : uint8_t { wired, pageable };

namespace detail {

struct held_bytes {
  void* data = nullptr;
  size_t size = 0;

  constexpr void* pointer() const noexcept { return data; }
  void dispose(auto& allocator, caller from) const noexcept { allocator.deallocate(data, size, 1, from); }
};

template <class A>
concept SourceWires = requires(A& allocator, block b) {
  bool{allocator.source.wire(b)};
  allocator.source.unwire(b);
};

struct held_pages : held_bytes {
  bool wired = false;

  template <class A>
  void dispose(A& allocator, caller from) const noexcept {
    if constexpr (SourceWires<A>) {
      if (wired) allocator.source.unwire(block{data, size});
    }
    allocator.deallocate(data, size, A::source_type::page_size, from);
  }
};

template <class Held, class A>
class byte_holder : public holder<Held, A> {
 public:
  using holder<Held, A>::holder;

  unsigned char* data() const noexcept { return static_cast<unsigned char*>(this->held().data); }
  size_t size() const noexcept { return this->held().size; }
  unsigned char* begin() const noexcept { return data(); }
  unsigned char* end() const noexcept { return data() + size(); }
  unsigned char& operator[](size_t index) const noexcept { return data()[index]; }
};

}  // namespace detail

template <Allocator A>
class [[nodiscard]] owned_buffer : public detail::byte_holder<detail::held_bytes, A> {
 public:
  using detail::byte_holder<detail::held_bytes, A>::byte_holder;
};

/// Whole pages, page-aligned. `size()` counts all of them.
template <Allocator A>
class [[nodiscard]] owned_umem : public detail::byte_holder<detail::held_pages, A> {
 public:
  using detail::byte_holder<detail::held_pages, A>::byte_holder;

  /// Whether the source's `wire` vouched for the pages.
  bool wired() const noexcept { return this->held().wired; }
};

/// Empty for size 0, and if the SleepPolicy gives up.
template <Allocator A>
[[nodiscard]] owned_buffer<A> make_owned_buffer(A allocator, size_t size,
                                                caller from = KMEM_CALLER_OF(A, "make_owned_buffer")) noexcept {
  void* data = allocator.allocate(size, 1, from);
  return {detail::fresh_tag{}, allocator, {data, data != nullptr ? size : 0}};
}

/// Empty for size 0, and if the SleepPolicy gives up. A refusal to wire is no failure: ask `wired()`.
template <Allocator A>
[[nodiscard]] owned_umem<A> make_owned_umem(A allocator, size_t size, [[maybe_unused]] paging kind = paging::wired,
                                            caller from = KMEM_CALLER_OF(A, "make_owned_umem")) noexcept {
  constexpr size_t page = A::source_type::page_size;
  const size_t whole = detail::saturating_align_up(size, page);
  void* data = allocator.allocate(whole, page, from);
  detail::held_pages pages{{data, data != nullptr ? whole : 0}};
  if constexpr (detail::SourceWires<A>) {
    pages.wired = data != nullptr && kind == paging::wired && allocator.source.wire(block{data, whole});
  }
  return {detail::fresh_tag{}, allocator, pages};
}

}  // namespace kmem
