// Looking at every block of a heap that keeps records.
#pragma once

#include <kmem/heap/heap.hpp>

namespace kmem {
namespace detail {

template <class Heap>
concept KeepsRecords = Heap::is_checked;

template <class Core, class Visit>
void for_each_slot(Core& core, Visit visit) noexcept {
  checked_blocks<Core>::for_each_slot(core, visit);
}

}  // namespace detail

/// Checks the record, red zones and poison of every block, live or free, and panics at the first damage. May sleep.
template <detail::KeepsRecords Heap>
void verify(Heap& heap) noexcept {
  auto& core = core_of(heap);
  detail::checked_blocks<typename detail::plain_of<decltype(core)>::type>::verify(core, "verify", true);
}

}  // namespace kmem
