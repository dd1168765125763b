// The shipped policies, and a user's own with every optional member.
#include <kmem/allocator.hpp>
#include <kmem/source/physical.hpp>
#include <type_traits>

#include "program.hpp"

namespace {

template <class Sleep, class Zero, class Alignment, class Source = ordinary>
void round_trip(size_t size, size_t alignment, Source source = {}) {
  kmem::allocator<Sleep, Zero, Alignment, Source> memory{.source = source};
  EXPECT(memory.allocate(0) == nullptr);
  for (int round = 0; round < 2; ++round) {
    void* p = memory.allocate(size);
    EXPECT(is_aligned(p, alignment));
    EXPECT(std::is_same_v<Zero, kmem::uninitialized> || holds_only(p, size, 0));
    std::memset(p, 1, memory.layout_for(size).size);
    memory.deallocate(p, size);
  }
}

void shipped() {
  using namespace kmem;
  round_trip<may_sleep, uninitialized, double_word>(24, 2 * sizeof(void*));
  round_trip<no_sleep, zeroed, aligned<256>>(200, 256);
  round_trip<sleep_at_most<10>, scrubbed, cache_line>(200, 64);
  round_trip<panic_if_empty, zeroed, page_aligned>(200, 4096);
  round_trip<may_sleep, zeroed, natural>(3 << 14, 1 << 14);
  round_trip<may_sleep, zeroed, double_word, umem_source<default_heap>>(1, 4096);
  round_trip<may_sleep, zeroed, double_word>(100, 16, placed_source<default_heap>{placement{.zone = 1}});

  using packets = allocator<no_sleep, zeroed, aligned<64>, ordinary>;
  static_assert(std::is_empty_v<packets> && !packets::never_fails && Allocator<packets>);
  static_assert(allocator<may_sleep, zeroed, natural, ordinary>::never_fails && panic_if_empty::never_fails);
  static_assert(std::is_same_v<packets::sleep_policy, no_sleep> && std::is_same_v<packets::zero_policy, zeroed>);
  static_assert(std::is_same_v<packets::alignment_policy, aligned<64>> &&
                std::is_same_v<packets::source_type, ordinary>);
  void* p = packets{}.allocate(200, 512);
  EXPECT(is_aligned(p, 512) && packets{}.layout_for(200, 512).alignment == 512);
  packets{}.deallocate(p, 200, 512);
  packets{}.deallocate(packets{}.take_cached(200, 512), 200, 512);
  EXPECT(packets{}.allocate(SIZE_MAX) == nullptr);
}

void for_a_device() {
  using dma = kmem::physical_source<default_heap>;
  kmem::allocator<kmem::may_sleep, kmem::zeroed, kmem::double_word, dma> rings{
      .source = dma({.alignment = 4096, .boundary = 65536, .highest = 0xffffff, .contiguous = true})};
  EXPECT(rings.source.could_ever_allocate({65536}) && !rings.source.could_ever_allocate({65537}));
  EXPECT(rings.source.where.physical.boundary == 65536);
  void* p = rings.allocate(40000);
  const uint64_t first = default_heap.physical_address(p), last = first + 39999;
  EXPECT(first % 4096 == 0 && first / 65536 == last / 65536 && last <= 0xffffff);
  rings.deallocate(p, 40000);
}

struct tally {
  size_t attempts, frees, validations, wired, bytes;
};

struct second_try {
  static constexpr bool never_fails = true;
  static constexpr bool needs_clock = true;
  kmem::block acquire(auto attempt) noexcept {
    if (const kmem::block b = attempt(kmem::request{.up_to = kmem::effort::at_hand, .may_fail = true})) return b;
    return attempt(kmem::request{});
  }
};

struct counting : kmem::zeroed {
  size_t* frees;
  void on_deallocate(kmem::block) const noexcept { ++*frees; }
};

struct bursts {
  size_t burst;
  size_t alignment(size_t, size_t) const noexcept { return burst; }
  bool operator==(const bursts&) const = default;
};

struct reluctant {
  static constexpr size_t page_size = 4096;
  static constexpr bool has_clock = true;
  static constexpr bool tracks_sites = true;
  tally* seen;

  kmem::block allocate(kmem::layout shape, const kmem::request& terms) noexcept {
    ++seen->attempts;
    EXPECT(terms.from.site != nullptr && terms.from.function != nullptr);
    if (!terms.may_sleep()) return {};
    seen->bytes += shape.size;
    return ordinary::allocate(shape, terms);
  }
  void deallocate(void* p, kmem::layout shape, kmem::caller from) noexcept {
    seen->bytes -= shape.size;
    ordinary::deallocate(p, shape, from);
  }
  void* take_cached(kmem::layout) noexcept { return nullptr; }
  kmem::layout adjust(kmem::layout shape) const noexcept { return {(shape.size + 99) / 100 * 100, shape.alignment}; }
  void validate(const void*, kmem::layout, kmem::caller) noexcept { ++seen->validations; }
  bool wire(kmem::block) noexcept { return ++seen->wired != 0; }
  void unwire(kmem::block) noexcept { --seen->wired; }
  bool operator==(const reluctant&) const = default;
};

static_assert(kmem::SleepPolicy<second_try> && kmem::ZeroPolicy<counting>);
static_assert(kmem::AlignmentPolicy<bursts> && kmem::PageSource<reluctant> && !kmem::PageSource<bursts>);

void a_users_own() {
  using custom = kmem::allocator<second_try, counting, bursts, reluctant>;
  tally seen{};
  custom memory{{}, {{}, &seen.frees}, {128}, {&seen}};
  custom same{.sleep = memory.sleep, .zero = memory.zero, .alignment = memory.alignment, .source = memory.source};
  void* p = memory.allocate(150);
  EXPECT(is_aligned(p, 128) && holds_only(p, 200, 0) && seen.attempts == 2 && seen.bytes == 200);
  same.deallocate(p, 150);
  EXPECT(seen.frees == 1 && seen.validations == 1 && seen.bytes == 0);
  auto pages = kmem::make_owned_umem(memory, 1);
  EXPECT(pages.wired() && seen.wired == 1);
  pages.reset();
  EXPECT(seen.wired == 0);
}

}  // namespace

void use_policies() {
  shipped();
  for_a_device();
  a_users_own();
}
