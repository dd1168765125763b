// Memory for `new`, where C++ may call a `delete` that is not told the size.
#pragma once

#include <kmem/source/slab.hpp>
#include <kmem/typed/storage.hpp>

namespace kmem::detail {

/// A source in general needs the size, so a prefix in front of the object records it.
template <class Source>
struct unsized {
  static void* take(auto allocator, size_t size, size_t alignment, caller from) noexcept {
    const size_t offset = greater(allocator.layout_for(size, alignment).alignment, sizeof(prefix));
    const size_t total = saturating_add(greater<size_t>(size, 1), offset);
    auto* start = static_cast<char*>(take_storage(allocator, total, offset, from));
    if (start == nullptr) return nullptr;
    void* p = start + offset;
    static_cast<prefix*>(p)[-1] = {total, offset};
    return p;
  }

  static void give(auto allocator, void* p, size_t, size_t, caller from) noexcept { give(allocator, p, from); }

  static void give(auto allocator, void* p, caller from) noexcept {
    if (p == nullptr) return;
    const prefix record = static_cast<prefix*>(p)[-1];
    allocator.deallocate(static_cast<char*>(p) - record.offset, record.size, record.offset, from);
  }

 private:
  struct prefix {
    size_t size;
    size_t offset;  // of the object in its block, and the alignment of both
  };
};

/// A heap finds the size by itself.
template <auto& Heap>
struct unsized<slab_source<Heap>> {
  KMEM_INLINE static void* take(auto allocator, size_t size, size_t alignment, caller from) noexcept {
    return take_storage(allocator, size, alignment, from);
  }

  KMEM_INLINE static void give(auto allocator, void* p, size_t size, size_t alignment, caller from) noexcept {
    give_storage(allocator, p, size, alignment, from);
  }

  template <class A>
  static void give([[maybe_unused]] A allocator, void* p, caller from) noexcept {
    if (p == nullptr) return;
    if constexpr (!Same<typename A::zero_policy, uninitialized> && !Same<typename A::zero_policy, zeroed>) {
      allocator.zero.on_deallocate({p, Heap.usable_size(p, from)});
    }
    Heap.deallocate_any(p, from);
  }
};

template <class A>
using unsized_for = unsized<typename A::source_type>;

}  // namespace kmem::detail
