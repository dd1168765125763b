// What a scenario acts on: a heap, and a ledger of everything that the heap has handed out.
#pragma once

#include <memory>
#include <vector>

#include "backing.hpp"
#include "subject.hpp"

namespace explorer {

inline constexpr kmem::request sleeping{};
inline constexpr kmem::request not_sleeping{.up_to = kmem::effort::flush, .may_fail = true};

/// A size that takes exactly `count` pages, with or without a checked heap's record, if a size class has that many.
constexpr size_t pages(size_t count) { return count * backing::page_size - 112; }

class world {
 public:
  subject& heap;
  const subject::traits traits;

  /// The pages that `crowd` leaves free. A request for all of them is met only if nothing at all is stranded.
  const size_t room;

  explicit world(subject& s);

  /// Gives the heap its memory, and fills all of it but the room for the rest of the schedule.
  void crowd();

  /// Fills the room with blocks of one size.
  std::vector<void*> fill(size_t size);

  /// Frees what `crowd` took, and fails unless everything is back.
  void finish();

  /// The bytes that `crowd` gave the heap.
  size_t memory() const { return memory_; }

  /// A `cold` block passes by the caches.
  void* allocate(size_t size, const kmem::request& terms, bool cold = false);
  void free(void* p);

  /// Allocates, and frees again.
  void borrow(size_t size, const kmem::request& terms);

  std::unique_ptr<object_source> make_cache();
  object* take(object_source& cache, bool may_sleep);
  void give(object_source& cache, object* p);

 private:
  struct claim {
    char* start;
    size_t size;
    size_t stamped;  // this many bytes at the start hold `stamp`
    char stamp;
    bool cold;
  };

  void enter(const claim& c);
  claim strike(const void* p);

  std::vector<claim> ledger_;
  std::vector<void*> ballast_;
  size_t memory_;
  unsigned char last_stamp_ = 0;
};

}  // namespace explorer
