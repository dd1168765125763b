#pragma once

#include <kmem/kmem.hpp>

#include "trace/event.hpp"

namespace bench {

/// kmem's templates as a kernel uses them: each request goes through the allocator that its flags call for.
template <auto& Heap>
struct templates {
  template <class Sleep, class Zero>
  using with = kmem::allocator<Sleep, Zero, kmem::double_word, kmem::slab_source<Heap>>;
  using plain = with<kmem::may_sleep, kmem::uninitialized>;
  using self_aligned = kmem::allocator<kmem::may_sleep, kmem::uninitialized, kmem::natural, kmem::slab_source<Heap>>;

  [[gnu::always_inline]] static void* allocate(std::size_t size) { return plain{}.allocate(size); }
  [[gnu::always_inline]] static void deallocate(void* block, std::size_t size) { plain{}.deallocate(block, size); }

  // `--against` may build this with headers that have no bulk calls.
  [[gnu::always_inline]] static bool allocate_bulk(std::size_t size, void** out, std::size_t count)
    requires requires { plain{}.allocate_bulk(size, out, count); }
  {
    return plain{}.allocate_bulk(size, out, count);
  }
  [[gnu::always_inline]] static void deallocate_bulk(std::size_t size, void** blocks, std::size_t count) {
    plain{}.deallocate_bulk(size, blocks, count);
  }

  [[gnu::always_inline]] static void* allocate_as(const trace::event& e) {
    return e.what == trace::action::allocate_zeroed ? allocate_as<kmem::zeroed>(e)
                                                    : allocate_as<kmem::uninitialized>(e);
  }

 private:
  template <class Zero>
  [[gnu::always_inline]] static void* allocate_as(const trace::event& e) {
    return e.may_sleep ? with<kmem::may_sleep, Zero>{}.allocate(e.size) : with<kmem::no_sleep, Zero>{}.allocate(e.size);
  }
};

}  // namespace bench
