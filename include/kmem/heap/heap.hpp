#pragma once

#include <kmem/check/hardening.hpp>
#include <kmem/heap/placed.hpp>
#include <kmem/heap/resize.hpp>
#include <kmem/heap/scopes.hpp>
#include <kmem/platform/options.hpp>

namespace kmem {

/// All the state of one allocator. Declare it `constinit`. docs/concurrency.md says what may be called where.
template <Platform P, class Options = default_options>
class heap : detail::immovable {
  static_assert(!detail::IsSmall<Options>, "kmem: a small heap needs <kmem/kmem.hpp>");
  using core_type = detail::heap_core<P, Options>;
  using checks = typename core_type::checks;
  using checked = detail::checked_blocks<core_type>;
  using hardening = detail::hardening<core_type>;
  using homes = detail::homes<P>;
  static constexpr size_t page_cost = detail::page_layer<P, Options>::page_cost;

 public:
  using platform = P;
  using options = Options;

  static constexpr size_t page_size = P::page_size;
  static constexpr unsigned zone_count = detail::hooks<P>::zone_count;
  static constexpr bool has_clock = detail::HasClock<P>;

  /// Whether CPUs on different nodes allocate from different zones.
  static constexpr bool is_numa = homes::several;

  /// Whether the heap keeps a record of each block, which most checks need.
  static constexpr bool is_checked = checks::always_on;

  /// Whether it has checks that every request must pass through.
  static constexpr bool sees_every_request = checked::screens || detail::IsHardened<Options>;

  /// Whether a `caller` should name its site.
  static constexpr bool tracks_sites = Options::track_sites || Options::inject_faults;

  constexpr heap() noexcept = default;

  /// Gives the heap memory, for good. False if some of it is the heap's already, or if the range wraps.
  [[nodiscard]] bool add_region(void* base, size_t bytes, unsigned zone = 0) noexcept {
    return detail::add_region(core_, base, bytes, zone);
  }

  // Allocation. Size 0 gives null, whatever the request.

  /// The fast path alone: a small block from this CPU's cache, or null.
  [[nodiscard]] KMEM_INLINE void* take_cached(layout shape) noexcept {
    const size_t last = detail::last_byte(shape.size, shape.alignment);
    if (checked::screens || !is_small(last, shape)) return nullptr;
    if constexpr (detail::IsHardened<Options>) return hardening::take_cached(core_, detail::key_for_small(last));
    return core_.cpus.take(detail::key_for_small(last));
  }

  /// The same for up to `count` blocks. Returns how many it gave.
  [[nodiscard]] KMEM_INLINE size_t take_cached(layout shape, void** out, size_t count) noexcept {
    const size_t last = detail::last_byte(shape.size, shape.alignment);
    if (checked::screens || !is_small(last, shape)) return 0;
    count = core_.cpus.take_many(detail::key_for_small(last), out, count);
    for (size_t i = 0; hardening::on() && i != count; ++i) hardening::hand_out(core_, out[i]);
    return count;
  }

  [[nodiscard]] KMEM_INLINE void* allocate(size_t size, const request& terms = {}) noexcept {
    if (void* p = take_cached({size}); KMEM_LIKELY(p != nullptr)) return p;
    const request copy = terms;  // made here, so that the fast path does not build it
    return allocate(layout{size}, copy).data;
  }

  [[nodiscard]] KMEM_HOT block allocate(layout shape, const request& terms) noexcept {
    if constexpr (checked::screens) {
      require_valid(shape, terms.from);
      const request sited = with_site(terms, __builtin_return_address(0));
      return checked::admit(core_, shape.size, sited) ? allocate_admitted(shape, sited) : block{};
    }
    if (detail::is_power_of_two(shape.alignment)) {
      if (const block b = core_.take_cached(shape)) return trimmed(b, shape);
    }
    return allocate_missed(shape, terms);
  }

  /// A block from a chosen zone, or with physical constraints. Free it with `deallocate_any`.
  [[nodiscard]] KMEM_NOINLINE block allocate(layout shape, const request& terms, const placement& where) noexcept {
    require_valid(shape, terms.from);
    const request sited = with_site(terms, __builtin_return_address(0));
    if (!checked::admit(core_, shape.size, sited)) return {};
    if (is_ordinary(where)) return allocate_admitted(shape, sited);
    return with_wishes(shape, where, [&](auto* wishes, unsigned count, layout placed) {
      const block b = core_.acquire(wishes, count, placed.size, sited);
      return keeps_records() ? checked::hand_out(core_, b, placed, sited) : trimmed(b, shape);
    });
  }

