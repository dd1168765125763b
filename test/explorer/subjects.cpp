#include "heap_subject.hpp"
#include "platforms.hpp"

std::span<explorer::subject* const> explorer::subjects() {
#ifdef KMEM_PLANTED
  return subjects_on<fenced, both>();
#else
  return subjects_on<fenced, unfenced, masked, both, single, solitary, sleepless, growing, timed, preempted, lending,
                     checked, dma, numa>();
#endif
}
