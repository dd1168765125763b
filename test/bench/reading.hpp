#pragma once

#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>

#include "trace/trace.hpp"

/// Reads bytes as if they were a file named "t".
inline trace::recording read_bytes(std::string bytes) {
  const auto close = [](std::FILE* file) { std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(fmemopen(bytes.data(), bytes.size(), "rb"));
  return trace::read(file.get(), "t");
}

inline std::string written(const trace::recording& recording) {
  char* data = nullptr;
  std::size_t size = 0;
  std::FILE* file = open_memstream(&data, &size);
  trace::write(recording, file);
  std::fclose(file);
  std::string text(data, size);
  std::free(data);
  return text;
}

/// The message with which the bytes are refused.
inline std::string refusal(const std::string& bytes) {
  try {
    read_bytes(bytes);
  } catch (const trace::error& failure) {
    return failure.what();
  }
  return "accepted";
}
