/* An ISA sound card in the UnixWare manner. Its DMA controller has 24 address bits, and cannot cross 64 KiB. */
#include <stdio.h>
#include <sys/types.h>

#include <sys/kmem.h>

#include <sys/ddi.h>

enum { channels = 4, dma_boundary = 0x10000 };

struct card {
  size_t buffer_bytes;
  void* buffers[channels];
};

static struct card* card_start(void) {
  struct card* card = NULL;
  physreq_t* isa = physreq_alloc(KM_SLEEP);
  isa->phys_align = 2;
  isa->phys_boundary = dma_boundary;
  isa->phys_dmasize = 24;
  isa->phys_flags |= PREQ_PHYSCONTIG;
  if (physreq_prep(isa, KM_SLEEP)) {
    card = kmem_alloc(sizeof *card, KM_SLEEP);
    card->buffer_bytes = ptob(6);
    for (int i = 0; i < channels; i++) card->buffers[i] = kmem_zalloc_physreq(card->buffer_bytes, isa, KM_SLEEP);
  }
  physreq_free(isa);
  return card;
}

/* Returns whether the controller can take the buffer. */
static int card_program_dma(const struct card* card, int channel) {
  const paddr_t first = kmem_physical_address(card->buffers[channel]);
  const paddr_t last = first + card->buffer_bytes - 1;
  printf("channel %d: physical 0x%06llx to 0x%06llx\n", channel, (unsigned long long)first, (unsigned long long)last);
  return last >> 24 == 0 && first / dma_boundary == last / dma_boundary;
}

static void card_halt(struct card* card) {
  for (int i = 0; i < channels; i++) kmem_free(card->buffers[i], card->buffer_bytes);
  kmem_free(card, sizeof *card);
}

int main(void) {
  struct card* card = card_start();
  int ready = 0;
  if (card == NULL) {
    fputs("This machine has no memory that an ISA card can reach.\n", stderr);
    return 1;
  }
  for (int channel = 0; channel < channels; channel++) ready += card_program_dma(card, channel);
  card_halt(card);
  return ready == channels ? 0 : 1;
}
