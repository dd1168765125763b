/* Linux's own headers find the allocation flags under this name. */
#include "gfp.h"
