#pragma once

#include <kmem/cache/cpu_set.hpp>
#include <kmem/hosted/fork_handlers.hpp>
#include <kmem/hosted/mapping.hpp>
#include <kmem/platform/report.hpp>
#include <kmem/platform/thread_set.hpp>

namespace kmem::detail {

/// Gives each thread a `cpu_state` in the heap that `Owner` stands for. Records are pooled and never unmapped, so a
/// drain reaches the cache of a thread that has gone, and the next thread adopts what is left.
template <class Owner>
class thread_registry {
 public:
  /// Until the thread has a record this is one that is always busy, which sends it to the slow path.
  KMEM_INLINE static cpu_state& here() noexcept { return *own_; }

  /// The thread's record, for a call that uses the heap.
  KMEM_INLINE static cpu_state& attach() noexcept {
    if (KMEM_UNLIKELY(first_use_.load<acquire>() != done)) once(first_use_, Owner::on_first_use);
    return own();
  }

  /// The same, for a call that only stops the heap. A fork is not a first use: the child may yet set KMEM_LIMIT.
  KMEM_INLINE static cpu_state& own() noexcept { return KMEM_LIKELY(own_ != &absent_) ? *own_ : attach_new(); }

  static bool can_be_fenced() noexcept { return process::has_membarrier.load<relaxed>(); }
  KMEM_INLINE static unsigned& depth(activity which) noexcept { return depths_[static_cast<unsigned>(which)]; }

  static void note_fork_begins() noexcept { fork_began_.store(static_cast<uint32_t>(process::now() / millisecond)); }

  /// A fork that has not ended after this long is likely to be in another library's handler, which waits for a lock
  /// that the caller holds. Or else it is copying a large process, and a call that needs the memory map outlasts that.
  static bool lets_override() noexcept {
    if (static_cast<uint32_t>(process::now() / millisecond) - fork_began_.load() < 80) return false;
    mapping::pass_through_memory_map();
    return true;
  }

  /// Whether the program has ended but for the heap's own threads, as far as that can be told: the main thread has
  /// left by `pthread_exit`, and so has every other that used the heap.
  static bool is_deserted() noexcept { return users_.load() == 0; }
  static void call_this_thread_our_own() noexcept { is_user_ = exempt; }

  template <class Visit>
  static void for_each(Visit visit) noexcept {
    for (record* r = records_.front(); r != nullptr; r = records_.after(r)) visit(*r);
  }

 private:
  static constexpr uint32_t done = 2;  // of a `once`; 1 is under way
  static constexpr uint8_t uncounted = 0, counted = 1, exempt = 2;
  static constexpr pid_t vacant = 0;
  static constexpr pid_t taken = -1;

  struct alignas(64) record : cpu_state {
    atomic<record*> next;
    // A thread that is past its exit handler cannot give the record back, so it leaves its id here.
    atomic<pid_t> owner{taken};
  };

  struct chunk {
    atomic<size_t> used;
    alignas(record) char records[255][sizeof(record)];
  };

  template <class Work>
  KMEM_COLD static void once(atomic<uint32_t>& state, Work work) noexcept {
    const no_signals quiet;
    if (uint32_t untouched = 0; state.compare_exchange(untouched, 1)) {
      work();
      state.store(done);
    }
    while (state.load() != done) process::relax();
  }

  /// Runs at start-up, or at first use if that comes sooner.
  static bool set_up() noexcept {
    static constinit atomic<uint32_t> state;
    const keep_errno kept;
    once(state, [] {
      process::register_membarrier();
      has_key_.store(pthread_key_create(&key_, on_exit) == 0);
      if (gettid() == getpid()) count_main_thread();
      fork_handlers::add(at_fork_);
    });
    return true;
  }

  KMEM_COLD static cpu_state& attach_new() noexcept {
    const keep_errno kept;
    const no_signals quiet;
    if (own_ != &absent_) return *own_;  // a signal came first
    if (!set_up_early_) set_up();

    record& r = vacant_record();
    if (exited_ || !has_key_.load() || pthread_setspecific(key_, &r) != 0) {
      r.owner.store(gettid());
    } else {
      count_user();
    }
    own_ = &r;
    return r;
  }

