#include <kmem/c/illumos.hpp>
#include <kmem/hosted.hpp>

KMEM_DEFINE_ILLUMOS_API(kmem::hosted::default_heap)
