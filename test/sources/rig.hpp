// A source that the tests can starve and watch, and checks that any source must pass.
#pragma once

#include <doctest/doctest.h>

#include <cstdlib>
#include <cstring>
#include <kmem/adapters/memory_resource.hpp>
#include <kmem/adapters/std_allocator.hpp>
#include <kmem/hosted/system.hpp>
#include <kmem/source/check.hpp>
#include <kmem/typed/buffer.hpp>
#include <kmem/typed/owned.hpp>
#include <map>
#include <string>
#include <vector>

#include "common/blocks.hpp"
#include "common/child.hpp"

namespace test {

template <class Source, class Sleep = kmem::no_sleep, class Zero = kmem::uninitialized,
          class Alignment = kmem::double_word>
constexpr kmem::allocator<Sleep, Zero, Alignment, Source> over(const Source& source, Sleep = {}, Zero = {},
                                                               Alignment = {}) {
  return {.source = source};
}

struct stock {
  size_t room = 64 * MiB;
  bool resizes = true;
  std::map<void*, kmem::layout> live{};
  std::vector<kmem::request> requests{};
  std::string last_freed{};  // what the source got back, by a free or a resize

  ~stock() { CHECK(live.empty()); }
};

/// Its blocks are dirty, have no more alignment than was asked for, and can grow to 4 KiB in place. It has no platform,
/// and gives nothing when its room is spent, whatever the terms.
struct stock_source {
  static constexpr size_t page_size = 4096;
  static constexpr unsigned char dirt = 0xd1;
  stock* its = nullptr;

  kmem::block allocate(kmem::layout shape, const kmem::request& terms) const noexcept {
    its->requests.push_back(terms);
    if (shape.size > its->room) return {};
    void* start = nullptr;
    const size_t length = std::max(shape.size, page_size);
    if (posix_memalign(&start, 16 * shape.alignment, length + shape.alignment) != 0) std::abort();
    void* p = std::memset(static_cast<char*>(start) + shape.alignment, dirt, length);
    its->room -= shape.size;
    its->live[p] = shape;
    starts[p] = start;
    return {p, shape.size};
  }

  void deallocate(void* p, kmem::layout shape, kmem::caller) const noexcept {
    CHECK(shape.size == its->live[p].size);
    CHECK(shape.alignment == its->live[p].alignment);
    its->last_freed.assign(static_cast<char*>(p), shape.size);
    its->live.erase(p);
    its->room += shape.size;
    std::free(starts.extract(p).mapped());
  }

  bool resize(void* p, kmem::layout before, kmem::layout after, kmem::caller) const noexcept {
    CHECK(before.size == its->live[p].size);
    if (!its->resizes || after.size > std::min(page_size, its->room + before.size)) return false;
    if (after.size < before.size) its->last_freed.assign(static_cast<char*>(p) + after.size, before.size - after.size);
    its->room += before.size - after.size;
    its->live[p] = after;
    return true;
  }

 private:
  static inline std::map<void*, void*> starts;
};

/// For the sources that have no platform.
inline void check_handler_panics(const std::function<void()>& code, std::initializer_list<std::string> parts) {
  check_panics([&] { kmem::set_fatal_handler(kmem::detail::process::fatal), code(); }, parts);
}

/// The contract, then owners and standard adapters, over the policies that ask most of a source. It uses under 1 MiB.
template <class Source>
void check_serves_everyone(const Source& source) {
  const kmem::source_verdict verdict = kmem::check_source(source, 2000);
  CHECK_MESSAGE(verdict, std::string(verdict ? "" : verdict.fault), " at size ", verdict.shape.size);
  CHECK(verdict.blocks > 50);

  const auto memory = over(source, kmem::may_sleep{}, kmem::scrubbed{}, kmem::natural{});
  using allocator = std::remove_const_t<decltype(memory)>;
  CHECK(*kmem::make_owned<int>(memory, 7) == 7);
  const auto pages = kmem::make_owned_umem(memory, 100, kmem::paging::pageable);
  CHECK((is_aligned(pages.data(), Source::page_size) && holds_only(pages.data(), Source::page_size, 0)));

  kmem::std_allocator<long, allocator> standard(memory);
  CHECK(standard == kmem::std_allocator<char, allocator>(memory));
  long* numbers = standard.allocate(32);
  CHECK((is_aligned(numbers, 32 * sizeof(long)) && holds_only(numbers, 32 * sizeof(long), 0)));
  standard.deallocate(numbers, 32);

  kmem::memory_resource<allocator> resource(memory);
  void* p = resource.allocate(24, 128);
  CHECK(is_aligned(p, 128));
  resource.deallocate(p, 24, 128);
}

}  // namespace test
