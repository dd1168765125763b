#include <kmem/c/linux.hpp>
#include <kmem/hosted.hpp>

KMEM_DEFINE_LINUX_API(kmem::hosted::default_heap)
