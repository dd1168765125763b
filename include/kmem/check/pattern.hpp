// The fill patterns of a checked heap, as illumos has them. A pattern is aligned to the address, not to the range.
#pragma once

#include <kmem/support/bits.hpp>

namespace kmem::detail {

enum class pattern : uint32_t { freed = 0xdeadbeef, uninitialized = 0xbaddcafe, red_zone = 0xfeedface };

inline unsigned char pattern_byte(pattern kind, const char* place) noexcept {
  const size_t index = address_of(place) % 4;
  const size_t shift = 8 * (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? index : 3 - index);
  return static_cast<unsigned char>(static_cast<uint32_t>(kind) >> shift);
}

// What is written or compared at once, at any address.
#if defined(__SSE2__) || defined(__ARM_NEON)
using pattern_chunk [[__gnu__::__vector_size__(16), __gnu__::__may_alias__, __gnu__::__aligned__(1)]] = uint64_t;
KMEM_INLINE bool is_zero(pattern_chunk c) noexcept { return (c[0] | c[1]) == 0; }
#else
using pattern_chunk [[__gnu__::__may_alias__, __gnu__::__aligned__(1)]] = uint64_t;
KMEM_INLINE bool is_zero(pattern_chunk c) noexcept { return c == 0; }
#endif

inline constexpr ptrdiff_t chunk_size = sizeof(pattern_chunk);

/// The word that the pattern shows at an address.
KMEM_INLINE uint64_t pattern_word(pattern kind, const char* place) noexcept {
  const uint64_t word = static_cast<uint32_t>(kind) * uint64_t{0x100000001};
  const auto bits = static_cast<unsigned>(address_of(place) % 4 * 8);
  const unsigned right = (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? bits : 64 - bits) % 64;
  return word >> right | word << (64 - right) % 64;
}

/// Calls `visit(place, word)` for chunks that cover a range of at least one. The last may overlap the one before, so
/// that no branch depends on the odd bytes.
template <class Char, class Visit>
KMEM_INLINE void for_each_chunk(pattern kind, Char* from, Char* to, Visit visit) noexcept {
  const uint64_t word = pattern_word(kind, from);
  for (; to - from > 4 * chunk_size; from += 4 * chunk_size) {
    visit(from, word);
    visit(from + chunk_size, word);
    visit(from + 2 * chunk_size, word);
    visit(from + 3 * chunk_size, word);
  }
  for (; to - from > chunk_size; from += chunk_size) visit(from, word);
  visit(to - chunk_size, pattern_word(kind, to));
}

KMEM_INLINE void fill(pattern kind, char* from, char* to) noexcept {
  if (KMEM_LIKELY(to - from >= chunk_size)) {
    return for_each_chunk(kind, from, to, [](char* place, uint64_t word) {
      *reinterpret_cast<pattern_chunk*>(place) = pattern_chunk{} + word;
    });
  }
  for (; from != to; ++from) *from = static_cast<char>(pattern_byte(kind, from));
}

struct damage {
  const char* place = nullptr;  // null for none
  unsigned char found = 0;
  unsigned char expected = 0;
};

/// The first byte that differs from the pattern.
KMEM_RACY inline damage find_damage(pattern kind, const char* from, const char* to) noexcept {
  if (KMEM_LIKELY(to - from >= chunk_size)) {
    pattern_chunk differences{};
    for_each_chunk(kind, from, to, [&](const char* place, uint64_t word) __attribute__((__always_inline__)) {
      differences |= *reinterpret_cast<const pattern_chunk*>(place) ^ word;
    });
    if (KMEM_LIKELY(is_zero(differences))) return {};
  }
  for (; from != to; ++from) {
    const auto found = static_cast<unsigned char>(*from);
    if (found != pattern_byte(kind, from)) return {from, found, pattern_byte(kind, from)};
  }
  return {};
}

}  // namespace kmem::detail
