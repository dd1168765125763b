#include <kmem/c/unixware.hpp>

#include "rig_heap.hpp"

KMEM_DEFINE_UNIXWARE_API_WITH(rig::binding)
