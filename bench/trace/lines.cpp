#include "trace/lines.hpp"

#include <algorithm>
#include <utility>

#include "trace/fault.hpp"
#include "trace/trace.hpp"

namespace trace::detail {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view utf8_mark = "\xef\xbb\xbf";

void refuse_known_binaries(std::string_view start) {
  constexpr std::pair<std::string_view, const char*> known[] = {
      {"\x17\x08\x44tracing", "this is trace-cmd's binary file; give the output of `trace-cmd report`"},
      {"PERFILE2", "this is perf's binary file; give the output of `perf script`"},
      {"\x28\xb5\x2f\xfd", "zstd is not supported; decompress it first"},
      {"BZh", "bzip2 is not supported; decompress it first"},
      {"PK\3\4", "this is a zip archive; unpack it first"},
  };
  for (const auto& [magic, advice] : known) {
    if (start.starts_with(magic)) throw file_fault(advice);
  }
}

/// Whether the text begins with a byte-order mark or an ASCII character in units of this shape.
bool begins_as(std::string_view start, std::size_t unit_size, bool big_endian) {
  if (start.size() < unit_size) return false;
  std::string unit(start.substr(0, unit_size));
  if (big_endian) std::ranges::reverse(unit);
  if (unit == "\xff\xfe\0\0"sv.substr(0, unit_size)) return true;
  return unit[0] != '\0' && unit.find_first_not_of('\0', 1) == std::string::npos;
}

/// The length of the terminal's escape sequence at the start: `ESC [ 1;31 m`, `ESC ( B` and their like. 0 if none.
std::size_t escape_length(std::string_view text) {
  const bool bracketed = text.starts_with("\x1b[");
  if (!bracketed && !text.starts_with("\x1b(")) return 0;
  const std::size_t last = bracketed ? text.find_first_not_of("0123456789;:?", 2) : 2;
  return last < text.size() && text[last] >= '@' && text[last] <= '~' ? last + 1 : 0;
}

void remove_colours(std::string& line) {
  std::size_t kept = std::min(line.find('\x1b'), line.size());
  for (std::size_t at = kept; at < line.size();) {
    const std::size_t skipped = escape_length(std::string_view(line).substr(at));
    if (skipped == 0) line[kept++] = line[at++];
    at += skipped;
  }
  line.resize(kept);
}

}  // namespace

line_reader::line_reader(std::unique_ptr<byte_source> bytes) : bytes_(std::move(bytes)) {
  const std::string_view start = bytes_->next();
  refuse_known_binaries(start);
  for (const std::size_t unit_size : {2U, 4U}) {
    for (const bool big_endian : {false, true}) {
      if (!begins_as(start, unit_size, big_endian)) continue;
      unit_size_ = unit_size;
      big_endian_ = big_endian;
    }
  }
  unread_ = narrow(start);
}

std::string_view line_reader::narrow(std::string_view wide) {
  if (unit_size_ == 1) return wide;
  // Chunks are a whole number of units, unless the file is not.
  if (wide.size() % unit_size_ != 0) {
    throw file_fault("the UTF-" + std::to_string(8 * unit_size_) + " text ends in the middle of a character");
  }
  narrowed_.clear();
  for (; !wide.empty(); wide.remove_prefix(unit_size_)) {
    std::uint32_t unit = 0;
    for (std::size_t i = 0; i < unit_size_; ++i) {
      unit = unit << 8 | static_cast<unsigned char>(wide[big_endian_ ? i : unit_size_ - 1 - i]);
    }
    if (unit == 0xfeff) {
      narrowed_ += utf8_mark;
    } else {
      narrowed_ += unit < 0x80 ? static_cast<char>(unit) : '?';
    }
  }
  return narrowed_;
}

bool line_reader::refill() {
  if (unread_.empty()) unread_ = narrow(bytes_->next());
  return !unread_.empty();
}

std::optional<std::string_view> line_reader::next() {
  if (std::exchange(after_return_, false) && refill() && unread_.front() == '\n') unread_.remove_prefix(1);
  if (!refill()) return std::nullopt;
  ++number_;
  line_.clear();
  do {
    const auto end = std::ranges::find_if(unread_, [](char c) { return c == '\n' || c == '\r' || c == '\0'; });
    line_.append(unread_.begin(), end);
    if (line_.size() > max_line_length) {
      throw fault("the line is longer than the limit of " + std::to_string(max_line_length) + " bytes");
    }
    unread_ = {end, unread_.end()};
  } while (unread_.empty() && refill());

  if (!unread_.empty()) {
    if (unread_.front() == '\0') throw fault("there is a NUL byte, so this is not text");
    after_return_ = unread_.front() == '\r';
    unread_.remove_prefix(1);
  }
  remove_colours(line_);
  // On any line, since files that were joined keep their marks.
  std::string_view line = line_;
  while (line.starts_with(utf8_mark)) line.remove_prefix(utf8_mark.size());
  return line;
}

}  // namespace trace::detail
