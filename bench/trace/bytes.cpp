#include "trace/bytes.hpp"

#define ZLIB_CONST
#include <lzma.h>
#include <zlib.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <new>
#include <string>
#include <utility>

#include "trace/fault.hpp"

namespace trace::detail {
namespace {

using namespace std::string_view_literals;
using chunk = std::array<char, 65'536>;

class plain_source final : public byte_source {
 public:
  explicit plain_source(std::FILE* file) : file_(file) {}

  std::string_view peek() {
    if (unread_.empty() && !std::feof(file_)) {
      unread_ = {buffer_.data(), std::fread(buffer_.data(), 1, buffer_.size(), file_)};
      if (std::ferror(file_)) throw file_fault(std::string("cannot read: ") + std::strerror(errno));
    }
    return unread_;
  }

  std::string_view next() override {
    peek();
    return std::exchange(unread_, {});
  }

 private:
  std::FILE* file_;
  std::string_view unread_;
  chunk buffer_;
};

/// The buffer handling that zlib's and liblzma's streams have in common.
template <class Stream>
class decompressor : public byte_source {
 public:
  explicit decompressor(std::unique_ptr<byte_source> input) : input_(std::move(input)) {}

  std::string_view next() final {
    stream_.next_out = reinterpret_cast<unsigned char*>(buffer_.data());
    stream_.avail_out = std::tuple_size_v<chunk>;
    while (stream_.avail_out != 0 && !finished_) {
      if (stream_.avail_in == 0) {
        const std::string_view more = input_->next();
        stream_.next_in = reinterpret_cast<const unsigned char*>(more.data());
        stream_.avail_in = static_cast<unsigned>(more.size());
      }
      finished_ = step(stream_.avail_in == 0);
    }
    return {buffer_.data(), buffer_.size() - stream_.avail_out};
  }

 protected:
  /// Decodes some input, and tells whether all has been decoded.
  virtual bool step(bool input_ended) = 0;

  Stream stream_{};

 private:
  std::unique_ptr<byte_source> input_;
  bool finished_ = false;
  chunk buffer_;
};

class gzip_source final : public decompressor<z_stream> {
 public:
  explicit gzip_source(std::unique_ptr<byte_source> input) : decompressor(std::move(input)) {
    constexpr int gzip_wrapper = 16;
    if (inflateInit2(&stream_, MAX_WBITS + gzip_wrapper) != Z_OK) throw std::bad_alloc();
  }
  ~gzip_source() override { inflateEnd(&stream_); }

 private:
  bool step(bool input_ended) override {
    if (member_ended_) {
      if (input_ended) return true;
      inflateReset(&stream_);
    }
    const int status = inflate(&stream_, Z_NO_FLUSH);
    member_ended_ = status == Z_STREAM_END;
    if (status == Z_BUF_ERROR) throw file_fault("the gzip data is cut short");
    if (status != Z_OK && !member_ended_) throw file_fault("the gzip data is damaged");
    return false;
  }

  bool member_ended_ = false;
};

class xz_source final : public decompressor<lzma_stream> {
 public:
  explicit xz_source(std::unique_ptr<byte_source> input) : decompressor(std::move(input)) {
    constexpr std::uint64_t memory_limit = 256 << 20;  // Four times what `xz -9` needs.
    if (lzma_stream_decoder(&stream_, memory_limit, LZMA_CONCATENATED) != LZMA_OK) throw std::bad_alloc();
  }
  ~xz_source() override { lzma_end(&stream_); }

 private:
  bool step(bool input_ended) override {
    switch (lzma_code(&stream_, input_ended ? LZMA_FINISH : LZMA_RUN)) {
      case LZMA_OK: return false;
      case LZMA_STREAM_END: return true;
      case LZMA_BUF_ERROR: throw file_fault("the xz data is cut short");
      case LZMA_MEMLIMIT_ERROR: throw file_fault("the xz data needs over 256 MiB to decode; decompress it first");
      default: throw file_fault("the xz data is damaged");
    }
  }
};

}  // namespace

std::unique_ptr<byte_source> open_bytes(std::FILE* file) {
  auto plain = std::make_unique<plain_source>(file);
  const std::string_view start = plain->peek();
  if (start.starts_with("\x1f\x8b")) return std::make_unique<gzip_source>(std::move(plain));
  if (start.starts_with("\3757zXZ\0"sv)) return std::make_unique<xz_source>(std::move(plain));
  return plain;
}

}  // namespace trace::detail
