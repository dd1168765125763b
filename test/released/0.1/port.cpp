// A port that runs: the three required functions, and memory from regions and on demand.
#include <kmem/conformance.hpp>

#include "program.hpp"

namespace {

int masked;
size_t lent;

struct board {
  static constexpr size_t page_size = 4096;
  static constexpr kmem::zone zones[] = {{}, {kmem::zone_kind::high}};

  static int disable_interrupts() noexcept { return masked++; }
  static void restore_interrupts(int state) noexcept { masked = state; }
  [[noreturn]] static void fatal(const char* message) noexcept {
    fprintf(stderr, "%s\n", message);
    abort();
  }

  static size_t capacity(unsigned zone) noexcept { return zone == 0 ? 64 << 20 : 0; }
  static kmem::block grow(const kmem::growth& g) noexcept {
    EXPECT(masked == 0 && g.wanted >= g.minimum);
    if (g.zone != 0 || g.wanted > capacity(0) - lent) return {};
    lent += g.wanted;
    return {calloc(g.wanted, 1), g.wanted, true};
  }
  static void release(void* memory, size_t size) noexcept {
    lent -= size;
    free(memory);
  }
};

constinit kmem::heap<board> heap;
char high_memory[1 << 20];
unsigned lines;

struct rig {
  static void print(const char*) { ++lines; }
};
static_assert(kmem::Platform<board> && kmem::ConformanceRig<rig> && !kmem::Platform<rig>);

}  // namespace

void use_port() {
  EXPECT(heap.add_region(high_memory + 1, sizeof high_memory - 1, 1));
  EXPECT(!heap.add_region(high_memory + 8192, 500000, 1));
  const kmem::conformance_result result = kmem::check_conformance<rig>(heap);
  EXPECT(result.failed == 0 && result.passed != 0 && result.passed + result.skipped == lines);

  char* high = static_cast<char*>(heap.allocate({100}, {}, {.zone = 1}).data);
  void* low = heap.allocate(100);
  EXPECT(high > high_memory && high < high_memory + sizeof high_memory && lent != 0);
  EXPECT(heap.physical_address(low) == reinterpret_cast<uintptr_t>(low));
  heap.deallocate_any(high);
  EXPECT(!heap.release_all());
  heap.deallocate(low, 100);
  EXPECT(heap.release_all() && heap.held() == 0 && lent == 0 && masked == 0);
}
