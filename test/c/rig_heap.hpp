// The heap and the binding of one test program.
#pragma once

#include <kmem/c/binding.hpp>
#include <kmem/hosted.hpp>
#include <kmem/hosted/exportable_umem.hpp>

namespace rig {

#if defined(RIG_HEAP_checked)
using binding = kmem::c_binding<kmem::hosted::checked_heap>;
#elif defined(RIG_HEAP_sized)
struct size_only : kmem::hosted::options {
  static constexpr bool check_size = true;
};

struct binding : kmem::c_binding<kmem::hosted::heap_for<size_only> > {
  static constexpr kmem::hosted::exportable_umem_source<heap> umem{};
  static constexpr int ddi_version = 5;
};
#else
using binding = kmem::c_binding<kmem::hosted::default_heap>;
#endif

}  // namespace rig
