/* A network driver in the Linux manner: a ring that a user resizes, receive buffers from an interrupt, and a key. */
#include <errno.h>
#include <stdio.h>

#include <linux/slab.h>

struct nic {
  char* name;
  void* key;
  void** ring;
  size_t slots;
};

/* On failure the old ring stays. New slots are NULL. */
static int nic_grow_ring(struct nic* nic, size_t slots) {
  void** ring = krealloc_array(nic->ring, slots, sizeof *ring, GFP_KERNEL | __GFP_ZERO);
  if (ring == NULL) return -ENOMEM;
  nic->ring = ring;
  nic->slots = slots;
  return 0;
}

/* Returns the number of buffers that it added. */
static size_t nic_interrupt(struct nic* nic) {
  size_t added = 0;
  for (size_t i = 0; i < nic->slots; i++) {
    if (nic->ring[i] != NULL) continue;
    nic->ring[i] = kmalloc(1536, GFP_ATOMIC | GFP_DMA);
    if (nic->ring[i] == NULL) break;
    added++;
  }
  return added;
}

static void nic_remove(struct nic* nic) {
  for (size_t i = 0; i < nic->slots; i++) kfree(nic->ring[i]);
  kfree(nic->ring);
  kfree_sensitive(nic->key);
  kfree(nic->name);
  kfree(nic);
}

static struct nic* nic_probe(const char* name, const void* key, size_t key_bytes) {
  struct nic* nic = kzalloc(sizeof *nic, GFP_KERNEL);
  if (nic == NULL) return NULL;
  nic->name = kstrdup(name, GFP_KERNEL);
  nic->key = kmemdup(key, key_bytes, GFP_KERNEL);
  if (nic->name != NULL && nic->key != NULL && nic_grow_ring(nic, 64) == 0) return nic;
  nic_remove(nic);
  return NULL;
}

int main(void) {
  static const unsigned char key[] = {1, 2, 3, 4};
  struct nic* nic = nic_probe("eth0", key, sizeof key);
  if (nic == NULL) return 1;
  printf("%s: %zu buffers for a ring of 64\n", nic->name, nic_interrupt(nic));

  const int grown = nic_grow_ring(nic, 256) == 0;
  const size_t added = nic_interrupt(nic);
  printf("%s: %zu more for a ring of %zu\n", nic->name, added, nic->slots);

  const int refused = nic_grow_ring(nic, SIZE_MAX / sizeof(void*) + 2) == -ENOMEM;
  printf("%s: a ring whose size overflows is %s\n", nic->name, refused ? "refused" : "ALLOWED");
  nic_remove(nic);
  return grown && added == 192 && refused ? 0 : 1;
}
