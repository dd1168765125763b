// Random requests, checked against a plain map of the blocks that are live.
#pragma once

#include <doctest/doctest.h>

#include <cstring>
#include <map>
#include <random>

#include "common/blocks.hpp"

namespace test {

template <auto& Heap>
class model {
 public:
  model(unsigned seed, size_t most_bytes) : random_(seed), most_bytes_(most_bytes) {}

  void run(int steps) {
    for (int step = 0; step < steps; ++step) {
      // Phases of growth and of shrinking fill and empty the caches.
      const bool growing = step / 3000 % 2 == 0;
      if (random_() % 2000 == 0) Heap.reap();
      bytes_ < most_bytes_ && (live_.empty() || random_() % 10 < (growing ? 7U : 3U)) ? allocate() : free_one();
    }
    while (!live_.empty()) free_one();
    Heap.reap();
    CHECK(Heap.held() == 0);
    CHECK(served_ > steps / 4);
  }

 private:
  template <class Zero>
  using allocator = kmem::allocator<kmem::no_sleep, Zero, kmem::double_word, kmem::slab_source<Heap>>;

  struct entry {
    size_t size, alignment;
    unsigned char fill;
  };

  void allocate() {
    const size_t size = 1 + random_() % (size_t{16} << random_() % (random_() % 64 == 0 ? 18 : 9));
    const size_t alignment = random_() % 16 == 0 ? size_t{1} << random_() % 16 : 1;
    const bool zero = random_() % 2 == 0;
    void* p = zero ? allocator<kmem::zeroed>{}.allocate(size, alignment)
                   : allocator<kmem::uninitialized>{}.allocate(size, alignment);
    if (p == nullptr) return;
    ++served_;
    const auto address = reinterpret_cast<uintptr_t>(p);
    REQUIRE(is_aligned(p, std::max({alignment, size_t{16}, std::min(size & (0 - size), Heap.page_size)})));
    REQUIRE(Heap.usable_size(p) >= size);
    if (zero) REQUIRE(holds_only(p, size, 0));
    const auto above = live_.lower_bound(address);
    if (above != live_.end()) REQUIRE(address + size <= above->first);
    if (above != live_.begin()) REQUIRE(std::prev(above)->first + std::prev(above)->second.size <= address);
    const auto fill = static_cast<unsigned char>(1 + random_() % 255);
    std::memset(p, fill, size);
    live_[address] = {size, alignment, fill};
    addresses_.push_back(address);
    bytes_ += size;
  }

  void free_one() {
    std::swap(addresses_[random_() % addresses_.size()], addresses_.back());
    const entry e = live_.extract(addresses_.back()).mapped();
    void* p = reinterpret_cast<void*>(addresses_.back());
    addresses_.pop_back();
    REQUIRE(holds_only(p, e.size, e.fill));
    random_() % 8 == 0 ? Heap.deallocate_any(p) : allocator<kmem::uninitialized>{}.deallocate(p, e.size, e.alignment);
    bytes_ -= e.size;
  }

  std::mt19937 random_;
  size_t most_bytes_;
  size_t bytes_ = 0;
  int served_ = 0;
  std::map<uintptr_t, entry> live_;
  std::vector<uintptr_t> addresses_;
};

}  // namespace test
