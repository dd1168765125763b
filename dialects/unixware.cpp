#include <kmem/c/unixware.hpp>
#include <kmem/hosted.hpp>

#ifdef KMEM_CHECKED
KMEM_EXTERN_HOSTED_HEAP(kmem::hosted::checked_options)
KMEM_DEFINE_UNIXWARE_API(kmem::hosted::checked_heap)
#else
KMEM_DEFINE_UNIXWARE_API(kmem::hosted::default_heap)
#endif
