#pragma once

#include <kmem/support/atomic.hpp>
#include <kmem/support/bits.hpp>

namespace kmem {

/// Makes requests fail on purpose. Only those that are allowed to fail are counted, and only they are failed.
class fault_injector {
 public:
  /// Fails the `n`th request from now on, counted from 1.
  void fail_nth(size_t n) noexcept { nth_.store(n == 0 ? 0 : requests() + n); }

  /// Fails about `count` in every `out_of` requests. A seed always picks the same ones.
  void fail_share(uint32_t count, uint32_t out_of, uint32_t seed) noexcept {
    seed_.store(seed);
    share_start_.store(requests());
    share_count_.store(count);
    share_out_of_.store(out_of);
  }

  /// Fails the requests whose site lies within `length` bytes of `site`.
  void fail_site(const void* site, size_t length = 1) noexcept {
    site_.store(detail::address_of(site));
    site_length_.store(length);
  }

  /// Stops failing, and resets the counts.
  void clear() noexcept {
    nth_.store(0);
    share_out_of_.store(0);
    site_length_.store(0);
    requests_.store(0);
    injected_.store(0);
    last_site_.store(nullptr);
  }

  size_t injected() const noexcept { return injected_.load(); }

  /// The site of the last request that was failed.
  const void* last_site() const noexcept { return last_site_.load(); }

  /// Counts a request, and decides it.
  bool should_fail(const void* site) noexcept {
    const size_t nth = nth_.load<detail::relaxed>();
    const uint32_t out_of = share_out_of_.load<detail::relaxed>();
    const size_t length = site_length_.load<detail::relaxed>();
    if (nth == 0 && out_of == 0 && length == 0) return false;
    const size_t number = requests_.fetch_add(1) + 1;
    const bool drawn = out_of != 0 && draw(number - share_start_.load()) % out_of < share_count_.load();
    if (number != nth && !drawn && detail::address_of(site) - site_.load() >= length) return false;
    injected_.fetch_add(1);
    last_site_.store(site);
    return true;
  }

 private:
  size_t requests() const noexcept { return requests_.load(); }

  uint32_t draw(uint64_t number) const noexcept {
    uint64_t x = number ^ uint64_t { seed_.load() } << 32;
    for (int round = 0; round < 3; ++round) x = (x ^ x >> 31) * 0x9e3779b97f4a7c15;
    return static_cast<uint32_t>(x >> 32);
  }

  detail::atomic<size_t> requests_, injected_, nth_, share_start_, site_length_;
  detail::atomic<uint32_t> share_count_, share_out_of_, seed_;
  detail::atomic<uintptr_t> site_;
  detail::atomic<const void*> last_site_;
};

}  // namespace kmem
