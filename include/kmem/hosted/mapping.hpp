// The hosted platform's memory.
#pragma once

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

#include <initializer_list>
#include <kmem/hosted/memory_tool.hpp>
#include <kmem/hosted/system.hpp>

namespace kmem::detail {

struct mapping {
  static constexpr size_t huge_page = 2 << 20;

  static size_t system_page() noexcept { return static_cast<size_t>(getpagesize()); }

  /// Memory and swap, or the address space or data that the process may have if that is less.
  static size_t capacity() noexcept {
    const keep_errno kept;
    uint64_t bytes = SIZE_MAX / 2;
    if (struct sysinfo info{}; sysinfo(&info) == 0) {
      bytes = lesser(bytes, (uint64_t{info.totalram} + info.totalswap) * info.mem_unit);
    }
    return lesser(static_cast<size_t>(bytes), lesser(limit_on(RLIMIT_AS), limit_on(RLIMIT_DATA)));
  }

  static size_t limit_on(decltype(RLIMIT_AS) resource) noexcept {
    const keep_errno kept;
    rlimit bound{};
    // Linux takes a limit of 0 on data for none.
    if (getrlimit(resource, &bound) != 0 || (resource == RLIMIT_DATA && bound.rlim_cur == 0)) return SIZE_MAX;
    return static_cast<size_t>(lesser<uint64_t>(bound.rlim_cur, SIZE_MAX));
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

  struct grown {
    block memory;
    bool could_not_wire = false;
  };

  static grown grow(const growth& g, bool huge, bool wired) noexcept {
    const keep_errno kept;
    grown result;
    for (const bool generous : {true, false}) {
      const size_t size =
          generous ? saturating_align_up(g.wanted, huge_page) : saturating_align_up(g.minimum, system_page());
      char* p = map(size, generous ? huge_page : 1);
      if (p == nullptr) continue;
      advise(p, size, huge);  // before the pages are faulted in by the lock
      result.could_not_wire = wired && !wire(p, size);
      if (result.could_not_wire) {
        munmap(p, size);
        continue;
      }
      process_memory_tool::mapped(p, size);
      return {{p, size, true}};
    }
    return result;
  }

  /// Says so either way, since the system's default may be either.
  static void advise(void* p, size_t size, bool huge) noexcept {
    madvise(p, size, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  }

  static void release(void* p, size_t size) noexcept {
    const keep_errno kept;
    process_memory_tool::unmapping(p, size);
    munmap(p, size);
  }

  /// True only if the range now reads as zeroes.
  static bool discard(void* p, size_t size, bool huge) noexcept {
    const keep_errno kept;
    if ((address_of(p) | size) % system_page() != 0 || madvise(p, size, MADV_DONTNEED) != 0) return false;
    if (!huge) return true;
    // The system would sooner or later fill a huge page that is partly discarded. Whole ones may fault in afresh.
    const uintptr_t first = align_up(address_of(p), huge_page), end = (address_of(p) + size) / huge_page * huge_page;
    if (first < end) advise(reinterpret_cast<void*>(first), end - first, true);
    forbid_huge_page(address_of(p));
    forbid_huge_page(address_of(p) + size);
    return true;
  }

  static bool wire(void* p, size_t size) noexcept {
    const keep_errno kept;
    return (address_of(p) | size) % system_page() == 0 && mlock(p, size) == 0;
  }

  /// Locks do not nest, so this would undo the program's own `mlockall`.
  static void unwire(void* p, size_t size) noexcept {
    const keep_errno kept;
    if (!is_all_locked()) munlock(p, size);
  }

  static void pass_through_memory_map() noexcept {
    const keep_errno kept;
    if (char* p = map(system_page())) munmap(p, system_page());
  }

  /// Whether `mlockall` is in force: an old page is locked, or a new one would be.
  static bool is_all_locked() noexcept {
    static constexpr char old_page = 0;
    if (is_locked(reinterpret_cast<const void*>(address_of(&old_page) / system_page() * system_page()))) return true;
    void* fresh = mmap(nullptr, system_page(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (fresh == MAP_FAILED) return errno == EAGAIN;  // as it is when the lock would pass the limit
    const bool locked = is_locked(fresh);
    munmap(fresh, system_page());
    return locked;
  }

 private:
  static bool is_locked(const void* page) noexcept {
    return syscall(SYS_msync, page, system_page(), MS_INVALIDATE) != 0 && errno == EBUSY;
  }

  /// Marks the whole huge page, which bounds the number of mappings by the number of huge pages. Where a region is not
  /// made of whole ones, the mark reaches a neighbour, and is only advice there too.
  static void forbid_huge_page(uintptr_t edge) noexcept {
    if (edge % huge_page != 0) madvise(reinterpret_cast<void*>(edge - edge % huge_page), huge_page, MADV_NOHUGEPAGE);
  }
};

}  // namespace kmem::detail
