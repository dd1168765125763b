#pragma once

#include <kmem/check/diagnosis.hpp>
#include <kmem/check/pattern.hpp>

namespace kmem::detail {

/// What a platform's `memory_tool` is told. This one stands in where there is none.
struct no_memory_tool {
  static void open(const void*, size_t) noexcept {}
  static void close(const void*, size_t) noexcept {}
  static void allocated(const void*, size_t, bool) noexcept {}
  static void resized(const void*, size_t, size_t) noexcept {}
  static void freed(const void*, size_t) noexcept {}
  static void left_readable(const void*, size_t) noexcept {}
};

template <class P>
auto tool_of() noexcept {
  if constexpr (MayBeWatched<P>) {
    return typename P::memory_tool{};
  } else {
    return no_memory_tool{};
  }
}

/// Keeps and checks the record and the patterns of a slot. Under a memory tool every heap keeps records, and the tool
/// takes the place of the patterns.
template <class P, class Options>
class checker {
  using tool = decltype(tool_of<P>());

 public:
  static constexpr bool always_on = Options::check_pointers || Options::check_size || Options::red_zones ||
                                    Options::poison || Options::quarantine_bytes != 0 || Options::track_sites;
  static constexpr bool possible = always_on || MayBeWatched<P>;

  KMEM_INLINE static bool on() noexcept { return always_on || hooks<P>::watched(); }

  static constexpr size_t pad_for(size_t alignment) noexcept { return greater(alignment, record::least_pad); }

  /// An unchecked heap aligns a block to the power of two that divides its size, up to a page. So must this one.
  static constexpr layout as_promised(layout shape) noexcept {
    return {shape.size, greater(shape.alignment, lesser<size_t>(lowest_bit(shape.size), P::page_size))};
  }

  static constexpr layout slot_for(layout shape) noexcept {
    if (shape.alignment > UINT32_MAX / 2) return {SIZE_MAX, shape.alignment};
    return {saturating_add(shape.size, pad_for(shape.alignment) + record::least_rear), shape.alignment};
  }

  // The slab layer's observer.

  template <class Pool, class Span>
  static void on_slab(const Pool& pool, Span* slab, size_t blocks) noexcept {
    if (on()) on_format(slab->address(), pool.block_size, blocks, pool.internal);
    if (const size_t bytes = pool.annex_bytes(blocks); bytes != 0) {
      char* annex = pool.annex_of(slab, slab->address(), blocks);
      if (on()) tool::open(annex, bytes);
      __builtin_memset(annex, 0, bytes);
    }
  }

  template <class Span>
  KMEM_INLINE static void on_run(Span* run) noexcept {
    if (on()) on_format(run->address(), size_t{run->run.pages} * P::page_size, 1, false);
  }

  static void on_release(char* start, size_t size, size_t count, const char* cache) noexcept {
    for (size_t i = 0; poisons() && i < count; ++i) verify({start + i * size, size, cache}, unprompted("reap"));
  }

  static constexpr call unprompted(const char* function) noexcept { return {{function}, nullptr, no_size, false}; }

  /// Makes a slot's block live. A `constructed` one keeps its contents.
  KMEM_INLINE static void* hand_out(const slot& s, layout shape, caller from, uint32_t epoch,
                                    bool constructed) noexcept {
    record& r = s.head();
    if constexpr (always_on) verify<false>(s, {from, nullptr, shape.size, false});
    const auto pad = static_cast<uint32_t>(pad_for(shape.alignment));
    char* p = s.start + pad;
    r.begin_change();
    r.write({shape.size, from.site, r.freed_at, pad, epoch});
    if (fences() && !constructed) {
      fill(pattern::red_zone, front_of(s, pad), p);
      fill(pattern::red_zone, p + shape.size, rear_of(s, pad, shape.size));
    }
    if (poisons() && !constructed) fill(pattern::uninitialized, p, p + shape.size);
    tool::allocated(p, shape.size, constructed);
    r.become(slot_state::live);
    return p;
  }

  /// Panics unless the call names the start of a live block in `s`, with its size. Returns the record's version.
  KMEM_INLINE static uint32_t examine(const slot& s, const call& c) noexcept {
    const uint32_t version = s.head().version.load<acquire>();
    const slot_state state = record::state_of(version);
    const history h = s.head().read();
    if (state == slot_state::changing && h.seal == h.seal_at(s.start))
      fail(c, &h, s, "double free: another CPU is freeing the block");
    if (state == slot_state::unused && h.seal == 0) fail(c, nullptr, s, "no block was allocated at this address");
    if (h.seal != h.seal_at(s.start))
      fail(c, nullptr, s, "write before the start of the block: its record is overwritten");
    const char* p = s.start + h.pad;
    if (c.address != p) {
      diagnose<P, Options>(c, &h, s.cache, "interior pointer: it is at offset %td of the %s block %p of size %zu",
                           static_cast<const char*>(c.address) - p, state == slot_state::live ? "live" : "freed",
                           static_cast<const void*>(p), h.size);
    }
    if (state != slot_state::live) fail_as_freed(c, h, s.cache);
    if (Options::check_size && c.size != no_size && c.size != h.size) {
      diagnose<P, Options>(c, &h, s.cache, "the block was allocated with size %zu", h.size);
    }
    if (const damage d = damage_to_red_zones(s, h); d.place != nullptr) fail_as_damaged(c, s, h, d);
    return version;
  }

