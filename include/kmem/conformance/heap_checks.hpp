// The heap on top of the port's hooks.
#pragma once

#include <kmem/conformance/memory_checks.hpp>
#include <kmem/conformance/workload.hpp>
#include <kmem/heap/statistics.hpp>

namespace kmem::detail::conformance {

template <class Heap, class Rig>
class heap_checks {
  using P = typename Heap::platform;

 public:
  static verdict shapes(Heap& heap) noexcept {
    findings found;
    const size_t largest = lesser<size_t>(32 << 10, largest_request<P>());
    for (size_t size = 1; size <= largest && found.clean(); size += size / 2 + 1) {
      const layout shape{size, next_power_of_two(size)};
      void* blocks[3];
      unsigned char fill = 0;
      for (void*& p : blocks) {
        p = heap.allocate(shape, without_wait).data;
        found.expect(p != nullptr, "the heap is out of memory");
        found.expect(address_of(p) % shape.alignment == 0, "a block is not aligned");
        if (p != nullptr) __builtin_memset(p, ++fill, size);
      }
      fill = 0;
      for (void* p : blocks) {
        if (p == nullptr) continue;
        found.expect(holds_only(p, size, ++fill), "two blocks overlap, or the memory does not keep what is written");
        heap.deallocate(p, shape);
      }
    }
    return found.result();
  }

  static verdict addresses(Heap& heap) noexcept {
    if constexpr (requires(const void* p) { P::physical_address(p); }) {
      constexpr size_t page = P::page_size;
      const layout shape{lesser(2 * page, largest_request<P>()), page};
      auto* p = static_cast<char*>(heap.allocate(shape, without_wait).data);
      if (p == nullptr) return fail("the heap is out of memory");
      const uint64_t first = heap.physical_address(p);
      findings found;
      found.expect(first % page == 0, "a page's address is not aligned");
      found.expect(heap.physical_address(p + page - 1) == first + page - 1, "it loses the offset in the page");
      found.expect(shape.size == page || heap.physical_address(p + page) != first, "two pages have one address");
      found.expect(first <= hooks<P>::zone_at(0).highest, "a page lies above its zone's highest address");
      heap.deallocate(p, shape);
      return found.result();
    }
    return skip("the port has no physical_address");
  }

  static verdict sharing(Heap& heap) noexcept {
    if constexpr (RunsThreads<Rig>) {
      findings found;
      {
        exchange<Heap> traffic(heap, found);
        together<Rig>(Rig::cpus() + 1, [&](unsigned index) {
          for (unsigned steps = 1; steps <= 10000 && found.clean(); ++steps) {
            traffic.step(without_wait);
            if (index == 0 && steps % 1000 == 0) heap.reap();
          }
        });
      }
      return found.result();
    }
    return skip("needs a rig with threads");
  }

  static verdict interrupts(Heap& heap) noexcept {
    if constexpr (Interrupts<Rig>) {
      findings found;
      atomic<uint32_t> calls, served;
      {
        exchange<Heap> traffic(heap, found);
        const auto handler = [&] {
          calls.fetch_add(1);
          if (traffic.step(without_sleep)) served.fetch_add(1);
        };
        const auto churn = [&](unsigned index) {
          const deadline<P> limit;
          for (unsigned steps = 1; calls.load() < 1000 && found.clean() && !limit.expired(); ++steps) {
            traffic.step(without_wait);
            if (index == 0 && steps % 1000 == 0) heap.reap();  // cold caches put the interrupts in the slow path
          }
        };
        interrupted<Rig>(handler, [&] {
          if constexpr (RunsThreads<Rig>) {
            together<Rig>(Rig::cpus(), churn);
          } else {
            churn(0);
          }
        });
      }
      found.expect(calls.load() != 0, "the rig's interrupts never came");
      found.expect(served.load() > calls.load() / 2, "most interrupts got no memory");
      return found.result();
    }
    return skip("needs a rig with interrupts");
  }

  static verdict refusal(Heap& heap) noexcept {
    const confinement<Heap> small(heap);
    const size_t first = hoard<Heap>(heap).fill(without_wait);
    if (first == 0) return fail("the heap is out of memory");
    if constexpr (RunsThreads<Rig>) {
      // Leaves blocks in the cache of every CPU.
      together<Rig>(Rig::cpus(), [&](unsigned) { hoard<Heap>(heap).fill(without_sleep); });
    }
    const size_t again = hoard<Heap>(heap).fill(without_wait);
    return again >= first - first / 16 ? pass : fail("freed memory did not come back");
  }

  static verdict sleeping(Heap& heap) noexcept {
    if constexpr (Waits<P> && RunsThreads<Rig>) {
      const confinement<Heap> small(heap);
      const auto sleeps = [&] { return visit_statistics(heap, [](const pool_statistics&) {}).sleeps; };
      const size_t before = sleeps();
      milestone<P> stage;
      findings found;
      together<Rig>(2, [&](unsigned index) {
        hoard<Heap> mine(heap);
        if (index == 0) {
          stage.await(1);
          mine.fill(without_wait);
          stage.advance();
          const request terms{.may_fail = true, .timeout_ms = HasClock<P> ? patience / millisecond : no_timeout};
          while (stage.read() != 3 && found.clean()) found.expect(mine.add(terms), "the sleeper got nothing");
          return;
        }
        found.expect(mine.add(without_wait), "the heap is out of memory");
        stage.advance();
        stage.await(2);
        // With neither a clock nor a second CPU, only preemption lets the sleeper get that far.
        while (sleeps() == before && found.clean()) nap<P>();
        stage.advance();
        mine.clear();
      });
      return found.result();
    }
    return skip("needs wait, and a rig with threads");
  }

  static verdict reaping(Heap& heap, size_t held_before) noexcept {
    heap.reap();
    return heap.held() <= held_before ? pass : fail("the heap holds more than before the checks");
  }
};

}  // namespace kmem::detail::conformance
