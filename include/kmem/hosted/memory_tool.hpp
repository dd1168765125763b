// Tells AddressSanitizer and Valgrind's memcheck where the blocks are. Both are found at run time, so one program may
// mix objects that are built with and without the sanitizer.
#pragma once

#include <kmem/support/atomic.hpp>

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#define KMEM_MEMCHECK(request) request
#else
#define KMEM_MEMCHECK(request) static_cast<void>(0)
#endif

extern "C" {
[[__gnu__::__weak__]] void __asan_poison_memory_region(const volatile void*, size_t);
[[__gnu__::__weak__]] void __asan_unpoison_memory_region(const volatile void*, size_t);
[[__gnu__::__weak__]] void __lsan_register_root_region(const void*, size_t);
[[__gnu__::__weak__]] void __lsan_unregister_root_region(const void*, size_t);
}

namespace kmem::detail {

class process_memory_tool {
 public:
  KMEM_INLINE static bool present() noexcept {
    const uint8_t known = found_.load<relaxed>();
    return KMEM_UNLIKELY(known != kind::none) && (known != kind::unknown || detect());
  }

  static void open(const void* p, size_t size) noexcept {
    if (sanitized()) __asan_unpoison_memory_region(p, size);
    if (is(kind::memcheck)) KMEM_MEMCHECK(VALGRIND_MAKE_MEM_DEFINED(p, size));
  }

  static void close(const void* p, size_t size) noexcept {
    if (sanitized()) __asan_poison_memory_region(p, size);
    if (is(kind::memcheck)) KMEM_MEMCHECK(VALGRIND_MAKE_MEM_NOACCESS(p, size));
  }

  static void allocated(const void* p, size_t size, [[maybe_unused]] bool defined) noexcept {
    if (sanitized()) __asan_unpoison_memory_region(p, size);
    if (is(kind::memcheck)) KMEM_MEMCHECK(VALGRIND_MALLOCLIKE_BLOCK(p, size, red_zone, defined));
  }

  static void resized(const void* p, size_t before, size_t after) noexcept {
    if (sanitized()) {
      __asan_poison_memory_region(p, before);
      __asan_unpoison_memory_region(p, after);
    }
    if (is(kind::memcheck)) KMEM_MEMCHECK(VALGRIND_RESIZEINPLACE_BLOCK(p, before, after, red_zone));
  }

  static void freed(const void* p, size_t size) noexcept {
    if (sanitized()) __asan_poison_memory_region(p, size);
    if (is(kind::memcheck)) KMEM_MEMCHECK(VALGRIND_FREELIKE_BLOCK(p, red_zone));
  }

  /// A type-safe object is freed, and its readers may still be at it.
  static void left_readable(const void* p, size_t size) noexcept {
    if (is(kind::memcheck)) freed(p, size), open(p, size);
  }

  /// Blocks may hold the only pointers to `malloc`'s, which the leak checker must be able to find.
  static void mapped(const void* p, size_t size) noexcept {
    if (&__lsan_register_root_region != nullptr) __lsan_register_root_region(p, size);
  }

  static void unmapping(const void* p, size_t size) noexcept {
    if (&__lsan_unregister_root_region != nullptr) __lsan_unregister_root_region(p, size);
    if (sanitized()) open(p, size);
  }

 private:
  enum kind : uint8_t { unknown, none, sanitizer, memcheck };

  static constexpr size_t red_zone = 16;

  static bool sanitized() noexcept {
    return &__asan_poison_memory_region != nullptr && &__asan_unpoison_memory_region != nullptr;
  }
  static bool is(kind k) noexcept { return present() && found_.load<relaxed>() == k; }

  KMEM_COLD static bool detect() noexcept {
    kind found = sanitized() ? kind::sanitizer : kind::none;
    // Only memcheck answers this one. Callgrind and the other tools should see the heap as it really runs.
    KMEM_MEMCHECK(found = VALGRIND_MAKE_MEM_DEFINED(&found, sizeof found) != 0 ? kind::memcheck : found);
    found_.store<relaxed>(found);
    return found != kind::none;
  }

  static inline constinit atomic<uint8_t> found_;
};

}  // namespace kmem::detail

#undef KMEM_MEMCHECK
