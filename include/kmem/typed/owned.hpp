// Move-only owners of objects.
#pragma once

#include <kmem/typed/create.hpp>
#include <kmem/typed/holder.hpp>

namespace kmem {
namespace detail {

template <class T>
struct held_object {
  T* object = nullptr;

  constexpr T* pointer() const noexcept { return object; }
  void dispose(auto& allocator, caller from) const noexcept { take_down(allocator, object, 1, 1, from); }
};

template <class Base, class A>
struct held_derived {
  Base* base = nullptr;
  const volatile void* whole = nullptr;  // kept, because no cast leads down from a virtual base
  void (*take_down_whole)(A&, const volatile void*, caller) noexcept = nullptr;

  template <class T>
  static held_derived of(T* object) noexcept {
    return {object, object, [](A& allocator, const volatile void* p, caller from) noexcept {
              take_down(allocator, static_cast<T*>(const_cast<void*>(p)), 1, 1, from);
            }};
  }

  constexpr Base* pointer() const noexcept { return base; }
  void dispose(A& allocator, caller from) const noexcept { take_down_whole(allocator, whole, from); }
};

template <class T>
struct held_array {
  slice<T> elements;

  constexpr T* pointer() const noexcept { return elements.data(); }
  void dispose(auto& allocator, caller from) const noexcept { destroy_array(allocator, elements, from); }
};

template <class T, class Base>
concept PointsAs = requires(T* object, void (*take)(Base*)) { take(object); };

}  // namespace detail

/// One object whose type is exactly `T`. As large as a pointer if the allocator is empty.
template <class T, Allocator A>
class [[nodiscard]] owned : public detail::holder<detail::held_object<T>, A> {
  using holder = detail::holder<detail::held_object<T>, A>;

 public:
  using holder::holder;

  /// Adopts what `create<T>` or `release` returned.
  template <detail::Same<T> Exact>
  owned(const A& allocator, Exact* object) noexcept : holder(detail::fresh_tag{}, allocator, {object}) {
    static_assert(!detail::OpenToDerivation<T>,
                  "kmem: owned cannot know the size of an object behind a polymorphic base: make the class final");
  }

  constexpr T* get() const noexcept { return this->held().object; }
  constexpr T& operator*() const noexcept { return *get(); }
  constexpr T* operator->() const noexcept { return get(); }

  [[nodiscard]] constexpr T* release() noexcept { return this->let_go().object; }
};

/// One object of any class derived from `Base`, which needs no virtual destructor. It remembers the real type.
template <class Base, Allocator A>
class [[nodiscard]] owned_base : public detail::holder<detail::held_derived<Base, A>, A> {
  using held_type = detail::held_derived<Base, A>;
  using holder = detail::holder<held_type, A>;

 public:
  constexpr owned_base() noexcept = default;

  template <detail::PointsAs<Base> T>
  owned_base(owned<T, A>&& other) noexcept
      : holder(detail::fresh_tag{}, other.get_allocator(), held_type::of(other.release())) {}

  constexpr Base* get() const noexcept { return this->held().base; }
  constexpr Base& operator*() const noexcept { return *get(); }
  constexpr Base* operator->() const noexcept { return get(); }
};

template <class T, Allocator A>
class [[nodiscard]] owned_array : public detail::holder<detail::held_array<T>, A> {
  using holder = detail::holder<detail::held_array<T>, A>;

 public:
  constexpr owned_array() noexcept = default;

  /// Adopts what `create_array<T>` or `release` returned.
  owned_array(const A& allocator, slice<T> elements) noexcept : holder(detail::fresh_tag{}, allocator, {elements}) {}

  constexpr slice<T> get() const noexcept { return this->held().elements; }
  constexpr T* data() const noexcept { return get().data(); }
  constexpr size_t size() const noexcept { return get().size(); }
  constexpr T* begin() const noexcept { return get().begin(); }
  constexpr T* end() const noexcept { return get().end(); }
  constexpr T& operator[](size_t index) const noexcept { return get()[index]; }

  [[nodiscard]] constexpr slice<T> release() noexcept { return this->let_go().elements; }
};

/// As `create`. The owner is empty where that gives null.
template <class T, Allocator A, class... Arguments>
[[nodiscard]] KMEM_INLINE owned<T, A> make_owned(A allocator, Arguments&&... arguments) {
  T* object = detail::create_one<T>(allocator, KMEM_CALLER_OF(A, "make_owned"), static_cast<Arguments&&>(arguments)...);
  return {detail::fresh_tag{}, allocator, {object}};
}

/// As `create_array`.
template <class T, Allocator A>
[[nodiscard]] owned_array<T, A> make_owned_array(A allocator, size_t count,
                                                 caller from = KMEM_CALLER_OF(A, "make_owned_array")) {
  return {allocator, create_array<T>(allocator, count, from)};
}

}  // namespace kmem
