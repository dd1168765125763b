// Tests every error path of a small driver by failing each of its allocations in turn. One of them leaks.
#include <cstdio>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>

namespace {

constexpr auto& heap = kmem::hosted::checked_heap;
using memory = kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::cache_line, kmem::slab_source<heap>>;

constexpr size_t buffer_size = 2048;
constexpr int ring_size = 4;

struct card {
  void* buffers[ring_size];
};

void detach(card* c) {
  for (void* buffer : c->buffers) {
    if (buffer != nullptr) memory{}.deallocate(buffer, buffer_size);
  }
  memory{}.deallocate(c, sizeof(card));
}

void forget(card* c) { memory{}.deallocate(c, sizeof(card)); }

card* attach(void (*undo)(card*)) {
  auto* c = static_cast<card*>(memory{}.allocate(sizeof(card)));
  if (c == nullptr) return nullptr;
  for (void*& buffer : c->buffers) {
    buffer = memory{}.allocate(buffer_size);
    if (buffer == nullptr) {
      undo(c);
      return nullptr;
    }
  }
  return c;
}

bool leaks(const char* name, void (*undo)(card*)) {
  const kmem::fault_sweep sweep = kmem::fail_each_allocation(heap, [=] {
    if (card* c = attach(undo)) detach(c);
  });
  if (!sweep.leaked()) {
    std::printf("%s: no leak in %zu runs\n", name, sweep.runs);
    return false;
  }
  std::printf("%s: leaks when request %zu fails\n", name, sweep.failed_request);
  kmem::print_leaks(heap, sweep.leaks, std::puts);
  return true;
}

}  // namespace

int main() {
  const bool found = leaks("An error path that frees only the card", forget);
  const bool fixed = !leaks("An error path that frees its buffers too", detach);
  return found && fixed ? 0 : 1;
}
