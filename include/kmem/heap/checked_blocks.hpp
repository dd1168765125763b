// Allocation and freeing with the checks that a heap's options ask for.
#pragma once

#include <kmem/heap/blocks.hpp>
#include <kmem/heap/placed.hpp>

namespace kmem::detail {

template <class Core>
class checked_blocks {
  using P = typename Core::platform;
  using Options = typename Core::options;
  using checks = typename Core::checks;
  using pool_type = slab_pool<P>;

 public:
  /// Whether every request must be seen, so that none may take the fast path first.
  static constexpr bool screens = checks::always_on || Options::check_context || Options::inject_faults;

  /// False if the request is to fail.
  KMEM_INLINE static bool admit([[maybe_unused]] Core& core, size_t size, const request& r) noexcept {
    if constexpr (Options::check_context) {
      if (r.may_sleep()) require_sleep(core, {r.from, nullptr, size, false});
    }
    if constexpr (Options::inject_faults) {
      if (size != 0 && r.may_fail && core.faults.should_fail(r.from.site)) return false;
    }
    return size != 0;
  }

  KMEM_NOINLINE static block allocate(Core& core, layout shape, const request& r) noexcept {
    shape = checks::as_promised(shape);
    return hand_out(core, allocate_raw(core, checks::slot_for(shape), shape.size, r), shape, r);
  }

  static block hand_out(Core& core, block raw, layout shape, const request& r) noexcept {
    if (!raw) return {};
    const slot s{static_cast<char*>(raw.data), raw.size};
    return {checks::hand_out(s, shape, r.from, core.epoch.template load<relaxed>(), false), shape.size};
  }

  /// A live block that a call names rightly.
  struct found {
    slot where;
    uint32_t version;
  };

  /// Panics unless the call names a live block of `owner`, or, if that is null, of no object cache.
  KMEM_NOINLINE static found find(Core& core, const call& c, const pool_type* owner = nullptr) noexcept {
    return find_in_line(core, c, owner);
  }

  KMEM_INLINE static found find_in_line(Core& core, const call& c, const pool_type* owner) noexcept {
    if (c.address == nullptr) diagnose<P, Options>(c, nullptr, nullptr, "a null pointer is no block");
    // Where the record most often is; the miss then overlaps the lookup.
    prefetch_for_write(reinterpret_cast<const void*>(address_of(c.address) - record::least_pad));
    const pool_type* pool = nullptr;
    const slot s = [&] {
      section held(core);
      return slot_of(held, core, c.address, pool);
    }();
    if (s.start == nullptr) fail_as_unknown(core, c);
    if (owner != nullptr ? pool != owner : s.cache != nullptr) fail_as_misdirected(c, s, owner);
    return {s, checks::examine(s, c)};
  }

  KMEM_NOINLINE static void deallocate(Core& core, const call& c) noexcept {
    if (c.address == nullptr && (c.size == 0 || c.size == no_size || !checks::always_on)) return;
    if (c.address == nullptr) diagnose<P, Options>(c, nullptr, nullptr, "a null pointer is legal only with size 0");
    const found f = find_in_line(core, c, nullptr);
    checks::take_back(f.where, f.version, c, false);
    retire(core, f.where);
  }

  /// Sends a freed slot on its way, through the quarantine.
  static void retire(Core& core, const slot& freed) noexcept {
    section s(core);
    if (!s.may_cache()) return deallocate_in(s, core, freed.start, no_class);
    const size_t most = lesser(Core::quarantine_bytes, core.slabs.pages.capacity(0) * P::page_size / 32);
    core.quarantined.add(s, freed.start, freed.size, most, [&](void* oldest) { deallocate_in(s, core, oldest); });
  }

 private:
  static void require_sleep(Core& core, const call& c) noexcept {
    const context where = hooks<P>::where();
    const char* place = where == context::interrupt            ? "in interrupt context"
                        : where == context::atomic             ? "in atomic context"
                        : core.forbidden_to_sleep.depth() != 0 ? "in a no-sleep scope"
                                                               : nullptr;
    if (place != nullptr) diagnose<P, Options>(c, nullptr, nullptr, "a request that may sleep was made %s", place);
  }

  [[noreturn]] KMEM_COLD static void fail_as_misdirected(const call& c, const slot& s,
                                                         const pool_type* owner) noexcept {
    const history h = s.head().read();
    const history* known = h.seal == h.seal_at(s.start) ? &h : nullptr;
    if (owner == nullptr) diagnose<P, Options>(c, known, s.cache, "wrong cache: the block is an object");
    diagnose<P, Options>(c, known, s.cache, "wrong cache: the block is no object of '%s'", owner->name);
  }

  /// The address is in no slot. A record before it may still tell its story: its pages were freed, or are another
  /// heap's.
  [[noreturn]] KMEM_COLD static void fail_as_unknown(Core& core, const call& c) noexcept {
    const bool ours = [&] {
      const section held(core);
      return core.slabs.pages.region_of(c.address) != nullptr;
    }();
    for (size_t pad = record::least_pad; pad <= UINT32_MAX / 2 && pad < address_of(c.address); pad *= 2) {
      const char* start = static_cast<const char*>(c.address) - pad;
      record copy;
      if (!peek(core, start, copy)) break;
      const history h = copy.read();
      if (h.pad != pad || h.seal != h.seal_at(start)) continue;
      if (ours) checks::fail_as_freed(c, h, nullptr);
      diagnose<P, Options>(c, &h, nullptr, "wrong heap: the block of size %zu belongs to another", h.size);
    }
    diagnose<P, Options>(c, nullptr, nullptr, "%s",
                         ours ? "the address is in no live block: a double free, or a wild pointer"
                              : "foreign pointer: the address is not in this heap (wrong heap, or freed long ago)");
  }

  /// Reads memory that may not be there.
  static bool peek(Core& core, const char* from, record& copy) noexcept {
    if constexpr (requires { P::peek(from, &copy, sizeof copy); }) {
      return P::peek(from, &copy, sizeof copy);
    } else {
      const section held(core);
      const auto* home = core.slabs.pages.region_of(from);
      if (home == nullptr || !home->holds(from + sizeof copy - 1)) return false;
      __builtin_memcpy(static_cast<void*>(&copy), from, sizeof copy);
      return true;
    }
  }
};

}  // namespace kmem::detail
