#include <algorithm>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>

#include "common/child.hpp"
#include "typed/ledger.hpp"

namespace {

using kmem::hosted::checked_heap;
using test::from;
using counted = test::ledger_allocator<>;
using sleeping =
    kmem::allocator<kmem::may_sleep, kmem::uninitialized, kmem::double_word, kmem::slab_source<checked_heap>>;

/// Writes its life into `story`, and throws when it is the `fatal`th to be made.
struct alignas(128) actor {
  static inline std::string story;
  static inline int made = 0, fatal = 0;

  static void begin(int fatal_one = 0) {
    story.clear();
    made = 0;
    fatal = fatal_one;
  }

  int number = ++made;

  actor() {
    if (number == fatal) throw std::runtime_error("constructor");
    story += static_cast<char>('A' + number - 1);
  }
  explicit actor(std::unique_ptr<int>) : actor() {}
  ~actor() { story += static_cast<char>('a' + number - 1); }
};

struct small {
  int tag = 1;
};
struct large : small {
  char more[300];
};
struct diamond : actor, virtual small {};

struct node {
  kmem::owned<node, counted> next;
};

static_assert(sizeof(kmem::owned<actor, sleeping>) == sizeof(void*));
static_assert(sizeof(kmem::owned_array<actor, sleeping>) == 2 * sizeof(void*));
static_assert(sizeof(kmem::owned_buffer<sleeping>) == 2 * sizeof(void*));

template <class... Owners>
constexpr bool move_only =
    ((std::is_nothrow_move_constructible_v<Owners> && std::is_nothrow_move_assignable_v<Owners> &&
      !std::is_copy_constructible_v<Owners> && !std::is_copy_assignable_v<Owners>) &&
     ...);
static_assert(move_only<kmem::owned<int, counted>, kmem::owned_base<small, counted>, kmem::owned_array<int, counted>,
                        kmem::owned_buffer<counted>, kmem::owned_umem<counted>>);

// No owner that would free with the size of the base accepts a derived object.
static_assert(!std::is_constructible_v<kmem::owned<small, counted>, kmem::owned<large, counted>>);
static_assert(!std::is_constructible_v<kmem::owned<small, counted>, counted, large*>);
static_assert(!std::is_constructible_v<kmem::owned_array<small, counted>, counted, kmem::slice<large>>);
static_assert(!std::is_constructible_v<kmem::slice<small>, large*, size_t>);
static_assert(!std::is_constructible_v<kmem::owned_base<large, counted>, kmem::owned<small, counted>>);

TEST_CASE("objects and arrays are aligned, built in order and taken down in reverse") {
  test::ledger book;
  actor::begin();
  const actor* one = kmem::create<const actor>(from(book));
  const kmem::slice<actor> three = kmem::create_array<actor>(from(book), 3);
  CHECK(test::is_aligned(one, alignof(actor)));
  CHECK(test::is_aligned(three.data(), alignof(actor)));
  CHECK(three.size() == 3);
  kmem::destroy_array(from(book), three);
  kmem::destroy(from(book), one);
  kmem::destroy(from(book), static_cast<actor*>(nullptr));
  CHECK(actor::story == "ABCDdcba");

  const auto numbers = kmem::make_owned_array<int>(from(book), 50);
  CHECK(std::ranges::count(numbers, 0) == 50);
}

TEST_CASE("a failed creation runs no constructor and moves no argument") {
  test::ledger book;
  book.room = 0;
  actor::begin();
  auto argument = std::make_unique<int>();
  const int* kept = argument.get();
  CHECK(kmem::create<actor>(from(book), std::move(argument)) == nullptr);
  CHECK(argument.get() == kept);  // NOLINT(bugprone-use-after-move): the point of the test
  CHECK(!kmem::make_owned<actor>(from(book)));
  CHECK(kmem::make_owned_array<actor>(from(book), 3).size() == 0);
  CHECK(kmem::make_owned_buffer(from(book), 3).size() == 0);
  CHECK(!kmem::make_owned_umem(from(book), 3).wired());
  CHECK(actor::made == 0);
}

TEST_CASE("a constructor that throws loses nothing") {
  test::ledger book;
  actor::begin(1);
  CHECK_THROWS_AS((void)kmem::make_owned<actor>(from(book)), std::runtime_error);
  CHECK(actor::story.empty());
  actor::begin(3);
  CHECK_THROWS_AS((void)kmem::create_array<actor>(from(book), 5), std::runtime_error);
  CHECK(actor::story == "ABba");
}

TEST_CASE("a size that wraps never gives a short block") {
  test::ledger book;
  constexpr size_t wraps_to_one = SIZE_MAX / sizeof(actor) + 2;
  CHECK(!kmem::create_array<actor>(from(book), wraps_to_one));
  CHECK(!kmem::make_owned_umem(from(book), SIZE_MAX - 100));
  test::check_panics([] { (void)kmem::create_array<actor>(sleeping{}, wraps_to_one); },
                     {"create_array(", "can never be met"});
}

TEST_CASE("nothing is allocated for nothing") {
  CHECK(!kmem::make_owned_array<int>(sleeping{}, 0));
  CHECK(!kmem::make_owned_buffer(sleeping{}, 0));
  CHECK(!kmem::make_owned_umem(sleeping{}, 0));
}

TEST_CASE("an owner's allocator moves with its object") {
  test::ledger first, second;
  actor::begin();
  auto a = kmem::make_owned<actor>(from(first));
  auto b = kmem::make_owned<actor>(from(second));
  a = std::move(b);
  CHECK(actor::story == "ABa");
  CHECK(first.live.empty());
  auto& same = a;
  a = std::move(same);
  CHECK(a->number == 2);

  kmem::owned<actor, counted> adopted(from(second), a.release());
  CHECK(!a);
  adopted.reset();
  CHECK(actor::story == "ABab");
}

TEST_CASE("an owner may be assigned from what it owns") {
  test::ledger book;
  auto head = kmem::make_owned<node>(from(book), kmem::make_owned<node>(from(book)));
  const node* second = head->next.get();
  head = std::move(head->next);
  CHECK(head.get() == second);
  CHECK(book.live.size() == 1);
}

TEST_CASE("owned_base frees the real type, through a virtual base with no virtual destructor") {
  test::ledger book;
  actor::begin();
  kmem::owned_base<small, counted> any = kmem::make_owned<diamond>(from(book));
  CHECK(any->tag == 1);
  CHECK(!book.live.contains(any.get()));
  any = kmem::make_owned<large>(from(book));
  CHECK(actor::story == "Aa");
  any = kmem::owned<diamond, counted>();
  CHECK(!any);
}

TEST_CASE("buffers remember their size, and hold what the policy left") {
  test::ledger book;
  const auto dirty = kmem::make_owned_buffer(from(book), 100);
  CHECK(std::ranges::count(dirty, test::ledger_source::dirt) == 100);
  const auto pages = kmem::make_owned_umem(from<kmem::zeroed>(book), 5000);
  CHECK(test::is_aligned(pages.data(), 4096));
  CHECK(std::ranges::count(pages, 0) == 8192);
}

TEST_CASE("a umem buffer unwires just what it wired") {
  test::ledger book;
  auto wired = kmem::make_owned_umem(from(book), 1);
  auto pageable = kmem::make_owned_umem(from(book), 1, kmem::paging::pageable);
  book.may_wire = false;
  auto refused = kmem::make_owned_umem(from(book), 1);
  CHECK(wired.wired());
  CHECK(!pageable.wired());
  CHECK((refused && !refused.wired()));
  pageable.reset();
  refused.reset();
  CHECK(book.wired == 4096);
  wired.reset();
  CHECK(book.wired == 0);
}

TEST_CASE("a leak report tells one call from another") {
  using umem = kmem::allocator<kmem::may_sleep, kmem::zeroed, kmem::page_aligned, kmem::umem_source<checked_heap>>;
  const kmem::leak_mark start = kmem::mark_leaks(checked_heap);
  {
    const auto a = kmem::make_owned<int>(sleeping{}), b = kmem::make_owned<int>(sleeping{});
    const auto c = kmem::make_owned_array<int>(sleeping{}, 2), d = kmem::make_owned_array<int>(sleeping{}, 2);
    const auto e = kmem::make_owned_umem(umem{}, 1), f = kmem::make_owned_umem(umem{}, 1);
    CHECK(kmem::find_leaks(checked_heap, start).groups == 6);
  }
  CHECK(kmem::find_leaks(checked_heap, start).blocks == 0);
}

// The rest is about what the optimiser may assume, so it means most in an optimised build.

counted driver_memory;

struct device : kmem::allocated_by<counted, driver_memory> {
  static inline int made = 0;
  int id = ++made;
  virtual ~device() = default;
};
struct disk : device {
  char sector[512];
};
struct nic : device {
  actor rings;
};
struct faulty : device {
  faulty() { throw std::runtime_error("constructor"); }
};

TEST_CASE("class new and delete use the size and alignment of the real type") {
  test::ledger book;
  driver_memory = from(book);
  actor::begin();
  const std::unique_ptr<device> plain(new disk), aligned(new nic);
  const std::unique_ptr<disk[]> disks(new disk[3]), none(new disk[0]);
  const std::unique_ptr<nic[]> nics(new nic[2]);
  CHECK(book.live.size() == 5);
  CHECK(book.live.at(plain.get()).size == sizeof(disk));
  CHECK(test::is_aligned(aligned.get(), alignof(nic)));
  CHECK(test::is_aligned(nics.get(), alignof(nic)));

  alignas(disk) char place[sizeof(disk)];
  (new (place) disk)->~disk();
  CHECK(book.live.size() == 5);
}

TEST_CASE("class new frees the block if the constructor throws") {
  test::ledger book;
  driver_memory = from(book);
  CHECK_THROWS_AS(delete new faulty, std::runtime_error);
  CHECK_THROWS_AS(delete[] new faulty[2], std::runtime_error);
  actor::begin(1);
  CHECK_THROWS_AS(delete new nic, std::runtime_error);
  actor::begin(2);
  CHECK_THROWS_AS(delete[] new nic[2], std::runtime_error);

  struct on_heap : kmem::allocated_by<sleeping>, actor {};
  const kmem::leak_mark start = kmem::mark_leaks(checked_heap);
  actor::begin(1);
  CHECK_THROWS_AS(delete new on_heap, std::runtime_error);
  CHECK(kmem::find_leaks(checked_heap, start).blocks == 0);
  const std::unique_ptr<on_heap> object(new on_heap);
  CHECK(kmem::find_leaks(checked_heap, start).bytes == sizeof(on_heap));
}

TEST_CASE("a delete that has no size still shows the whole block to the ZeroPolicy") {
  static size_t wiped = 0;
  struct witness : kmem::uninitialized {
    static void on_deallocate(kmem::block b) noexcept { wiped += b.size; }
  };
  using wiping = kmem::allocator<kmem::may_sleep, witness, kmem::double_word, kmem::slab_source<checked_heap>>;
  struct secret : kmem::allocated_by<wiping>, actor {};
  actor::begin(1);
  CHECK_THROWS_AS(delete new secret, std::runtime_error);
  CHECK(wiped == sizeof(secret));
}

TEST_CASE("a fallible class new gives null and constructs nothing") {
  test::ledger book;
  book.room = 0;
  driver_memory = from(book);
  device::made = 0;
  CHECK(std::unique_ptr<disk>(new disk) == nullptr);
  CHECK(std::unique_ptr<nic>(new nic) == nullptr);
  CHECK(std::unique_ptr<disk[]>(new disk[2]) == nullptr);
  CHECK(device::made == 0);
}

TEST_CASE("the ZeroPolicy's stores survive a constructor that leaves bytes alone") {
  struct reply {
    char kind;
    char spare[31];
    reply() : kind(1) {}
  };
  // On the fast path, where the policy is inlined next to the constructor.
  static char memory[sizeof(reply)];
  static void* volatile opaque = memory;
  struct at_hand : test::ledger_source {
    static void* take_cached(kmem::layout) noexcept {
      void* p = opaque;
      if (p == nullptr) std::abort();
      return p;
    }
  };
  std::ranges::fill(memory, 'x');
  const reply* object = kmem::create<reply>(kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::aligned<1>, at_hand>{});
  CHECK(object->kind == 1);
  CHECK(std::ranges::count(memory, 0) == 31);
}

}  // namespace
