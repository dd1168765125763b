#pragma once

#include <kmem/compat/unixware/sys/ddi.h>

#include "rig.hpp"

namespace rig {

struct device {
  paddr_t align = 1, boundary = 0;
  uchar_t dmasize = 0, flags = 0, max_scgth = 0;
};

/// A physreq that has been through `physreq_prep`.
struct prepared {
  physreq_t* request = physreq_alloc(KM_SLEEP);
  bool accepted;

  explicit prepared(const device& d) {
    *request = {d.align, d.boundary, d.dmasize, d.max_scgth, d.flags, request->phys_private};
    accepted = physreq_prep(request, KM_SLEEP) == B_TRUE;
  }
  prepared(const prepared&) = delete;
  ~prepared() { physreq_free(request); }
};

/// The number of physically contiguous pieces of a block, each of which is checked against `d`.
inline size_t check_pieces(const void* block, size_t size, const device& d) {
  INFO("size ", size, ", align ", d.align, ", boundary ", d.boundary, ", dmasize ", int{d.dmasize});
  REQUIRE(block != nullptr);
  const paddr_t first = kmem_physical_address(block);
  CHECK(first % d.align == 0);
  size_t pieces = 0;
  paddr_t next = 0;
  for (const char *p = static_cast<const char*>(block), *end = p + size; p != end;) {
    const size_t bytes = std::min(page - reinterpret_cast<uintptr_t>(p) % page, static_cast<size_t>(end - p));
    const paddr_t start = kmem_physical_address(p);
    pieces += start != next ? 1 : 0;
    next = start + bytes;
    if (d.dmasize != 0 && d.dmasize < 64) CHECK(next <= paddr_t{1} << d.dmasize);
    if (d.boundary != 0) CHECK((next - 1) / d.boundary == first / d.boundary);
    p += bytes;
  }
  if (d.flags == PREQ_PHYSCONTIG) CHECK(pieces == 1);
  return pieces;
}

/// Checks each allocation function on every combination of some constraints and sizes.
inline void check_constraints_are_met() {
  for (const paddr_t align : {1U, 512U, 4096U, 32768U}) {
    for (const paddr_t boundary : {0U, 256U, 65536U}) {
      for (const uchar_t dmasize : std::initializer_list<uchar_t>{0, 24, 32, 64}) {
        const device loose{align, boundary, dmasize}, whole{align, boundary, dmasize, PREQ_PHYSCONTIG};
        const prepared any(loose), contiguous(whole);
        REQUIRE((any.accepted && contiguous.accepted));
        for (const size_t size : {1U, 200U, 3000U, 4097U, 40000U}) {
          if (boundary != 0 && size > boundary) continue;
          void* plain = kmem_alloc_physreq(size, any.request, KM_NOSLEEP);
          void* zeroed = kmem_zalloc_physreq(size, contiguous.request, KM_SLEEP);
          void* forced = kmem_alloc_physcontig(size, any.request, KM_SLEEP);
          check_pieces(plain, size, loose);
          check_pieces(zeroed, size, whole);
          check_pieces(forced, size, whole);
          CHECK(holds_only(zeroed, size, 0));
          for (void* p : {plain, zeroed, forced}) std::memset(p, 0xa5, size);
          kmem_free(plain, size);
          kmem_free(zeroed, size);
          kmem_free_physcontig(forced, size);
        }
      }
    }
  }
}

}  // namespace rig
