#include "trace/trace.hpp"

#include <cerrno>
#include <cstring>
#include <memory>
#include <optional>
#include <utility>

#include "trace/kernel_format.hpp"
#include "trace/lines.hpp"
#include "trace/native_format.hpp"

namespace trace {
namespace detail {
namespace {

/// Lets the first event decide the format, and takes what comes before it for a header.
class parser {
 public:
  void parse(std::string_view text, std::uint64_t line_number) {
    split(text, line_);
    if (line_.empty()) return;
    if (line_[0].starts_with('#')) return kernel_.parse_comment(line_, out_);

    // The kernel's text goes first, since a task may well be named "a".
    if (format_ != format::native && kernel_.parse(line_, out_)) {
      format_ = format::kernel;
    } else if (format_ == format::kernel) {
      throw fault("not a line of ftrace, trace-cmd or perf script: " + quote(trimmed()));
    } else if (format_ == format::native || native_parser::claims(line_)) {
      format_ = format::native;
      native_.parse(line_, out_);
    } else {
      skip_header(line_number);
    }
  }

  recording finish() && {
    if (format_ == format::unknown && !first_header_.empty()) throw file_fault(no_events());
    if (out_.result.events.empty()) {
      throw file_fault("there is no allocation to replay; record kmem:kmalloc and kmem:kmem_cache_alloc");
    }
    return std::move(out_.result);
  }

 private:
  enum class format { unknown, native, kernel };

  // Above the 8,192 "CPU N is empty" lines that trace-cmd could print.
  static constexpr std::uint64_t max_header_lines = 10'000;

  void skip_header(std::uint64_t line_number) {
    if (first_header_.empty()) first_header_ = "line " + std::to_string(line_number) + " is " + quote(trimmed());
    if (++out_.result.odd.header_lines > max_header_lines) throw file_fault(no_events());
  }

  std::string no_events() const {
    return "not a trace in kmem's format, or from ftrace, trace-cmd or perf script: " + first_header_;
  }

  std::string_view trimmed() const { return {line_.front().begin(), line_.back().end()}; }

  format format_ = format::unknown;
  std::vector<std::string_view> line_;
  std::string first_header_;
  native_parser native_;
  kernel_parser kernel_;
  builder out_;
};

}  // namespace
}  // namespace detail

recording read(std::FILE* file, const std::string& name) {
  std::optional<detail::line_reader> lines;
  try {
    lines.emplace(detail::open_bytes(file));
    detail::parser parser;
    while (const auto line = lines->next()) parser.parse(*line, lines->number());
    return std::move(parser).finish();
  } catch (const detail::file_fault& cause) {
    throw error(name + ": " + cause.what());
  } catch (const detail::fault& cause) {
    throw error(name + ":" + std::to_string(lines ? lines->number() : 0) + ": " + cause.what());
  }
}

recording read(const std::string& path) {
  if (path == "-") return read(stdin, "standard input");
  const auto close = [](std::FILE* file) { std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.c_str(), "rb"));
  if (!file) throw error(path + ": cannot open: " + std::strerror(errno));
  return read(file.get(), path);
}

std::string describe(const recording& trace) {
  const auto frees = static_cast<std::size_t>(std::ranges::count(trace.events, action::free, &event::what));
  std::string text = std::to_string(trace.events.size() - frees) + " allocations and " + std::to_string(frees) +
                     " frees; at most " + std::to_string(trace.slots) + " blocks and " +
                     std::to_string(trace.peak_bytes) + " bytes live\n";
  const std::pair<const char*, std::uint64_t> counts[] = {
      {"events lost by the recorder", trace.odd.lost_events},
      {"further losses of unknown length", trace.odd.uncounted_gaps},
      {"frees of blocks from before the recording, or whose allocation was not traced, left out",
       trace.odd.early_frees},
      {"frees that were not traced, put in where the address was allocated again", trace.odd.missed_frees},
      {"events with no CPU column, taken to be on CPU 0", trace.odd.without_cpu},
      {"allocations with empty flags, taken to be GFP_KERNEL (Linux 6.1 prints none while options/hash-ptr is off; "
       "`trace-cmd report` has them)",
       trace.odd.without_flags},
      {"failed allocations, left out", trace.odd.failed_allocations},
      {"allocations of size 0, left out", trace.odd.empty_allocations},
      {"frees of a null pointer or of size 0, left out", trace.odd.empty_frees},
      {"events of other kinds, left out", trace.odd.other_events},
      {"lines before the first event, skipped as a header", trace.odd.header_lines},
  };
  for (const auto& [meaning, count] : counts) {
    if (count != 0) text += std::string("  ") + meaning + ": " + std::to_string(count) + "\n";
  }
  return text;
}

void free_leftovers(recording& trace) {
  std::vector<event> last(trace.slots);
  for (const event& e : trace.events) last[e.slot] = e;
  for (const event& e : last) {
    if (e.what != action::free) trace.events.push_back({e.slot, e.size, e.cpu, action::free, false});
  }
}

}  // namespace trace
