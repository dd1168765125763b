// The guard: how a CPU uses its cache with plain loads and stores, and how others take it away.
// docs/concurrency.md has the protocol.
#pragma once

#include <kmem/cache/cpu_cache.hpp>
#include <kmem/platform/event.hpp>
#include <kmem/platform/pin.hpp>

namespace kmem::detail {

/// Above every address, so `address > busy` tests "not null and not busy" at once.
inline constexpr uintptr_t busy_mark = UINTPTR_MAX;

struct cpu_state {
  atomic<uintptr_t> busy;                // written only by the owner
  atomic<cpu_cache*> active{&no_cache};  // what the fast path uses: anyone may reset it, and only the owner sets it
  atomic<cpu_cache*> cache{};            // the claimant's to use; with none, the owner's while it is busy
  atomic<const void*> claimant{};
  atomic<bool> visited{};       // set by a round of ageing, and cleared by the owner's next call
  atomic<unsigned> walks[2]{};  // for `walkers`, where the platform keeps this record
  bool in_section = false;      // it may hold a lock; the owner's, for its own interrupts
  bool is_suspender = false;    // so a suspension does not bind it
};

/// A deadline for those that may not wait at all.
inline constexpr uint64_t at_once = 0;

template <class P>
class cpu_set {
 public:
  template <class Key>
  KMEM_INLINE void* take(Key key) noexcept {
    const fast_path_pin<P> pinned;
    cpu_state& cpu = here();
    if (KMEM_UNLIKELY(cpu.busy.own_value() != 0)) return nullptr;
    bin& b = key.in(enter(cpu));
    if (KMEM_UNLIKELY(b.empty())) {
      leave(cpu);
      return nullptr;
    }
    void* p = b.pop();
    leave(cpu);
    return p;
  }

  /// False for a null `p`, too.
  template <class Key>
  KMEM_INLINE bool give(Key key, void* p) noexcept {
    const fast_path_pin<P> pinned;
    cpu_state& cpu = here();
    if (KMEM_UNLIKELY(address_of(p) <= cpu.busy.own_value())) return false;
    bin& b = key.in(enter(cpu));
    if (KMEM_UNLIKELY(b.full())) {
      leave(cpu);
      return false;
    }
    b.push(p);
    leave(cpu);
    return true;
  }

  /// The result of `work(cpu_cache&)` under the guard, or false. The cache is `no_cache` unless it is published.
  template <class Work>
  KMEM_INLINE bool with_cache(Work work) noexcept {
    const fast_path_pin<P> pinned;
    cpu_state& cpu = here();
    if (KMEM_UNLIKELY(cpu.busy.own_value() != 0)) return false;
    const bool done = work(enter(cpu));
    leave(cpu);
    return done;
  }

  /// These two return how many blocks they moved, which is bounded so that the time pinned is too.
  template <class Key>
  KMEM_INLINE size_t take_many(Key key, void** out, size_t count) noexcept {
    const fast_path_pin<P> pinned;
    cpu_state& cpu = here();
    if (KMEM_UNLIKELY(cpu.busy.own_value() != 0)) return 0;
    bin& b = key.in(enter(cpu));
    count = lesser(lesser(count, b.count()), most_at_once);
    if (count != 0) {
      void** first = b.top -= count;
      __builtin_memcpy(static_cast<void*>(out), static_cast<const void*>(first), count * sizeof(void*));
    }
    leave(cpu);
    return count;
  }

  /// It stops at a null.
  template <class Key>
  KMEM_INLINE size_t give_many(Key key, void* const* blocks, size_t count) noexcept {
    const fast_path_pin<P> pinned;
    cpu_state& cpu = here();
    if (KMEM_UNLIKELY(cpu.busy.own_value() != 0)) return 0;
    bin& b = key.in(enter(cpu));
    count = lesser(lesser(count, b.capacity() - b.count()), most_at_once);
    void** const top = b.top;
    size_t done = 0;
    for (; done != count && blocks[done] != nullptr; ++done) top[done] = blocks[done];
    if (done != 0) b.top = top + done;
    leave(cpu);
    return done;
  }

