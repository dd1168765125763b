#pragma once

#include <kmem/compat/linux/linux/slab.h>
#include <cstddef>

#include "trace/event.hpp"

namespace bench {

/// The Linux functions, which c_definitions.cpp defines where no caller can inline them. They align a power of two to
/// its size.
struct linux_functions {
  static void* allocate(std::size_t size) { return kmalloc(size, GFP_KERNEL); }
  static void deallocate(void* block, std::size_t) { kfree(block); }

  static void* allocate_as(const trace::event& e) {
    const gfp_t flags = e.may_sleep ? GFP_KERNEL : GFP_ATOMIC;
    return e.what == trace::action::allocate_zeroed ? kzalloc(e.size, flags) : kmalloc(e.size, flags);
  }
};

}  // namespace bench
