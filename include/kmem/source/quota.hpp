#pragma once

#include <kmem/heap/heap.hpp>
#include <kmem/platform/event.hpp>
#include <kmem/source/fatal.hpp>
#include <kmem/source/source.hpp>
#include <kmem/source/time_limit.hpp>

namespace kmem {

template <PageSource Source, class Quota>
struct quota_source;

/// A limit on the bytes that its sources have handed out. `Heap` lends only its platform. There is no lock, so all but
/// a sleeping request is legal in any context, and waits for nobody.
template <auto& Heap>
class quota : detail::immovable {
 public:
  using platform = typename detail::heap_type<Heap>::platform;

  constexpr explicit quota(size_t bytes) noexcept : limit_(bytes) {}

  size_t used() const noexcept { return used_.load(); }
  size_t peak() const noexcept { return peak_.load(); }
  size_t limit() const noexcept { return limit_.load(); }

  /// Blocks beyond a lowered limit stay valid. A sleeper that wants more than the new limit fails as impossible.
  void set_limit(size_t bytes) noexcept {
    limit_.store(bytes);
    wake_sleepers();
  }

 private:
  template <PageSource, class>
  friend struct quota_source;
  using time_limit = detail::time_limit<platform>;

  // Small sleepers could take each byte as it comes free, and starve a large one. So that one claims its room, and the
  // others wait. It lets go again for as long, since one of them may need a block before it can free any. The spells
  // double, from a few time slices to what a person would not yet notice.
  static constexpr uint32_t shortest_spell_ms = 2;
  static constexpr uint32_t longest_spell_ms = 128;

  /// No source has half of the address space, and waiting for so much room would never end.
  size_t ceiling() const noexcept { return detail::lesser(limit(), SIZE_MAX / 2); }
  bool could_ever_fit(size_t bytes) const noexcept { return bytes <= ceiling(); }

  /// The bytes in use with this charge, or 0 if it would not leave `spare` bytes of room. `bytes` is above 0.
  size_t try_charge(size_t bytes, size_t spare = 0) noexcept {
    size_t seen = used_.load();
    do {
      if (detail::saturating_add(bytes, spare) > detail::saturating_sub(ceiling(), seen)) return 0;
    } while (!used_.compare_exchange(seen, seen + bytes));
    return seen + bytes;
  }

  size_t try_charge_behind_claim(size_t bytes) noexcept { return try_charge(bytes, claim_.load()); }

  /// As `try_charge`. Gives up when the time is up, or the limit falls below `bytes`.
  size_t wait_and_charge(size_t bytes, const time_limit& whole) noexcept {
    sleepers_.fetch_add(1);  // before the first try, so that no refund after it goes unnoticed
    size_t level = 0;
    bool claiming = false;
    uint32_t length = shortest_spell_ms;
    for (time_limit spell(length);;) {
      const uint32_t seen = room_.read();
      const bool last_try = whole.expired();
      level = claiming || last_try ? try_charge(bytes) : try_charge_behind_claim(bytes);
      if (level != 0 || last_try || !could_ever_fit(bytes)) break;
      if (spell.expired() && claiming) {
        end_claim();
        claiming = false;
        spell = time_limit(length);
        length = detail::lesser(2 * length, longest_spell_ms);
        continue;
      }
      if (size_t none = 0; spell.expired() && claim_.compare_exchange(none, bytes)) {
        claiming = true;
        spell = time_limit(length);
      }
      room_.wait(seen, (claiming ? whole.sooner(spell) : whole).left());
    }
    if (claiming) end_claim();
    sleepers_.fetch_sub(1);
    return level;
  }

  void end_claim() noexcept {
    claim_.store(0);
    room_.signal();
  }

  void note_peak(size_t level) noexcept {
    for (size_t seen = peak_.load(); seen < level && !peak_.compare_exchange(seen, level);) continue;
  }

  void refund(size_t bytes, caller from) noexcept {
    if (const size_t before = used_.fetch_sub(bytes); before < bytes) {
      detail::die<platform>("%s(%zu): the quota has only %zu bytes in use: the size or the quota is wrong",
                            from.function, bytes, before);
    }
    wake_sleepers();
  }

  /// All of them, as any one may be the one that fits.
  void wake_sleepers() noexcept {
    if (sleepers_.load() != 0) room_.signal();
  }

