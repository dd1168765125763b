// Allocation and freeing with the checks that a heap's options ask for.
#pragma once

#include <kmem/cache/span_walk.hpp>
#include <kmem/check/checker.hpp>

namespace kmem::detail {

/// The slab block or large block that holds an address.
template <class P>
struct located {
  slot where;                          // its `start` is null if there is none
  const slab_pool<P>* pool = nullptr;  // null for a large block
  unsigned zone = 0;
};

/// Only a large block's first page is marked. `reach` is how many pages before the address that may be.
template <class Core, class P = typename Core::platform>
KMEM_INLINE located<P> locate(access&, Core& core, const void* p, size_t reach = 0) noexcept {
  auto* home = core.pages.map.find(p);
  if (home == nullptr) return {};
  size_t page = home->page_of(p);
  auto found = core.pages.find_in(*home, page);
  if (KMEM_UNLIKELY(found.head == nullptr) && core.pages.is_directory(*home)) {
    auto* loan = home->loans()[page].load();
    if (loan != nullptr) found = core.pages.find(loan->address());
  } else if (KMEM_UNLIKELY(found.head == nullptr) && page < home->marked.load()) {
    while (page != 0 && reach-- != 0 && home->marks()[page].use.template load<relaxed>() == use::none) --page;
    found = core.pages.find_in(*home, page);
  }
  if (found.head == nullptr) return {};
  const size_t offset = address_of(p) - address_of(found.start);
  if (!found.is_slab) {
    const size_t size = size_t{found.head->run.pages} * P::page_size;
    return offset < size ? located<P>{{found.start, size}, nullptr, home->zone} : located<P>{};
  }
  const slab_pool<P>* pool = core.slabs.pool_of(found.head);
  if (pool->internal) return {};
  size_t index = offset < pool->block_size ? 0 : pool->index_near(offset);
  index -= index * pool->block_size > offset ? 1 : 0;
  if (index >= pool->blocks_of(found.head) || offset - index * pool->block_size >= pool->block_size) return {};
  return {{found.start + index * pool->block_size, pool->block_size, pool->name}, pool, home->zone};
}

/// `Core` supplies the slots, by `allocate_raw` and `deallocate_raw`.
template <class Core>
class checked_blocks {
  using P = typename Core::platform;
  using Options = typename Core::options;
  using checks = typename Core::checks;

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
    return hand_out(core, core.allocate_raw(checks::slot_for(shape), shape.size, r), shape, r);
  }

  static block hand_out(Core& core, block raw, layout shape, const request& r) noexcept {
    if (!raw) return {};
    const slot s{static_cast<char*>(raw.data), raw.size};
    return {checks::hand_out(s, shape, r.from, core.epoch.template load<relaxed>(), false), shape.size};
  }

  /// A live block that a call names rightly.
  struct found : located<P> {
    uint32_t version;
  };

  /// Panics unless the call names a live block of the object cache `owner`. If that is null, the block must be no
  /// object, or one that may be freed by its address.
  KMEM_NOINLINE static found find(Core& core, const call& c, const void* owner = nullptr,
                                  const char* name = nullptr) noexcept {
    return find_in_line(core, c, owner, name);
  }

  KMEM_INLINE static found find_in_line(Core& core, const call& c, const void* owner, const char* name) noexcept {
    if (c.address == nullptr) diagnose<P, Options>(c, nullptr, nullptr, "a null pointer is no block");
    // Where the record most often is; the miss then overlaps the lookup.
    prefetch_for_write(reinterpret_cast<const void*>(address_of(c.address) - record::least_pad));
    // Far enough for the pad of any usual alignment. The rest is left to a second look, which is nearly always a panic.
    located<P> l = locate(section(core).rights(), core, c.address, 64);
    if (KMEM_UNLIKELY(l.where.start == nullptr)) l = locate(section(core).rights(), core, c.address, SIZE_MAX);
    if (l.where.start == nullptr) fail_as_unknown(core, c);
    const void* actual = l.pool != nullptr ? l.pool->owner : nullptr;
    if (KMEM_UNLIKELY(actual != owner) && !(owner == nullptr && c.size == no_size && l.pool->frees_by_address)) {
      fail_as_misdirected(c, l.where, name);
    }
    return {l, checks::examine(l.where, c)};
  }

