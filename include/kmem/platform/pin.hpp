// The two ways to stay on a CPU. A port with both pairs of hooks uses the cheap one on the fast path, and the strong
// one wherever it may hold a lock. On one CPU it always masks, and then needs no lock at all.
#pragma once

#include <kmem/platform/hooks.hpp>

namespace kmem::detail {

/// Keeps the caller on its CPU, and other threads off it, for a scope.
template <class P, bool Masks>
class pinned_scope : immovable {
 public:
  KMEM_INLINE pinned_scope() noexcept { P::pin(); }
  KMEM_INLINE ~pinned_scope() { P::unpin(); }
};

template <class P>
class pinned_scope<P, true> : immovable {
 public:
  KMEM_INLINE pinned_scope() noexcept : state_(P::disable_interrupts()) {}
  KMEM_INLINE ~pinned_scope() { P::restore_interrupts(state_); }

 private:
  decltype(P::disable_interrupts()) state_;
};

template <class P>
using fast_path_pin = pinned_scope<P, !Pins<P> || hooks<P>::solitary>;
template <class P>
using slow_path_pin = pinned_scope<P, MasksInterrupts<P>>;

}  // namespace kmem::detail
