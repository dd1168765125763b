// Without exceptions, a failure must end the program with a message.
#include <unistd.h>

#include <csignal>
#include <kmem/adapters/memory_resource.hpp>
#include <kmem/adapters/std_allocator.hpp>
#include <string_view>
#include <vector>

struct empty_source {
  static constexpr size_t page_size = 4096;
  static kmem::block allocate(kmem::layout, const kmem::request&) noexcept { return {}; }
  static void deallocate(void*, kmem::layout, kmem::caller) noexcept {}
};
using nothing = kmem::allocator<kmem::no_sleep, kmem::uninitialized, kmem::double_word, empty_source>;

int main(int, char** argv) {
  std::signal(SIGABRT, [](int) { _exit(0); });
  kmem::memory_resource<nothing> resource;
  if (std::string_view(argv[1]) == "memory_resource") return resource.allocate(7) != nullptr;
  return std::vector<int, kmem::std_allocator<int, nothing>>(7)[0];
}
