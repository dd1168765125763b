#include "harness/inputs.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <numeric>
#include <random>
#include <stdexcept>

namespace bench {
namespace {

/// The standard's distributions differ between libraries; its engines do not.
std::uint32_t below(std::size_t bound, std::mt19937& random) {
  return static_cast<std::uint32_t>(std::uint64_t{random()} * bound >> 32);
}

}  // namespace

std::span<const trace::event> mapped_events(const std::string& path) {
  static const std::span<const trace::event> events = [&] {
    const auto bytes = static_cast<std::size_t>(std::filesystem::file_size(path));
    const int file = open(path.c_str(), O_RDONLY);
    if (file < 0) throw std::runtime_error("cannot open " + path);
    const void* start = mmap(nullptr, bytes, PROT_READ, MAP_PRIVATE | MAP_POPULATE, file, 0);
    close(file);
    if (start == MAP_FAILED) throw std::runtime_error("cannot map " + path);
    return std::span(static_cast<const trace::event*>(start), bytes / sizeof(trace::event));
  }();
  return events;
}

extent extent_of(std::span<const trace::event> events) {
  extent found;
  std::size_t live = 0;
  for (std::size_t i = 0; i < events.size(); ++i) {
    const trace::event& e = events[i];
    found.slots = std::max<std::size_t>(found.slots, e.slot + 1);
    live = e.what == trace::action::free ? live - e.size : live + e.size;
    if (live > found.peak_bytes) found = {found.slots, live, i};
  }
  return found;
}

size_list sizes_in(std::span<const trace::event> events, std::uint32_t largest) {
  size_list sizes;
  sizes.reserve(events.size() / 2);
  for (const trace::event& e : events) {
    if (e.what != trace::action::free && e.size <= largest) sizes.push_back(e.size);
  }
  if (sizes.empty()) throw std::runtime_error("the trace has no block of up to " + std::to_string(largest) + " bytes");
  return sizes;
}

size_list sizes_between(std::uint32_t smallest, std::uint32_t largest) {
  size_list sizes(largest - smallest + 1);
  std::iota(sizes.begin(), sizes.end(), smallest);
  return sizes;
}

size_list sizes_by_logarithm(std::uint32_t smallest, std::uint32_t largest) {
  size_list sizes(1 << 14);
  const double ratio = static_cast<double>(largest) / smallest, last = static_cast<double>(sizes.size() - 1);
  for (std::size_t i = 0; i < sizes.size(); ++i) {
    sizes[i] = static_cast<std::uint32_t>(smallest * std::pow(ratio, static_cast<double>(i) / last));
  }
  return sizes;
}

size_list draw_sizes(const size_list& pool, std::size_t count, unsigned seed) {
  std::mt19937 random(seed);
  size_list sizes(count);
  for (std::uint32_t& size : sizes) size = pool[below(pool.size(), random)];
  return sizes;
}

scratch<step> draw_steps(const size_list& pool, std::size_t slots, std::size_t count, unsigned seed) {
  std::mt19937 random(~seed);
  scratch<step> script(count);
  for (step& next : script) next = {below(slots, random), pool[below(pool.size(), random)]};
  return script;
}

}  // namespace bench
