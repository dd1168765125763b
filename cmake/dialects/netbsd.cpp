#include <kmem/c/netbsd.hpp>
#include <kmem/hosted.hpp>

#ifdef KMEM_SIZE
struct kmem_size_options : kmem::hosted::options {
  static constexpr bool check_size = true;
};
KMEM_DEFINE_NETBSD_API(kmem::hosted::heap_for<kmem_size_options>)
#else
KMEM_DEFINE_NETBSD_API(kmem::hosted::default_heap)
#endif
