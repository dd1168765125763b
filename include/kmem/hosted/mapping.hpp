// The hosted platform's memory.
#pragma once

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

#include <kmem/hosted/memory_tool.hpp>
#include <kmem/hosted/system.hpp>

namespace kmem::detail {

struct mapping {
  static constexpr size_t huge_page = 2 << 20;

  static size_t system_page() noexcept { return static_cast<size_t>(getpagesize()); }

  /// Memory and swap, or the address space that the process may have if that is less.
  static size_t capacity() noexcept {
    const keep_errno kept;
    uint64_t bytes = SIZE_MAX / 2;
    if (struct sysinfo info{}; sysinfo(&info) == 0) {
      bytes = lesser(bytes, (uint64_t{info.totalram} + info.totalswap) * info.mem_unit);
    }
    if (rlimit space{}; getrlimit(RLIMIT_AS, &space) == 0) bytes = lesser<uint64_t>(bytes, space.rlim_cur);
    return static_cast<size_t>(bytes);
  }

  /// Zeroed memory on a multiple of `alignment`, or null.
  static char* map(size_t size, size_t alignment = 1) noexcept {
    const keep_errno kept;
    const size_t slack = saturating_sub(alignment, system_page());
    void* raw = mmap(nullptr, saturating_add(size, slack), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (raw == MAP_FAILED) return nullptr;
    const size_t lead = (0 - address_of(raw)) & (alignment - 1);
    char* p = static_cast<char*>(raw) + lead;
    if (lead != 0) munmap(raw, lead);
    if (lead != slack) munmap(p + size, slack - lead);
    return p;
  }

  static block grow(const growth& g, bool huge, bool wired) noexcept {
    const keep_errno kept;
    size_t size = saturating_align_up(g.wanted, huge_page);
    char* p = map_wired(size, huge_page, wired);
    if (p == nullptr) p = map_wired(size = saturating_align_up(g.minimum, system_page()), 1, wired);
    if (p == nullptr) return {};
    // A huge page is resident whole, which a small heap would notice.
    madvise(p, size, huge && g.mapped != 0 ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    process_memory_tool::mapped(p, size);
    return {p, size, true};
  }

  static void release(void* p, size_t size) noexcept {
    const keep_errno kept;
    process_memory_tool::unmapping(p, size);
    munmap(p, size);
  }

  /// True only if the range now reads as zeroes.
  static bool discard(void* p, size_t size) noexcept {
    const keep_errno kept;
    if ((address_of(p) | size) % system_page() != 0) return false;
    // The system would sooner or later fill a huge page that is partly discarded. Whole ones fault in afresh.
    forbid_huge_page(address_of(p));
    forbid_huge_page(address_of(p) + size);
    return madvise(p, size, MADV_DONTNEED) == 0;
  }

  static bool wire(void* p, size_t size) noexcept {
    const keep_errno kept;
    return (address_of(p) | size) % system_page() == 0 && mlock(p, size) == 0;
  }

  static void unwire(void* p, size_t size) noexcept {
    const keep_errno kept;
    munlock(p, size);
  }

 private:
  static char* map_wired(size_t size, size_t alignment, bool wired) noexcept {
    char* p = map(size, alignment);
    if (p == nullptr || !wired || wire(p, size)) return p;
    munmap(p, size);
    return nullptr;
  }

  /// Marks the whole huge page, which bounds the number of mappings by the number of huge pages. Where a region is not
  /// made of whole ones, the mark reaches a neighbour, and is only advice there too.
  static void forbid_huge_page(uintptr_t edge) noexcept {
    if (edge % huge_page != 0) madvise(reinterpret_cast<void*>(edge - edge % huge_page), huge_page, MADV_NOHUGEPAGE);
  }
};

}  // namespace kmem::detail
