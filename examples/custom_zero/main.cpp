// A ZeroPolicy that fills blocks with patterns, so that a dump shows what was never written and what was freed.
#include <cstdio>
#include <cstring>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>

struct patterned {
  unsigned char fresh = 0xa5;
  unsigned char freed = 0x6b;

  void on_allocate(kmem::block b) const noexcept { std::memset(b.data, fresh, b.size); }
  void on_deallocate(kmem::block b) const noexcept { std::memset(b.data, freed, b.size); }
};

using marked =
    kmem::allocator<kmem::may_sleep, patterned, kmem::double_word, kmem::slab_source<kmem::hosted::default_heap>>;

int main() {
  const auto message = kmem::make_owned_buffer(marked{.zero = {.fresh = 0xcd}}, 8);
  std::memset(message.data(), 1, 3);
  for (const unsigned char byte : message) std::printf("%02x ", byte);
  std::puts("");
  return message[3] == 0xcd && message[7] == 0xcd ? 0 : 1;
}
