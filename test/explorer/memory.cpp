// Atomic accesses go to the weak memory, and plain ones to the race detector.
#include <cstring>

#include "race_detector.hpp"
#include "task.hpp"
#include "weak_memory.hpp"

extern "C" char __executable_start;

namespace explorer::machine {
namespace {

struct range {
  uintptr_t start, size;
};

weak_memory atomics;
race_detector races;
range watched[3];
vector_clock users_lock;
uint64_t store_delay;
bool looks_for_races;

[[noreturn]] void report(const race_detector::access& now, const race_detector::access& old, size_t place) {
  static const char* const names[] = {"the heap", "the object caches", "the machine's memory"};
  const auto offset = [](const void* code) { return static_cast<const char*>(code) - &__executable_start - 1; };
  fail(
      "data race on the word at 0x%zx in %s\n  CPU %u %s at code 0x%tx, after %s:%u\n  CPU %u %s at code 0x%tx, after "
      "%s:%u",
      (place & UINT32_MAX) / 8 * 8, names[place >> 32], old.cpu, old.writes ? "wrote" : "read", offset(old.code),
      old.after.file, old.after.line, now.cpu, now.writes ? "writes" : "reads", offset(now.code), now.after.file,
      now.after.line);
}

void check_watched(size_t place, size_t size, bool writes, const void* code) {
  const vector_clock& known = atomics.clock(self->cpu);
  for (const size_t end = place + size; place < end; place = (place | 7) + 1) {
    const auto bytes = static_cast<uint8_t>(((1U << std::min<size_t>(end - place, 8)) - 1) << place % 8);
    const race_detector::access now{known.of[self->cpu], static_cast<uint8_t>(self->cpu), bytes, writes, code,
                                    self->last};
    if (const auto* old = races.note(place / 8, now, known)) report(now, *old, place);
  }
}

inline void check(const void* p, size_t size, bool writes, const void* code) {
  if (!looks_for_races || !racing()) return;
  // A place is an offset and not an address, so that a replay forgets the same accesses.
  for (size_t i = 0; i != std::size(watched); ++i) {
    const size_t offset = reinterpret_cast<uintptr_t>(p) - watched[i].start;
    if (offset < watched[i].size) return check_watched(i << 32 | offset, size, writes, code);
  }
}

/// Of a long range, only the ends.
void check_range(const void* p, size_t size, bool writes, const void* code) {
  constexpr size_t head = 128, tail = 16;
  if (!looks_for_races) return;
  if (size <= head + tail) return check(p, size, writes, code);
  check(p, head, writes, code);
  check(static_cast<const char*>(p) + size - tail, tail, writes, code);
}

/// An atomic access races with a plain write, such as the one that initialised the word, and with no other atomic.
/// It counts as coming after what it acquires, and before what it releases.
void check_atomic(word w, const void* code) { check(w.address, w.size, false, code); }

}  // namespace

void reset_memory() {
  atomics.reset();
  races.reset();
  users_lock = {};
  looks_for_races = roll.one_in(4);  // it doubles the cost, and needs no narrow window to succeed
  store_delay = roll.pick({8U, 256U, 100'000U, 100'000U});
}

void settle_stores() { atomics.settle(step_count); }
void acquire(unsigned cpu, const vector_clock& from) { atomics.acquire(cpu, from); }
void release(unsigned cpu, vector_clock& into) { atomics.release(cpu, into); }

void hand_over() {
  acquire(self->cpu, users_lock);
  release(self->cpu, users_lock);
}

void watch(area which, const void* start, size_t size) {
  watched[static_cast<size_t>(which)] = {reinterpret_cast<uintptr_t>(start), size};
}

void note_write(const void* p, size_t size) { check_range(p, size, true, __builtin_return_address(0)); }

uint64_t load(const void* address, unsigned size, int order, site at) {
  advance(at, false);
  const word w{const_cast<void*>(address), size};
  const uint64_t value = racing() ? atomics.load(self->cpu, w, order, step_count) : w.read();
  check_atomic(w, __builtin_return_address(0));
  if (tracing) print_event(value == w.read() ? "load" : "load old");
  advance(at, true);
  return value;
}

void check_own_value(const void* address, unsigned size, site at) {
  if (!racing() || atomics.is_current(self->cpu, {const_cast<void*>(address), size})) return;
  fail("data race: own_value at %s:%u reads another CPU's store, which nothing has ordered", at.file, at.line);
}

uint64_t begin_store(const void* address, unsigned size, bool reads, site at) {
  advance(at, false);
  const word w{const_cast<void*>(address), size};
  trace(reads ? "update" : "store");
  if (reads && racing()) atomics.load_newest(self->cpu, w);
  check_atomic(w, __builtin_return_address(0));
  return w.read();
}

void end_store(void* address, unsigned size, uint64_t old, int order, site at) {
  if (racing())
    atomics.stored(self->cpu, {address, size}, old, order, step_count, step_count + roll.below(store_delay));
  advance(at, true);
}

void end_without_store(site at) { advance(at, true); }

}  // namespace explorer::machine

// The heaps are compiled for ThreadSanitizer, and linked to these in place of its library. The linker sends calls of
// the three string functions here too.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define EXPLORER_ACCESS(name, size, writes) \
  void __tsan_##name(const void* p) { explorer::machine::check(p, size, writes, __builtin_return_address(0)); }
#define EXPLORER_ACCESSES(size)                      \
  EXPLORER_ACCESS(read##size, size, false)           \
  EXPLORER_ACCESS(write##size, size, true)           \
  EXPLORER_ACCESS(unaligned_read##size, size, false) \
  EXPLORER_ACCESS(unaligned_write##size, size, true)
// NOLINTEND(bugprone-macro-parentheses)

extern "C" {

EXPLORER_ACCESSES(1)
EXPLORER_ACCESSES(2)
EXPLORER_ACCESSES(4)
EXPLORER_ACCESSES(8)
EXPLORER_ACCESSES(16)

void __tsan_read_range(const void* p, size_t size) {
  explorer::machine::check_range(p, size, false, __builtin_return_address(0));
}

void __tsan_write_range(const void* p, size_t size) {
  explorer::machine::check_range(p, size, true, __builtin_return_address(0));
}

void* __real_memset(void* to, int value, size_t size);
void* __real_memmove(void* to, const void* from, size_t size);

void* __wrap_memset(void* to, int value, size_t size) {
  explorer::machine::check_range(to, size, true, __builtin_return_address(0));
  return __real_memset(to, value, size);
}

void* __wrap_memmove(void* to, const void* from, size_t size) {
  explorer::machine::check_range(from, size, false, __builtin_return_address(0));
  explorer::machine::check_range(to, size, true, __builtin_return_address(0));
  return __real_memmove(to, from, size);
}

[[gnu::alias("__wrap_memmove")]] void* __wrap_memcpy(void*, const void*, size_t);
[[gnu::alias("__wrap_memmove")]] void* __tsan_memcpy(void*, const void*, size_t);
[[gnu::alias("__wrap_memmove")]] void* __tsan_memmove(void*, const void*, size_t);
[[gnu::alias("__wrap_memset")]] void* __tsan_memset(void*, int, size_t);

// For the guards of static variables.
char __tsan_atomic8_load(const volatile char* p, int) { return *p; }

void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
void __tsan_vptr_read(void*) {}
void __tsan_vptr_update(void*, void*) {}

}  // extern "C"
