/* A disk driver in the NetBSD manner: names, a temporary buffer, and events that an interrupt queues. */
#include <stdio.h>
#include <string.h>

#include <sys/kmem.h>

struct event {
  struct event* next;
  int block;
};

struct disk {
  char* name;
  char* label;
  struct event* events;
};

static struct disk* disk_attach(int unit, const char* label) {
  struct disk* d = kmem_zalloc(sizeof *d, KM_SLEEP);
  d->name = kmem_asprintf("wd%d", unit);
  d->label = kmem_strndup(label, 16, KM_SLEEP);
  return d;
}

/* Only the kmem_intr_ functions are legal here. */
static void disk_interrupt(struct disk* d, int block) {
  struct event* e = kmem_intr_alloc(sizeof *e, KM_NOSLEEP);
  if (e == NULL) return;
  e->block = block;
  e->next = d->events;
  d->events = e;
}

static int disk_drain(struct disk* d) {
  int count = 0;
  for (struct event* e; (e = d->events) != NULL; count++) {
    printf("%s: block %d is done\n", d->name, e->block);
    d->events = e->next;
    kmem_intr_free(e, sizeof *e);
  }
  return count;
}

/* Most requests are small enough for the stack. */
static void disk_ioctl(const struct disk* d, size_t size) {
  char stack[128];
  char* buffer = kmem_tmpbuf_alloc(size, stack, sizeof stack, KM_SLEEP);
  memset(buffer, 0, size);
  printf("%s: a request of %zu bytes uses the %s\n", d->name, size, buffer == stack ? "stack" : "heap");
  kmem_tmpbuf_free(buffer, size, stack);
}

static void disk_detach(struct disk* d) {
  kmem_strfree(d->label);
  kmem_strfree(d->name);
  kmem_free(d, sizeof *d);
}

int main(void) {
  struct disk* d = disk_attach(0, "a label that is too long for its field");
  printf("%s: label '%s'\n", d->name, d->label);
  disk_ioctl(d, 64);
  disk_ioctl(d, 4096);
  for (int block = 0; block < 3; block++) disk_interrupt(d, block);
  const int done = disk_drain(d);
  disk_detach(d);
  return done == 3 ? 0 : 1;
}
