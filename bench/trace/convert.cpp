// kmem_trace FILE                 prints any trace in kmem's own format
// kmem_trace --image OUT FILE...  writes the traces, one after another, as the array that the benchmarks map
//
// The image is scratch data for this build. It keeps parsing, and the heap that parsing leaves behind, out of the
// processes that are measured.

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <exception>
#include <fstream>
#include <span>
#include <string>
#include <vector>

#include "trace/trace.hpp"

namespace {

trace::recording read_and_report(const std::string& path) {
  trace::recording recording = trace::read(path);
  std::fprintf(stderr, "%s: %s", path == "-" ? "standard input" : path.c_str(), trace::describe(recording).c_str());
  return recording;
}

[[noreturn]] void cannot_write(const std::string& name) {
  throw trace::error(name + ": cannot write: " + std::strerror(errno));
}

void write_image(const std::string& path, std::span<const std::string> traces) {
  // All are read before the image is opened, so that a mistake in the arguments destroys nothing.
  std::vector<trace::recording> recordings;
  for (const std::string& input : traces) trace::free_leftovers(recordings.emplace_back(read_and_report(input)));
  std::ofstream image(path, std::ios::binary);
  for (const trace::recording& recording : recordings) {
    image.write(reinterpret_cast<const char*>(recording.events.data()),
                static_cast<std::streamsize>(recording.events.size() * sizeof(trace::event)));
  }
  if (!image.flush()) cannot_write(path);
}

}  // namespace

int main(int argc, char** argv) try {
  const std::vector<std::string> arguments(argv + 1, argv + argc);
  if (arguments.size() >= 3 && arguments[0] == "--image") {
    write_image(arguments[1], std::span(arguments).subspan(2));
  } else if (arguments.size() == 1) {
    trace::write(read_and_report(arguments[0]), stdout);
    if (std::fflush(stdout) != 0 || std::ferror(stdout)) cannot_write("standard output");
  } else {
    std::fputs("usage: kmem_trace FILE\n       kmem_trace --image OUT FILE...\n", stderr);
    return 2;
  }
} catch (const std::exception& failure) {
  std::fprintf(stderr, "%s\n", failure.what());
  return 1;
}
