#include "driver.h"

#include <sys/kmem.h>
#include <sys/sunddi.h>

struct transfer {
  struct transfer* next;
  size_t sector;
  void* buffer; /* kept while the transfer is cached */
};

struct ramdisk {
  size_t sectors;
  unsigned char* store;
  ddi_umem_cookie_t cookie;
  kmem_cache_t* transfers;
  struct transfer* queue; /* newest first */
};

static int construct_transfer(void* object, void* disk, int kmflag) {
  struct transfer* t = object;
  (void)disk;
  t->buffer = kmem_alloc(RAMDISK_SECTOR, kmflag);
  return t->buffer != NULL ? 0 : -1;
}

static void destruct_transfer(void* object, void* disk) {
  (void)disk;
  kmem_free(((struct transfer*)object)->buffer, RAMDISK_SECTOR);
}

struct ramdisk* ramdisk_attach(size_t sectors) {
  struct ramdisk* disk = kmem_zalloc(sizeof *disk, KM_SLEEP);
  disk->sectors = sectors;
  disk->store = ddi_umem_alloc(sectors * RAMDISK_SECTOR, DDI_UMEM_SLEEP, &disk->cookie);
  disk->transfers = kmem_cache_create("ramdisk_transfer", sizeof(struct transfer), 0, construct_transfer,
                                      destruct_transfer, NULL, disk, NULL, 0);
  return disk;
}

void ramdisk_detach(struct ramdisk* disk) {
  ramdisk_interrupt(disk);
  kmem_cache_destroy(disk->transfers);
  ddi_umem_free(disk->cookie);
  kmem_free(disk, sizeof *disk);
}

int ramdisk_write(struct ramdisk* disk, size_t sector, const void* data, int kmflag) {
  struct transfer* t = sector < disk->sectors ? kmem_cache_alloc(disk->transfers, kmflag) : NULL;
  if (t == NULL) return -1;
  t->sector = sector;
  __builtin_memcpy(t->buffer, data, RAMDISK_SECTOR);
  t->next = __atomic_load_n(&disk->queue, __ATOMIC_RELAXED);
  while (!__atomic_compare_exchange_n(&disk->queue, &t->next, t, 1, __ATOMIC_RELEASE, __ATOMIC_RELAXED)) continue;
  return 0;
}

void ramdisk_interrupt(struct ramdisk* disk) {
  struct transfer *oldest = NULL, *next = NULL;
  for (struct transfer* t = __atomic_exchange_n(&disk->queue, NULL, __ATOMIC_ACQUIRE); t != NULL; t = next) {
    next = t->next;
    t->next = oldest;
    oldest = t;
  }
  for (struct transfer* t = oldest; t != NULL; t = next) {
    next = t->next;
    __builtin_memcpy(disk->store + t->sector * RAMDISK_SECTOR, t->buffer, RAMDISK_SECTOR);
    kmem_cache_free(disk->transfers, t);
  }
}

const unsigned char* ramdisk_sector(const struct ramdisk* disk, size_t sector) {
  return disk->store + sector * RAMDISK_SECTOR;
}
