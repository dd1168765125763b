// Compression, encodings and line ends.

#include <doctest/doctest.h>
#define ZLIB_CONST
#include <lzma.h>
#include <zlib.h>

#include <string>

#include "reading.hpp"

namespace {

using namespace std::string_literals;

const unsigned char* bytes_of(const std::string& text) { return reinterpret_cast<const unsigned char*>(text.data()); }
unsigned char* bytes_of(std::string& text) { return reinterpret_cast<unsigned char*>(text.data()); }

std::string gzip(const std::string& text) {
  std::string out(text.size() + 1024, '\0');
  z_stream stream{};
  REQUIRE(deflateInit2(&stream, 1, Z_DEFLATED, MAX_WBITS + 16, 8, Z_DEFAULT_STRATEGY) == Z_OK);
  stream.next_in = bytes_of(text);
  stream.avail_in = static_cast<unsigned>(text.size());
  stream.next_out = bytes_of(out);
  stream.avail_out = static_cast<unsigned>(out.size());
  REQUIRE(deflate(&stream, Z_FINISH) == Z_STREAM_END);
  out.resize(stream.total_out);
  deflateEnd(&stream);
  return out;
}

std::string xz(const std::string& text) {
  std::string out(lzma_stream_buffer_bound(text.size()), '\0');
  std::size_t size = 0;
  REQUIRE(lzma_easy_buffer_encode(0, LZMA_CHECK_CRC32, nullptr, bytes_of(text), text.size(), bytes_of(out), &size,
                                  out.size()) == LZMA_OK);
  return out.substr(0, size);
}

std::string widen(const std::string& text, std::size_t unit_size, bool big_endian) {
  const std::string padding(unit_size - 1, '\0');
  std::string out;
  for (const char c : text) out += big_endian ? padding + c : c + padding;
  return out;
}

/// Long enough to cross several of the reader's chunks.
std::string long_trace(const std::string& line_end = "\n") {
  std::string text;
  for (int i = 1; i <= 10'000; ++i) {
    text.append("a 0 0 ").append(std::to_string(i)).append(" s").append(line_end).append("f 1 0").append(line_end);
  }
  return text;
}

}  // namespace

TEST_CASE("every compression, encoding and line end gives the same events") {
  const std::string plain = long_trace();
  const std::string windows = long_trace("\r\n");
  const auto expected = read_bytes(plain).events;
  REQUIRE(expected.size() == 20'000);

  const std::string variants[] = {
      windows,
      long_trace("\r"),
      long_trace(" \t\n\n"),
      plain.substr(0, plain.size() - 1),
      "\xef\xbb\xbf" + windows,
      "# caf\xe9\n\xef\xbb\xbf" + plain,
      "\xff\xfe" + widen(windows, 2, false),
      "\xfe\xff" + widen(windows, 2, true),
      "\xff\xfe#\0\x0a\x0d\n\0"s + widen(plain, 2, false),  // U+0D0A, whose bytes look like line ends.
      widen(plain, 2, false),
      widen(plain, 2, true),
      "\xff\xfe\0\0"s + widen(plain, 4, false),
      "\0\0\xfe\xff"s + widen(plain, 4, true),
      gzip(plain),
      xz(plain),
      gzip(plain.substr(0, 1001)) + gzip(plain.substr(1001)),
      xz(plain.substr(0, 1001)) + xz(plain.substr(1001)),
      gzip("\xff\xfe" + widen(windows, 2, false)),
  };
  for (const std::string& variant : variants) {
    CAPTURE(&variant - variants);
    CHECK(read_bytes(variant).events == expected);
  }
}

TEST_CASE("CRLF counts as one line end wherever a chunk ends") {
  for (std::size_t shift = 0; shift < 24; ++shift) {
    CHECK(refusal(std::string(shift, ' ') + long_trace("\r\n") + "f 0 0") == "t:20001: slot 0 is freed twice");
  }
}

TEST_CASE("damaged input is refused, not read in part") {
  for (const auto& [name, packed] : {std::pair{"gzip"s, gzip(long_trace())}, std::pair{"xz"s, xz(long_trace())}}) {
    CHECK(refusal(packed.substr(0, packed.size() / 2)) == "t: the " + name + " data is cut short");
    CHECK(refusal(packed.substr(0, packed.size() - 1)) == "t: the " + name + " data is cut short");
    CHECK(refusal(packed + "some text after the end") == "t: the " + name + " data is damaged");
    std::string flipped = packed;
    flipped[flipped.size() - 6] ^= 1;
    CHECK(refusal(flipped) == "t: the " + name + " data is damaged");
  }
  CHECK(refusal(widen("a 0 0 8 s\n", 2, false) + "f") == "t: the UTF-16 text ends in the middle of a character");
  CHECK(refusal("a 0 0 8 s\nf 0\0 0\n"s) == "t:2: there is a NUL byte, so this is not text");
}

TEST_CASE("the recorders' binary files get the command that prints them") {
  CHECK(refusal("PERFILE2h") == "t: this is perf's binary file; give the output of `perf script`");
  CHECK(refusal("\x17\x08\x44tracing7") == "t: this is trace-cmd's binary file; give the output of `trace-cmd report`");
}

TEST_CASE("a line may be as long as the limit and no longer") {
  CHECK(refusal(std::string(trace::max_line_length, '#') + "\na 0 0 8 s") == "accepted");
  CHECK(refusal("\n" + std::string(trace::max_line_length + 1, '#')) ==
        "t:2: the line is longer than the limit of 65536 bytes");
}

TEST_CASE("a file that cannot be read is named") {
  CHECK_THROWS_WITH(trace::read("/no/such/trace"), "/no/such/trace: cannot open: No such file or directory");
  CHECK_THROWS_WITH(trace::read("/"), "/: cannot read: Is a directory");
}
