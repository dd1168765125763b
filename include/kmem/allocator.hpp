#pragma once

#include <kmem/policy/alignment.hpp>
#include <kmem/policy/sleep.hpp>
#include <kmem/policy/zero.hpp>
#include <kmem/source/bulk.hpp>
#include <kmem/source/fatal.hpp>
#include <kmem/source/source.hpp>

namespace kmem {

/// Four policies, composed. It is an empty type if they all are; otherwise list their values in braces, in order.
/// Each function is const too, if what it calls in the policies is.
template <SleepPolicy Sleep, ZeroPolicy Zero, AlignmentPolicy Alignment, PageSource Source>
struct allocator {
  static_assert(!(detail::NeedsClock<Sleep> && detail::LacksClock<Source>),
                "kmem: this SleepPolicy needs a clock, and the heap's platform has no now()");

 private:
  static constexpr bool const_takes = requires(const Zero& z) { z.on_allocate(block{}); } &&
                                      detail::TakesCached<const Source> == detail::TakesCached<Source>;
  static constexpr bool const_allocates =
      const_takes && SleepPolicy<const Sleep> && requires(const Source& s) { s.allocate(layout{}, request{}); };
  static constexpr bool const_frees = requires(const Zero& z, const Source& s, void* p) {
    z.on_deallocate(block{});
    s.deallocate(p, layout{}, caller{});
  } && detail::Validates<const Source> == detail::Validates<Source>;

 public:
  using sleep_policy = Sleep;
  using zero_policy = Zero;
  using alignment_policy = Alignment;
  using source_type = Source;

  /// Whether only size 0 gives null.
  static constexpr bool never_fails = detail::NeverFails<Sleep>;

  [[no_unique_address]] Sleep sleep{};
  [[no_unique_address]] Zero zero{};
  [[no_unique_address]] Alignment alignment{};
  [[no_unique_address]] Source source{};

  /// Size 0 gives null. The policy's alignment is raised to `at_least`, a power of two, which the free must repeat.
  [[nodiscard]] KMEM_INLINE void* allocate(size_t size, size_t at_least = 1,
                                           caller from = KMEM_CALLER(Source, "allocate")) noexcept {
    return take(*this, size, at_least, from);
  }

  /// The fast path alone: a block that the source has at hand, or null.
  [[nodiscard]] KMEM_INLINE void* take_cached(size_t size, size_t at_least = 1) noexcept {
    return take_at_hand(*this, size, at_least);
  }

  /// Takes a block from any allocator with the same alignment policy and source.
  KMEM_INLINE void deallocate(void* p, size_t size, size_t at_least = 1,
                              caller from = KMEM_CALLER(Source, "deallocate")) noexcept {
    give(*this, p, layout_for(size, at_least), from);
  }

  /// A block of `new_size` that begins with the bytes of `p`, and takes its place. Null leaves `p` as it was, except
  /// that a new size of 0 frees it. A null `p` allocates.
  [[nodiscard]] void* reallocate(void* p, size_t old_size, size_t new_size, size_t at_least = 1,
                                 caller from = KMEM_CALLER(Source, "reallocate")) noexcept {
    return change_size(*this, p, old_size, new_size, at_least, from);
  }

  /// Fills `out` with `count` blocks, or with nulls if it returns false or the size is 0.
  [[nodiscard]] KMEM_INLINE bool allocate_bulk(size_t size, void** out, size_t count, size_t at_least = 1,
                                               caller from = KMEM_CALLER(Source, "allocate_bulk")) noexcept {
    return take_many(*this, size, out, count, at_least, from);
  }

  /// Frees blocks of one size, however they were allocated, and passes over nulls.
  KMEM_INLINE void deallocate_bulk(size_t size, void* const* blocks, size_t count, size_t at_least = 1,
                                   caller from = KMEM_CALLER(Source, "deallocate_bulk")) noexcept {
    give_many(*this, blocks, count, layout_for(size, at_least), from);
  }

  /// What a request becomes. All of the resulting size may be used.
  KMEM_INLINE constexpr layout layout_for(size_t size, size_t at_least = 1) const noexcept {
    const layout shape{size, detail::greater(alignment.alignment(size, Source::page_size), at_least)};
    return detail::source_hooks<Source>::adjust(source, shape);
  }

