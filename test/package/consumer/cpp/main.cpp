#include <cstdio>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>

using memory =
    kmem::allocator<kmem::may_sleep, kmem::zeroed, kmem::double_word, kmem::slab_source<kmem::hosted::default_heap>>;

int main() {
  auto* text = static_cast<char*>(memory{}.allocate(16));
  text[0] = 'o';
  text[1] = 'k';
  std::puts(text);
  memory{}.deallocate(text, 16);
}
