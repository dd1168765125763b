#pragma once

#include <kmem/heap/heap.hpp>
#include <kmem/source/fatal.hpp>
#include <kmem/source/source.hpp>

namespace kmem {

template <PageSource Source, class Recorder>
struct recording_source;

/// Logs allocations and frees in a buffer, and prints them as a trace (docs/traces.md). `Heap` lends only its platform.
/// Logging takes no lock and no memory, so it is legal in any context.
template <auto& Heap>
class recorder : detail::immovable {
  enum action : uint8_t { unwritten, freed, allocated };  // unscoped, or Clang refuses it as an atomic

  struct entry {
    const void* address = nullptr;
    uint32_t size = 0;
    uint16_t cpu = 0;
    bool may_sleep : 1 = false;
    bool zeroed : 1 = false;
    detail::atomic<action> what;  // written last
    // `print` keeps its hash table of live blocks here: the head of a chain, and this entry's link in its own.
    uint32_t bucket = 0;
    uint32_t next = 0;
  };

 public:
  using platform = typename detail::heap_type<Heap>::platform;

  static constexpr size_t bytes_per_event = sizeof(entry);

  constexpr recorder() noexcept = default;

  /// Begins a trace, which ends when the buffer is full. The sources may be in use during the first call only.
  void start(void* buffer, size_t bytes) noexcept {
    const size_t padding = (0 - detail::address_of(buffer)) % alignof(entry);
    const size_t count = detail::lesser(detail::saturating_sub(bytes, padding) / sizeof(entry), most_slots);
    if (buffer == nullptr || count == 0) {
      detail::die<platform>("recorder::start(%p, %zu): the buffer holds no event of %zu bytes", buffer, bytes,
                            sizeof(entry));
    }
    entries_ = reinterpret_cast<entry*>(static_cast<char*>(buffer) + padding);
    for (size_t i = 0; i != count; ++i) new (detail::at{entries_ + i}) entry;
    taken_.store(0);
    missed_.store(0);
    room_.store(count);
  }

  /// Later calls go unrecorded. One that is under way may still write its event.
  void stop() noexcept { room_.store(0); }

  size_t recorded() const noexcept { return taken_.load(); }

  /// The events that found the buffer full, or whose block is larger than a trace allows.
  size_t missed() const noexcept { return missed_.load(); }

  /// Calls `print(const char*)` with each line of the trace so far, without its line end. One caller at a time.
  void print(auto print_line) noexcept {
    const size_t taken = recorded();
    uint32_t count = 0;
    for (; count != taken && entries_[count].what.load() != unwritten; ++count) entries_[count].bucket = none;

    print_line("kmem-trace 1");
    for (uint32_t slot = 0; slot != count; ++slot) {
      entry& e = entries_[slot];
      uint32_t* link = &entries_[hash(e.address) % count].bucket;
      while (*link != none && entries_[*link].address != e.address) link = &entries_[*link].next;
      // A free with no allocation is of a block older than the trace. An allocation at a live address follows the
      // reset of an arena, which stands for the free.
      if (*link != none) {
        print_line(text().add("f %u %u", unsigned{e.cpu}, static_cast<unsigned>(*link)).text());
        *link = entries_[*link].next;
      }
      if (e.what.load() != allocated) continue;
      e.next = *link;
      *link = slot;
      print_line(text()
                     .add("a %u %u %zu %s%s", unsigned{e.cpu}, static_cast<unsigned>(slot), size_t{e.size},
                          e.may_sleep ? "s" : "n", e.zeroed ? "z" : "")
                     .text());
    }
    if (missed() != 0) print_line(text().add("# %zu events were not recorded", missed()).text());
  }

 private:
  template <PageSource, class>
  friend struct recording_source;
  using text = detail::line<platform, 64, false>;
  using hooks = detail::hooks<platform>;

  // The format's limits. An allocation's slot is the number of its event.
  static constexpr size_t most_slots = size_t{1} << 24;
  static constexpr size_t largest_block = size_t{1} << 30;

  static constexpr uint32_t none = UINT32_MAX;
  static constexpr bool threads_are_cpus = hooks::multiprocessor && !detail::NumbersCpus<platform>;
  static constexpr unsigned most_threads = threads_are_cpus ? 64 : 1;

  static uint32_t hash(const void* p) noexcept {
    return static_cast<uint32_t>(detail::address_of(p) * uint64_t{0x9e3779b97f4a7c15} >> 32);  // 2^64 / golden ratio
  }

