#include "heap_subject.hpp"
#include "platforms.hpp"

std::span<explorer::subject* const> explorer::subjects() {
#ifdef KMEM_PLANTED
  return subjects_on<fenced>();
#else
  return subjects_on<fenced, unfenced, masked, single, solitary, growing, timed, checked>();
#endif
}
