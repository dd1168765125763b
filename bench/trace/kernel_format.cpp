#include "trace/kernel_format.hpp"

#include <initializer_list>

namespace trace::detail {
namespace {

constexpr std::uint64_t max_loss = std::uint64_t{1} << 40;  // Keeps the sum far from wrapping.

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> choices) {
  return std::ranges::find(choices, word) != choices.end();
}

std::string_view without_prefix(std::string_view word, std::string_view prefix) {
  return word.starts_with(prefix) ? word.substr(prefix.size()) : word;
}

bool names_allocation(std::string_view word) {
  return is_one_of(without_prefix(word, "kmem:"),
                   {"kmalloc:", "kmem_cache_alloc:", "kmalloc_node:", "kmem_cache_alloc_node:"});
}

bool names_free(std::string_view word) {
  return is_one_of(without_prefix(word, "kmem:"), {"kfree:", "kmem_cache_free:"});
}

bool is_timestamp(std::string_view word) {
  return word.ends_with(':') && made_of(word.substr(0, word.size() - 1), "0123456789.");
}

/// ftrace's `=> function`, or perf's `address symbol (object)`.
bool is_stack_frame(words line) {
  return line[0] == "=>" || (made_of(line[0], "0123456789abcdef") && line.back().ends_with(')'));
}

/// The last `[NNN]`, since the name of a task comes first and may look like anything.
std::uint64_t cpu_of(words columns) {
  for (auto word = columns.rbegin(); word != columns.rend(); ++word) {
    if (!word->starts_with('[') || !word->ends_with(']')) continue;
    const std::string_view inside = word->substr(1, word->size() - 2);
    if (is_decimal(inside)) return number(inside, "the CPU", max_cpu);
  }
  return 0;
}

std::string_view field(words fields, std::string_view key) {
  const auto found = std::ranges::find_if(fields, [key](std::string_view word) { return word.starts_with(key); });
  if (found == fields.end()) throw fault("the event has no " + quote(key) + " field");
  return found->substr(key.size());
}

std::uint64_t address_of(words fields) {
  const std::string_view text = field(fields, "ptr=");
  if (text == "(nil)" || text == "(null)") return 0;
  // Older kernels pad "(null)" to the width of a pointer.
  if (text.empty() && std::ranges::find(fields, "(null)") != fields.end()) return 0;
  if (text.find("ptrval") != std::string_view::npos) {
    throw fault("the kernel hid the address as " + quote(text) + "; write 0 to options/hash-ptr and print it again");
  }
  return number(text, "the address", UINT64_MAX, 16);
}

request request_of(words fields) {
  request asked{.size = number(field(fields, "bytes_req="), "the size", max_size), .may_sleep = false, .zeroed = false};
  std::string_view flags = field(fields, "gfp_flags=");
  // The bits move between kernel versions, so a number alone cannot be read safely.
  if (flags.find("GFP_") == std::string_view::npos && !is_one_of(flags, {"none", "0", "0x0"})) {
    throw fault("the flags " + quote(flags) + " are not GFP_ names; print the trace without raw fields");
  }
  while (!flags.empty()) {
    const std::string_view flag = flags.substr(0, flags.find('|'));
    flags.remove_prefix(std::min(flag.size() + 1, flags.size()));
    const std::string_view name = without_prefix(without_prefix(flag, "__"), "GFP_");
    asked.zeroed |= name == "ZERO";
    asked.may_sleep |= is_one_of(name, {"KERNEL", "KERNEL_ACCOUNT", "NOFS", "NOIO", "USER", "HIGHUSER", "TEMPORARY",
                                        "HIGHUSER_MOVABLE", "TRANSHUGE", "RECLAIM", "DIRECT_RECLAIM", "WAIT"});
  }
  return asked;
}

/// `CPU:1 [LOST 301 EVENTS]`, `CPU:1 [156 EVENTS DROPPED]`, either with no count, or `PERF_RECORD_LOST lost 7`.
bool parse_loss(words line, oddities& odd) {
  auto notice = std::ranges::find_if(line, [](std::string_view word) { return word.starts_with("PERF_RECORD_LOST"); });
  if (notice == line.end()) {
    if (!is_one_of(line.back(), {"EVENTS]", "DROPPED]"})) return false;
    notice = line.begin();
  }
  for (const std::string_view word : words(notice, line.end())) {
    if (const std::string_view count = without_prefix(word, "["); is_decimal(count)) {
      odd.lost_events += number(count, "the count of lost events", max_loss);
      return true;
    }
  }
  ++odd.uncounted_gaps;
  return true;
}

}  // namespace

bool kernel_parser::parse(words line, builder& out) {
  const auto name =
      std::ranges::find_if(line, [](std::string_view word) { return names_allocation(word) || names_free(word); });
  if (name != line.end()) {
    const std::uint64_t cpu = cpu_of({line.begin(), name});
    const words fields(name + 1, line.end());
    names_free(*name) ? free(cpu, fields, out) : allocate(cpu, fields, out);
    return true;
  }
  if (parse_loss(line, out.result.odd) || is_stack_frame(line)) return true;

  const auto timestamp = std::ranges::find_if(line, is_timestamp);
  if (line.end() - timestamp < 2) return false;
  ++out.result.odd.other_events;
  return true;
}

void kernel_parser::parse_comment(words line, builder& out) {
  if (line.size() < 3 || line[1] != "entries-in-buffer/entries-written:") return;
  const std::size_t slash = line[2].find('/');
  const std::uint64_t kept = number(line[2].substr(0, slash), "the count of entries", max_loss);
  const std::uint64_t written = number(line[2].substr(slash + 1), "the count of entries", max_loss);
  if (written > kept) out.result.odd.lost_events += written - kept;
}

void kernel_parser::allocate(std::uint64_t cpu, words fields, builder& out) {
  const std::uint64_t address = address_of(fields);
  // Before the size is read: a request far above the limit is a common reason to fail.
  if (address == 0) {
    ++out.result.odd.failed_allocations;
    return;
  }
  const request asked = request_of(fields);
  if (asked.size == 0) {
    zero_size_address_ = address;
    ++out.result.odd.empty_allocations;
    return;
  }
  if (out.free(cpu, address)) ++out.result.odd.missed_frees;
  out.allocate(cpu, address, asked);
}

void kernel_parser::free(std::uint64_t cpu, words fields, builder& out) const {
  const std::uint64_t address = address_of(fields);
  if (out.free(cpu, address)) return;
  ++(address == 0 || address == zero_size_address_ ? out.result.odd.empty_frees : out.result.odd.early_frees);
}

}  // namespace trace::detail
