// What a scenario acts on: a heap, and a ledger of everything that the heap has handed out.
#pragma once

#include <memory>
#include <vector>

#include "backing.hpp"
#include "subject.hpp"

namespace explorer {

inline constexpr kmem::request sleeping{};
inline constexpr kmem::request not_sleeping{.up_to = kmem::effort::flush, .may_fail = true};

/// Passes by the caches.
inline constexpr kmem::placement cold{.cold = true};

/// A size that takes exactly `count` pages, with or without a checked heap's record, if a size class has that many.
constexpr size_t pages(size_t count) { return count * backing::page_size - 112; }

class world {
 public:
  subject& heap;
  const subject::traits traits;

  /// The pages that `crowd` leaves free. A request for all of them is met only if nothing at all is stranded.
  const size_t room;

  explicit world(subject& s);

  /// Whether a destructor must keep out of interrupts and from under spin locks.
  bool destructors_need_a_thread = false;

  /// Gives a zone its memory, and fills all of it but the room for the rest of the schedule. Zone 0 comes first.
  void crowd(unsigned zone = 0);

  /// Fills the room with blocks of one size.
  std::vector<void*> fill(size_t size, unsigned zone = 0);

  /// Frees what `crowd` took, and fails unless everything is back.
  void finish();

  /// The bytes that `crowd` gives a zone.
  size_t memory() const { return memory_; }

  void* allocate(size_t size, const kmem::request& terms, const kmem::placement& where = {});
  void free(void* p);

  /// Tries to change the size of a block where it stands.
  void resize(void* p, size_t size);

  /// Allocates, and frees again.
  void borrow(size_t size, const kmem::request& terms, const kmem::placement& where = {});

  /// Whether the fast path has a block of this size, just after one was freed.
  bool caches(size_t size);

  std::unique_ptr<object_source> make_cache();
  object* take(object_source& cache, bool may_sleep);
  void give(object_source& cache, object* p);

 private:
  struct claim {
    char* start;
    size_t size;
    size_t stamped;  // this many bytes at the start hold `stamp`
    char stamp;
    bool placed;
  };

  void enter(const claim& c);
  claim strike(const void* p);

  std::vector<claim> ledger_;
  std::vector<void*> ballast_;
  size_t memory_;
  size_t at_first_ = 0;  // the bytes that were available in the regions when they were new
  unsigned char last_stamp_ = 0;
};

}  // namespace explorer
