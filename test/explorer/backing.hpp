// The simulated machine's memory. Addresses differ between runs only in bits that the heap does not act on.
#pragma once

#include <functional>
#include <kmem/platform/platform.hpp>

namespace explorer::backing {

inline constexpr size_t page_size = 4096;

/// The most bytes that `grow` has out at once.
inline size_t budget;

/// Runs inside the grow hook, if set.
inline std::function<void(const kmem::growth&)> on_grow;

void reset();

/// Memory for `add_region`.
void* fixed(size_t bytes);

kmem::block grow(const kmem::growth& g);
void release(void* p, size_t bytes);
bool discard(void* p, size_t bytes);

size_t grown_bytes();

}  // namespace explorer::backing