  // The const forms.

  [[nodiscard]] KMEM_INLINE void* allocate(size_t size, size_t at_least = 1,
                                           caller from = KMEM_CALLER(Source, "allocate")) const noexcept
    requires const_allocates
  {
    return take(*this, size, at_least, from);
  }

  [[nodiscard]] KMEM_INLINE void* take_cached(size_t size, size_t at_least = 1) const noexcept
    requires const_takes
  {
    return take_at_hand(*this, size, at_least);
  }

  KMEM_INLINE void deallocate(void* p, size_t size, size_t at_least = 1,
                              caller from = KMEM_CALLER(Source, "deallocate")) const noexcept
    requires const_frees
  {
    give(*this, p, layout_for(size, at_least), from);
  }

  [[nodiscard]] void* reallocate(void* p, size_t old_size, size_t new_size, size_t at_least = 1,
                                 caller from = KMEM_CALLER(Source, "reallocate")) const noexcept
    requires(const_allocates && const_frees)
  {
    return change_size(*this, p, old_size, new_size, at_least, from);
  }

  [[nodiscard]] KMEM_INLINE bool allocate_bulk(size_t size, void** out, size_t count, size_t at_least = 1,
                                               caller from = KMEM_CALLER(Source, "allocate_bulk")) const noexcept
    requires(const_allocates && const_frees)
  {
    return take_many(*this, size, out, count, at_least, from);
  }

  KMEM_INLINE void deallocate_bulk(size_t size, void* const* blocks, size_t count, size_t at_least = 1,
                                   caller from = KMEM_CALLER(Source, "deallocate_bulk")) const noexcept
    requires const_frees
  {
    give_many(*this, blocks, count, layout_for(size, at_least), from);
  }

 private:
  // Below, `self` is this allocator, const or not.

  static constexpr bool writes_freed_blocks = !detail::Same<Zero, uninitialized> && !detail::Same<Zero, zeroed>;

  template <class S>
  static detail::source_hooks<S> hooks_of(S&);

  KMEM_INLINE static void* take(auto& self, size_t size, size_t at_least, caller from) noexcept {
    if (void* p = take_at_hand(self, size, at_least); KMEM_LIKELY(p != nullptr)) return p;
    return acquire(self, size, at_least, from.function, from.site);
  }

  KMEM_INLINE static void* take_at_hand(auto& self, size_t size, size_t at_least) noexcept {
    const layout shape = self.layout_for(size, at_least);
    void* p = decltype(hooks_of(self.source))::take_cached(self.source, shape);
    if (KMEM_LIKELY(p != nullptr)) self.zero.on_allocate({p, shape.size});
    return p;
  }

  /// The caller comes in two parts: GCC would spill a whole one, and stall on reading it back in one piece.
  KMEM_HOT static void* acquire(auto& self, size_t size, size_t at_least, const char* function,
                                const void* site) noexcept {
    if (size == 0) return nullptr;
    const layout shape = self.layout_for(size, at_least);
    const block b = ask_source(self, shape, {function, site});
    if (b) self.zero.on_allocate({b.data, shape.size, b.known_zero});
    return b.data;
  }

  KMEM_INLINE static block ask_source(auto& self, layout shape, caller from) noexcept {
    return self.sleep.acquire([&](request terms) noexcept {
      terms.from = from;
      return detail::as_promised_by<Source>(self.source.allocate(shape, terms), shape, terms);
    });
  }

  KMEM_INLINE static void give(auto& self, void* p, layout shape, caller from) noexcept {
    wipe(self, p, shape, from);
    decltype(hooks_of(self.source))::deallocate(self.source, p, shape, from);
  }

  KMEM_INLINE static void wipe(auto& self, void* p, layout shape, caller from) noexcept {
    if (!writes_freed_blocks || p == nullptr) return;
    // A checked heap must see a bad pointer or size before the policy writes through it.
    decltype(hooks_of(self.source))::validate(self.source, p, shape, from);
    self.zero.on_deallocate({p, shape.size});
  }

