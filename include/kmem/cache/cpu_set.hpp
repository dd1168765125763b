// The guard: how a CPU uses its cache with plain loads and stores, and how others take it away.
// docs/concurrency.md has the protocol.
#pragma once

#include <kmem/cache/cpu_cache.hpp>
#include <kmem/platform/lock.hpp>
#include <kmem/platform/pin.hpp>

namespace kmem::detail {

/// Above every address, so `address > busy` tests "not null and not busy" at once.
inline constexpr uintptr_t busy_mark = UINTPTR_MAX;

struct cpu_state {
  atomic<uintptr_t> busy;                // written only by the owner
  atomic<cpu_cache*> active{&no_cache};  // the stop word: anyone may reset it, and only the owner sets it
  cpu_cache* cache = nullptr;            // the owner's while it is busy and not stopped; else the drainer's
  uint32_t stops = 0;                    // those that the owner holds, where it is a thread: all that outlive a fork
};

template <class P>
class cpu_access;

template <class P>
class cpu_set {
 public:
  template <class Key>
  KMEM_INLINE void* take(Key key) noexcept {
    const pin<P> pinned;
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
    const pin<P> pinned;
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

  template <class Visit>
  void for_each(Visit visit) noexcept {
    if constexpr (KeepsCpus<P>) {
      P::cpu_registry::for_each(visit);
    } else {
      for (slot& s : slots_) visit(s.state);
    }
  }

  /// Sends every CPU's next call to the slow path.
  void divert() noexcept {
    for_each([](cpu_state& cpu) { cpu.active.store(&no_cache); });
  }

  /// On return no CPU uses its cache, and none will until `resume`. The caller is not busy, and may sleep.
  void stop() noexcept {
    if constexpr (KeepsCpus<P>) ++P::cpu_registry::own().stops;
    stops_.fetch_add(1);
    divert();
    quiesce();
  }

  void resume() noexcept {
    if constexpr (KeepsCpus<P>) --here().stops;
    stops_.fetch_sub(1);
  }
  bool stopped() const noexcept { return stops_.load() != 0; }

  /// Returns when every access that was under way has ended.
  void quiesce() noexcept {
    if constexpr (hooks<P>::multiprocessor) {
      // Makes every busy mark visible here, or else our stores visible there before the mark is set.
      if constexpr (FencesCpus<P>) P::fence_cpus();
      for_each([](cpu_state& cpu) {
        while (cpu.busy.load() != 0) hooks<P>::relax();
      });
    }
  }

  /// A stop in which no lock is taken either, for a fork.
  void freeze() noexcept {
    frozen_.store(true);
    stop();
  }

  void thaw(bool alone) noexcept {
    frozen_.store(false);
    if (alone) stops_.store(here().stops);
    resume();
  }

 private:
  friend class cpu_access<P>;

  struct alignas(hooks<P>::line) slot {
    cpu_state state;
  };

  KMEM_INLINE cpu_state& here() noexcept {
    if constexpr (KeepsCpus<P>) {
      return P::cpu_registry::here();
    } else {
      return slots_[hooks<P>::cpu()].state;
    }
  }

  KMEM_INLINE static cpu_cache& enter(cpu_state& cpu) noexcept {
    // Where the stopper cannot fence this CPU, the CPU has to order its mark before its look at the stop word.
    constexpr bool fences_itself = hooks<P>::multiprocessor && !FencesCpus<P>;
    cpu.busy.store<fences_itself ? seq_cst : relaxed>(busy_mark);
    interrupt_fence();
    return *cpu.active.load<fences_itself ? seq_cst : acquire>();
  }

  KMEM_INLINE static void leave(cpu_state& cpu) noexcept { cpu.busy.store<release>(0); }

  slot slots_[hooks<P>::cpu_count];
  atomic<uint32_t> stops_;
  atomic<bool> frozen_;
};

/// Holds a stop for a scope.
template <class P>
class stop_scope : immovable {
 public:
  explicit stop_scope(cpu_set<P>& cpus) noexcept : cpus_(cpus) { cpus_.stop(); }
  ~stop_scope() { cpus_.resume(); }

 private:
  cpu_set<P>& cpus_;
};

}  // namespace kmem::detail
