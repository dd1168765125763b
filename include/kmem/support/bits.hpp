#pragma once

#include <kmem/support/compiler.hpp>

namespace kmem::detail {

inline constexpr unsigned word_bits = sizeof(uintptr_t) * 8;

template <class T>
constexpr T lesser(T a, T b) noexcept {
  return b < a ? b : a;
}

template <class T>
constexpr T greater(T a, T b) noexcept {
  return a < b ? b : a;
}

constexpr bool is_power_of_two(uint64_t n) noexcept { return n != 0 && (n & (n - 1)) == 0; }

/// The largest power of two that divides `n`; 0 for 0.
constexpr size_t lowest_bit(size_t n) noexcept { return n & (0 - n); }

// These two need n != 0.
#if defined(__riscv) && !defined(__riscv_zbb)
// With no instruction for them, the builtins call the compiler's runtime, which a kernel may lack.
constexpr unsigned floor_log2(size_t n) noexcept {
  unsigned log = 0;
  for (unsigned step = word_bits / 2; step != 0; step /= 2) log += n >> (log + step) != 0 ? step : 0;
  return log;
}
constexpr unsigned trailing_zeros(uintptr_t n) noexcept { return floor_log2(lowest_bit(n)); }
#else
constexpr unsigned floor_log2(size_t n) noexcept { return 63U ^ static_cast<unsigned>(__builtin_clzll(n)); }
constexpr unsigned trailing_zeros(uintptr_t n) noexcept { return static_cast<unsigned>(__builtin_ctzl(n)); }
#endif

constexpr size_t next_power_of_two(size_t n) noexcept { return n <= 1 ? 1 : size_t{2} << floor_log2(n - 1); }

constexpr size_t align_up(size_t n, size_t alignment) noexcept { return (n + alignment - 1) & ~(alignment - 1); }

constexpr size_t divide_up(size_t n, size_t divisor) noexcept { return n / divisor + (n % divisor != 0 ? 1 : 0); }

// Sizes saturate at SIZE_MAX, which no heap can supply, so a wrap never yields a short block.
constexpr size_t saturating_add(size_t a, size_t b) noexcept { return a > SIZE_MAX - b ? SIZE_MAX : a + b; }

constexpr size_t saturating_align_up(size_t n, size_t alignment) noexcept {
  return n > SIZE_MAX - (alignment - 1) ? SIZE_MAX : align_up(n, alignment);
}

constexpr size_t saturating_sub(size_t a, size_t b) noexcept { return a > b ? a - b : 0; }

KMEM_INLINE uintptr_t address_of(const void* p) noexcept { return reinterpret_cast<uintptr_t>(p); }

}  // namespace kmem::detail
