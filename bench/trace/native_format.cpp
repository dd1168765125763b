#include "trace/native_format.hpp"

#include <cinttypes>

namespace trace::detail {
namespace {

constexpr std::string_view version_mark = "kmem-trace";

void check_version(words line) {
  if (line.size() < 2) throw fault("'kmem-trace' must be followed by a version");
  if (line[1] != "1") throw fault("the trace has format version " + quote(line[1]) + "; this reader knows version 1");
}

request parse_request(std::string_view size, std::string_view flags) {
  const std::uint64_t bytes = number(size, "the size", max_size);
  if (flags != "s" && flags != "sz" && flags != "n" && flags != "nz") {
    throw fault("the flags " + quote(flags) + " are none of s, sz, n and nz");
  }
  return {.size = bytes, .may_sleep = flags[0] == 's', .zeroed = flags.size() == 2};
}

}  // namespace

bool native_parser::claims(words line) {
  if (line[0] == version_mark || line[0] == "a" || line[0] == "f") return true;
  return line.size() >= 3 && is_decimal(line[1]) && is_decimal(line[2]);
}

void native_parser::parse(words line, builder& out) {
  line = {line.begin(), std::ranges::find_if(line, [](std::string_view word) { return word[0] == '#'; })};
  if (line[0] == version_mark) return check_version(line);

  const bool allocates = line[0] == "a";
  if (!allocates && line[0] != "f") throw fault("an event begins with 'a' or 'f', not " + quote(line[0]));
  if (line.size() != (allocates ? 5 : 3)) {
    throw fault(std::string("expected ") + (allocates ? "'a CPU SLOT SIZE FLAGS'" : "'f CPU SLOT'") + ", but found " +
                std::to_string(line.size()) + (line.size() == 1 ? " field" : " fields"));
  }
  const std::uint64_t cpu = number(line[1], "the CPU", max_cpu);
  const auto slot = static_cast<std::size_t>(number(line[2], "the slot", max_slots - 1));
  if (slot >= used_.size()) used_.resize(slot + 1);

  if (allocates) {
    const request asked = parse_request(line[3], line[4]);
    if (out.is_live(slot)) throw fault("slot " + std::to_string(slot) + " already holds a block");
    out.allocate(cpu, slot, asked);
  } else if (!out.free(cpu, slot)) {
    if (used_[slot]) throw fault("slot " + std::to_string(slot) + " is freed twice");
    ++out.result.odd.early_frees;
  }
  used_[slot] = true;
}

}  // namespace trace::detail

void trace::write(const recording& trace, std::FILE* file) {
  std::fputs("kmem-trace 1\n", file);
  for (const event& e : trace.events) {
    if (e.what == action::free) {
      std::fprintf(file, "f %d %" PRIu32 "\n", e.cpu, e.slot);
    } else {
      std::fprintf(file, "a %d %" PRIu32 " %" PRIu32 " %c%s\n", e.cpu, e.slot, e.size, e.may_sleep ? 's' : 'n',
                   e.what == action::allocate_zeroed ? "z" : "");
    }
  }
}
