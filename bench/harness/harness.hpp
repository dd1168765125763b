// All that a benchmark program needs: it adds allocators, then calls run.
#pragma once

#include <string>
#include <utility>

#include "harness/loops.hpp"

namespace bench {

/// The requests that a subject serves. Each workload makes one kind, and runs on the subjects that serve it.
enum class requests : std::uint8_t {
  small_blocks,  ///< Of `small_block` bytes only, as from an object cache.
  any_size,      ///< These include small blocks.
  self_aligned,  ///< Powers of two, each aligned to its size.
};

inline constexpr std::size_t small_block = 64;

/// An allocator under test. One call runs a whole loop, so the indirection is not in the time per operation.
struct subject {
  std::string name;
  requests serves;
  void (*fill)(std::span<slot>, const std::uint32_t*);
  void (*drain)(std::span<const slot>);
  void (*pair)(std::size_t, std::size_t) = nullptr;
  void (*burst)(std::size_t, std::span<void*>) = nullptr;
  void (*bulk)(std::size_t, std::size_t) = nullptr;
  void (*churn)(slot*, std::span<const step>) = nullptr;
  void (*replay)(void**, std::span<const trace::event>) = nullptr;
};

void add(subject allocator);

/// Adds a default-constructible type with `allocate(size)` and `deallocate(block, size)` to every workload that asks
/// for no alignment.
///
/// Where a trace asks for zeroes, the block is cleared with memset, unless `Zeroes` says that the allocator always
/// does that, or the allocator takes the whole request through `allocate_as(const trace::event&)`.
template <class Allocator, bool Zeroes = false>
void add(std::string name) {
  using its = loops<Allocator, Zeroes>;
  add({std::move(name), requests::any_size, its::fill, its::drain, its::pair, its::burst, its::bulk, its::churn,
       its::replay});
}

template <class Allocator>
void add_small_blocks(std::string name) {
  using its = loops<Allocator, false>;
  add({std::move(name), requests::small_blocks, its::fill, its::drain, its::pair, its::burst, its::bulk});
}

template <class Allocator>
void add_self_aligned(std::string name) {
  using its = loops<Allocator, false>;
  add({std::move(name), requests::self_aligned, its::fill, its::drain, nullptr, nullptr, nullptr, its::churn});
}

/// The program's main. It takes Google Benchmark's flags and those in harness/settings.hpp.
int run(int argc, char** argv);

}  // namespace bench
