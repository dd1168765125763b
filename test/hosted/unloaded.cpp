#include <kmem/hosted.hpp>

extern "C" [[gnu::visibility("default")]] int use_heap() {
  auto& heap = kmem::hosted::default_heap;
  heap.deallocate(heap.allocate(100), 100);
  return heap.release_all() ? 1 : 0;
}