  KMEM_NOINLINE static void deallocate(Core& core, const call& c) noexcept {
    if (c.address == nullptr && (c.size == 0 || c.size == no_size || !checks::always_on)) return;
    if (c.address == nullptr) diagnose<P, Options>(c, nullptr, nullptr, "a null pointer is legal only with size 0");
    const found f = find_in_line(core, c, nullptr, nullptr);
    if (KMEM_UNLIKELY(f.where.cache != nullptr)) {
      return core.objects.all.load()->free(core, f.pool->owner, const_cast<void*>(c.address), c.from);
    }
    checks::take_back(f.where, f.version, c, false);
    retire(core, f);
  }

  /// Sends a freed slot on its way, through the quarantine.
  static void retire(Core& core, const located<P>& freed) noexcept {
    section s(core, &core.terms_of_a_free);
    const unsigned home = homes<P>::of_zone(freed.zone);
    // A slot in the quarantine reaches its slab only when its zone's caches are flushed.
    if (home != no_home ? !s.may_cache(home) : !core.may_cache(freed.zone))
      return core.deallocate_uncached(s, freed.where.start);
    const size_t most = core.supply.capacity_for({.zone = freed.zone}) / 32 * P::page_size;
    core.quarantined.add(s, s.cpu(), freed.where.start, freed.where.size, most,
                         [&](void* oldest) { core.deallocate_found(s, oldest); });
  }

  /// Checks every slot that holds no live block, or every one, and panics at the first damage.
  static void verify(Core& core, const char* function, bool live_too) noexcept {
    for_each_slot(core, [&](const slot& s) {
      if (live_too || record::state_of(s.head().version.load<acquire>()) != slot_state::live) {
        checks::verify(s, checks::unprompted(function));
      }
    });
  }

  /// Calls `visit` on every slot, under a lock. Other CPUs carry on meanwhile.
  template <class Visit>
  static void for_each_slot(Core& core, Visit visit) noexcept {
    for_each_span(core, [&](const sighting<P>& each) {
      if (each.pool == nullptr) return visit(slot{each.start, each.pages * P::page_size});
      for (size_t n = 0; !each.pool->internal && n < each.blocks; ++n) {
        visit(slot{each.start + n * each.pool->block_size, each.pool->block_size, each.pool->name});
      }
    });
  }

 private:
  static void require_sleep(Core& core, const call& c) noexcept {
    const context where = hooks<P>::where();
    const char* place = where == context::interrupt            ? "in interrupt context"
                        : where == context::atomic             ? "in atomic context"
                        : core.forbidden_to_sleep.has_caller() ? "in a no-sleep scope"
                                                               : nullptr;
    if (place != nullptr) diagnose<P, Options>(c, nullptr, nullptr, "a request that may sleep was made %s", place);
  }

  [[noreturn]] KMEM_COLD static void fail_as_misdirected(const call& c, const slot& s, const char* owner) noexcept {
    const history h = s.head().read();
    const history* known = h.seal == h.seal_at(s.start) ? &h : nullptr;
    if (owner == nullptr) diagnose<P, Options>(c, known, s.cache, "wrong cache: the block is an object");
    diagnose<P, Options>(c, known, s.cache, "wrong cache: the block is no object of '%s'", owner);
  }

  /// The address is in no slot. A record before it may still tell its story: its pages were freed, or are another
  /// heap's.
  [[noreturn]] KMEM_COLD static void fail_as_unknown(Core& core, const call& c) noexcept {
    const bool ours = [&] {
      const section lookup(core);
      return core.pages.map.find(c.address) != nullptr;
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
      const section lookup(core);
      if (core.pages.map.find(from) == nullptr || core.pages.map.find(from + sizeof copy - 1) == nullptr) return false;
      __builtin_memcpy(static_cast<void*>(&copy), from, sizeof copy);
      return true;
    }
  }
};

}  // namespace kmem::detail
