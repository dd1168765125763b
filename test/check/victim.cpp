// victim HEAP KIND FAULT: makes one mistake with one block, or all, or none.
#include <cstring>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <string_view>

namespace {

struct object {
  char bytes[100] = {};
};

void misuse(std::string_view fault, size_t size, auto allocate, auto deallocate) {
  const auto has = [&](std::string_view one) { return fault == one || fault == "all"; };
  for (int i = 0; i < 3; ++i) deallocate(std::memset(allocate(), 1, size));
  void* block = allocate();
  volatile char* p = static_cast<char*>(block);
  if (has("uninitialised") && p[0] == 42) p[1] = 0;
  p[0] = 1;
  p[size - 1] = 1;
  if (has("overrun")) p[size] = 1;
  if (has("underrun")) p[-1] = 1;
  deallocate(block);
  if (has("after-free")) p[0] = 1;
}

template <auto& Heap>
void run(std::string_view kind, std::string_view fault) {
  if (kind == "object") {
    kmem::object_cache<object, Heap> cache("objects");
    misuse(
        fault, sizeof(object), [&]() -> void* { return cache.allocate(); },
        [&](void* p) { cache.deallocate(static_cast<object*>(p)); });
  } else {
    const size_t size = kind == "large" ? 2 << 20 : 64;
    misuse(fault, size, [=] { return Heap.allocate(size); }, [=](void* p) { Heap.deallocate(p, size); });
  }
  Heap.reap();
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const bool checked = std::string_view(argv[1]) == "checked";
  checked ? run<kmem::hosted::checked_heap>(argv[2], argv[3]) : run<kmem::hosted::default_heap>(argv[2], argv[3]);
}
