// An AlignmentPolicy for a device whose burst size is known only once it has been probed.
#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstdio>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>

/// A block starts on a burst. One that fits in a page does not straddle two, which the device could not follow.
struct burst_aligned {
  size_t burst = 64;

  size_t alignment(size_t size, size_t page_size) const noexcept {
    return std::max(burst, std::bit_ceil(std::min(size, page_size)));
  }
};

using device_memory =
    kmem::allocator<kmem::may_sleep, kmem::zeroed, burst_aligned, kmem::slab_source<kmem::hosted::default_heap>>;

int main() {
  const device_memory memory{.alignment = {.burst = 256}};
  constexpr size_t page = device_memory::source_type::page_size;
  for (const size_t size : {24U, 600U, 1514U, 3000U}) {
    const auto buffer = kmem::make_owned_buffer(memory, size);
    const size_t offset = reinterpret_cast<uintptr_t>(buffer.data()) % page;
    std::printf("%4zu bytes at offset %4zu of their page\n", size, offset);
    if (offset % 256 != 0 || offset + size > page) return 1;
  }
}
