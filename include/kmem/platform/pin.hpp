#pragma once

#include <kmem/platform/platform.hpp>

namespace kmem::detail {

/// Keeps the caller on its CPU, and other threads off it, for a scope.
template <class P>
class pin : immovable {
 public:
  KMEM_INLINE pin() noexcept { P::pin(); }
  KMEM_INLINE ~pin() { P::unpin(); }
};

template <MasksInterrupts P>
class pin<P> : immovable {
 public:
  KMEM_INLINE pin() noexcept : state_(P::disable_interrupts()) {}
  KMEM_INLINE ~pin() { P::restore_interrupts(state_); }

 private:
  decltype(P::disable_interrupts()) state_;
};

}  // namespace kmem::detail
