// All that a benchmark program needs: it adds allocators, then calls run.
#pragma once

#include <string>
#include <utility>

#include "harness/loops.hpp"

namespace bench {

/// An allocator under test. One call runs a whole loop, so the indirection is not in the time per operation.
struct subject {
  std::string name;
  void (*pair)(std::size_t, std::size_t);
  void (*burst)(std::size_t, std::span<void*>);
  void (*churn)(slot*, std::span<const step>);
  void (*replay)(void**, std::span<const trace::event>);
  void (*fill)(std::span<slot>, const std::uint32_t*);
  void (*drain)(std::span<const slot>);
};

void add(subject allocator);

/// Adds a default-constructible type with `allocate(size)` and `deallocate(block, size)` to every workload.
///
/// Where a trace asks for zeroes, the block is cleared with memset, unless `Zeroes` says that the allocator always
/// does that, or the allocator takes the whole request through `allocate_as(const trace::event&)`.
template <class Allocator, bool Zeroes = false>
void add(std::string name) {
  using its = loops<Allocator, Zeroes>;
  add({std::move(name), its::pair, its::burst, its::churn, its::replay, its::fill, its::drain});
}

/// The program's main. It takes Google Benchmark's flags and those in harness/settings.hpp.
int run(int argc, char** argv);

}  // namespace bench