  static void* change_size(auto& self, void* p, size_t old_size, size_t new_size, size_t at_least,
                           caller from) noexcept {
    using calls = decltype(hooks_of(self.source));
    if (p == nullptr) return take(self, new_size, at_least, from);
    const layout before = self.layout_for(old_size, at_least), after = self.layout_for(new_size, at_least);
    if (new_size == 0) return give(self, p, before, from), nullptr;
    calls::validate(self.source, p, before, from);
    if (new_size == old_size) return p;

    const size_t kept = detail::lesser(old_size, new_size);
    const auto tail = [kept](block b) { return block{static_cast<char*>(b.data) + kept, b.size - kept, b.known_zero}; };
    const auto new_block = [&] {
      if (!calls::could_ever_move(self.source, before, after)) return refuse_move(self, before, after, from);
      void* cached = calls::take_cached(self.source, after);
      const block b = cached != nullptr ? block{cached} : ask_source(self, after, from);
      return block{b.data, after.size, b.known_zero};
    };
    const bool same_layout = before.size == after.size && before.alignment == after.alignment;
    const bool may_stay =
        same_layout || (detail::Resizes<Source> && (detail::address_of(p) & (after.alignment - 1)) == 0);

    // The tail must be wiped before the source can give it to another, and a wipe cannot be undone. So where a move
    // could fail, its block comes first.
    const bool wipes_tail = writes_freed_blocks && may_stay && new_size < old_size;
    const bool needs_spare = wipes_tail && !same_layout && !never_fails;
    block target = needs_spare ? new_block() : block{};
    if (needs_spare && !target) return nullptr;
    if (wipes_tail) self.zero.on_deallocate(tail({p, before.size}));

    if (same_layout || (may_stay && calls::resize(self.source, p, before, after, from))) {
      if (target) self.source.deallocate(target.data, after, from);
      if (kept != after.size) self.zero.on_allocate(tail({p, after.size}));
      return p;
    }

    if (!needs_spare) target = new_block();
    if (!target) return nullptr;
    // A policy that only clears need not clear what the copy overwrites.
    self.zero.on_allocate(detail::Same<Zero, zeroed> || detail::Same<Zero, scrubbed> ? tail(target) : target);
    __builtin_memcpy(target.data, p, kept);
    self.zero.on_deallocate({p, wipes_tail ? kept : before.size});
    self.source.deallocate(p, before, from);
    return target.data;
  }

  /// A sleeper would wait for the room that it holds itself.
  static block refuse_move(auto& self, layout before, layout after, caller from) noexcept {
    return self.sleep.acquire([&](const request& terms) noexcept {
      if (terms.may_fail) return block{};
      detail::die<detail::source_platform<Source>>(
          "%s(%zu): the request can never be met beside the old block of %zu bytes", from.function, after.size,
          before.size);
    });
  }

  KMEM_INLINE static bool take_many(auto& self, size_t size, void** out, size_t count, size_t at_least,
                                    caller from) noexcept {
    const layout shape = self.layout_for(size, at_least);
    const size_t held = size != 0 ? decltype(hooks_of(self.source))::take_cached(self.source, shape, out, count) : 0;
    if (KMEM_UNLIKELY(held != count) && !acquire_many(self, self.source, size, shape, out, count, held, from)) {
      return size == 0;
    }
    for (size_t i = 0; i != count; ++i) {
      if constexpr (!detail::Same<Zero, uninitialized>) detail::assume(out[i] != nullptr);
      self.zero.on_allocate({out[i], shape.size});
    }
    return true;
  }

  template <class S>
  KMEM_NOINLINE static bool acquire_many(auto& self, S& its_source, size_t size, layout shape, void** out, size_t count,
                                         size_t held, caller from) noexcept {
    detail::bulk_request<Source, S> all(its_source, shape, out, count, held, from);
    const auto attempt = [&](const request& terms) noexcept {
      return all.attempt(terms) ? block{out[0], shape.size} : block{};
    };
    return (size != 0 && self.sleep.acquire(attempt)) || all.give_back();
  }

  KMEM_INLINE static void give_many(auto& self, void* const* blocks, size_t count, layout shape, caller from) noexcept {
    for (size_t i = 0; i != count; ++i) wipe(self, blocks[i], shape, from);
    decltype(hooks_of(self.source))::deallocate(self.source, blocks, count, shape, from);
  }
};

}  // namespace kmem
