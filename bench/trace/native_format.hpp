#pragma once

#include <vector>

#include "trace/builder.hpp"
#include "trace/words.hpp"

namespace trace::detail {

/// kmem's own format.
class native_parser {
 public:
  /// Whether the line is meant as this format, even if it is wrong. Such a line is never skipped as a header.
  static bool claims(words line);

  void parse(words line, builder& out);

 private:
  std::vector<bool> used_;  // By the file's slot number: tells a double free from that of an older block.
};

}  // namespace trace::detail
