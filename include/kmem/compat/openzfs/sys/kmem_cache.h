/* OpenZFS finds its object caches under this name. See docs/openzfs.md. */
#include "kmem.h"