  /// Always in the same order.
  template <class Visit>
  void for_each(Visit visit) noexcept {
    if constexpr (HasCpuStorage<P>) {
      P::cpu_storage::for_each(visit);
    } else {
      for (slot& s : slots_) visit(s.state);
    }
  }

  /// Sends every CPU's next call to the slow path. It interrupts none.
  KMEM_NOINLINE void divert() noexcept {
    for_each([](cpu_state& cpu) { cpu.active.store(&no_cache); });
  }

  /// Makes every busy mark visible here, or else our stores visible there before the mark is set. False if the port
  /// cannot do that for a caller that may not sleep.
  static bool fence([[maybe_unused]] bool may_sleep) noexcept {
    if constexpr (hooks<P>::multiprocessor && FencesCpus<P>) {
      if (!may_sleep) {
        if constexpr (TriesToFence<P>) return P::try_fence_cpus();
        return false;
      }
      P::fence_cpus();
    }
    return true;
  }

  /// Whether `cpu` was seen not busy before the deadline.
  static bool await_idle(const cpu_state& cpu, uint64_t deadline) noexcept {
    for (unsigned turn = 0; cpu.busy.load() != 0; ++turn) {
      if (hooks<P>::is_past(deadline)) return false;
      hooks<P>::back_off(turn);
    }
    return true;
  }

  /// Returns when every section that was under way has ended. A section orders its own mark, unless it began with a
  /// published cache; for those, and for the fast path, fence first.
  void await_sections(uint64_t deadline = forever) noexcept {
    if constexpr (hooks<P>::multiprocessor) for_each([&](cpu_state& cpu) { await_idle(cpu, deadline); });
  }

  /// Quiesces the CPUs that have a cache and that `wants` picks, calls `visit` on each, and lets it go again. It passes
  /// over those that are still busy or claimed at the deadline. One fence serves all. Returns whether it needed one.
  template <class Wants, class Visit>
  bool quiesce(uint64_t deadline, Wants wants, Visit visit) noexcept {
    const char token = 0;
    bool any = false;
    for_each([&](cpu_state& cpu) {
      if (cpu.cache.load() == nullptr || !wants(cpu) || !claim(cpu, &token, deadline)) return;
      cpu.active.store(&no_cache);
      any = true;
    });
    if (!any) return false;
    const bool fenced = fence(deadline != at_once);
    for_each([&](cpu_state& cpu) {
      if (cpu.claimant.load<relaxed>() != &token) return;
      if (fenced && await_idle(cpu, deadline)) visit(cpu);
      cpu.claimant.store(nullptr);
    });
    let_go_.signal();
    return true;
  }

  KMEM_INLINE cpu_state& here() noexcept {
    if constexpr (HasCpuStorage<P>) {
      return P::cpu_storage::here();
    } else {
      return slots_[hooks<P>::cpu()].state;
    }
  }

  KMEM_INLINE static cpu_cache& enter(cpu_state& cpu) noexcept {
    // Where a claimant cannot fence this CPU, the CPU has to order its mark before its look at `active`.
    constexpr bool fences_itself = hooks<P>::multiprocessor && !FencesCpus<P>;
    cpu.busy.store<fences_itself ? seq_cst : relaxed>(busy_mark);
    interrupt_fence();
    return *cpu.active.load<fences_itself ? seq_cst : acquire>();
  }

  KMEM_INLINE static void leave(cpu_state& cpu) noexcept { cpu.busy.store<release>(0); }

 private:
  static constexpr size_t most_at_once = 512;

  struct alignas(hooks<P>::line) slot {
    cpu_state state;
  };

  // Claims are taken in the order of the CPUs, so those that wait cannot wait for each other.
  bool claim(cpu_state& cpu, const void* token, uint64_t deadline) noexcept {
    return let_go_.await(
        [&] {
          const void* nobody = nullptr;
          return cpu.claimant.compare_exchange(nobody, token);
        },
        deadline);
  }

  slot slots_[hooks<P>::cpu_count];
  event<P> let_go_;
};

}  // namespace kmem::detail
