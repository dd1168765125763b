#include <kmem/c/unixware.hpp>
#include <kmem/hosted.hpp>

KMEM_DEFINE_UNIXWARE_API(kmem::hosted::default_heap)
