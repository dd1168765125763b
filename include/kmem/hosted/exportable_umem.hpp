// Pages that a second process can map.
#pragma once

#include <fcntl.h>

#include <kmem/hosted/mapping.hpp>
#include <kmem/source/umem.hpp>

namespace kmem::hosted {

/// A `umem_source` that can put a block's pages in a file of their own. The heap counts and checks them as ever.
/// Whoever holds the file can reach that block and nothing else, even after the block is freed.
template <auto& Heap>
struct exportable_umem_source : umem_source<Heap> {
  /// Replaces the contents of a block with zeroes, and returns the descriptor of its file. -1 if the system refuses.
  static int share(block b) noexcept {
    const detail::keep_errno kept;
    const detail::no_cancellation uncancelled;
    const int file = create_file(b);
    if (file >= 0 && replace(b, MAP_SHARED, file)) return file;
    detail::warn<platform>("the %zu bytes at %p cannot be exported: errno %d", b.size, b.data, errno);
    if (file >= 0) unshare(b, file);  // a failed mmap may have removed what was there
    return -1;
  }

  /// Closes the file, and makes the pages private again. A shared block needs this before it is freed.
  static void unshare(block b, int file) noexcept {
    const detail::keep_errno kept;
    const detail::no_cancellation uncancelled;
    if (!replace(b, MAP_PRIVATE | MAP_ANONYMOUS, -1)) {
      detail::die<platform>("the %zu exported bytes at %p cannot be made private: errno %d", b.size, b.data, errno);
    }
    close(file);
  }

 private:
  using platform = typename detail::heap_type<Heap>::platform;

  static int create_file(block b) noexcept {
    errno = EINVAL;
    if ((detail::address_of(b.data) | b.size) % detail::mapping::system_page() != 0) return -1;
    const int file = memfd_create("kmem-umem", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (file < 0) return -1;
    // Sealed, or the other process could cut the file short and make this one fault.
    constexpr int seals = F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL;
    if (ftruncate(file, static_cast<off_t>(b.size)) == 0 && fcntl(file, F_ADD_SEALS, seals) == 0) return file;
    close(file);
    return -1;
  }

  static bool replace(block b, int kind, int file) noexcept {
    if (mmap(b.data, b.size, PROT_READ | PROT_WRITE, kind | MAP_FIXED, file, 0) == MAP_FAILED) return false;
    if (file < 0) rejoin(b);
    // The lock went with the old pages.
    if (detail::heap_type<Heap>::options::wired) return mlock(b.data, b.size) == 0;
    if (detail::mapping::is_all_locked()) mlock(b.data, b.size);
    return true;
  }

  /// A mapping merges with its neighbours only if it has their advice, which a discard may have changed for a huge
  /// page.
  static void rejoin(block b) noexcept {
    constexpr size_t unit = detail::mapping::huge_page;
    auto& core = core_of(Heap);
    const auto* home = (detail::section(core), core.pages.map.find(b.data));
    if (home == nullptr || home->kind == detail::region_kind::fixed) return;
    const uintptr_t base = detail::address_of(home->given), start = detail::address_of(b.data);
    const uintptr_t first = detail::greater(base, start / unit * unit);
    const uintptr_t end = detail::lesser(base + home->given_bytes, detail::align_up(start + b.size, unit));
    detail::mapping::advise(reinterpret_cast<void*>(first), end - first, platform::has_huge_pages(*home));
  }
};

}  // namespace kmem::hosted
