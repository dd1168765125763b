#include <kmem/c/netbsd.hpp>

#include "rig_heap.hpp"

KMEM_DEFINE_NETBSD_API_WITH(rig::binding)