  KMEM_COLD block fail(size_t size, const request& terms, const char* cause) const noexcept {
    if (terms.may_fail) return {};
    detail::die<platform>("%s(%zu): %s: the quota is %zu bytes, of which %zu are in use", terms.from.function, size,
                          cause, limit(), used());
  }

  detail::atomic<size_t> used_;
  detail::atomic<size_t> peak_;
  detail::atomic<size_t> limit_;
  detail::atomic<size_t> claim_;
  detail::atomic<uint32_t> sleepers_;
  detail::event<platform> room_;
};

/// Charges each block of `source` to a quota: its size, as the source adjusts it, rounded up to its alignment.
template <PageSource Source, class Quota>
struct quota_source {
  static_assert(detail::can_be_wrapped<Source>());

  using platform = typename Quota::platform;
  static constexpr size_t page_size = Source::page_size;
  static constexpr bool has_clock = detail::HasClock<platform> && !detail::LacksClock<Source>;
  static constexpr bool tracks_sites = detail::TracksSites<Source>;

  [[no_unique_address]] Source source{};
  Quota* quota = nullptr;

  KMEM_INLINE constexpr layout adjust(layout shape) const noexcept { return inner::adjust(source, shape); }

  block allocate(layout shape, const request& terms) const noexcept {
    const size_t bytes = cost(shape);
    const bool patient = detail::can_wait_for<platform>(terms);
    if (const size_t level = patient ? quota->try_charge_behind_claim(bytes) : quota->try_charge(bytes)) {
      return allocate_charged(shape, terms, level);
    }
    if (patient && could_ever_allocate(shape, 1)) {
      const detail::time_limit<platform> whole(terms.timeout_ms);
      if (const size_t level = quota->wait_and_charge(bytes, whole)) {
        return allocate_charged(shape, whole.applied_to(terms), level);
      }
    }
    return quota->fail(shape.size, terms,
                       !could_ever_allocate(shape, 1) ? "the request can never be met"
                       : patient                      ? "over the quota, and the time is up"
                       : terms.up_to == effort::wait  ? "over the quota, and the caller cannot wait"
                                                      : "over the quota");
  }

  void deallocate(void* p, layout shape, caller from) const noexcept {
    source.deallocate(p, shape, from);  // first, so that the sleeper whom the refund wakes finds the memory too
    quota->refund(cost(shape), from);
  }

  /// Never waits: a block that may not grow here is moved, on the allocator's terms.
  bool resize(void* p, layout before, layout after, caller from) const noexcept
    requires detail::Resizes<const Source>
  {
    const size_t more = detail::saturating_sub(cost(after), cost(before));
    const size_t level = more != 0 ? quota->try_charge(more) : 0;
    if (more != 0 && level == 0) return false;
    const bool resized = source.resize(p, before, after, from);
    if (resized) quota->note_peak(level);
    quota->refund(resized ? detail::saturating_sub(cost(before), cost(after)) : more, from);
    return resized;
  }

  void validate(const void* p, layout shape, caller from) const noexcept { inner::validate(source, p, shape, from); }
  bool wire(block b) const noexcept { return inner::wire(source, b); }
  void unwire(block b) const noexcept { inner::unwire(source, b); }

  bool owns(const void* p) const noexcept
    requires detail::KnowsItsBlocks<const Source>
  {
    return source.owns(p);
  }

  bool could_ever_allocate(layout shape, size_t count) const noexcept {
    size_t bytes = 0;
    return !__builtin_mul_overflow(cost(shape), count, &bytes) && quota->could_ever_fit(bytes) &&
           inner::could_ever_allocate(source, shape, count);
  }

  bool could_ever_move(layout before, layout after) const noexcept {
    return quota->could_ever_fit(detail::saturating_add(cost(before), cost(after))) &&
           inner::could_ever_move(source, before, after);
  }

  constexpr bool operator==(const quota_source& other) const noexcept {
    return quota == other.quota && detail::same_state(source, other.source);
  }

 private:
  using inner = detail::source_hooks<const Source>;

  static constexpr size_t cost(layout shape) noexcept {
    return detail::saturating_align_up(shape.size, shape.alignment);
  }

  block allocate_charged(layout shape, const request& terms, size_t level) const noexcept {
    const block b = detail::as_promised_by<Source, platform>(inner::obtain(source, shape, terms), shape, terms);
    b ? quota->note_peak(level) : quota->refund(cost(shape), terms.from);
    return b;
  }
};

}  // namespace kmem
