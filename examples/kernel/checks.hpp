#pragma once

struct tally {
  unsigned passed = 0, failed = 0;
};

/// The library's conformance check, on both ports.
void check_ports(tally& total);

/// What only this kernel can see: its interrupts, its scheduler and its stacks.
void check_kernel(tally& total);
