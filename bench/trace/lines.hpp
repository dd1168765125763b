#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "trace/bytes.hpp"

namespace trace::detail {

/// Splits UTF-8, UTF-16 or UTF-32 text at LF, CRLF or CR. All that has meaning in a trace is ASCII, so other
/// characters are not decoded: any code page will do for a comment or the name of a task. Colour codes are dropped.
class line_reader {
 public:
  explicit line_reader(std::unique_ptr<byte_source> bytes);

  /// Valid until the next call.
  std::optional<std::string_view> next();
  std::uint64_t number() const { return number_; }

 private:
  bool refill();
  std::string_view narrow(std::string_view wide);

  std::unique_ptr<byte_source> bytes_;
  std::size_t unit_size_ = 1;
  bool big_endian_ = false;
  bool after_return_ = false;
  std::string narrowed_;
  std::string_view unread_;
  std::string line_;
  std::uint64_t number_ = 0;
};

}  // namespace trace::detail
