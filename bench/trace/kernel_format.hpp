#pragma once

#include <cstdint>

#include "trace/builder.hpp"
#include "trace/words.hpp"

namespace trace::detail {

/// The text of ftrace, `trace-cmd report` and `perf script`. Their columns differ and depend on options, but all
/// print an event's name and then its `key=value` fields, so one parser goes by those.
class kernel_parser {
 public:
  /// False, with nothing changed, for a line that none of these tools prints.
  bool parse(words line, builder& out);

  /// ftrace reports an overwritten buffer only in comments: with a count in its header, and without one later.
  void parse_comment(words line, builder& out);

 private:
  void allocate(std::uint64_t cpu, words fields, builder& out);
  void free(std::uint64_t cpu, words fields, builder& out) const;

  std::uint64_t zero_size_address_ = 16;  // Linux's ZERO_SIZE_PTR; hashing makes it something else.
  bool header_counted_ = false;
  bool seen_event_ = false;
};

}  // namespace trace::detail
