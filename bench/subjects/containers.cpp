// std::map and std::list over kmem's standard adapters, and over the standard library's own allocators.

#include <algorithm>
#include <kmem/adapters/memory_resource.hpp>
#include <kmem/adapters/std_allocator.hpp>
#include <kmem/hosted.hpp>
#include <list>
#include <map>
#include <numeric>
#include <random>
#include <vector>

#include "harness/workloads.hpp"
#include "subjects/templates.hpp"

namespace {

constexpr std::size_t elements = 10'000;

using heap_allocator = bench::templates<kmem::hosted::default_heap>::plain;
using entry = std::pair<const int, int>;

std::vector<int> shuffled_keys(unsigned seed) {
  std::vector<int> keys(elements);
  std::iota(keys.begin(), keys.end(), 0);
  std::ranges::shuffle(keys, std::mt19937(seed));
  return keys;
}

template <class Allocator>
void time_map(benchmark::State& state, const Allocator& allocator) {
  const std::vector<int> arriving = shuffled_keys(1), leaving = shuffled_keys(2);
  std::map<int, int, std::less<>, Allocator> map(allocator);
  bench::time_rounds(state, 2 * elements, [&] {
    for (const int key : arriving) map.emplace(key, key);
    for (const int key : leaving) map.erase(key);
  });
}

template <class Allocator>
void time_list(benchmark::State& state, const Allocator& allocator) {
  std::list<entry, Allocator> list(allocator);
  bench::time_rounds(state, 2 * elements, [&] {
    for (std::size_t i = 0; i < elements; ++i) benchmark::DoNotOptimize(&list.emplace_back());
    while (!list.empty()) list.pop_front();
  });
}

template <class Allocator>
void add(const std::string& name, const Allocator& allocator) {
  benchmark::RegisterBenchmark(("map/" + name).c_str(), time_map<Allocator>, allocator)->UseRealTime();
  benchmark::RegisterBenchmark(("list/" + name).c_str(), time_list<Allocator>, allocator)->UseRealTime();
}

}  // namespace

int main(int argc, char** argv) {
  kmem::memory_resource<heap_allocator> resource;
  std::pmr::synchronized_pool_resource pool;
  add("kmem::std_allocator", kmem::std_allocator<entry, heap_allocator>());
  add("std::allocator", std::allocator<entry>());
  add("kmem::memory_resource", std::pmr::polymorphic_allocator<entry>(&resource));
  add("std::pmr::synchronized_pool_resource", std::pmr::polymorphic_allocator<entry>(&pool));
  return bench::run(argc, argv);
}
