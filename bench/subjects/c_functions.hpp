#pragma once

#include <sys/kmem.h>

#include <cstddef>

#include "trace/event.hpp"

namespace bench {

/// The illumos functions, which c_definitions.cpp defines where no caller can inline them.
struct c_functions {
  static void* allocate(std::size_t size) { return kmem_alloc(size, KM_SLEEP); }
  static void deallocate(void* block, std::size_t size) { kmem_free(block, size); }

  static void* allocate_as(const trace::event& e) {
    const int flags = e.may_sleep ? KM_SLEEP : KM_NOSLEEP;
    return e.what == trace::action::allocate_zeroed ? kmem_zalloc(e.size, flags) : kmem_alloc(e.size, flags);
  }
};

}  // namespace bench
