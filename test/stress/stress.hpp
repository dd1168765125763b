// Real threads and signals against a hosted heap that is kept nearly full.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <csignal>
#include <cstring>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <memory>
#include <random>
#include <thread>
#include <utility>
#include <vector>

namespace test {

/// Relaxed, so that counting orders nothing that ThreadSanitizer should see as a race.
class counter {
 public:
  size_t next() { return value_.fetch_add(1, std::memory_order_relaxed); }
  size_t get() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<size_t> value_;
};

struct tally {
  counter blocks, refusals, signals, reaps, callbacks, constructed, destructed;
  counter damaged;  ///< Blocks and objects that someone else wrote to, or that had two users.
  std::atomic<size_t> sleeps;

  bool saw_everything() const { return refusals.get() != 0 && signals.get() != 0 && reaps.get() != 0 && sleeps != 0; }
};

template <auto& Heap>
class stress {
 public:
  static constexpr size_t limit = size_t{4} << 20;
  static inline tally seen;

  /// Goes on beyond `duration` if a loaded machine has not yet let each kind of event happen.
  static void run(std::chrono::milliseconds duration) {
    Heap.set_limit(limit);
    objects = std::make_unique<cache>("stress");
    kmem::reclaimer reclaimer([](void*) { give_up_mail(); }, nullptr);
    Heap.add_reclaimer(reclaimer);
    struct sigaction action{};
    action.sa_handler = on_signal;
    sigaction(SIGUSR1, &action, nullptr);

    std::vector<std::jthread> threads;
    for (auto* round : {hoard, hoard, hoard, sleep_small, sleep_small, sleep_large, use_objects, maintain, visit}) {
      threads.emplace_back([round, seed = threads.size() + 1](const std::stop_token& stop) {
        for (dice d(seed); !stop.stop_requested();) round(d);
      });
    }
    const auto end = std::chrono::steady_clock::now() + duration;
    while (std::chrono::steady_clock::now() < end || !seen.saw_everything()) {
      for (std::jthread& t : threads) pthread_kill(t.native_handle(), SIGUSR1);
      std::this_thread::sleep_for(std::chrono::microseconds(500));
    }
    for (std::jthread& t : threads) t.request_stop();
    threads.clear();

    Heap.remove_reclaimer(reclaimer);
    for (auto& box : mail) free(box.exchange(nullptr));
    objects.reset();
  }

 private:
  using dice = std::minstd_rand;

  static constexpr kmem::request no_sleep{.up_to = kmem::effort::flush, .may_fail = true};

  /// The start of each block. The rest of it repeats `mark`.
  struct label {
    size_t size;
    char mark;
  };

  struct object {
    size_t user = 0;
    char body[300] = {};

    object() { seen.constructed.next(); }
    ~object() {
      seen.destructed.next();
      if (user != 0) seen.damaged.next();
    }
  };
  using cache = kmem::object_cache<object, Heap>;

  static inline std::unique_ptr<cache> objects;
  static inline std::atomic<label*> mail[64];  // blocks on their way to be freed by another thread

  /// Evenly spread over the powers of two, up to 16 KiB.
  static size_t small_size(dice& d) { return sizeof(label) + 1 + d() % (size_t{16} << d() % 11); }

  static label* allocate(size_t size, const kmem::request& terms) {
    void* p = Heap.allocate(size, terms);
    if (p == nullptr) {
      (terms.may_fail ? seen.refusals : seen.damaged).next();
      return nullptr;
    }
    auto* block = new (p) label{size, static_cast<char>(seen.blocks.next())};
    std::memset(block + 1, block->mark, size - sizeof(label));
    return block;
  }

  static void free(label* block) {
    if (block == nullptr) return;
    const char* body = reinterpret_cast<const char*>(block + 1);
    if (*body != block->mark || std::memcmp(body, body + 1, block->size - sizeof(label) - 1) != 0) seen.damaged.next();
    block->mark % 4 == 0 ? Heap.deallocate_any(block) : Heap.deallocate(block, block->size);
  }

  static void post(dice& d, label* block) { free(mail[d() % std::size(mail)].exchange(block)); }

  static void give_up_mail() {
    free(mail[seen.callbacks.next() % std::size(mail)].exchange(nullptr));
    free(allocate(100, no_sleep));
  }

  template <class Sleep>
  static void borrow_objects(dice& d, cache& from, size_t most) {
    object* held[64];
    const size_t count = 1 + d() % std::min(most, std::size(held)), name = d();
    for (size_t i = 0; i < count; ++i) {
      held[i] = i == 0 ? from.allocate(Sleep{}) : from.allocate(kmem::no_sleep{});
      if (held[i] != nullptr && std::exchange(held[i]->user, name) != 0) seen.damaged.next();
    }
    for (size_t i = 0; i < count; ++i) {
      if (held[i] != nullptr && std::exchange(held[i]->user, 0) != name) seen.damaged.next();
      if (held[i] != nullptr) from.deallocate(held[i]);
    }
  }

  static void on_signal(int) {
    const kmem::hosted::interrupt_scope interrupt;
    dice d(seen.signals.next() * 7919 + 1);
    kmem::request terms = no_sleep;
    terms.emergency = d() % 8 == 0;
    post(d, allocate(small_size(d), terms));
    borrow_objects<kmem::no_sleep>(d, *objects, 2);
  }

  // One round of each kind of thread. None sleeps for memory while it holds any, so every sleep can end.

  /// Takes blocks until the heap is full, trades some for others, and lets them all go.
  static void hoard(dice& d) {
    std::vector<label*> held;
    for (const size_t most = calm() ? 32 : SIZE_MAX; held.size() != most;) {
      held.push_back(allocate(small_size(d), no_sleep));
      if (held.back() == nullptr) break;
    }
    for (int left = 200; left != 0; --left) {
      label*& block = held[d() % held.size()];
      d() % 4 == 0 ? post(d, block) : free(block);
      block = allocate(small_size(d), no_sleep);
    }
    if (!calm()) rest(d);
    for (label* block : held) free(block);
  }

  static void sleep_small(dice& d) {
    kmem::request terms;
    if (d() % 8 == 0) terms = {.may_fail = true, .timeout_ms = 1};
    post(d, allocate(small_size(d), terms));
    if (d() % 64 == 0) rest(d);
  }

  static void sleep_large(dice& d) {
    free(allocate(limit / 64 + d() % (limit / 4), {}));
    rest(d);
  }

  static void use_objects(dice& d) {
    borrow_objects<kmem::may_sleep>(d, *objects, 64);
    if (d() % 16 == 0) rest(d);
  }

  static void maintain(dice& d) {
    Heap.reap();
    seen.reaps.next();
    rest(d);
    objects->reap();
    seen.sleeps = kmem::visit_statistics(Heap, [](const kmem::pool_statistics&) {}).sleeps;
    if constexpr (std::remove_reference_t<decltype(Heap)>::is_checked) kmem::verify(Heap);
    rest(d);
  }

  /// A thread and an object cache that come and go.
  static void visit(dice& d) {
    cache brief("brief");
    std::jthread([&] {
      borrow_objects<kmem::may_sleep>(d, brief, 64);
      post(d, allocate(small_size(d), {}));
    }).join();
    rest(d);
  }

  /// Sleepers stop the per-CPU caches, so for a third of the time the heap is left with room, and the fast path runs.
  static bool calm() {
    return std::chrono::steady_clock::now().time_since_epoch() / std::chrono::milliseconds(100) % 3 == 0;
  }

  static void rest(dice& d) { std::this_thread::sleep_for(std::chrono::milliseconds(d() % 20)); }
};

}  // namespace test
