#pragma once

#include <kmem/support/compiler.hpp>

namespace kmem {

/// The settings of a heap. Derive from this, and restate the members that should differ.
struct default_options {
  /// The emergency pool is this fraction of a bounded heap: 64 means 1/64. 0 means none.
  static constexpr size_t emergency_divisor = 64;

  // All caches draw on one budget, which follows what is live. These three only bound a cache's share of it.

  /// The most that one CPU caches in blocks of up to 8 KiB, and in larger ones. 0 turns the cache off.
  static constexpr size_t cpu_cache_bytes = size_t{8} << 20;
  static constexpr size_t cpu_large_cache_bytes = size_t{8} << 20;

  /// The most that the depot of one size class or object cache holds.
  static constexpr size_t depot_bytes = size_t{16} << 20;

  /// A power of two. Finding an address takes constant time up to about half this many regions, or eight times
  /// this many on a heap that grows.
  static constexpr size_t region_buckets = 256;

  /// Panics at a bad free, and hands out blocks in an order that depends on the platform's `random_seed`.
  static constexpr bool hardened = false;

  /// Chooses the small heap, which none of the options above but `emergency_divisor` acts on.
  static constexpr bool is_small = false;

  static constexpr bool check_pointers = false;  ///< Double, interior, foreign and misdirected frees.
  static constexpr bool check_size = false;      ///< A free's size equals the allocation's.
  static constexpr bool red_zones = false;       ///< Writes before the start and past the end.
  static constexpr bool poison = false;          ///< Writes after free; new blocks hold a pattern.
  static constexpr size_t quarantine_bytes = 0;  ///< Freed blocks wait for this many bytes of later frees.
  static constexpr bool track_sites = false;     ///< Who allocated and who freed; leak reports.
  static constexpr bool check_context = false;   ///< Sleeping requests where sleep is forbidden.
  static constexpr bool check_flags = false;     ///< Unknown or contradictory flags in the C functions.
  static constexpr bool inject_faults = false;   ///< `heap.faults()`.
};

/// For production: no header on a block, and little cost. docs/hardening.md says what it stops, and what not.
struct hardened_options : default_options {
  static constexpr bool hardened = true;
};

/// For a real-time kernel with tens of KiB. docs/small.md says how it differs.
struct small_options : default_options {
  static constexpr bool is_small = true;
};

struct checked_options : default_options {
  static constexpr bool check_pointers = true;
  static constexpr bool check_size = true;
  static constexpr bool red_zones = true;
  static constexpr bool poison = true;
  static constexpr size_t quarantine_bytes = size_t{1} << 20;
  static constexpr bool track_sites = true;
  static constexpr bool check_context = true;
  static constexpr bool check_flags = true;
  static constexpr bool inject_faults = true;
};

namespace detail {

// Options need not derive from `default_options`, and may then lack the newer members.
template <class Options>
concept IsHardened = Options::hardened;
template <class Options>
concept IsSmall = Options::is_small;

}  // namespace detail
}  // namespace kmem
