// What the firmware says about the machine.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "machine.hpp"

struct address_range {
  uintptr_t start, end;
};

struct memory_bank {
  address_range range;
  unsigned node;
};

struct hart {
  unsigned long id;
  unsigned node;
};

template <class T>
class short_list {
 public:
  void add(T item) {
    if (count_ == room) machine::panic("the device tree lists more than this kernel has room for");
    items_[count_++] = item;
  }
  const T* begin() const { return items_; }
  const T* end() const { return items_ + count_; }

 private:
  static constexpr size_t room = 16;
  T items_[room]{};
  size_t count_ = 0;
};

struct hardware {
  short_list<memory_bank> memory;
  short_list<address_range> reserved;  ///< Parts of the memory, the tree itself among them.
  short_list<hart> harts;
  uint64_t clock_hertz = 0;
};

hardware read_device_tree(const void* tree);
