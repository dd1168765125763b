// The simulated machine's memory. Addresses differ between runs only in bits that the heap does not act on.
#pragma once

#include <functional>
#include <kmem/platform/platform.hpp>

namespace explorer::backing {

inline constexpr size_t page_size = 4096;

/// The most bytes that `grow` has out at once.
inline size_t budget;

/// Whether `grow` gives only the minimum.
inline bool frugal;

/// Runs inside the grow hook, if set.
inline std::function<void(const kmem::growth&)> on_grow;

void reset();

/// Memory for `add_region`.
void* fixed(size_t bytes, unsigned zone = 0);

kmem::block grow(const kmem::growth& g);
void release(void* p, size_t bytes);
void release_anywhere(void* p, size_t bytes);  ///< For a port that takes small loans.
bool discard(void* p, size_t bytes);

size_t grown_bytes();
unsigned zone_of(const void* p);

/// Zone 0 lies above 4 GiB, and any other below.
uint64_t physical_address(const void* p);

}  // namespace explorer::backing
