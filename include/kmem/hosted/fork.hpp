// A fork copies the heap with only one thread in it, so no other may be holding a lock just then.
//
// The handlers take no lock, and keep nobody waiting for long: another library's handler may be waiting for a thread
// that is in the heap, and the fork may come from a signal handler that has interrupted it.
#pragma once

#include <kmem/heap/core.hpp>
#include <kmem/hosted/system.hpp>

namespace kmem::detail {

/// Until `after_fork`, other threads neither use their caches nor take a lock. They nap for some milliseconds, and
/// then go on as an interrupt of the allocator would. Only one that cannot, and has waited long, takes locks again.
template <class Core, class P = typename Core::platform>
void before_fork(Core& core) noexcept {
  cpu_state& own = P::cpu_storage::own();
  own.is_suspender = true;
  P::cpu_storage::note_fork_begins();
  core.suspended.begin(100);
  core.cpus.divert();
  core.cpus.fence(true);
  // A thread that is busy for this long is in a signal handler, and may be waiting for this one.
  const uint64_t deadline = hooks<P>::now() + 100 * millisecond;
  core.cpus.for_each([&](cpu_state& cpu) {
    if (&cpu != &own) core.cpus.await_idle(cpu, deadline);
  });
}

/// Undoes what the threads that are gone were in the middle of. What they had in hand is lost.
template <class Core>
void forget_other_threads(Core& core, const cpu_state& own) noexcept {
  core.cpus.for_each([&](cpu_state& cpu) {
    cpu.claimant.store(nullptr);
    if (&cpu == &own) return;
    if (cpu.in_section) {
      if (!core.suspended.broken.exchange(true))
        warn<process>("fork: a thread was stuck inside the heap, so the child's may be slow");
      cpu.cache.store(nullptr);
    }
    cpu.in_section = cpu.is_suspender = false;
    cpu.busy.store(0);
    for (atomic<unsigned>& count : cpu.walks) count.store(0);
  });
  core.waiters.forget_others(core);
  core.reclaimers.entries.forget_others();
  core.objects.entries.forget_others();
  core.releasing.forget_others();
  core.counting.forget_others();
  core.reaper.forget_others();
  core.discarding.store(0);
  core.is_ageing.store(false);
}

template <class Core, class P = typename Core::platform>
void after_fork(Core& core, bool in_child) noexcept {
  cpu_state& own = P::cpu_storage::own();
  if (in_child) forget_other_threads(core, own);
  in_child ? core.suspended.reset() : core.suspended.end();
  own.is_suspender = false;
  core.notify_waiters();  // frees were deferred meanwhile
}

}  // namespace kmem::detail
