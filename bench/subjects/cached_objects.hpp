#pragma once

#include <kmem/hosted.hpp>
#include <kmem/object_cache.hpp>
#include <optional>

namespace bench {

/// An object cache on the default heap, which the program makes before it uses this.
template <std::size_t Size>
struct cached_objects {
  struct object {
    char bytes[Size];
  };

  static inline std::optional<kmem::object_cache<object, kmem::hosted::default_heap>> cache;

  // NOLINTBEGIN(bugprone-unchecked-optional-access): a check would be timed
  [[gnu::always_inline]] static void* allocate(std::size_t) { return cache->allocate(); }
  [[gnu::always_inline]] static void deallocate(void* p, std::size_t) { cache->deallocate(static_cast<object*>(p)); }

  [[gnu::always_inline]] static bool allocate_bulk(std::size_t, void** out, std::size_t count) {
    return cache->allocate_bulk(reinterpret_cast<object**>(out), count);
  }
  [[gnu::always_inline]] static void deallocate_bulk(std::size_t, void** objects, std::size_t count) {
    cache->deallocate_bulk(reinterpret_cast<object**>(objects), count);
  }
  // NOLINTEND(bugprone-unchecked-optional-access)
};

}  // namespace bench
