#pragma once

#include <kmem/hosted/system.hpp>
#include <kmem/support/list.hpp>

namespace kmem::detail {

/// One set of fork handlers for all heaps, registered as early as can be. The handler that is registered first runs
/// last before a fork, when no other can be waiting for a thread that is in a heap.
class fork_handlers {
 public:
  struct entry {
    void (*before)() noexcept;
    void (*after)(bool in_child) noexcept;
    atomic<entry*> next{};
    atomic<uint32_t> forks{};  // that it has been prepared for: it may be added in the middle of one
  };

  static void install() noexcept {
    if (!installed_.exchange(true)) pthread_atfork(prepare, [] { finish(false); }, [] { finish(true); });
  }

  static void add(entry& e) noexcept {
    install();
    entries_.push(&e);
  }

  /// Before its code is unloaded.
  static void remove(entry& e) noexcept { entries_.remove(&e); }

 private:
  static void prepare() noexcept {
    for (entry* e = entries_.front(); e != nullptr; e = entries_.after(e)) {
      e->before();
      e->forks.fetch_add(1);
    }
  }

  static void finish(bool in_child) noexcept {
    for (entry* e = entries_.front(); e != nullptr; e = entries_.after(e)) {
      if (e->forks.load() == 0) continue;
      in_child ? e->forks.store(0) : void(e->forks.fetch_sub(1));
      e->after(in_child);
    }
  }

  static inline constinit atomic<bool> installed_;
  static inline constinit shared_list<entry> entries_;
};

// Only an executable may have code run before the constructors of shared libraries.
#if !defined(__PIC__) || defined(__PIE__)
[[__gnu__::__section__(".preinit_array"),
  __gnu__::__used__]] static void (*install_fork_handlers)() = fork_handlers::install;
#else
[[__gnu__::__constructor__(101)]] static void install_fork_handlers() { fork_handlers::install(); }
#endif

}  // namespace kmem::detail