  /// Whether such a block could be had if every other were freed.
  bool could_ever_allocate(layout shape, const placement& where = {}) noexcept {
    require_valid(shape, {"could_ever_allocate"});
    return shape.size != 0 && with_wishes(shape, where, [&](auto* wishes, unsigned count, layout) {
             return detail::shortage(core_, wishes, count, shape.size, {}).could_ever_succeed();
           });
  }

  // Freeing. Legal in any context. Null is ignored; a checked heap insists that its size is 0.

  KMEM_INLINE void deallocate(void* p, size_t size, caller from = {"deallocate"}) noexcept {
    deallocate(p, layout{size}, from);
  }

  KMEM_INLINE void deallocate(void* p, layout shape, caller from = {"deallocate"}) noexcept {
    const size_t last = detail::last_byte(shape.size, shape.alignment);
    if constexpr (checks::always_on) return deallocate_checked(p, shape.size, from);
    if constexpr (detail::IsHardened<Options>) {
      if (!is_small(last, shape) || !hardening::give_cached(core_, detail::key_for_small(last), p))
        deallocate_hardened(p, shape, from);
    } else if constexpr (homes::several) {
      // The address gives the class, and tells whether the block is of this node, in one lookup.
      if (!core_.cpus.give(detail::address_key<page_size>{p}, p)) deallocate_uncached(p, shape);
    } else {
      if (!is_small(last, shape) || !core_.cpus.give(detail::key_for_small(last), p)) deallocate_uncached(p, shape);
    }
  }

  /// Frees `count` blocks of one layout. Null is ignored.
  KMEM_INLINE void deallocate_bulk(layout shape, void* const* blocks, size_t count,
                                   caller from = {"deallocate"}) noexcept {
    const size_t last = detail::last_byte(shape.size, shape.alignment);
    size_t done = 0;
    if (!checks::always_on && !detail::IsHardened<Options> && !homes::several && is_small(last, shape)) {
      done = core_.cpus.give_many(detail::key_for_small(last), blocks, count);
    }
    for (; KMEM_UNLIKELY(done != count); ++done) {
      if (blocks[done] != nullptr) deallocate(blocks[done], shape, from);
    }
  }

  /// Frees any block by its address alone.
  KMEM_INLINE void deallocate_any(void* p, caller from = {"deallocate"}) noexcept {
    deallocate_any(p, detail::no_size, from);
  }

  /// As above. The size serves only a checked heap, which compares it.
  KMEM_INLINE void deallocate_any(void* p, size_t size, caller from = {"deallocate"}) noexcept {
    if constexpr (checks::always_on) return deallocate_checked(p, size, from);
    if (detail::IsHardened<Options> && KMEM_LIKELY(give_cached(p))) return;
    hardening::take_back(core_, p, nullptr, from);
    if (KMEM_UNLIKELY(!core_.cpus.give(detail::address_key<page_size>{p}, p))) deallocate_by_address(p);
  }

  /// The fast path of `deallocate_any` alone. False if it did not take the block, as for any address that is none.
  [[nodiscard]] KMEM_INLINE bool give_cached(void* p) noexcept {
    if constexpr (checks::always_on) return false;
    if constexpr (detail::IsHardened<Options>)
      return hardening::give_cached(core_, detail::address_key<page_size>{p}, p);
    return core_.cpus.give(detail::address_key<page_size>{p}, p);
  }

  // Questions about a live block.

  /// The bytes that may be used. On a checked heap, exactly those asked for.
  KMEM_NOINLINE size_t usable_size(const void* p, caller from = {"usable_size"}) noexcept {
    if (keeps_records()) return checked::find(core_, {from, p}).where.head().size;
    return locate_start(p, from).where.size;
  }

  /// Changes a block's size where it stands, if it can. A large block grows into free pages behind it, and gives back
  /// those that it no longer needs. Free it with `deallocate_any` from then on. It never sleeps.
  [[nodiscard]] KMEM_NOINLINE bool resize(void* p, size_t size, caller from = {"resize"}) noexcept {
    if (size == 0) return false;
    if (keeps_records()) return detail::resize_checked(core_, {from, p}, size);
    const detail::located<P> found = locate_start(p, from);
    if (found.pool != nullptr) return size <= found.where.size;
    return detail::resize_run(core_, found.where.start, detail::divide_up(size, page_size), 0) ||
           size <= found.where.size;
  }

  /// As above, and the block is then freed as one of layout `to`. So it fails where the two are kept apart.
  [[nodiscard]] KMEM_NOINLINE bool resize(void* p, layout before, layout to, caller from = {"resize"}) noexcept {
    require_valid(to, from);
    if (to.size == 0 || detail::address_of(p) % to.alignment != 0) return false;
    if (keeps_records()) {
      return detail::address_of(p) % checks::as_promised(to).alignment == 0 &&
             detail::resize_checked(core_, {from, p, before.size}, to.size);
    }
    if (hardening::on()) hardening::validate(core_, p, before.size, from);
    const unsigned old_bin = detail::bin_for<page_size>(before);
    if (old_bin != 0 && old_bin == detail::bin_for<page_size>(to)) return true;
    const auto wanted = core_.slabs.request_for(to, 0);
    return wanted.pool == nullptr && locate_start(p, from).pool == nullptr &&
           detail::resize_run(core_, p, wanted.pages.pages, wanted.bin);
  }

