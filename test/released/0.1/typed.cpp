// Owners, object caches, `new`, and the standard adapters.
#include <atomic>
#include <kmem/adapters/memory_resource.hpp>
#include <kmem/adapters/std_allocator.hpp>
#include <new>
#include <vector>

#include "program.hpp"

namespace {

using memory = kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::double_word, ordinary>;

std::atomic<int> alive;

struct base {
  int number = 7;
};

struct derived : base {
  char body[500];
  explicit derived(int n = 8) : base{n} { ++alive; }
  ~derived() { --alive; }
};

void owners() {
  static_assert(sizeof(kmem::owned<int, memory>) == sizeof(void*));
  kmem::owned<derived, memory> one = kmem::make_owned<derived>(memory{}, 3);
  EXPECT(one && one->number == 3 && &*one == one.get());
  kmem::owned<derived, memory> adopted(one.get_allocator(), one.release());
  kmem::owned_base<base, memory> general = std::move(adopted);
  EXPECT(!one && general->number == 3 && &*general == general.get() && alive == 1);
  general.reset();

  kmem::owned_array<derived, memory> many = kmem::make_owned_array<derived>(memory{}, 4);
  EXPECT(many.size() == 4 && many[3].number == 8 && many.end() == many.data() + 4 && many.begin() == many.get().data());
  many = kmem::owned_array<derived, memory>(memory{}, many.release());
  EXPECT(alive == 4 && !kmem::make_owned_array<int>(memory{}, 0) && !kmem::make_owned_array<int>(memory{}, SIZE_MAX));
  many.reset();

  kmem::destroy(memory{}, kmem::create<derived>(memory{}, 1));
  const kmem::slice<int> numbers = kmem::create_array<int>(memory{}, 5);
  EXPECT(numbers.size() == 5 && numbers[4] == 0 && numbers.begin() == numbers.data() &&
         numbers.end() == &numbers[4] + 1);
  kmem::destroy_array(memory{}, numbers);
  EXPECT(alive == 0);
}

void buffers() {
  const kmem::owned_buffer<memory> bytes = kmem::make_owned_buffer(memory{}, 10);
  EXPECT(bytes.size() == 10 && bytes[9] == 0 && bytes.begin() == bytes.data() && bytes.end() == bytes.data() + 10);

  using keys = kmem::allocator<kmem::may_sleep, kmem::scrubbed, kmem::page_aligned, kmem::umem_source<default_heap>>;
  const kmem::owned_umem<keys> pages = kmem::make_owned_umem(keys{}, 32, kmem::paging::pageable);
  EXPECT(pages.size() == 4096 && is_aligned(pages.data(), 4096) && !pages.wired());
  EXPECT(kmem::make_owned_umem(keys{}, 4097, kmem::paging::wired).size() == 8192);
}

struct numbered {
  int number;

  bool construct(void* place, const kmem::request& terms) const noexcept {
    return terms.may_sleep() && new (place) derived(number) != nullptr;
  }
  void destruct(derived* object) const noexcept { object->~derived(); }
};

void object_caches() {
  {
    kmem::object_cache<derived, default_heap, numbered> fussy("fussy", {5});
    EXPECT(fussy.allocate(kmem::no_sleep{}) == nullptr);
    derived* object = fussy.allocate();
    EXPECT(object->number == 5);
    fussy.deallocate(object);
    fussy.reap();
    EXPECT(alive == 0);

    kmem::object_cache<derived, default_heap, kmem::default_lifecycle<derived>> plain("plain");
    object = plain.allocate(kmem::sleep_at_most<10>{});
    EXPECT(object->number == 8);
    plain.deallocate(object);
  }
  EXPECT(alive == 0);
}

memory instance;

struct device : kmem::allocated_by<memory> {
  virtual ~device() = default;
};
struct alignas(128) disk : device {
  derived part;
};
struct bus : kmem::allocated_by<memory, instance> {};

void class_new() {
  device* d = new disk;
  bus* buses = new bus[3];
  EXPECT(default_heap.owns(d) && is_aligned(d, 128) && default_heap.owns(buses) && alive == 1);
  delete d;
  delete[] buses;
  EXPECT(alive == 0);
}

void adapters() {
  std::vector<int, kmem::std_allocator<int, memory>> numbers(3, 1, kmem::std_allocator<int, memory>(memory{}));
  EXPECT(default_heap.owns(numbers.data()) && numbers.get_allocator() == kmem::std_allocator<int, memory>());
  kmem::memory_resource<memory> resource, other(memory{});
  const std::pmr::vector<int> more(3, &resource);
  EXPECT(default_heap.owns(more.data()) && resource != other);
  bool threw = false;
  try {
    numbers.reserve(numbers.max_size());
  } catch (const std::bad_alloc&) {
    threw = true;
  }
  EXPECT(threw);
}

}  // namespace

void use_typed() {
  owners();
  buffers();
  object_caches();
  class_new();
  adapters();
}
