#pragma once

#include <cstring>
#include <kmem/kmem.hpp>
#include <tuple>

#include "machine.hpp"
#include "subject.hpp"

namespace explorer {

template <class P>
class heap_subject final : public subject {
  using heap_type = kmem::heap<P, typename P::heap_options>;
  static inline constinit heap_type heap;

  class cache final : public object_source {
   public:
    explicit cache(const lifecycle& life) : cache_("objects", life) {}

    // Kept, and overwritten, so that a late access goes wrong in the same way on every run.
    static void* operator new(size_t) { return &homes[turn++ % std::size(homes)]; }
    static void operator delete(void* p) { std::memset(p, 0xdb, sizeof(cache)); }

    object* allocate(bool may_sleep) override {
      return may_sleep ? cache_.allocate() : cache_.allocate(kmem::no_sleep{});
    }
    void deallocate(object* p) override { cache_.deallocate(p); }
    void reap() override { cache_.reap(); }

   private:
    kmem::object_cache<object, heap, lifecycle> cache_;
  };

  struct alignas(cache) home {
    char bytes[sizeof(cache)];
  };
  static inline home homes[8];  // more than any scenario makes
  static inline size_t turn;

 public:
  heap_subject() { std::memcpy(pristine_, static_cast<void*>(&heap), sizeof heap); }

  traits describe() const override {
    unsigned cpus = 1;
    if constexpr (requires { P::max_cpus; }) cpus = P::max_cpus;
    traits t{.name = P::name, .cpus = cpus, .zones = heap_type::zone_count};
    t.cpu_for_each_thread = requires { P::cpu_for_each_thread; };
    t.waits = requires { &P::wait; };
    t.grows = requires { &P::grow; };
    t.has_clock = heap_type::has_clock;
    t.knows_context = requires { &P::context; };
    t.is_checked = heap_type::is_checked;
    t.takes_small_loans = requires { P::small_loans; };
    return t;
  }

  void reset() override {
    std::memcpy(static_cast<void*>(&heap), pristine_, sizeof heap);
    turn = 0;
    machine::watch(machine::area::heap, &heap, sizeof heap);
    machine::watch(machine::area::object_caches, homes, sizeof homes);
  }

  kmem::block allocate(size_t size, const kmem::request& terms, const kmem::placement& where) override {
    if (where.cold || where.zone != 0) return heap.allocate({size}, terms, where);
    if (void* p = heap.take_cached({size})) return {p, size};
    return heap.allocate(kmem::layout{size}, terms);
  }

  void* take_cached(size_t size) override { return heap.take_cached({size}); }
  void deallocate(void* p, size_t size) override { heap.deallocate(p, size); }
  void deallocate_any(void* p) override { heap.deallocate_any(p); }
  std::unique_ptr<object_source> make_cache(const lifecycle& life) override { return std::make_unique<cache>(life); }

  bool add_region(void* base, size_t bytes, unsigned zone) override { return heap.add_region(base, bytes, zone); }
  void set_limit(size_t bytes) override { heap.set_limit(bytes); }
  size_t available() override { return heap.available(); }
  size_t held() override { return heap.held(); }

  void add_reclaimer(kmem::reclaimer& r) override { heap.add_reclaimer(r); }
  void remove_reclaimer(kmem::reclaimer& r) override { heap.remove_reclaimer(r); }
  void reap() override { heap.reap(); }
  void maintain() override { heap.maintain(); }
  bool resize(void* p, size_t size) override { return heap.resize(p, size); }
  void flush_cpu() override { heap.flush_cpu(); }
  bool release_all() override { return heap.release_all(); }

  void inspect() override {
    if constexpr (heap_type::is_checked) {
      kmem::verify(heap);
    } else {
      kmem::visit_statistics(heap, [](const kmem::pool_statistics&) {});
    }
  }

 private:
  char pristine_[sizeof(heap_type)];
};

template <class... Platforms>
std::span<subject* const> subjects_on() {
  static std::tuple<heap_subject<Platforms>...> each;
  static subject* const all[] = {&std::get<heap_subject<Platforms>>(each)...};
  return all;
}

}  // namespace explorer
