/* All that kmem needs of a C library. */
#include <stddef.h>

void* memset(void* to, int value, size_t size) {
  unsigned char* bytes = to;
  while (size != 0) bytes[--size] = (unsigned char)value;
  return to;
}

void* memmove(void* to, const void* from, size_t size) {
  unsigned char* target = to;
  const unsigned char* source = from;
  if (target < source) {
    for (size_t i = 0; i < size; ++i) target[i] = source[i];
  } else {
    while (size-- != 0) target[size] = source[size];
  }
  return to;
}

void* memcpy(void* to, const void* from, size_t size) { return memmove(to, from, size); }
