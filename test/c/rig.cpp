#include "rig.hpp"

#include <kmem/c/illumos.hpp>
#include <kmem/c/linux.hpp>
#include <kmem/heap/statistics.hpp>

#include "rig_heap.hpp"

#ifndef RIG_HEAP_default
KMEM_DEFINE_ILLUMOS_API_WITH(rig::binding)
KMEM_DEFINE_LINUX_API_WITH(rig::binding)
#endif

namespace rig {

using options = kmem::detail::bound_options<binding>;

const bool checks_size = options::check_size;
const bool checks_everything = options::check_flags;
const bool shares_umem = kmem::detail::illumos::SharesPages<decltype(binding::umem)>;
const int ddi_version = binding::ddi_version;

size_t held_after_reap() {
  binding::heap.reap();
  return binding::heap.held();
}

void set_limit(size_t bytes) { binding::heap.set_limit(bytes); }
size_t sleeps() { return kmem::statistics_of<1>(binding::heap).sleeps; }
uint64_t physical_address(const void* p) { return binding::heap.physical_address(p); }

void as_interrupt(void (*code)()) {
  const kmem::hosted::interrupt_scope scope;
  code();
}

}  // namespace rig
