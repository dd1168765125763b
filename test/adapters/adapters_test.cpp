#include <deque>
#include <kmem/adapters/memory_resource.hpp>
#include <kmem/adapters/std_allocator.hpp>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <list>
#include <map>
#include <memory>
#include <numeric>
#include <string>
#include <unordered_map>
#include <vector>

#include "typed/ledger.hpp"

namespace {

auto& heap = kmem::hosted::checked_heap;
using checked = kmem::allocator<kmem::no_sleep, kmem::uninitialized, kmem::double_word,
                                kmem::slab_source<kmem::hosted::checked_heap>>;
template <class T>
using on_heap = kmem::std_allocator<T, checked>;
template <class T>
using on_ledger = kmem::std_allocator<T, test::ledger_allocator<>>;

struct alignas(256) wide {
  int value = 0;
};

struct tree {
  std::vector<tree, on_heap<tree>> children;  // an incomplete element
};

static_assert(std::is_empty_v<on_heap<int>> && sizeof(tree) == sizeof(std::vector<int>));
static_assert(std::allocator_traits<on_heap<int>>::is_always_equal::value);
static_assert(!std::allocator_traits<on_ledger<int>>::is_always_equal::value);
static_assert(!std::is_default_constructible_v<on_ledger<int>>);

TEST_CASE("the standard containers live on a checked heap, and leave nothing behind") {
  const kmem::leak_mark start = kmem::mark_leaks(heap);
  {
    using entry = std::pair<const int, int>;
    std::map<int, int, std::less<>, on_heap<entry>> ordered;
    std::unordered_map<int, int, std::hash<int>, std::equal_to<>, on_heap<entry>> hashed;
    std::list<int, on_heap<int>> list;
    std::deque<int, on_heap<int>> deque;
    std::basic_string<char, std::char_traits<char>, on_heap<char>> text;
    tree root;
    for (int i = 0; i < 1000; ++i) {
      ordered[i] = hashed[i] = i;
      list.push_front(i);
      deque.push_front(i);
      text += 'x';
      root.children.emplace_back();
    }
    CHECK(ordered.at(500) + hashed.at(499) == 999);
    CHECK(std::accumulate(list.begin(), list.end(), 0) == 499500);
    CHECK(std::equal(list.begin(), list.end(), deque.begin(), deque.end()));
    CHECK(heap.owns(text.data()));
    CHECK(heap.owns(root.children.data()));
    CHECK(kmem::find_leaks(heap, start).blocks > 3000);
  }
  CHECK(kmem::find_leaks(heap, start).blocks == 0);
}

TEST_CASE("over-aligned elements are aligned, in allocate_shared too") {
  const std::vector<wide, on_heap<wide>> vector(3);
  CHECK(test::is_aligned(vector.data(), alignof(wide)));

  test::ledger book;
  auto shared = std::allocate_shared<wide>(on_ledger<wide>(test::from(book)), 7);
  CHECK(test::is_aligned(shared.get(), alignof(wide)));
  CHECK(shared->value == 7);
  const std::weak_ptr<wide> weak = shared;
  shared.reset();
  CHECK(book.live.size() == 1);
}

TEST_CASE("failure throws, and the container keeps what it had") {
  test::ledger book;
  book.room = 100;
  std::vector<int, on_ledger<int>> vector(10, 7, test::from(book));
  CHECK_THROWS_AS(vector.resize(1000), std::bad_alloc);
  CHECK(std::accumulate(vector.begin(), vector.end(), 0) == 70);

  on_heap<int> ints;
  CHECK_THROWS_AS((void)ints.allocate(SIZE_MAX / sizeof(int) + 2), std::bad_array_new_length);
  CHECK_THROWS_AS((void)ints.allocate(SIZE_MAX / sizeof(int)), std::bad_alloc);
}

TEST_CASE("a request for nothing gets an address of its own") {
  on_heap<int> ints;
  kmem::memory_resource<checked> resource;
  int* a = ints.allocate(0);
  void* b = resource.allocate(0);
  CHECK(heap.owns(a));
  CHECK(heap.owns(b));
  CHECK(a != b);
  ints.deallocate(a, 0);
  resource.deallocate(b, 0);
}

TEST_CASE("memory goes back to the source that it came from") {
  test::ledger first, second;
  std::vector<int, on_ledger<int>> a(10, 1, test::from(first)), b(20, 2, test::from(second));
  CHECK(a.get_allocator() != b.get_allocator());
  CHECK(a.get_allocator() == on_ledger<char>(test::from(first)));

  SUBCASE("swap") { a.swap(b); }
  SUBCASE("copy") {
    a = b;
    CHECK(first.live.contains(a.data()));
  }
  SUBCASE("move") {
    a = std::move(b);
    CHECK(first.live.empty());
  }
  CHECK(a.size() == 20);
}

TEST_CASE("a source's own operator== decides where it has one") {
  using placed =
      kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::double_word, kmem::placed_source<kmem::hosted::checked_heap>>;
  const kmem::std_allocator<int, placed> ordinary(placed{}), dma(placed{.source = {{.zone = kmem::hosted::dma_zone}}});
  CHECK(ordinary == dma);
}

TEST_CASE("a memory resource serves the pmr containers") {
  test::ledger book;
  kmem::memory_resource resource(test::from(book));
  {
    std::pmr::map<int, std::pmr::string> names(&resource);
    names[1].assign(100, 'x');
    CHECK(book.live.contains(names[1].data()));
    const std::pmr::vector<wide> vector(3, &resource);
    CHECK(test::is_aligned(vector.data(), alignof(wide)));
  }
  CHECK(book.live.empty());
  CHECK(resource.is_equal(resource));
  CHECK(!resource.is_equal(*std::pmr::new_delete_resource()));
  book.room = 0;
  CHECK_THROWS_AS((void)resource.allocate(1), std::bad_alloc);
}

}  // namespace