  static void count_user() noexcept {
    if (is_user_ != uncounted) return;
    is_user_ = counted;
    users_.fetch_add(1);
  }

  /// It counts whether or not it ever uses the heap.
  static void count_main_thread() noexcept {
    if (own_ != &absent_ || (has_key_.load() && pthread_setspecific(key_, &absent_) == 0)) count_user();
  }

  static record& vacant_record() noexcept {
    for (record* r = records_.front(); r != nullptr; r = records_.after(r)) {
      pid_t owner = r->owner.load();
      const bool gone = owner > 0 && syscall(SYS_tgkill, getpid(), owner, 0) != 0 && errno == ESRCH;
      // Reading `busy` orders us after the last owner's accesses.
      if ((owner == vacant || gone) && r->busy.load() == 0 && r->owner.compare_exchange(owner, taken)) return *r;
    }
    for (chunk* c = chunk_.load();; c = chunk_.load()) {
      if (const size_t index = c->used.fetch_add(1); index < sizeof c->records / sizeof(record)) {
        auto* r = new (at{c->records[index]}) record;
        records_.push(r);
        return *r;
      }
      void* memory = mapping::map(sizeof(chunk));
      if (memory == nullptr) die<process>("no memory for the record of a new thread");
      if (!chunk_.compare_exchange(c, new (at{memory}) chunk)) munmap(memory, sizeof(chunk));
    }
  }

  static void on_exit(void* r) noexcept {
    if (r != &absent_) Owner::on_thread_exit();
    const no_signals quiet;
    exited_ = true;
    own_ = &absent_;
    if (r != &absent_) static_cast<record*>(r)->owner.store(vacant);
    if (is_user_ == counted && users_.fetch_sub(1) == 1) Owner::on_deserted();
    is_user_ = exempt;
  }

  /// Runs at exit, or when a shared object is unloaded. No thread may call `on_exit` once its code is gone.
  static void on_unload() noexcept {
    Owner::on_unload();
    fork_handlers::remove(at_fork_);
    if (has_key_.exchange(false)) pthread_key_delete(key_);
  }

  static void after_fork(bool in_child) noexcept {
    if (!in_child) return Owner::after_fork(false);
    const no_signals quiet;
    for (record* r = records_.front(); r != nullptr; r = records_.after(r)) r->owner.store(r == own_ ? taken : vacant);
    users_.store(0);
    is_user_ = uncounted;
    count_main_thread();
    if (first_use_.load() != done) first_use_.store(0);
    Owner::after_fork(true);
  }

  static inline constinit fork_handlers::entry at_fork_{Owner::before_fork, after_fork};
  static inline constinit cpu_state absent_{atomic<uintptr_t>(busy_mark)};
  static inline thread_local constinit cpu_state* own_ KMEM_STATIC_TLS = &absent_;
  static inline thread_local constinit bool exited_ KMEM_STATIC_TLS = false;
  static inline thread_local constinit uint8_t is_user_ KMEM_STATIC_TLS = uncounted;
  static inline thread_local constinit unsigned depths_ KMEM_STATIC_TLS[static_cast<unsigned>(activity::count)] = {};
  static inline constinit atomic<uint32_t> users_, fork_began_;
  static inline constinit shared_list<record> records_;
  static inline constinit chunk first_chunk_{};
  static inline constinit atomic<chunk*> chunk_{&first_chunk_};
  static inline constinit atomic<uint32_t> first_use_;
  static inline constinit pthread_key_t key_{};
  static inline constinit atomic<bool> has_key_;
  // Not const, or GCC would instantiate it in spite of KMEM_EXTERN_HOSTED_HEAP.
  static inline bool set_up_early_ = set_up() && atexit(on_unload) == 0;
};

}  // namespace kmem::detail
