// A SleepPolicy that backs off: it tries, pauses for twice as long each time, and gives up in the end.
#include <chrono>
#include <cstdio>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <thread>

struct back_off {
  int tries = 1;

  kmem::block acquire(auto attempt) const noexcept {
    for (int tried = 1;; ++tried) {
      const kmem::block b = attempt(kmem::request{.up_to = kmem::effort::reclaim, .may_fail = true});
      if (b || tried >= tries) return b;
      std::printf("try %d failed; pausing for %d ms\n", tried, 1 << tried);
      std::this_thread::sleep_for(std::chrono::milliseconds(1 << tried));
    }
  }
};

using kmem::hosted::checked_heap;
using patient = kmem::allocator<back_off, kmem::uninitialized, kmem::double_word, kmem::slab_source<checked_heap>>;

int main() {
  const patient memory{.sleep = {.tries = 4}};

  checked_heap.faults().fail_nth(1);
  const auto first = kmem::make_owned_buffer(memory, 100);
  std::printf("a brief shortage: %zu bytes\n", first.size());

  checked_heap.faults().fail_share(1, 1, 0);
  const auto second = kmem::make_owned_buffer(memory, 100);
  std::printf("a lasting shortage: %zu bytes\n", second.size());
  return first && !second ? 0 : 1;
}
