// A PageSource with run-time state: each driver has a quota on a shared heap.
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>

struct quota {
  const char* driver;
  std::atomic<size_t> left;

  bool charge(size_t size) noexcept {
    size_t seen = left.load();
    while (seen >= size && !left.compare_exchange_weak(seen, seen - size)) continue;
    return seen >= size;
  }
};

/// It calls slab_source and does not derive from it: an inherited `take_cached` would bypass the quota.
struct quota_source {
  using heap = kmem::slab_source<kmem::hosted::default_heap>;
  static constexpr size_t page_size = heap::page_size;

  quota* account;  // a pointer, because allocators are copied

  kmem::block allocate(kmem::layout shape, const kmem::request& terms) const noexcept {
    if (!account->charge(shape.size)) {
      if (terms.may_fail) return {};
      std::fprintf(stderr, "%s is over its quota, and cannot take a failure\n", account->driver);
      std::abort();
    }
    const kmem::block b = heap::allocate(shape, terms);
    if (!b) account->left += shape.size;
    return b;
  }

  void deallocate(void* p, kmem::layout shape, kmem::caller from) const noexcept {
    heap::deallocate(p, shape, from);
    account->left += shape.size;
  }
};

using driver_memory = kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::double_word, quota_source>;

int main() {
  quota disk{"disk", 4096}, network{"network", 65536};
  const auto take = [](quota& account, size_t size) {
    auto buffer = kmem::make_owned_buffer(driver_memory{.source = {&account}}, size);
    std::printf("%s asks for %zu: %s, %zu left\n", account.driver, size, buffer ? "granted" : "refused",
                account.left.load());
    return buffer;
  };

  auto first = take(disk, 3000);
  const bool limited = !take(disk, 3000) && take(network, 3000);
  first.reset();
  return limited && take(disk, 3000) ? 0 : 1;
}
