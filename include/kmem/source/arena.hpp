#pragma once

#include <kmem/source/fatal.hpp>
#include <kmem/source/source.hpp>

namespace kmem {
namespace detail {

/// A stretch of memory that is handed out from the bottom up.
class bump_range {
 public:
  constexpr bump_range() noexcept = default;
  constexpr bump_range(void* base, size_t bytes) noexcept : top_(base), base_(base), size_(bytes), floor_(base) {}

  size_t size() const noexcept { return size_; }
  size_t used() const noexcept { return offset_of(top_); }
  KMEM_INLINE bool contains(const void* p) const noexcept { return offset_of(p) < size_; }

  /// Null for size 0.
  KMEM_INLINE void* take(layout shape) noexcept {
    const uintptr_t start = align_up(address_of(top_), shape.alignment);
    const size_t offset = start - address_of(base_);  // right even if `start` wrapped
    if (KMEM_UNLIKELY(offset > size_ || shape.size - 1 >= size_ - offset || !is_power_of_two(shape.alignment))) {
      return nullptr;
    }
    assume(start != 0);
    top_ = reinterpret_cast<void*>(start + shape.size);
    return reinterpret_cast<void*>(start);
  }

  /// Whether `take` would succeed that many times.
  bool has_room(layout shape, size_t count) const noexcept {
    bump_range trial = *this;
    if (count == 0 || trial.take(shape) == nullptr) return count == 0;
    return count - 1 <= (size_ - trial.used()) / saturating_align_up(shape.size, shape.alignment);
  }

  /// All of them, or none: what was taken could not be given back.
  size_t take(layout shape, void** out, size_t count) noexcept {
    if (!has_room(shape, count)) return 0;
    for (size_t i = 0; i != count; ++i) out[i] = take(shape);
    return count;
  }

  /// Any block can shrink. Only the newest can grow, or give its tail back.
  bool resize(void* p, size_t before, size_t after) noexcept {
    const size_t offset = offset_of(p);
    if (!contains(p) || offset + before != used() || offset < offset_of(floor_)) return after <= before;
    if (after > size_ - offset) return false;
    top_ = static_cast<char*>(p) + after;
    return true;
  }

  /// The top, which no older block may grow across from now on: a rewind would cut that block in two.
  void* mark() noexcept { return floor_ = top_; }

  /// False if `place` is not at or below the top.
  [[nodiscard]] bool rewind(void* place) noexcept {
    if (offset_of(place) > used()) return false;
    floor_ = top_ = place;
    return true;
  }

  void reset() noexcept { floor_ = top_ = base_; }
  void use_up() noexcept { top_ = static_cast<char*>(base_) + size_; }

 private:
  KMEM_INLINE size_t offset_of(const void* p) const noexcept { return address_of(p) - address_of(base_); }

  void* top_ = nullptr;
  void* base_ = nullptr;
  size_t size_ = 0;
  void* floor_ = nullptr;
};

template <class P>
void require_alignment(layout shape, caller from) noexcept {
  if (is_power_of_two(shape.alignment)) return;
  die<P>("%s(%zu): alignment %zu is no power of two", from.function, shape.size, shape.alignment);
}

template <class P>
[[noreturn]] void refuse_mark(const void* place) noexcept {
  die<P>("rewind(%p): the mark is of another arena, or an earlier rewind has passed it", place);
}

}  // namespace detail

/// A place in an arena, to rewind to.
struct arena_mark {
  void* top = nullptr;
};

/// Hands out a buffer from the bottom up, and takes blocks back only all at once. It has no lock: one caller at a time
/// may use it, in any context. A free does nothing, and so is safe beside any other call.
class arena : detail::immovable {
 public:
  constexpr arena(void* buffer, size_t bytes) noexcept : range_(buffer, buffer != nullptr ? bytes : 0) {}

  size_t capacity() const noexcept { return range_.size(); }
  size_t used() const noexcept { return range_.used(); }  ///< With the padding between blocks.

  [[nodiscard]] arena_mark mark() noexcept { return {range_.mark()}; }

  /// Ends the life of every block that is newer than the mark.
  void rewind(arena_mark place) noexcept {
    if (!range_.rewind(place.top)) detail::refuse_mark<detail::no_platform>(place.top);
  }

  /// Ends the life of every block.
  void reset() noexcept { range_.reset(); }

 private:
  friend struct arena_source;

  detail::bump_range range_;
};

struct arena_source {
  static constexpr size_t page_size = 4096;

  kmem::arena* arena = nullptr;

  KMEM_INLINE void* take_cached(layout shape) const noexcept { return arena->range_.take(shape); }

  size_t take_cached(layout shape, void** out, size_t count) const noexcept {
    return arena->range_.take(shape, out, count);
  }

  /// Never waits, as no free could help.
  block allocate(layout shape, const request& terms) const noexcept {
    if (void* p = take_cached(shape)) return {p, shape.size};
    detail::require_alignment<detail::no_platform>(shape, terms.from);
    if (terms.may_fail) return {};
    detail::die<detail::no_platform>("%s(%zu): the arena has no room: %zu of its %zu bytes are in use",
                                     terms.from.function, shape.size, arena->used(), arena->capacity());
  }

  KMEM_INLINE static void deallocate(void*, layout, caller) noexcept {}

  bool resize(void* p, layout before, layout after, caller) const noexcept {
    return arena->range_.resize(p, before.size, after.size);
  }

  KMEM_INLINE bool owns(const void* p) const noexcept { return arena->range_.contains(p); }
  bool could_ever_allocate(layout shape, size_t count) const noexcept { return arena->range_.has_room(shape, count); }

  constexpr bool operator==(const arena_source&) const noexcept = default;
};

}  // namespace kmem
