#pragma once

#include "device_tree.hpp"

struct tally {
  unsigned passed = 0, failed = 0;

  void add(const char* name, bool good) {
    ++(good ? passed : failed);
    machine::print("%s %s", good ? "ok  " : "FAIL", name);
  }
};

/// The library's conformance check, on both ports.
void check_ports(tally& total);

// What only this kernel can see: its interrupts, its scheduler, its stacks and its memory map.
void check_kernel(tally& total);
void check_pressure(tally& total);
void check_nodes(tally& total, const hardware& found);