  /// An allocation is logged after it is made, and a free before, so the events of one address are in order.
  void log(action what, const void* p, size_t size, bool may_sleep = false, bool zeroed = false) noexcept {
    const size_t room = room_.load();
    if (room == 0) return;
    size_t index = taken_.load();
    do {
      if (index == room || size > largest_block) return static_cast<void>(missed_.fetch_add(1));
    } while (!taken_.compare_exchange(index, index + 1));
    entry& e = entries_[index];
    e.address = p;
    e.size = static_cast<uint32_t>(size);
    e.cpu = static_cast<uint16_t>(cpu());
    e.may_sleep = may_sleep;
    e.zeroed = zeroed;
    e.what.template store<detail::release>(what);
  }

  /// A port's `cpu` may be asked only by a caller that cannot migrate.
  unsigned cpu() noexcept {
    if constexpr (threads_are_cpus) {
      return number_of(hooks::thread());
    } else if constexpr (detail::Pins<platform>) {
      platform::pin();
      const unsigned number = hooks::cpu();
      platform::unpin();
      return number;
    } else {
      const auto state = platform::disable_interrupts();
      const unsigned number = hooks::cpu();
      platform::restore_interrupts(state);
      return number;
    }
  }

  /// Threads are numbered as they first appear. Those that find the table full share the next number.
  unsigned number_of(uintptr_t thread) noexcept {
    for (unsigned number = 0; number != most_threads; ++number) {
      uintptr_t seen = threads_[number].load();
      if ((seen == 0 && threads_[number].compare_exchange(seen, thread)) || seen == thread) return number;
    }
    return most_threads;
  }

  entry* entries_ = nullptr;
  detail::atomic<size_t> room_;  // 0 while it is stopped
  detail::atomic<size_t> taken_;
  detail::atomic<size_t> missed_;
  detail::atomic<uintptr_t> threads_[most_threads];
};

/// Tells a recorder of each block that passes. It has no `take_cached`, which would hide whether a request may sleep.
template <PageSource Source, class Recorder>
struct recording_source {
  static_assert(detail::can_be_wrapped<Source>());

  using platform = detail::source_platform<Source, Recorder>;
  static constexpr size_t page_size = Source::page_size;
  static constexpr bool has_clock = !detail::LacksClock<Source>;
  static constexpr bool tracks_sites = detail::TracksSites<Source>;

  [[no_unique_address]] Source source{};
  Recorder* recorder = nullptr;
  bool zeroed = false;  ///< Marks the blocks as zeroed in the trace. A source cannot see the ZeroPolicy.

  KMEM_INLINE constexpr layout adjust(layout shape) const noexcept { return inner::adjust(source, shape); }

  block allocate(layout shape, const request& terms) const noexcept {
    const block b = detail::as_promised_by<Source, platform>(inner::obtain(source, shape, terms), shape, terms);
    if (b) recorder->log(Recorder::allocated, b.data, shape.size, terms.may_sleep(), zeroed);
    return b;
  }

  void deallocate(void* p, layout shape, caller from) const noexcept {
    recorder->log(Recorder::freed, p, 0);
    source.deallocate(p, shape, from);
  }

  /// The format has no word for it, so it is a free and an allocation that did not sleep.
  bool resize(void* p, layout before, layout after, caller from) const noexcept
    requires detail::Resizes<const Source>
  {
    if (!source.resize(p, before, after, from)) return false;
    recorder->log(Recorder::freed, p, 0);
    recorder->log(Recorder::allocated, p, after.size, false, zeroed);
    return true;
  }

  void validate(const void* p, layout shape, caller from) const noexcept { inner::validate(source, p, shape, from); }
  bool wire(block b) const noexcept { return inner::wire(source, b); }
  void unwire(block b) const noexcept { inner::unwire(source, b); }

  bool owns(const void* p) const noexcept
    requires detail::KnowsItsBlocks<const Source>
  {
    return source.owns(p);
  }

  bool could_ever_allocate(layout shape, size_t count) const noexcept {
    return inner::could_ever_allocate(source, shape, count);
  }

  bool could_ever_move(layout before, layout after) const noexcept {
    return inner::could_ever_move(source, before, after);
  }

  constexpr bool operator==(const recording_source& other) const noexcept {
    return recorder == other.recorder && detail::same_state(source, other.source);
  }

 private:
  using inner = detail::source_hooks<const Source>;
};

}  // namespace kmem
