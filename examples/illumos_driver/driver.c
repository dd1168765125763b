/* A frame grabber in the illumos manner: soft state, a cache of constructed commands, and a frame for a user to map. */
#include <stdio.h>
#include <sys/types.h>

#include <sys/kmem.h>
#include <sys/sunddi.h>

enum { frame_bytes = 640 * 480, frames = 1000 };

struct command {
  struct grabber* owner; /* set once, by the constructor */
  int frame;
};

struct grabber {
  char* name;
  kmem_cache_t* commands;
  int constructed;
  unsigned char* frame;
  ddi_umem_cookie_t cookie;
};

static int command_construct(void* buffer, void* owner, int flag) {
  struct command* command = buffer;
  (void)flag;
  command->owner = owner;
  command->owner->constructed++;
  return 0;
}

static struct grabber* grabber_attach(int instance) {
  struct grabber* g = kmem_zalloc(sizeof *g, KM_SLEEP);
  g->name = kmem_asprintf("grabber%d", instance);
  g->commands = kmem_cache_create(g->name, sizeof(struct command), 0, command_construct, NULL, NULL, g, NULL, 0);
  g->frame = ddi_umem_alloc(frame_bytes, DDI_UMEM_SLEEP, &g->cookie);
  return g;
}

/* An interrupt may not sleep, so it drops the frame if there is no memory. */
static int grabber_interrupt(struct grabber* g, int frame) {
  struct command* command = kmem_cache_alloc(g->commands, KM_NOSLEEP);
  if (command == NULL) return 0;
  command->frame = frame;
  command->owner->frame[command->frame] = 0xff;
  kmem_cache_free(g->commands, command);
  return 1;
}

/* A kernel would enter the pages into the user's page table here. */
static int map_for_user(const kmem_umem_extent_t* extent, void* name) {
  printf("%s: maps %zu bytes at physical 0x%llx\n", (char*)name, extent->size, (unsigned long long)extent->position);
  return 0;
}

static int grabber_devmap(struct grabber* g, size_t offset, size_t length) {
  return kmem_umem_export(g->cookie, offset, length, map_for_user, g->name);
}

static void grabber_detach(struct grabber* g) {
  ddi_umem_free(g->cookie);
  kmem_cache_destroy(g->commands);
  kmem_strfree(g->name);
  kmem_free(g, sizeof *g);
}

int main(void) {
  struct grabber* g = grabber_attach(0);
  int grabbed = 0;
  for (int frame = 0; frame < frames; frame++) grabbed += grabber_interrupt(g, frame);
  printf("%s: %d frames, %d constructor call(s)\n", g->name, grabbed, g->constructed);

  const size_t size = kmem_umem_size(g->cookie);
  const int mapped = grabber_devmap(g, 0, size) == 0;
  const int refused = grabber_devmap(g, 0, 2 * size) == KMEM_UMEM_BAD_RANGE;
  printf("%s: a mapping past the end is %s\n", g->name, refused ? "refused" : "ALLOWED");
  grabber_detach(g);
  return grabbed == frames && mapped && refused ? 0 : 1;
}
