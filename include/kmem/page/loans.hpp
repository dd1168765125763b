// A *loan* is memory from `grow` that has no header. It is one slab or one large block, is never split or merged, and
// goes back whole. Its descriptor and marks are in the *directory* of its tract, which is one page from `grow` too.
#pragma once

#include <kmem/page/page_map.hpp>

namespace kmem::detail {

template <size_t PageSize>
struct loan_record {
  union {
    void* given;
    loan_record* next;  // while it is spare
  };
  size_t given_bytes;
  span_origin<PageSize> origin;
  span<PageSize> descriptor;

  static loan_record* of(span<PageSize>* loan) noexcept {
    return reinterpret_cast<loan_record*>(reinterpret_cast<char*>(loan) - offsetof(loan_record, descriptor));
  }
};

/// The records of a directory: those that fit in its own page, and then in pages that it keeps until it goes.
/// The caller holds the zone's lock.
template <size_t PageSize>
class loan_directory {
  using region_type = region<PageSize>;
  using record = loan_record<PageSize>;
  static constexpr size_t tract = tract_pages<PageSize>;

 public:
  struct extension {
    extension* next;
    void* given;
    size_t given_bytes;
  };

  static loan_directory& of(region_type& r) noexcept { return *reinterpret_cast<loan_directory*>(r.loans() + tract); }

  /// Makes a page of memory the directory of the tract that holds `p`. It needs no lock.
  static region_type* create(block memory, const void* p, unsigned zone) noexcept {
    auto* r = new (at{aligned_start(memory)}) region_type{};
    r->first_page = address_of(p) / PageSize / tract * tract;
    r->pages = tract;
    r->marked.template store<relaxed>(tract);
    r->given = static_cast<char*>(memory.data);
    r->given_bytes = memory.size;
    r->zone = static_cast<uint16_t>(zone);
    r->kind = region_kind::directory;
    __builtin_memset(static_cast<void*>(r->marks()), 0, tract * (sizeof(page_mark) + sizeof(void*)));
    auto* self = new (at{&of(*r)}) loan_directory;
    self->add_records(self + 1, memory);
    return r;
  }

  void extend(block memory) noexcept {
    extensions_ = new (at{aligned_start(memory)}) extension{extensions_, memory.data, memory.size};
    add_records(extensions_ + 1, memory);
  }

  extension* extensions() const noexcept { return extensions_; }

  /// Null if it needs another page.
  record* take() noexcept { return spare_.pop(); }

  /// It needs no lock.
  void give(record* r) noexcept { spare_.push(r); }

 private:
  static char* aligned_start(block memory) noexcept {
    return static_cast<char*>(memory.data) + (0 - address_of(memory.data)) % alignof(region_type);
  }

  void add_records(void* from, block memory) noexcept {
    const uintptr_t end = address_of(memory.data) + PageSize;
    for (auto* r = static_cast<record*>(from); address_of(r + 1) <= end; ++r) give(r);
  }

  inbox<record> spare_;
  extension* extensions_ = nullptr;
};

}  // namespace kmem::detail
