#include <kmem/c/netbsd.hpp>
#include <kmem/hosted.hpp>

#if defined(KMEM_CHECKED)
KMEM_EXTERN_HOSTED_HEAP(kmem::hosted::checked_options)
KMEM_DEFINE_NETBSD_API(kmem::hosted::checked_heap)
#elif defined(KMEM_SIZE)
struct kmem_size_options : kmem::hosted::options {
  static constexpr bool check_size = true;
};
KMEM_DEFINE_NETBSD_API(kmem::hosted::heap_for<kmem_size_options>)
#else
KMEM_DEFINE_NETBSD_API(kmem::hosted::default_heap)
#endif
