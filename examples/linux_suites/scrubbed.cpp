// The Linux functions with the promise of init_on_alloc=1 and init_on_free=1, which lib/test_meminit.c checks.
#include <kmem/c/linux.hpp>
#include <kmem/hosted.hpp>

#ifdef KMEM_CHECKED
KMEM_EXTERN_HOSTED_HEAP(kmem::hosted::checked_options)
using plain = kmem::c_binding<kmem::hosted::checked_heap>;
#else
using plain = kmem::c_binding<kmem::hosted::default_heap>;
#endif

struct wiping : plain {
  static constexpr kmem::scrubbed zero{};
};

KMEM_DEFINE_LINUX_API_WITH(wiping)