  /// On a checked heap, panics unless `p` is a live block of this size; on a hardened one, of at least this size.
  KMEM_INLINE void validate(const void* p, size_t size, caller from = {"validate"}) noexcept {
    if constexpr (checks::always_on) checked::find(core_, {from, p, size});
    if (hardening::on()) hardening::validate(core_, p, size, from);
  }

  /// Whether the address lies in the heap's pages, in use or not. Safe for any address.
  bool owns(const void* p) noexcept {
    const detail::section s(core_);
    return core_.pages.map.find(p) != nullptr;
  }

  uint64_t physical_address(const void* p) noexcept {
    return in_region(p, "physical_address", [&](const auto& home) { return detail::physical_address_in<P>(&home, p); });
  }

  unsigned zone_of(const void* p) noexcept {
    return in_region(p, "zone_of", [](const auto& home) -> unsigned { return home.zone; });
  }

  // Size, in bytes. A page counts with its descriptor.

  /// What blocks, caches and their metadata hold now.
  size_t held() const noexcept { return core_.supply.held() * page_cost; }
  size_t peak() const noexcept { return core_.supply.peak() * page_cost; }

  /// The most that a zone could ever hold.
  size_t capacity(unsigned zone = 0) noexcept {
    const detail::section s(core_);
    return zone < zone_count ? core_.supply.capacity_in_bytes(zone) : 0;
  }

  /// What ordinary requests could still get in whole pages, without reclaim.
  size_t available() noexcept {
    const detail::section s(core_);
    return core_.supply.available() * page_size;
  }

  /// What lies idle in free pages and in the depots; the CPUs' own caches are left out. It takes no lock and interrupts
  /// no CPU, so a kernel that is short of memory can ask whether a reap is worth its cost.
  size_t idle() noexcept {
    size_t bytes = core_.caches.bytes_in_depots();
    for (unsigned zone = 0; zone < zone_count; ++zone) bytes += core_.pages.zone(zone).free_pages() * page_size;
    return bytes;
  }

  /// Sets the most that the heap may hold. Blocks beyond a lowered limit stay valid.
  void set_limit(size_t bytes) noexcept {
    {
      detail::section s(core_, &core_.terms_of_a_free);
      core_.supply.set_limit(bytes);
      s.note(detail::due::wake_waiters | detail::due::check_resident);
    }
    core_.cpus.divert();
  }

  // Giving memory back.

  void add_reclaimer(reclaimer& r) noexcept { core_.reclaimers.add(core_, r); }

  /// Returns when the callback is not running, and will not run again.
  void remove_reclaimer(reclaimer& r) noexcept { core_.reclaimers.remove(core_, r); }

  /// The reaper's work: caches age, queued destructors run, sparse slabs heal, and idle pages go back to the platform.
  /// Call it about once a second, and whenever the hook `wake_reaper` asks, from a thread that may sleep. False if
  /// nothing is left that it could give back.
  bool maintain() noexcept { return core_.reaper.maintain(core_); }

  /// Runs the reclaimers that `needs` covers, empties every cache, and gives free memory back to the platform.
  void reap(reclaim_needs needs = {true, true}) noexcept {
    const request terms{.up_to = effort::reclaim, .allow_io = needs.io, .allow_file_system = needs.file_system};
    detail::reap(core_, core_.bans.applied_to(terms));
    if constexpr (Options::poison) checked::verify(core_, "reap", false);
  }

  /// A reap for a heap that is going away. True if no block is left.
  bool release_all() noexcept {
    reap();
    return held() == 0;
  }

  /// Empties the calling CPU's cache, as before it goes offline. Optional: it is taken anyway once it lies idle.
  void flush_cpu() noexcept { detail::flush_own_cache(core_); }

  fault_injector& faults() noexcept
    requires(Options::inject_faults)
  {
    return core_.faults;
  }

  /// For the rest of the library.
  friend core_type& core_of(heap& h) noexcept { return h.core_; }

 private:
  KMEM_INLINE static bool is_small(size_t last, layout shape) noexcept {
    return KMEM_LIKELY(last < detail::largest_small) && KMEM_LIKELY(shape.alignment <= page_size);
  }

