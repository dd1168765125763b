// The fill patterns of a checked heap, as illumos has them. A pattern is aligned to the address, not to the range.
#pragma once

#include <kmem/support/bits.hpp>

namespace kmem::detail {

enum class pattern : uint32_t { freed = 0xdeadbeef, uninitialized = 0xbaddcafe, red_zone = 0xfeedface };

using pattern_word [[__gnu__::__may_alias__]] = uint64_t;

constexpr uint64_t word_of(pattern kind) noexcept { return static_cast<uint32_t>(kind) * uint64_t{0x100000001}; }

inline unsigned char pattern_byte(pattern kind, const char* place) noexcept {
  const size_t index = address_of(place) % 4;
  const size_t shift = 8 * (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? index : 3 - index);
  return static_cast<unsigned char>(static_cast<uint32_t>(kind) >> shift);
}

inline void fill(pattern kind, char* from, const char* to) noexcept {
  const uint64_t word = word_of(kind);
  for (; from != to && address_of(from) % 8 != 0; ++from) *from = static_cast<char>(pattern_byte(kind, from));
  for (; to - from >= 32; from += 32) {
    auto* words = reinterpret_cast<pattern_word*>(from);
    words[0] = words[1] = words[2] = words[3] = word;
  }
  for (; to - from >= 8; from += 8) *reinterpret_cast<pattern_word*>(from) = word;
  for (; from != to; ++from) *from = static_cast<char>(pattern_byte(kind, from));
}

struct damage {
  const char* place = nullptr;  // null for none
  unsigned char found = 0;
  unsigned char expected = 0;
};

/// The first byte that differs from the pattern.
KMEM_RACY inline damage find_damage(pattern kind, const char* from, const char* to) noexcept {
  const uint64_t word = word_of(kind);
  while (from != to) {
    if (address_of(from) % 8 == 0) {
      for (; to - from >= 32; from += 32) {
        const auto* words = reinterpret_cast<const pattern_word*>(from);
        if (((words[0] ^ word) | (words[1] ^ word) | (words[2] ^ word) | (words[3] ^ word)) != 0) break;
      }
      while (to - from >= 8 && *reinterpret_cast<const pattern_word*>(from) == word) from += 8;
      if (from == to) break;
    }
    const auto found = static_cast<unsigned char>(*from);
    if (found != pattern_byte(kind, from)) return {from, found, pattern_byte(kind, from)};
    ++from;
  }
  return {};
}

}  // namespace kmem::detail
