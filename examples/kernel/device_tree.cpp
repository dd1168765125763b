// Reads a flattened device tree, in which every number is made of big-endian 32-bit cells.
#include "device_tree.hpp"

namespace {

enum token : uint32_t { begin_node = 1, end_node = 2, property = 3, end_of_tree = 9 };
enum header_cell { magic, total_size, structure_offset, strings_offset, reservations_offset };

uint64_t number(const uint32_t* cells, size_t count = 1) {
  uint64_t value = 0;
  for (size_t i = 0; i < count; ++i) value = value << 32 | __builtin_bswap32(cells[i]);
  return value;
}

/// Leaves out a node's unit address.
bool is_named(const char* name, const char* wanted) {
  while (*wanted != '\0' && *name == *wanted) ++name, ++wanted;
  return *wanted == '\0' && (*name == '\0' || *name == '@');
}

struct node {
  const char* name = "";
  size_t address_cells = 2, size_cells = 1;  // for its children
  const uint32_t *reg = nullptr, *reg_end = nullptr;
  unsigned numa_node = 0;
};

void read_property(hardware& found, node& self, const char* name, const uint32_t* value, size_t cells) {
  if (is_named(name, "#address-cells")) self.address_cells = number(value);
  if (is_named(name, "#size-cells")) self.size_cells = number(value);
  if (is_named(name, "timebase-frequency")) found.clock_hertz = number(value, cells);
  if (is_named(name, "numa-node-id")) self.numa_node = static_cast<unsigned>(number(value));
  if (is_named(name, "reg")) self.reg = value, self.reg_end = value + cells;
}

/// Only at its end, since properties come in any order.
void record(hardware& found, const node& self, const node& parent) {
  for (const uint32_t* entry = self.reg; entry < self.reg_end; entry += parent.address_cells + parent.size_cells) {
    const uintptr_t start = number(entry, parent.address_cells);
    const address_range range{start, start + number(entry + parent.address_cells, parent.size_cells)};
    if (is_named(self.name, "memory")) found.memory.add({range, self.numa_node});
    if (is_named(self.name, "cpu")) found.harts.add({start, self.numa_node});
    if (is_named(parent.name, "reserved-memory")) found.reserved.add(range);
  }
}

}  // namespace

hardware read_device_tree(const void* tree) {
  const auto* header = static_cast<const uint32_t*>(tree);
  if (number(header + magic) != 0xd00dfeed) machine::panic("the firmware passed no device tree");
  const char* strings = static_cast<const char*>(tree) + number(header + strings_offset);

  hardware found;
  const auto start = reinterpret_cast<uintptr_t>(tree);
  found.reserved.add({start, start + number(header + total_size)});
  for (const uint32_t* entry = header + number(header + reservations_offset) / 4; number(entry + 2, 2) != 0;
       entry += 4) {
    found.reserved.add({number(entry, 2), number(entry, 2) + number(entry + 2, 2)});
  }

  constexpr size_t deepest = 15;
  node path[deepest + 1];
  size_t depth = 0;
  for (const uint32_t* cell = header + number(header + structure_offset) / 4;;) {
    switch (number(cell++)) {
      case begin_node:
        if (depth == deepest) machine::panic("the device tree is too deep");
        path[++depth] = {reinterpret_cast<const char*>(cell)};
        while (number(cell++) % 256 != 0) continue;  // the name is padded with zeroes
        break;
      case property: {
        const size_t cells = (number(cell) + 3) / 4;
        read_property(found, path[depth], strings + number(cell + 1), cell + 2, cells);
        cell += 2 + cells;
        break;
      }
      case end_node:
        record(found, path[depth], path[depth - 1]);
        --depth;
        break;
      case end_of_tree: return found;
      default: break;
    }
  }
}
