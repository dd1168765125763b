#pragma once

#include <kmem/check/record.hpp>
#include <kmem/platform/report.hpp>

namespace kmem::detail {

/// Stands for the size of a call that takes none.
inline constexpr size_t no_size = SIZE_MAX - 1;

/// A call as a message shows it.
struct call {
  caller from;
  const void* address = nullptr;
  size_t size = no_size;
  bool has_address = true;
};

/// Panics with one line: the call, the fault, and what is known of the block.
template <class P, class Options>
[[noreturn]] KMEM_COLD KMEM_PRINTF(4, 5) void diagnose(const call& c, const history* block, const char* cache,
                                                       const char* format, ...) noexcept {
  line<P, 640> message;
  message.add("kmem: %s(", c.from.function);
  if (c.has_address) c.address != nullptr ? message.add("%p", c.address) : message.add("NULL");
  if (c.size != no_size) message.add("%s%zu", c.has_address ? ", " : "", c.size);
  message.add("): ");
  va_list arguments;
  va_start(arguments, format);
  message.add_list(format, arguments);
  va_end(arguments);
  if (cache != nullptr) message.add("; in cache '%s'", cache);
  if (Options::track_sites && block != nullptr) {
    message.add("; allocated at ").add_site(block->allocated_at);
    if (block->freed_at != nullptr) message.add("; last freed at ").add_site(block->freed_at);
  }
  if (c.from.site != nullptr) message.add("; called at ").add_site(c.from.site);
  message.fatal();
}

}  // namespace kmem::detail
