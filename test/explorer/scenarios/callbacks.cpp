// Constructors, destructors and reclaimers.
#include "actors.hpp"

namespace explorer {
namespace {

void objects(world& w) {
  w.crowd();
  const auto cache = w.make_cache();
  if (roll.one_in(2)) machine::on_each_cpu(churner(w, *cache));
  jobs threads{room_sleeper(w), churner(w, *cache), churner(w, *cache)};
  if (roll.one_in(2)) threads.emplace_back([&] { roll.one_in(2) ? cache->reap() : reaper(w)(); });
  race(threads, some(2, churner(w, *cache)));
}

/// The sleeper finds the cache in the hands of someone who only wants to count it.
void counted_objects(world& w) {
  w.crowd();
  const auto cache = w.make_cache();
  machine::on_each_cpu(churner(w, *cache));
  race({room_sleeper(w), [&] { w.heap.inspect(); }});
}

/// A cache goes, with objects parked on every CPU, and another takes its number.
void cache_destruction(world& w) {
  w.crowd();
  auto doomed = w.make_cache();
  race({churner(w, *doomed), churner(w, *doomed)}, some(2, churner(w, *doomed)));
  const auto successor = [&] { churn(w, *w.make_cache()); };
  race({[&] { doomed.reset(); }, successor, drainer(w)}, some(2, churner(w, small_size())));
}

/// Objects are freed under a spin lock and in interrupts, while a sleeper needs their memory.
void queued_destructors(world& w) {
  w.crowd();
  w.destructors_need_a_thread = true;
  const auto cache = w.make_cache();
  machine::spin_lock lock;
  const auto locked = [&] { lock.hold_during(churner(w, *cache)); };
  race({room_sleeper(w), locked, churner(w, *cache)}, some(3, churner(w, *cache)));
}

/// A reclaimer that is registered for a scope.
class callback {
 public:
  callback(world& w, std::function<void()> body) : world_(w), body_(std::move(body)) { w.heap.add_reclaimer(entry_); }
  callback(const callback&) = delete;
  ~callback() { remove(); }

  void remove() {
    if (removed_) return;
    world_.heap.remove_reclaimer(entry_);
    if (running_) fail("a callback still runs after its removal");
    removed_ = true;
  }

 private:
  void run() {
    if (!machine::may_sleep()) fail("a callback runs where it may not sleep");
    if (removed_ || std::exchange(running_, true)) fail("a callback runs twice at once, or after its removal");
    machine::step();
    body_();
    running_ = false;
  }

  world& world_;
  std::function<void()> body_;
  bool running_ = false, removed_ = false;
  kmem::reclaimer entry_{[](void* self) { static_cast<callback*>(self)->run(); }, this};
};

/// The room belongs to a reclaimer, which gives up one block a call, and may allocate as it does so.
void callbacks(world& w) {
  w.crowd();
  std::vector<void*> hoard = w.fill(pages(w.room / 4));
  const callback miser(w, [&] {
    if (hoard.empty()) return;
    void* p = hoard.back();
    hoard.pop_back();
    w.free(p);
    if (roll.one_in(2)) w.borrow(small_size(), roll.one_in(2) ? sleeping : not_sleeping);
  });
  callback visitor(w, [] {});
  jobs threads{room_sleeper(w), churner(w, small_size()), [&] { visitor.remove(); }};
  if (roll.one_in(2)) threads.emplace_back(reaper(w));
  race(threads, some(2, churner(w, small_size())));
  freer(w, hoard)();
}

/// A reap's callback sleeps for memory that only cached objects hold.
void callback_needs_objects(world& w) {
  w.crowd();
  const auto cache = w.make_cache();
  machine::on_each_cpu(churner(w, *cache));
  const callback greedy(w, room_sleeper(w));
  race({[&] { w.heap.reap(); }, [&] { w.give(*cache, w.take(*cache, false)); }});
}

}  // namespace

std::vector<scenario> scenarios_of_callbacks() {
  return {
      {"objects", objects},
      {"counted-objects", counted_objects},
      {"cache-destruction", cache_destruction},
      {"queued-destructors", queued_destructors, [](const subject::traits& t) { return t.knows_context; }},
      {"callbacks", callbacks},
      {"callback-needs-objects", callback_needs_objects},
  };
}

}  // namespace explorer
