/* A RAM disk, written in C against the illumos interface. */
#ifndef DRIVER_H
#define DRIVER_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RAMDISK_SECTOR 512

struct ramdisk;

struct ramdisk* ramdisk_attach(size_t sectors);
void ramdisk_detach(struct ramdisk* disk);

/* Queues a write, and copies the data. Returns 0, or -1 for a bad sector or a lack of memory. */
int ramdisk_write(struct ramdisk* disk, size_t sector, const void* data, int kmflag);

/* Completes the queued writes. */
void ramdisk_interrupt(struct ramdisk* disk);

const unsigned char* ramdisk_sector(const struct ramdisk* disk, size_t sector);

#ifdef __cplusplus
}
#endif

#endif
