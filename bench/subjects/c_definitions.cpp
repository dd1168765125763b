#include <kmem/c/illumos.hpp>
#include <kmem/c/linux.hpp>
#include <kmem/hosted.hpp>

KMEM_DEFINE_ILLUMOS_API(kmem::hosted::default_heap)
KMEM_DEFINE_LINUX_API(kmem::hosted::default_heap)
