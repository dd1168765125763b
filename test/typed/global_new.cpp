// A program of its own, as it replaces the global operators. It has no exceptions and no RTTI, like a kernel.
#include <kmem/kmem.hpp>
#include <new>

#include "common/board.hpp"

namespace {

struct options : kmem::checked_options {
  static constexpr size_t quarantine_bytes = 0;
};
constinit kmem::heap<test::board<>, options> heap;
alignas(4096) char memory[512 * test::KiB];

#ifdef WITH_ALLOCATORS
struct own_source : kmem::slab_source<heap> {};  // not known to be a heap, so each object gets a prefix
template <class Sleep>
constexpr kmem::allocator<Sleep, kmem::scrubbed, kmem::cache_line, own_source> secret;
constexpr size_t least_alignment = 64;
#else
constexpr size_t least_alignment = __STDCPP_DEFAULT_NEW_ALIGNMENT__;
#endif

int constructed = 0;

template <size_t Alignment>
struct alignas(Alignment) object {
  char bytes[Alignment];
  object() { bytes[0] = static_cast<char>(++constructed); }
};

void expect(bool condition, int line = __builtin_LINE()) {
  if (condition) return;
  std::fprintf(stderr, "%s:%d: expectation failed\n", __FILE__, line);
  std::exit(1);
}

/// Also keeps the compiler from removing a pair of new and delete.
template <class T>
T* ours(T* p, size_t alignment = least_alignment, int line = __builtin_LINE()) {
  expect(heap.owns(p) && reinterpret_cast<uintptr_t>(p) % alignment == 0, line);
  return p;
}

/// The checked heap panics if a delete does not match its new.
void use_every_form(size_t size) {
  constexpr size_t n = 8192;
  constexpr std::align_val_t wide{n};
  operator delete(ours(operator new(size)));
  operator delete(ours(operator new(size)), size);
  operator delete(ours(operator new(size, std::nothrow)), std::nothrow);
  operator delete(ours(operator new(size, wide), n), wide);
  operator delete(ours(operator new(size, wide), n), size, wide);
  operator delete(ours(operator new(size, wide, std::nothrow), n), wide, std::nothrow);
  operator delete[](ours(operator new[](size)));
  operator delete[](ours(operator new[](size)), size);
  operator delete[](ours(operator new[](size, std::nothrow)), std::nothrow);
  operator delete[](ours(operator new[](size, wide), n), wide);
  operator delete[](ours(operator new[](size, wide), n), size, wide);
  operator delete[](ours(operator new[](size, wide, std::nothrow), n), wide, std::nothrow);
  operator delete(nullptr);
  operator delete(nullptr, size);
}

template <class T>
void fill_the_heap() {
  static T* all[sizeof memory / sizeof(T)];
  int count = constructed = 0;
  while ((all[count] = new (std::nothrow) T) != nullptr) ours(all[count++], alignof(T));
  expect(new (std::nothrow) T[100] == nullptr);
  expect(count > 100 && constructed == count);
  while (count != 0) delete all[--count];
}

}  // namespace

#ifdef WITH_ALLOCATORS
KMEM_DEFINE_OPERATOR_NEW_WITH(secret<kmem::may_sleep>, secret<kmem::no_sleep>)
#else
KMEM_DEFINE_OPERATOR_NEW(heap)
#endif

int main() {
  expect(heap.add_region(memory, sizeof memory));
  for (const size_t size : {0U, 1U, 24U, 5000U, 70000U}) use_every_form(size);
  for (const volatile size_t size : {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 4095}) {
    expect(operator new(size, std::nothrow) == nullptr);
  }
  fill_the_heap<object<8>>();
  fill_the_heap<object<256>>();
  expect(kmem::find_leaks(heap).blocks == 0);
}
