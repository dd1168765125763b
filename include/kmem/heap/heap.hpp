#pragma once

#include <kmem/heap/checked_blocks.hpp>
#include <kmem/platform/options.hpp>

namespace kmem {

/// All the state of one allocator. Declare it `constinit`. docs/concurrency.md says what may be called where.
template <Platform P, class Options = default_options>
class heap : detail::immovable {
  using core_type = detail::heap_core<P, Options>;
  using checks = typename core_type::checks;
  using checked = detail::checked_blocks<core_type>;
  using pages_type = detail::page_layer<P, Options>;

 public:
  using platform = P;
  using options = Options;

  static constexpr size_t page_size = P::page_size;
  static constexpr unsigned zone_count = detail::hooks<P>::zone_count;
  static constexpr bool has_clock = detail::HasClock<P>;

  /// Whether the heap keeps a record of each block, which most checks need.
  static constexpr bool is_checked = checks::always_on;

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
    return core_.cpus.take(detail::small_key(last));
  }

  [[nodiscard]] KMEM_INLINE void* allocate(size_t size, const request& terms = {}) noexcept {
    if (void* p = take_cached({size}); KMEM_LIKELY(p != nullptr)) return p;
    const request copy = terms;  // made here, so that the fast path does not build it
    return allocate(layout{size}, copy).data;
  }

  [[nodiscard]] KMEM_NOINLINE block allocate(layout shape, const request& terms) noexcept {
    require_valid(shape, terms.from);
    if constexpr (checked::screens) {
      const request sited = with_site(terms, __builtin_return_address(0));
      return checked::admit(core_, shape.size, sited) ? allocate_admitted(shape, sited) : block{};
    }
    return shape.size != 0 ? allocate_admitted(shape, terms) : block{};
  }

  /// A block from a chosen zone, or with physical constraints. Free it with `deallocate_any`.
  [[nodiscard]] KMEM_NOINLINE block allocate(layout shape, const request& terms, const placement& where) noexcept {
    require_valid(shape, terms.from);
    const request sited = with_site(terms, __builtin_return_address(0));
    if (!checked::admit(core_, shape.size, sited)) return {};
    if (where.zone == 0 && !where.cold && where.physical == physical_constraints{} &&
        (zone_count == 1 || !where.fall_back)) {
      return allocate_admitted(shape, sited);
    }
    return with_path(shape, sited, where, [&](auto path, layout placed) {
      const block b = path.run();
      return keeps_records() ? checked::hand_out(core_, b, placed, sited) : trimmed(b, shape);
    });
  }

  /// Whether such a block could be had if every other were freed.
  bool could_ever_allocate(layout shape, const placement& where = {}) noexcept {
    require_valid(shape, {"could_ever_allocate"});
    return shape.size != 0 && with_path(shape, {}, where, [](auto path, layout) { return path.could_ever_succeed(); });
  }

  // Freeing. Legal in any context. Null is ignored; a checked heap insists that its size is 0.

  KMEM_INLINE void deallocate(void* p, size_t size, caller from = {"deallocate"}) noexcept {
    deallocate(p, layout{size}, from);
  }

  KMEM_INLINE void deallocate(void* p, layout shape, caller from = {"deallocate"}) noexcept {
    const size_t last = detail::last_byte(shape.size, shape.alignment);
    if constexpr (checks::always_on) return deallocate_checked(p, shape.size, from);
    if (!is_small(last, shape) || !core_.cpus.give(detail::small_key(last), p)) deallocate_uncached(p, shape);
  }

  /// Frees any block but an object, by its address alone.
  KMEM_INLINE void deallocate_any(void* p, caller from = {"deallocate"}) noexcept {
    deallocate_any(p, detail::no_size, from);
  }

  /// As above. The size serves only a checked heap, which compares it.
  KMEM_NOINLINE void deallocate_any(void* p, size_t size, caller from = {"deallocate"}) noexcept {
    if (keeps_records()) return checked::deallocate(core_, {with_site(from, __builtin_return_address(0)), p, size});
    if (p != nullptr) detail::deallocate_raw(core_, p);
  }

  // Questions about a live block.

  /// The bytes that may be used. On a checked heap, exactly those asked for.
  KMEM_NOINLINE size_t usable_size(const void* p, caller from = {"usable_size"}) noexcept {
    if (keeps_records()) return checked::find(core_, {from, p}).where.head().size;
    detail::section s(core_);
    const detail::slab_pool<P>* pool = nullptr;
    const detail::slot found = detail::slot_of(s, core_, p, pool);
    if (found.start != p) detail::die<P>("%s(%p): the address is no block of this heap", from.function, p);
    return found.size;
  }

  /// Changes a block's size where it stands, if it fits. Free it with `deallocate_any` from then on.
  [[nodiscard]] bool resize(void* p, size_t size, caller from = {"resize"}) noexcept {
    if (keeps_records()) return size != 0 && checks::resize(checked::find(core_, {from, p}).where, size);
    return size != 0 && size <= usable_size(p, from);
  }

  /// On a checked heap, panics unless `p` is a live block of this size. Elsewhere it does nothing.
  KMEM_INLINE void validate(const void* p, size_t size, caller from = {"validate"}) noexcept {
    if constexpr (checks::always_on) checked::find(core_, {from, p, size});
  }

  /// Whether the address lies in the heap's pages, in use or not. Safe for any address.
  bool owns(const void* p) noexcept {
    const detail::section s(core_);
    return core_.slabs.pages.region_of(p) != nullptr;
  }