  /// Ends the life of a block that `examine` has passed.
  KMEM_INLINE static void take_back(const slot& s, uint32_t version, const call& c, bool keep_contents,
                                    bool stays_readable = false) noexcept {
    record& r = s.head();
    history h = r.read();
    if (!r.version.compare_exchange(version, record::after(version, slot_state::changing)))
      fail_as_freed(c, h, s.cache);
    h.freed_at = c.from.site;
    r.write(h);
    char* p = s.start + h.pad;
    if (poisons() && !keep_contents) fill(pattern::freed, p, p + h.size);
    stays_readable ? tool::left_readable(p, h.size) : tool::freed(p, h.size);
    r.become(keep_contents ? slot_state::parked : slot_state::freed);
  }

  /// For a change to the slot's own length, which `resize` ends.
  static void begin_resize(const slot& s) noexcept { s.head().begin_change(); }

  /// Gives an examined block a new size, if its slot has room.
  static bool resize(const slot& s, size_t size) noexcept {
    record& r = s.head();
    history h = r.read();
    if (size > s.size - h.pad - record::least_rear) return false;
    char* p = s.start + h.pad;
    r.begin_change();
    if (poisons() && size > h.size) fill(pattern::uninitialized, p + h.size, p + size);
    if (fences()) fill(pattern::red_zone, p + size, rear_of(s, h.pad, size));
    tool::resized(p, h.size, size);
    h.size = size;
    r.write(h);
    r.become(slot_state::live);
    return true;
  }

  /// Lets a destructor at a parked object.
  template <class Use>
  static void with_contents(void* p, size_t size, Use use) noexcept {
    tool::open(p, size);
    use();
    tool::close(p, size);
  }

  /// Panics if the slot is damaged. One that changes meanwhile is passed over: its owner is checking it.
  template <bool RedZones = true>
  KMEM_INLINE static void verify(const slot& s, const call& c) noexcept {
    record& r = s.head();
    const uint32_t version = r.version.load<acquire>();
    const slot_state state = record::state_of(version);
    if (version == 0 || state == slot_state::changing) return;
    const history h = r.read();
    const bool sealed = h.seal == h.seal_at(s.start) && h.pad <= s.size && h.size <= s.size - h.pad;
    damage d = sealed && RedZones ? damage_to_red_zones(s, h) : damage{};
    if (sealed && d.place == nullptr && poisons() && state == slot_state::freed) {
      d = find_damage(pattern::freed, s.start + h.pad, s.start + h.pad + h.size);
    }
    // Adding nothing orders the reads above before this one.
    if ((sealed && d.place == nullptr) || r.version.fetch_add(0) != version) return;
    if (sealed) fail_as_damaged(c, s, h, d);
    diagnose<P, Options>(c, nullptr, s.cache, "write before the start of a block: the record at %p is overwritten",
                         static_cast<void*>(s.start));
  }

  [[noreturn]] KMEM_COLD static void fail_as_freed(const call& c, const history& h, const char* cache) noexcept {
    diagnose<P, Options>(c, &h, cache, "double free or stale pointer: the block of size %zu is already free", h.size);
  }

 private:
  static void on_format(char* start, size_t size, size_t count, bool internal) noexcept {
    internal ? tool::open(start, size * count) : tool::close(start, size * count);
    for (size_t i = 0; !internal && i < count; ++i) {
      tool::open(start + i * size, sizeof(record));
      new (at{start + i * size}) record{};
    }
  }

  KMEM_INLINE static bool fences() noexcept { return Options::red_zones && !hooks<P>::watched(); }
  KMEM_INLINE static bool poisons() noexcept { return Options::poison && !hooks<P>::watched(); }

  /// A large alignment makes a long pad, of which only the end is worth its time.
  static char* front_of(const slot& s, size_t pad) noexcept {
    return s.start + greater(sizeof(record), saturating_sub(pad, 64));
  }

  /// The rear zone covers all that an unchecked heap would round the size up by, but not the rest of a large alignment.
  static char* rear_of(const slot& s, size_t pad, size_t size) noexcept {
    return s.start + pad + size + lesser(s.size - pad - size, size / 8 + 32);
  }

  KMEM_INLINE static damage damage_to_red_zones(const slot& s, const history& h) noexcept {
    if (!fences()) return {};
    const damage front = find_damage(pattern::red_zone, front_of(s, h.pad), s.start + h.pad);
    return front.place != nullptr ? front
                                  : find_damage(pattern::red_zone, s.start + h.pad + h.size, rear_of(s, h.pad, h.size));
  }

  [[noreturn]] KMEM_COLD static void fail(const call& c, const history* h, const slot& s, const char* fault) noexcept {
    diagnose<P, Options>(c, h, s.cache, "%s", fault);
  }

  [[noreturn]] KMEM_COLD static void fail_as_damaged(const call& c, const slot& s, const history& h,
                                                     damage d) noexcept {
    const char* p = s.start + h.pad;
    const char* fault = d.place < p ? "before the start" : d.place < p + h.size ? "after free" : "past the end";
    diagnose<P, Options>(c, &h, s.cache, "write %s of block %p of size %zu: offset %td holds 0x%02x, not 0x%02x", fault,
                         static_cast<const void*>(p), h.size, d.place - p, d.found, d.expected);
  }
};

}  // namespace kmem::detail
