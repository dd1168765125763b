// What a port says about its memory: how much there is, of which kind, and on which node.
#pragma once

#include <kmem/conformance/memory_checks.hpp>
#include <kmem/conformance/workload.hpp>

namespace kmem::detail::conformance {

template <class Heap, class Rig>
class zone_checks {
  using P = typename Heap::platform;
  static constexpr bool has_capacity = requires { P::capacity(0U); };

 public:
  /// A figure in the wrong unit is small, and only a small one is tried: a kernel may warn of a huge request.
  static verdict capacity() noexcept {
    if constexpr (has_capacity && Grows<P> && Releases<P>) {
      for (unsigned zone = 0; zone < Heap::zone_count; ++zone) {
        const size_t most = P::capacity(zone);
        if (most > size_t{4} << 20) continue;
        const size_t more = greater<size_t>(most + 1, P::page_size);
        if (const block b = P::grow({more, more, 0, zone, true, true, true})) {
          P::release(b.data, b.size);
          return fail("grow supplied more; the capacity is in bytes");
        }
      }
      return pass;
    }
    return skip("needs capacity, grow and release");
  }

  /// A node may have no memory, but not every node that has a CPU.
  static verdict nodes() noexcept {
    if constexpr (requires { P::node(); }) {
      findings found;
      atomic<bool> near_memory{has_zone(hooks<P>::node())};
      if constexpr (RunsThreads<Rig>) {
        const unsigned rival = Rig::cpus();  // shares a CPU with thread 0
        unsigned on_first_cpu[2] = {};
        together<Rig>(rival + 1, [&](unsigned index) {
          const unsigned node = hooks<P>::node();
          if (has_zone(node)) near_memory.store(true);
          if (index % rival == 0) on_first_cpu[index / rival] = node;
          nap<P>();
          found.expect(hooks<P>::node() == node, "a CPU's node changed");
        });
        found.expect(on_first_cpu[0] == on_first_cpu[1], "two threads on one CPU are on different nodes");
      }
      found.expect(near_memory.load(), "no zone is on the node of any CPU");
      return found.result();
    }
    return skip("the port has no node");
  }

  static verdict zones(Heap& heap) noexcept {
    findings found;
    bool tried = false;
    for (unsigned zone = 1; zone < Heap::zone_count; ++zone) {
      tried |= try_block(heap, zone, 100, found);
      tried |= try_block(heap, zone, lesser(2 * P::page_size, largest_request<P>(zone)), found);
    }
    return tried || !found.clean() ? found.result() : skip("no other zone has memory");
  }

 private:
  static bool has_zone(unsigned node) noexcept {
    for (unsigned zone = 0; zone < Heap::zone_count; ++zone) {
      if (hooks<P>::zone_at(zone).node == node) return true;
    }
    return false;
  }

  static bool try_block(Heap& heap, unsigned zone, size_t size, findings& found) noexcept {
    auto* p = static_cast<char*>(heap.allocate({size}, without_wait, {.zone = zone}).data);
    if (p == nullptr) {
      found.expect(!has_capacity || !heap.could_ever_allocate({size}, {.zone = zone}),
                   "a zone has a capacity and supplies nothing, so a sleeper would wait for ever");
      return false;
    }
    __builtin_memset(p, 0xa5, size);
    found.expect(holds_only(p, size, 0xa5), "a zone's memory does not keep what is written");
    found.expect(heap.zone_of(p) == zone, "a block is from another zone");
    const uint64_t highest = greater(heap.physical_address(p), heap.physical_address(p + size - 1));
    found.expect(highest <= hooks<P>::zone_at(zone).highest, "a block lies above its zone's highest address");
    heap.deallocate_any(p, size);
    return true;
  }
};

}  // namespace kmem::detail::conformance
