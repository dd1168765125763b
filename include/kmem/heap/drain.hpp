// Getting memory back out of the caches and the heap's users. Long work is cut into short sections, since a section may
// run with interrupts off.
#pragma once

#include <kmem/heap/core.hpp>

namespace kmem::detail {

template <class Core>
void flush_shared_caches(Core& core) noexcept {
  // Both loops are bounded, since other CPUs may be adding as fast as this one takes.
  for (size_t left = core.quarantined.bytes() != 0 ? core.quarantined.count(section(core).rights()) : 0; left != 0;
       --left) {
    section s(core);
    if (void* slot = core.quarantined.take(s)) core.slabs.deallocate(s, slot);
  }
  for (unsigned c = 0; c < cached_classes; ++c) {
    const auto& depot = core.caches.depot_of(c);
    for (size_t left = depot.magazines(); left != 0; --left) {
      section s(core);
      if (!core.caches.shed_depot(s, c)) break;
    }
  }
}

template <class Core>
void flush_own_cache(Core& core) noexcept {
  for (unsigned next = 0;;) {
    section s(core);
    if (s->own_cpu() == nullptr || !core.caches.shed(s, *s->own_cpu(), next)) return;
  }
}

/// Empties what can be reached without waiting for anyone. Legal in any context.
template <class Core>
void flush(Core& core) noexcept {
  flush_own_cache(core);
  flush_shared_caches(core);
}

/// Empties every cache of the size classes. The caller holds a stop.
template <class Core>
void drain(Core& core) noexcept {
  const scoped guard(core.drain_mutex);
  core.cpus.for_each([&](cpu_state& cpu) {
    for (unsigned next = 0; cpu.cache != nullptr;) {
      section s(core);
      if (!core.caches.shed(s, cpu, next)) break;
    }
  });
  flush_shared_caches(core);
  const section collects_deferred_frees(core);
}

/// Runs those of `list` that `wants` picks. Returns whether there were any. The caller holds a stop.
///
/// A reclaimer's request may still have objects destructed; a destructor's may have nothing run. That bounds the
/// recursion, and no two threads can wait for each other's callback.
template <class Core, class Wants>
bool run_callbacks(Core& core, reclaimer_list<typename Core::platform>& list, bool patient, Wants wants) noexcept {
  if (list.callers.depth() != 0 || core.object_caches.callers.depth() != 0) return false;
  bool any = false;
  list.for_each(patient, wants, [&](reclaimer& each) {
    any = true;
    list.run(each);
  });
  return any;
}

/// Runs those that the request allows, and drains what they leave.
template <class Core>
void run_callbacks(Core& core, reclaimer_list<typename Core::platform>& list, const request& r) noexcept {
  const auto allowed = [&](const reclaimer& each) { return each.may_run_for(r); };
  if (run_callbacks(core, list, r.up_to != effort::wait, allowed)) drain(core);
}

/// Comes before the first callback is added to either list.
template <class Core>
void expect_callbacks(Core& core) noexcept {
  core.callback_runner.store(run_callbacks<Core>);
}

}  // namespace kmem::detail
