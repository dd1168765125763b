// A region is a range of addresses with a mark for each page. There are two kinds:
//   memory that was given whole   [header][marks][descriptors][cells, on a hardened heap][the pages]
//   a directory of loans          [header][marks][a pointer to each page's loan], apart from the pages; see loans.hpp
#pragma once

#include <kmem/page/span.hpp>

namespace kmem::detail {

enum class region_kind : uint8_t { fixed, grown, directory };

/// A hardened heap has a *cell*, of one byte, for each stretch of this many bytes of a region's pages.
inline constexpr size_t cell_reach = 32;

/// All that the fast path reads of a region, besides the marks. All zero, it holds no address.
struct page_range {
  uintptr_t first_page = 0;  // an address over the page size
  atomic<size_t> marked;     // the pages whose marks are set up; the rest have never been used
};

template <size_t PageSize>
struct region : page_range {
  using span_type = span<PageSize>;
  using origin_type = span_origin<PageSize>;

  /// What a page costs, with its descriptor and its mark.
  static constexpr size_t page_cost = PageSize + sizeof(span_type) + sizeof(page_mark);

  /// An entry in the page map's hash table.
  struct link {
    atomic<link*> next;
    region* owner;
  };
  static constexpr unsigned most_links = 5;

  size_t pages;
  uintptr_t cell_base;  // where the cell for address 0 would be
  span_type* spans;
  char* given;  // the memory as it was given, header included
  size_t given_bytes;
  uint64_t physical;      // of `given`, where the platform places regions
  atomic<size_t> in_use;  // pages that are on no free list, or that a directory has on loan
  uint16_t zone;
  region_kind kind;
  bool dense;
  atomic<bool> retired;  // on its way out of the page map
  atomic<region*> next;
  region* next_to_mark;
  region* next_retired;
  link links[most_links];

  // Below, `cost` is `page_cost`, plus a page's cells if there are any.

  /// The bytes that are sure to yield `count` pages, at any alignment.
  static constexpr size_t bytes_for(size_t count, size_t cost) noexcept { return count * cost + overhead() + PageSize; }

  /// The pages that `create` would make of the memory.
  static size_t pages_in(const void* base, size_t size, size_t cost) noexcept {
    const uintptr_t end = (address_of(base) + size) & ~(PageSize - 1);
    const size_t usable = saturating_sub(saturating_sub(end, address_of(base)), overhead());
    return lesser<size_t>(usable / cost, UINT32_MAX);
  }

  /// Writes a header into the memory, and nothing else. Null if not even that fits.
  static region* create(void* base, size_t size, unsigned zone, region_kind kind, size_t cost) noexcept {
    if (size < overhead()) return nullptr;
    char* start = static_cast<char*>(base);
    auto* r = new (at{start + (0 - address_of(base)) % alignof(region)}) region{};
    r->pages = pages_in(base, size, cost);
    const uintptr_t table = align_up(address_of(r->marks() + r->pages) + sizeof(origin_type), 64);
    r->spans = reinterpret_cast<span_type*>(start + (table - address_of(start)));
    r->first_page = divide_up(address_of(r->spans + r->pages) + r->pages * (cost - page_cost), PageSize);
    if (cost != page_cost) r->cell_base = address_of(r->spans + r->pages) - address_of(r->first()) / cell_reach;
    new (at{reinterpret_cast<origin_type*>(r->spans) - 1}) origin_type{r->first(), r};
    r->given = start;
    r->given_bytes = size;
    r->zone = static_cast<uint16_t>(zone);
    r->kind = kind;
    return r;
  }

  /// Sets up the marks of the next `count` pages, and returns those as a run that the caller owns. One caller at a
  /// time.
  span_type* mark_next(size_t count, bool known_zero) noexcept {
    const size_t done = marked.load<relaxed>();
    if (!known_zero) __builtin_memset(static_cast<void*>(marks() + done), 0, count * sizeof(page_mark));
    span_type* run = spans + done;
    run->index = static_cast<uint32_t>(done);
    run->run = {static_cast<uint32_t>(count), 0, 0, known_zero, 0, 0};
    in_use.store<relaxed>(in_use.load<relaxed>() + count);
    marked.store<release>(done + count);
    return run;
  }

  KMEM_WARM page_mark* marks() noexcept { return reinterpret_cast<page_mark*>(this + 1); }
  KMEM_WARM char* first() const noexcept { return reinterpret_cast<char*>(first_page * PageSize); }
  KMEM_WARM size_t page_of(const void* p) const noexcept { return address_of(p) / PageSize - first_page; }

  KMEM_INLINE atomic<uint8_t>& cell_for(const void* p) const noexcept {
    return *reinterpret_cast<atomic<uint8_t>*>(cell_base + address_of(p) / cell_reach);
  }

  /// Of a directory.
  KMEM_WARM atomic<span_type*>* loans() noexcept { return reinterpret_cast<atomic<span_type*>*>(marks() + pages); }

 private:
  static constexpr size_t overhead() noexcept { return alignof(region) + sizeof(region) + sizeof(origin_type) + 64; }
};

}  // namespace kmem::detail
