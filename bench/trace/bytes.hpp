#pragma once

#include <cstdio>
#include <memory>
#include <string_view>

namespace trace::detail {

class byte_source {
 public:
  byte_source() = default;
  byte_source(const byte_source&) = delete;
  byte_source& operator=(const byte_source&) = delete;
  virtual ~byte_source() = default;

  /// The next chunk, valid until the next call. Only the last is short, and then they are empty.
  virtual std::string_view next() = 0;
};

/// The file's bytes, decompressed if they begin as xz or gzip does.
std::unique_ptr<byte_source> open_bytes(std::FILE* file);

}  // namespace trace::detail
