// Any bytes are either refused with a trace::error, or give a trace that is safe to replay and survives writing.

#include <cstdint>
#include <cstdlib>
#include <vector>

#include "reading.hpp"

namespace {

void require(bool holds) {
  if (!holds) std::abort();
}

void check_replayable(trace::recording recording) {
  trace::free_leftovers(recording);
  std::vector<std::uint32_t> sizes(recording.slots);
  for (const trace::event& e : recording.events) {
    require(e.slot < sizes.size() && e.size != 0 && e.size <= trace::max_size);
    const bool frees = e.what == trace::action::free;
    require(sizes[e.slot] == (frees ? e.size : 0));
    sizes[e.slot] = frees ? 0 : e.size;
  }
  for (const std::uint32_t size : sizes) require(size == 0);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  trace::recording recording;
  try {
    recording = read_bytes({data, data + size});
  } catch (const trace::error&) {
    return 0;
  }
  check_replayable(recording);
  require(read_bytes(written(recording)).events == recording.events);
  return 0;
}
