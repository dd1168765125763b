#include "harness/memory.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <cstring>
#include <new>
#include <stdexcept>

namespace bench {
namespace {

const auto page_size = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));

/// All of it is resident.
std::atomic<std::size_t> scratch_bytes = 0;

std::size_t in_whole_pages(std::size_t bytes) { return (bytes + page_size - 1) / page_size * page_size; }

/// Anonymous and shared memory, so not code or the trace. This file counts pages, where statm only estimates them.
std::size_t resident_bytes() {
  char text[4096] = {};
  const int file = open("/proc/self/smaps_rollup", O_RDONLY);
  const bool readable = file >= 0 && read(file, text, sizeof text - 1) > 0;
  if (file >= 0) close(file);
  if (!readable) throw std::runtime_error("cannot read /proc/self/smaps_rollup");

  std::size_t kib = 0;
  for (const char* key : {"\nAnonymous:", "\nPss_Shmem:"}) {
    if (const char* line = std::strstr(text, key)) kib += std::strtoul(line + std::strlen(key), nullptr, 10);
  }
  return kib * 1024;
}

}  // namespace

void* map_scratch(std::size_t bytes) {
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) throw std::bad_alloc();
  madvise(start, bytes, MADV_HUGEPAGE);
  write_pages(start, bytes);
  scratch_bytes += in_whole_pages(bytes);
  return start;
}

void unmap_scratch(void* start, std::size_t bytes) noexcept {
  munmap(start, bytes);
  scratch_bytes -= in_whole_pages(bytes);
}

double resident_memory() { return static_cast<double>(resident_bytes()) - static_cast<double>(scratch_bytes); }

void write_pages(void* block, std::size_t bytes) {
  auto* const start = static_cast<volatile char*>(block);
  for (std::size_t offset = 0; offset < bytes; offset += page_size) start[offset] = 1;
  start[bytes - 1] = 1;
}

void require_room(std::size_t bytes) {
  const std::size_t machine = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES)) * page_size;
  if (bytes > machine / 2) throw std::runtime_error("it needs over half of this machine's memory");
}

memory_gauge::memory_gauge() : start_(resident_bytes()), peak_(start_) {}

void memory_gauge::sample(std::size_t about_to_add) {
  peak_ = std::max(peak_, resident_bytes());
  require_room(peak_ + about_to_add);
}

}  // namespace bench
