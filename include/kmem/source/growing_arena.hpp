#pragma once

#include <kmem/source/arena.hpp>

namespace kmem {

template <PageSource Source>
struct growing_arena_source;

/// An arena that takes chunks from a source as it fills, on the terms of the request that found it full.
template <PageSource Source>
class growing_arena : detail::immovable {
 public:
  constexpr explicit growing_arena(Source source = {}, size_t first_chunk = Source::page_size) noexcept
      : source_(source), first_chunk_(first_chunk) {}
  ~growing_arena() { reset(); }

  /// The bytes that it has from the source.
  size_t held() const noexcept { return held_; }

  [[nodiscard]] arena_mark mark() noexcept { return {range_.mark()}; }

  /// Ends the life of every block that is newer than the mark, and frees the chunks that are newer too.
  void rewind(arena_mark place) noexcept {
    chunk* const home = chunk_of(place.top, 1);  // the mark of a full chunk is just past its end
    if (home == nullptr && place.top != nullptr) detail::refuse_mark<platform>(place.top);
    while (newest() != home) drop_newest();
    if (!range_.rewind(place.top)) detail::refuse_mark<platform>(place.top);
  }

  /// Ends the life of every block, and frees every chunk.
  void reset() noexcept { rewind({}); }

 private:
  friend struct growing_arena_source<Source>;
  using platform = detail::source_platform<Source>;
  using calls = detail::source_hooks<Source>;

  /// Beyond this, a chunk saves few calls, and is hard for a kernel to find in one piece.
  static constexpr size_t longest_chunk = size_t{1} << 20;

  /// The head of a chunk. Its blocks follow.
  struct alignas(max_align_t) chunk {
    chunk* older;
    layout shape;

    detail::bump_range body() noexcept { return {this + 1, shape.size - sizeof(chunk)}; }
  };

  // A free may ask who owns a block while the arena grows.
  chunk* newest() const noexcept { return newest_.template load<detail::acquire>(); }

  chunk* chunk_of(const void* p, size_t beyond = 0) const noexcept {
    chunk* c = newest();
    while (c != nullptr && detail::address_of(p) - detail::address_of(c + 1) >= c->body().size() + beyond) c = c->older;
    return c;
  }

  KMEM_NOINLINE bool grow(layout shape, const request& terms) noexcept {
    detail::require_alignment<platform>(shape, terms.from);
    const size_t needed =
        detail::saturating_add(shape.size, sizeof(chunk) + detail::saturating_sub(shape.alignment, alignof(chunk)));
    const size_t wanted = detail::greater(first_chunk_, detail::lesser(held_, longest_chunk));
    // Room to spare is not worth a wait, a reclaim or a panic.
    request spare = detail::tentative(terms, effort::at_hand);
    spare.emergency = false;
    return (wanted > needed && add_chunk(wanted, spare)) || add_chunk(needed, terms);
  }

  bool add_chunk(size_t bytes, const request& terms) noexcept {
    const layout shape = calls::adjust(source_, {bytes, alignof(chunk)});
    const block b = detail::as_promised_by<Source>(calls::obtain(source_, shape, terms), shape, terms);
    if (!b) return false;
    auto* c = new (detail::at{b.data}) chunk{newest(), shape};
    newest_.template store<detail::release>(c);
    range_ = c->body();
    held_ += shape.size;
    return true;
  }

  void drop_newest() noexcept {
    chunk* const dropped = newest();
    const chunk head = *dropped;
    newest_.template store<detail::release>(head.older);
    range_ = head.older != nullptr ? head.older->body() : detail::bump_range{};
    range_.use_up();
    held_ -= head.shape.size;
    source_.deallocate(dropped, head.shape, {"rewind"});
  }

  detail::bump_range range_;
  detail::atomic<chunk*> newest_;
  [[no_unique_address]] Source source_;
  size_t first_chunk_;
  size_t held_ = 0;
};

template <PageSource Source>
struct growing_arena_source {
  using platform = detail::source_platform<Source>;
  static constexpr size_t page_size = Source::page_size;
  static constexpr bool has_clock = !detail::LacksClock<Source>;
  static constexpr bool tracks_sites = detail::TracksSites<Source>;

  growing_arena<Source>* arena = nullptr;

  KMEM_INLINE void* take_cached(layout shape) const noexcept { return arena->range_.take(shape); }

  block allocate(layout shape, const request& terms) const noexcept {
    void* p = take_cached(shape);
    if (p == nullptr && arena->grow(shape, terms)) p = take_cached(shape);
    return {p, p != nullptr ? shape.size : 0};
  }

  KMEM_INLINE static void deallocate(void*, layout, caller) noexcept {}

  bool resize(void* p, layout before, layout after, caller) const noexcept {
    return arena->range_.resize(p, before.size, after.size);
  }

  bool owns(const void* p) const noexcept { return arena->chunk_of(p) != nullptr; }

  bool could_ever_allocate(layout shape, size_t count) const noexcept {
    size_t bytes = 0;
    if (__builtin_mul_overflow(shape.size, count, &bytes)) return false;
    bytes = detail::saturating_sub(bytes, arena->range_.size() - arena->range_.used());
    return detail::source_hooks<Source>::could_ever_allocate(arena->source_, {1, 1}, bytes);
  }

  constexpr bool operator==(const growing_arena_source&) const noexcept = default;
};

}  // namespace kmem
