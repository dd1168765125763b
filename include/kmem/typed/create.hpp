// Objects and arrays that are destroyed by hand. owned.hpp does it by scope.
#pragma once

#include <kmem/typed/storage.hpp>

namespace kmem {

/// An array with its length. It does not convert to an array of a base class, as a bare pointer would.
template <class T>
class slice {
 public:
  constexpr slice() noexcept = default;

  /// Puts together again what `data` and `size` gave.
  template <detail::Same<T> Exact>
  constexpr slice(Exact* data, size_t size) noexcept : data_(data), size_(size) {}

  constexpr explicit operator bool() const noexcept { return data_ != nullptr; }
  constexpr T* data() const noexcept { return data_; }
  constexpr size_t size() const noexcept { return size_; }
  constexpr T* begin() const noexcept { return data_; }
  constexpr T* end() const noexcept { return data_ + size_; }
  constexpr T& operator[](size_t index) const noexcept { return data_[index]; }

 private:
  T* data_ = nullptr;
  size_t size_ = 0;
};

namespace detail {

/// Whether a `T*` is likely to point into a larger object.
template <class T>
concept OpenToDerivation = __is_polymorphic(T) && !__is_final(T);

template <class T>
inline constexpr bool is_array = false;
template <class T>
inline constexpr bool is_array<T[]> = true;
template <class T, size_t N>
inline constexpr bool is_array<T[N]> = true;

template <class T>
inline constexpr size_t size_of = sizeof(T);  // NOLINT(bugprone-sizeof-expression): T may well be a pointer

/// Destructs the first `built` elements, the last one first, and frees a block of `count`.
template <class T, class A>
KMEM_INLINE void take_down(A& allocator, T* first, size_t built, size_t count, caller from) noexcept {
  while (built != 0) first[--built].~T();
  give_storage(allocator, first, count * size_of<T>, alignof(T), from);
}

/// Constructs the elements of a new block, and takes it down again if a constructor throws.
template <class T, class A>
class construction : immovable {
  static_assert(!is_array<T>, "kmem: T is an array type: name the element, and use create_array or make_owned_array");

 public:
  KMEM_INLINE construction(A& allocator, void* storage, size_t count, caller from) noexcept
      : allocator_(allocator), first_(static_cast<T*>(storage)), count_(count), from_(from) {}

  KMEM_INLINE ~construction() {
    if (built_ != count_) take_down(allocator_, first_, built_, count_, from_);
  }

  template <class... Arguments>
  KMEM_INLINE T* add(Arguments&&... arguments) {
    void* place = const_cast<void*>(static_cast<const volatile void*>(first_ + built_));
    // Leaving out an aggregate's last members is the caller's choice, and a warning here could not be silenced there.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"
    T* object = ::new (at{place}) T(static_cast<Arguments&&>(arguments)...);
#pragma GCC diagnostic pop
    ++built_;
    return object;
  }

 private:
  A& allocator_;
  T* first_;
  size_t built_ = 0;
  size_t count_;
  caller from_;
};

template <class T, class A, class... Arguments>
KMEM_INLINE T* create_one(A& allocator, caller from, Arguments&&... arguments) {
  void* memory = take_storage(allocator, size_of<T>, alignof(T), from);
  if (memory == nullptr) return nullptr;
  return construction<T, A>(allocator, memory, 1, from).add(static_cast<Arguments&&>(arguments)...);
}

}  // namespace detail

/// `T(arguments...)` in new memory. Null if the SleepPolicy gives up; then no constructor ran, and no argument moved.
template <class T, Allocator A, class... Arguments>
[[nodiscard]] KMEM_INLINE T* create(A allocator, Arguments&&... arguments) {
  // No default argument can follow a pack. Being inlined puts the site in the calling function all the same.
  return detail::create_one<T>(allocator, KMEM_CALLER_OF(A, "create"), static_cast<Arguments&&>(arguments)...);
}

/// Takes what `create<T>` returned, or null.
template <Allocator A, class T>
KMEM_INLINE void destroy(A allocator, T* object, caller from = KMEM_CALLER_OF(A, "destroy")) noexcept {
  static_assert(!detail::OpenToDerivation<T>,
                "kmem: destroy cannot know the size of an object behind a polymorphic base: make the class final, or "
                "use owned_base or allocated_by");
  if (object != nullptr) detail::take_down(allocator, object, 1, 1, from);
}

/// `count` times `T()`. Null for a count of 0, and if the SleepPolicy gives up. A size that overflows is one that can
/// never be met: null, or a panic where null is forbidden.
template <class T, Allocator A>
[[nodiscard]] slice<T> create_array(A allocator, size_t count, caller from = KMEM_CALLER_OF(A, "create_array")) {
  const bool overflows = count > SIZE_MAX / detail::size_of<T>;
  if (count == 0 || (overflows && !A::never_fails)) return {};
  void* memory = detail::take_storage(allocator, overflows ? SIZE_MAX : count * detail::size_of<T>, alignof(T), from);
  if (memory == nullptr) return {};
  if (overflows) __builtin_trap();  // the source claims to have found SIZE_MAX bytes
  detail::construction<T, A> elements(allocator, memory, count, from);
  T* first = elements.add();
  for (size_t i = 1; i != count; ++i) elements.add();
  return {first, count};
}

template <Allocator A, class T>
void destroy_array(A allocator, slice<T> array, caller from = KMEM_CALLER_OF(A, "destroy_array")) noexcept {
  detail::take_down(allocator, array.data(), array.size(), array.size(), from);
}

}  // namespace kmem
