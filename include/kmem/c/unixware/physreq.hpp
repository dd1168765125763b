#pragma once

#include <kmem/c/unixware/blocks.hpp>

namespace kmem::detail::unixware {

/// What `physreq_prep` leaves in `phys_private`, so that a later change shows. Never 0.
inline uint64_t seal_of(const physreq_t& r) noexcept {
  const uint64_t members[] = {r.phys_align, r.phys_boundary, r.phys_dmasize, r.phys_max_scgth, r.phys_flags};
  uint64_t seal = 1;
  for (const uint64_t member : members) seal = (seal ^ seal >> 32 ^ member) * 0x9e3779b97f4a7c15;
  return seal | 1;
}

inline bool is_well_formed(const physreq_t& r) noexcept {
  return is_power_of_two(r.phys_align) && (r.phys_boundary == 0 || is_power_of_two(r.phys_boundary)) &&
         r.phys_dmasize <= 64 && (r.phys_flags & ~PREQ_PHYSCONTIG) == 0;
}

template <class Binding>
auto source_for(const physreq_t& r, size_t size, bool contiguous) noexcept {
  // A block that does not start on a page may touch one more than its size needs.
  const size_t most_pieces = divide_up(size, bound_platform<Binding>::page_size) + 1;
  const bool too_many_pieces = r.phys_max_scgth != 0 && most_pieces > r.phys_max_scgth;
  return physical_source<Binding::heap>({
      .alignment = r.phys_align,
      .boundary = r.phys_boundary,
      .highest = r.phys_dmasize != 0 ? UINT64_MAX >> (64 - r.phys_dmasize) : UINT64_MAX,
      .contiguous = contiguous || too_many_pieces || (r.phys_flags & PREQ_PHYSCONTIG) != 0,
  });
}

template <class Binding>
void require_physreq(const physreq_t* r, const call& c) noexcept {
  if (r == nullptr) refuse<Binding>(c, "the physreq is NULL");
}

template <class Binding>
physreq_t* create_physreq(int flag, caller from) noexcept {
  void* memory = alloc_from<Binding>(Binding::source, sizeof(physreq_t), flag, uninitialized{}, from);
  return memory != nullptr ? new (at{memory}) physreq_t{1, 0, 0, 0, 0, 0} : nullptr;
}

template <class Binding>
void destroy_physreq(physreq_t* r, caller from) noexcept {
  require_physreq<Binding>(r, {from});
  Binding::heap.validate(r, sizeof *r, from);
  r->phys_private = 0;
  bound_free<Binding>(r, sizeof *r, from);
}

/// Refuses the constraints that not even one byte could ever meet.
template <class Binding>
boolean_t prepare(physreq_t* r, int flag, caller from) noexcept {
  require_physreq<Binding>(r, {from});
  check_flag<Binding>(flag, no_size, from);
  const bool possible = is_well_formed(*r) && source_for<Binding>(*r, 1, false).could_ever_allocate({1});
  r->phys_private = possible ? seal_of(*r) : 0;
  return possible ? B_TRUE : B_FALSE;
}

template <class Binding, class Zero>
void* alloc_physreq(size_t size, const physreq_t* r, int flag, bool contiguous, Zero zero, caller from) noexcept {
  require_physreq<Binding>(r, asking(from, size));
  if (r->phys_private != seal_of(*r)) {
    refuse<Binding>(asking(from, size), "physreq_prep has not accepted the physreq, or it has changed since");
  }
  return alloc_from<Binding>(source_for<Binding>(*r, size, contiguous), size, flag, zero, from);
}

template <class Binding>
void* alloc_physcontig(size_t size, const physreq_t* r, int flag, caller from) noexcept {
  if (size == 0) refuse<Binding>(asking(from, size), "size 0 is illegal for this function");
  return alloc_physreq<Binding>(size, r, flag, true, Binding::zero, from);
}

}  // namespace kmem::detail::unixware
