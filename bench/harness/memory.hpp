#pragma once

#include <cstddef>
#include <vector>

namespace bench {

void* map_scratch(std::size_t bytes);
void unmap_scratch(void* start, std::size_t bytes) noexcept;

/// The harness's arrays bypass malloc. Otherwise a peer's huge-page setting would speed up the harness too, and
/// arrays that were freed would hide some of the peer's footprint.
template <class T>
struct scratch_allocator {
  using value_type = T;

  scratch_allocator() = default;
  template <class U>
  explicit scratch_allocator(scratch_allocator<U>) {}

  T* allocate(std::size_t count) { return static_cast<T*>(map_scratch(count * sizeof(T))); }
  void deallocate(T* start, std::size_t count) noexcept { unmap_scratch(start, count * sizeof(T)); }
  bool operator==(const scratch_allocator&) const = default;
};

template <class T>
using scratch = std::vector<T, scratch_allocator<T>>;

/// The process's resident memory, without its code, its files and the harness's arrays.
double resident_memory();

/// Makes the whole block resident.
void write_pages(void* block, std::size_t bytes);

/// Throws if that is over half of the machine's memory.
void require_room(std::size_t bytes);

/// The most that the process's resident memory has grown, over the samples taken.
class memory_gauge {
 public:
  memory_gauge();

  /// Throws once half of the machine's memory is taken, counting `about_to_add`.
  void sample(std::size_t about_to_add = 0);
  double peak() const { return static_cast<double>(peak_ - start_); }

 private:
  std::size_t start_;
  std::size_t peak_;
};

}  // namespace bench
