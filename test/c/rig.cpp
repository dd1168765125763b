#include "rig.hpp"

#include <kmem/c/linux.hpp>
#include <kmem/c/openzfs.hpp>
#include <kmem/heap/statistics.hpp>

#include "rig_heap.hpp"

#if defined(RIG_HEAP_checked)
KMEM_EXTERN_HOSTED_HEAP(kmem::hosted::checked_options)
#elif defined(RIG_HEAP_sized)
KMEM_DEFINE_OPENZFS_API_WITH(rig::binding)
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
