#pragma once

#include <kmem/typed/storage.hpp>

namespace kmem::detail {

template <class T>
constexpr T replace(T& place, T value) noexcept {
  T old = place;
  place = value;
  return old;
}

/// Selects the constructor by which the library fills an owner.
struct fresh_tag {};

/// What all owners share. `Held{}` is nothing, with a null `held.pointer()`; `held.dispose(allocator, from)` frees.
template <class Held, class A>
class holder {
 public:
  using allocator_type = A;

  constexpr holder() noexcept : allocator_{} {}
  constexpr holder(fresh_tag, const A& allocator, Held held) noexcept : held_(held), allocator_(allocator) {}
  constexpr holder(holder&& other) noexcept : held_(other.let_go()), allocator_(other.allocator_) {}

  /// What was held goes last, because it may own `other`, as in `head = move(head->next)`.
  holder& operator=(holder&& other) noexcept {
    const Held taken = other.let_go();
    const holder old(fresh_tag{}, allocator_, replace(held_, taken));
    allocator_ = other.allocator_;
    return *this;
  }

  ~holder() { reset(KMEM_CALLER_OF(A, "~owned")); }

  void reset(caller from = KMEM_CALLER_OF(A, "reset")) noexcept {
    if (*this) let_go().dispose(allocator_, from);
  }

  constexpr explicit operator bool() const noexcept { return held_.pointer() != nullptr; }
  constexpr const A& get_allocator() const noexcept { return allocator_; }

 protected:
  constexpr const Held& held() const noexcept { return held_; }
  constexpr Held let_go() noexcept { return replace(held_, Held{}); }

 private:
  Held held_{};
  [[no_unique_address]] A allocator_;
};

}  // namespace kmem::detail
