#include "trace/kernel_format.hpp"

#include <initializer_list>

#include "trace/columns.hpp"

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

/// ftrace's `=> function`, or perf's `address symbol (object)`.
bool is_stack_frame(words line) {
  return line[0] == "=>" || (made_of(line[0], "0123456789abcdef") && line.back().ends_with(')'));
}

/// Any event: a time with something after it.
bool has_time(words line) {
  for (std::size_t count = 1; count < line.size(); ++count) {
    if (time_words(line.first(count)) != 0) return true;
  }
  return false;
}

/// Any event, as options/context-info leaves it when it is off: `name: key=value`.
bool is_bare_event(words line) {
  return line.size() >= 2 && line[0].ends_with(':') && line[1].find('=') != std::string_view::npos;
}

/// `PID CPU TIME type: N`, which is all that these options print of an event.
void refuse_raw(words line) {
  if (line.size() == 5 && line[3] == "type:" && is_decimal(line[4])) {
    throw fault("ftrace's options/raw or options/hex left out the event's fields; write 0 to both and print it again");
  }
}

/// options/fields repeats each number in decimal: `ptr=0xf0 (240)`.
void refuse_numeric_fields(words fields) {
  const auto is_repeat = [](std::string_view word) { return word[0] == '(' && made_of(word, "(-0123456789)"); };
  if (std::ranges::any_of(fields, is_repeat)) {
    throw fault("ftrace's options/fields prints the flags as a number; write 0 to it and print the trace again");
  }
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

request request_of(words fields, oddities& odd) {
  request asked{.size = number(field(fields, "bytes_req="), "the size", max_size), .may_sleep = false, .zeroed = false};
  std::string_view flags = field(fields, "gfp_flags=");
  if (flags.empty()) {
    ++odd.without_flags;
    asked.may_sleep = true;
    return asked;
  }
  // The bits move between kernel versions, so a number alone cannot be read safely.
  if (flags.find("GFP_") == std::string_view::npos && !is_one_of(flags, {"none", "0", "0x0"})) {
    throw fault("the flags " + quote(flags) +
                " are not GFP_ names; print the trace without raw fields (trace-cmd's -R)");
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

/// KEPT/WRITTEN from `# entries-in-buffer/entries-written: 4/536` or `# latency: 0 us, #4/536, CPU#0`, or nothing.
std::string_view entries_in(words line) {
  if (line.size() >= 3 && line[1] == "entries-in-buffer/entries-written:") return line[2];
  if (line.size() < 5 || line[1] != "latency:" || !line[4].starts_with('#')) return {};
  return line[4].substr(1, line[4].find(',') - 1);
}

}  // namespace

bool kernel_parser::parse(words line, builder& out) {
  const auto name =
      std::ranges::find_if(line, [](std::string_view word) { return names_allocation(word) || names_free(word); });
  if (name != line.end()) {
    const auto cpu = cpu_of({line.begin(), name});
    if (!cpu) ++out.result.odd.without_cpu;
    const words fields(name + 1, line.end());
    refuse_numeric_fields(fields);
    names_free(*name) ? free(cpu.value_or(0), fields, out) : allocate(cpu.value_or(0), fields, out);
    seen_event_ = true;
    return true;
  }
  refuse_raw(line);
  if (parse_loss(line, out.result.odd) || is_stack_frame(line)) return true;

  // Before the first event, a line that only looks like a bare one may be the title of a trace in kmem's format.
  if (!has_time(line) && !(seen_event_ && is_bare_event(line))) return false;
  ++out.result.odd.other_events;
  return true;
}

void kernel_parser::parse_comment(words line, builder& out) {
  oddities& odd = out.result.odd;
  if (line.size() >= 5 && line[1] == "CPU" && line[3] == "buffer" && line[4] == "started") {
    if (!header_counted_) ++odd.uncounted_gaps;
    return;
  }
  const std::string_view entries = entries_in(line);
  const std::size_t slash = entries.find('/');
  if (slash == std::string_view::npos) return;
  const std::uint64_t kept = number(entries.substr(0, slash), "the count of entries", max_loss);
  const std::uint64_t written = number(entries.substr(slash + 1), "the count of entries", max_loss);
  if (written > kept) odd.lost_events += written - kept;
  header_counted_ = true;
}

void kernel_parser::allocate(std::uint64_t cpu, words fields, builder& out) {
  const std::uint64_t address = address_of(fields);
  // Before the size is read: a request far above the limit is a common reason to fail.
  if (address == 0) {
    ++out.result.odd.failed_allocations;
    return;
  }
  const request asked = request_of(fields, out.result.odd);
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