  KMEM_INLINE static bool keeps_records() noexcept { return checks::possible && checks::on(); }
  KMEM_INLINE block trimmed(block b, layout shape) noexcept {
    return {hardening::hand_out(core_, b.data), b ? shape.size : 0, b.known_zero};
  }

  KMEM_INLINE static caller with_site(caller from, const void* site) noexcept {
    return {from.function, tracks_sites && from.site == nullptr ? site : from.site};
  }

  KMEM_INLINE static request with_site(request terms, const void* site) noexcept {
    terms.from = with_site(terms.from, site);
    return terms;
  }

  KMEM_INLINE static void require_valid(layout shape, caller from) noexcept {
    if (KMEM_LIKELY(detail::is_power_of_two(shape.alignment))) return;
    detail::die<P>("%s(%zu): alignment %zu is no power of two", from.function, shape.size, shape.alignment);
  }

  KMEM_HOT block allocate_missed(layout shape, const request& terms) noexcept {
    require_valid(shape, terms.from);
    if (shape.size == 0) return {};
    if constexpr (checks::possible) {
      if (keeps_records()) return checked::allocate(core_, shape, terms);
    }
    return trimmed(core_.allocate_missed(shape, shape.size, terms, homes::here()), shape);
  }

  KMEM_INLINE block allocate_admitted(layout shape, const request& terms) noexcept {
    if constexpr (checks::possible) {
      if (keeps_records()) return checked::allocate(core_, shape, terms);
    }
    return trimmed(core_.allocate_raw(shape, shape.size, terms), shape);
  }

  /// Whether a request with no placement would do the same.
  KMEM_INLINE static bool is_ordinary(const placement& where) noexcept {
    if (where.cold || where.physical != physical_constraints{}) return false;
    if constexpr (homes::several)
      return where.fall_back && where.zone == homes::zone(homes::here()) && homes::are_all_normal_zones;
    return where.zone == 0 && (!where.fall_back || homes::are_all_normal_zones);
  }

  template <class Use>
  auto with_wishes(layout shape, const placement& where, Use use) noexcept {
    detail::placed_wishes<core_type> wishes(keeps_records() ? checks::as_promised(shape) : shape, where);
    const layout placed = wishes.shape();
    const unsigned count = keeps_records()
                               ? wishes.make(core_, checks::slot_for(placed), checks::pad_for(placed.alignment))
                               : wishes.make(core_, placed, 0);
    return use(wishes.first(), count, placed);
  }

  detail::located<P> locate_start(const void* p, caller from) noexcept {
    if (hardening::on()) hardening::validate(core_, p, 0, from);
    const detail::located<P> found = detail::locate(detail::section(core_).rights(), core_, p);
    if (found.where.start != p || p == nullptr)
      detail::die<P>("%s(%p): the address is no block of this heap", from.function, p);
    return found;
  }

  KMEM_NOINLINE void deallocate_checked(void* p, size_t size, caller from) noexcept {
    checked::deallocate(core_, {with_site(from, __builtin_return_address(0)), p, size});
  }

  KMEM_HOT void deallocate_hardened(void* p, layout shape, caller from) noexcept {
    hardening::take_back(core_, p, shape, from);
    deallocate_uncached(p, shape);
  }

  KMEM_HOT void deallocate_uncached(void* p, layout shape) noexcept {
    if constexpr (checks::possible) {
      if (keeps_records()) return checked::deallocate(core_, {{"deallocate"}, p, shape.size});
    }
    const unsigned number = detail::bin_for<page_size>(shape);
    if constexpr (homes::several) {
      if (number != 0 && core_.cpus.give(detail::local_key<page_size, detail::number_key>{{number}, p}, p)) return;
    } else {
      if (number >= detail::first_large_bin && core_.cpus.give(detail::group_key::of(number), p)) return;
    }
    if (p != nullptr) core_.deallocate_missed(p, shape);
  }

  KMEM_HOT void deallocate_by_address(void* p) noexcept {
    if constexpr (checks::possible) {
      if (keeps_records()) return checked::deallocate(core_, {{"deallocate"}, p});
    }
    if (p != nullptr && !core_.cpus.give(detail::descriptor_key<core_type>{core_, p}, p))
      core_.deallocate_by_address(p);
  }

  template <class Use>
  auto in_region(const void* p, const char* function, Use use) noexcept {
    const detail::section s(core_);
    const auto* home = core_.pages.map.find(p);
    if (home == nullptr) detail::die<P>("%s(%p): the address is not in this heap", function, p);
    return use(*home);
  }

  core_type core_;
};

namespace detail {

template <class T>
struct plain_of {
  using type = T;
};
template <class T>
struct plain_of<T&> {
  using type = T;
};

template <auto& Heap>
using heap_type = typename plain_of<decltype(Heap)>::type;

}  // namespace detail

}  // namespace kmem