  uint64_t physical_address(const void* p) noexcept {
    return in_region(p, "physical_address", [&](const auto& home) { return detail::physical_address_in<P>(home, p); });
  }

  unsigned zone_of(const void* p) noexcept {
    return in_region(p, "zone_of", [](const auto& home) { return home.zone; });
  }

  // Size, in bytes. A page counts with its descriptor.

  /// What blocks, caches and their metadata hold now.
  size_t held() const noexcept { return core_.slabs.pages.budget().held() * pages_type::page_cost; }
  size_t peak() const noexcept { return core_.slabs.pages.budget().peak() * pages_type::page_cost; }

  /// The most that a zone could ever hold.
  size_t capacity(unsigned zone = 0) noexcept {
    const detail::section s(core_);
    return zone < zone_count ? core_.slabs.pages.capacity_in_bytes(zone) : 0;
  }

  /// What ordinary requests could still get in whole pages, without reclaim.
  size_t available() noexcept {
    const detail::section s(core_);
    return core_.slabs.pages.available() * page_size;
  }

  /// What lies idle in free pages and in the depots; the CPUs' own caches are left out. It takes no lock and interrupts
  /// no CPU, so a kernel that is short of memory can ask whether a reap is worth its cost.
  size_t idle() noexcept {
    size_t bytes = core_.caches.bytes_within_reach(nullptr);
    for (unsigned zone = 0; zone < zone_count; ++zone) bytes += core_.slabs.pages.zone(zone).free_pages() * page_size;
    return bytes;
  }

  /// Sets the most that the heap may hold. Blocks beyond a lowered limit stay valid.
  void set_limit(size_t bytes) noexcept {
    detail::section s(core_);
    core_.slabs.pages.set_limit(bytes);
    core_.cpus.divert();
    s->note_supply();
  }

  // Giving memory back.

  void add_reclaimer(reclaimer& r) noexcept {
    detail::expect_callbacks(core_);
    core_.reclaimers.add(r);
  }

  /// Returns when the callback is not running, and will not run again.
  void remove_reclaimer(reclaimer& r) noexcept { core_.reclaimers.remove(r); }

  /// Runs the reclaimers that `needs` covers, empties every cache, and gives free memory back to the platform.
  void reap(reclaim_needs needs = {true, true}) noexcept {
    const request terms{.up_to = effort::reclaim, .allow_io = needs.io, .allow_file_system = needs.file_system};
    {
      const detail::stop_scope stop(core_.cpus);
      detail::run_callbacks(core_, core_.reclaimers, terms);
      detail::run_callbacks(core_, core_.object_caches, terms);
      detail::drain(core_);
    }
    detail::trim(core_);
  }

  /// A reap that gives up the interrupt reserves too, for a heap that is going away. True if no block is left.
  bool release_all() noexcept {
    reap();
    const detail::stop_scope no_refill(core_.cpus);
    for (unsigned zone = 0; zone < zone_count; ++zone) {
      core_.slabs.pages.zone(zone).release_reserve(detail::section(core_).rights());
    }
    detail::trim(core_);
    return held() == 0;
  }

  /// Empties the calling CPU's cache, as before it goes offline. Optional: a sleeper or a reap gets at it anyway.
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
  KMEM_INLINE static block trimmed(block b, layout shape) noexcept {
    return {b.data, b ? shape.size : 0, b.known_zero};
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

  KMEM_INLINE block allocate_admitted(layout shape, const request& terms) noexcept {
    if constexpr (checks::possible) {
      if (keeps_records()) return checked::allocate(core_, shape, terms);
    }
    return trimmed(detail::allocate_raw(core_, shape, shape.size, terms), shape);
  }

  template <class Use>
  auto with_path(layout shape, const request& terms, const placement& where, Use use) noexcept {
    detail::placed_orders<core_type> orders(keeps_records() ? checks::as_promised(shape) : shape, where);
    const layout placed = orders.shape();
    if (!keeps_records()) return use(orders.path(core_, placed, 0, terms), placed);
    return use(orders.path(core_, checks::slot_for(placed), checks::pad_for(placed.alignment), terms), placed);
  }

  KMEM_NOINLINE void deallocate_checked(void* p, size_t size, caller from) noexcept {
    checked::deallocate(core_, {with_site(from, __builtin_return_address(0)), p, size});
  }

  KMEM_NOINLINE void deallocate_uncached(void* p, layout shape) noexcept {
    if constexpr (checks::possible) {
      if (keeps_records()) return checked::deallocate(core_, {{"deallocate"}, p, shape.size});
    }
    if (p != nullptr) detail::deallocate_raw(core_, p, shape);
  }

  template <class Use>
  auto in_region(const void* p, const char* function, Use use) noexcept {
    const detail::section s(core_);
    const auto* home = core_.slabs.pages.region_of(p);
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

/// Marks a scope in which the calling thread must not sleep. A heap with `check_context` holds requests to it.
template <class Heap>
class no_sleep_scope : detail::immovable {
 public:
  explicit no_sleep_scope(Heap&) noexcept {}
};

template <class Heap>
  requires(Heap::options::check_context)
class no_sleep_scope<Heap> : detail::immovable {
 public:
  explicit no_sleep_scope(Heap& heap) noexcept : member_(core_of(heap).forbidden_to_sleep) {}

 private:
  typename detail::thread_set<typename Heap::platform>::member member_;
};

}  // namespace kmem
