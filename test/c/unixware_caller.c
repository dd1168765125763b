/* The synopsis of the manual page, restated: a signature that differs does not compile. */
#include <sys/types.h>

#include <sys/kmem.h>

#include <sys/ddi.h>

void* kmem_alloc(size_t size, int flag);

paddr_t unixware_caller(void) {
  paddr_t address = 0;
  physreq_t* request = physreq_alloc(KM_SLEEP);
  request->phys_align = ptob(4);
  request->phys_dmasize = 24;
  if (physreq_prep(request, KM_SLEEP)) {
    void* buffer = kmem_alloc_physreq(ptob(1), request, KM_SLEEP);
    address = kmem_physical_address(buffer);
    kmem_free(buffer, ptob(1));
  }
  physreq_free(request);
  return address;
}
