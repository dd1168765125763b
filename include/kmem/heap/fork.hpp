// For a platform whose whole address space can be copied with only one thread in it.
#pragma once

#include <kmem/heap/core.hpp>

namespace kmem::detail {

/// Until `after_fork`, other threads neither use their caches nor take a lock.
template <class Core>
void before_fork(Core& core) noexcept {
  core.reclaimers.lock();
  core.object_caches.lock();
  core.drain_mutex.lock();
  core.cpus.freeze();
}

template <class Core>
void after_fork(Core& core, bool in_child) noexcept {
  if (in_child) {
    // The waiters lived on stacks that are gone.
    core.waiters.forget_others();
    core.slabs.pages.budget().stop_holding_back();
    core.reclaimers.forget_others();
    core.object_caches.forget_others();

    core.in_grow.forget_others();
    if constexpr (Core::options::check_context) core.forbidden_to_sleep.forget_others();
  }
  core.cpus.thaw(in_child);
  core.drain_mutex.unlock();
  core.object_caches.unlock();
  core.reclaimers.unlock();
  core.notify_waiters();  // frees were deferred meanwhile
}

}  // namespace kmem::detail
