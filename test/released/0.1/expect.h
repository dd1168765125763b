#pragma once

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define EXPECT(...) \
  ((__VA_ARGS__) ? (void)0 : (fprintf(stderr, "%s:%d: expected %s\n", __FILE__, __LINE__, #__VA_ARGS__), exit(1)))

static inline int is_aligned(const void* p, size_t alignment) { return p != NULL && (uintptr_t)p % alignment == 0; }

static inline int holds_only(const void* p, size_t size, unsigned char value) {
  for (size_t i = 0; i < size; ++i) {
    if (((const unsigned char*)p)[i] != value) return 0;
  }
  return 1;
}
