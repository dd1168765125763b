#pragma once

#include <kmem/inspect/walk.hpp>

namespace kmem {

/// A moment in a heap's life. The default is its start.
struct leak_mark {
  uint32_t epoch = 0;
};

/// The live blocks that one site took from one cache.
struct leak {
  const void* site = nullptr;  ///< Null without `track_sites`.
  char cache[32] = {};         ///< Empty for plain blocks.
  size_t blocks = 0;
  size_t bytes = 0;
};

template <size_t Groups = 16>
struct leak_report {
  size_t blocks = 0;  ///< In all groups, listed or not.
  size_t bytes = 0;
  size_t groups = 0;
  leak largest[Groups];  ///< Largest first.

  const leak* begin() const noexcept { return largest; }
  const leak* end() const noexcept { return largest + detail::lesser(groups, Groups); }
};

namespace detail {

/// Totals the groups with the `Size` lowest keys above a floor. With no memory to spare, passes over the heap take the
/// place of a table that holds them all.
template <size_t Size>
struct leak_pass {
  struct key {
    uintptr_t site, cache;
    bool operator<(const key& other) const noexcept {
      return site != other.site ? site < other.site : cache < other.cache;
    }
  };

  key keys[Size];
  leak totals[Size];
  size_t count = 0;
  bool overflowed = false;

  void add(key k, const slot& s, const history& h) noexcept {
    size_t place = 0;
    while (place != count && keys[place] < k) ++place;
    if (place == count || k < keys[place]) {
      overflowed = overflowed || count == Size;
      if (place == Size) return;
      count = lesser(count + 1, Size);
      for (size_t i = count - 1; i != place; --i) {
        keys[i] = keys[i - 1];
        totals[i] = totals[i - 1];
      }
      keys[place] = k;
      totals[place] = {h.allocated_at};
      if (s.cache != nullptr) __builtin_memcpy(totals[place].cache, s.cache, sizeof(leak::cache));
    }
    ++totals[place].blocks;
    totals[place].bytes += h.size;
  }
};

template <size_t Groups>
void rank(leak_report<Groups>& report, const leak& group) noexcept {
  report.blocks += group.blocks;
  report.bytes += group.bytes;
  size_t place = lesser(report.groups++, Groups);
  for (; place != 0 && report.largest[place - 1].bytes < group.bytes; --place) {
    if (place != Groups) report.largest[place] = report.largest[place - 1];
  }
  if (place != Groups) report.largest[place] = group;
}

}  // namespace detail

template <detail::KeepsRecords Heap>
leak_mark mark_leaks(Heap& heap) noexcept {
  return {core_of(heap).epoch.fetch_add(1) + 1};
}

/// The blocks that were allocated since a mark and are still live. What cached objects own counts too, so reap first.
template <size_t Groups = 16, detail::KeepsRecords Heap>
leak_report<Groups> find_leaks(Heap& heap, leak_mark since = {}) noexcept {
  using pass_type = detail::leak_pass<16>;
  leak_report<Groups> report;
  typename pass_type::key floor{};
  for (bool first = true;; first = false) {
    pass_type pass;
    detail::for_each_slot(core_of(heap), [&](const detail::slot& s) {
      if (detail::record::state_of(s.head().version.template load<detail::acquire>()) != detail::slot_state::live)
        return;
      const detail::history h = s.head().read();
      const typename pass_type::key key{detail::address_of(h.allocated_at), detail::address_of(s.cache)};
      if (h.seal == h.seal_at(s.start) && h.epoch >= since.epoch && (first || floor < key)) pass.add(key, s, h);
    });
    for (size_t i = 0; i < pass.count; ++i) detail::rank(report, pass.totals[i]);
    if (!pass.overflowed) return report;
    floor = pass.keys[pass.count - 1];
  }
}

/// Passes a report to `sink(const char*)` line by line.
template <class Heap, size_t Groups, class Sink>
void print_leaks(const Heap&, const leak_report<Groups>& report, Sink sink) {
  using line = detail::line<typename Heap::platform, 320>;
  sink(line()
           .add("kmem: %zu bytes live in %zu block%s", report.bytes, report.blocks, report.blocks == 1 ? "" : "s")
           .text());
  for (const leak& group : report) {
    line text;
    text.add("%10zu bytes in %zu block%s", group.bytes, group.blocks, group.blocks == 1 ? "" : "s");
    if (group.cache[0] != '\0') text.add(" of cache '%s'", group.cache);
    if (group.site != nullptr) text.add(" allocated at ").add_site(group.site);
    sink(text.text());
  }
  if (report.groups > Groups) sink(line().add("  and %zu smaller groups", report.groups - Groups).text());
}

struct fault_sweep {
  size_t runs = 0;
  size_t failed_request = 0;          ///< In the run that leaked, counted from 1; 0 if it leaked with none failed.
  const void* failed_site = nullptr;  ///< Of that request.
  leak_report<> leaks;                ///< Of that run.

  bool leaked() const noexcept { return leaks.blocks != 0; }
};

/// Runs `code` again and again, failing its first fallible request, then its second, and so on, until a run leaks or
/// makes no request that is failed. No other thread should use the heap meanwhile.
template <detail::KeepsRecords Heap, class Code>
  requires(Heap::options::inject_faults)
fault_sweep fail_each_allocation(Heap& heap, Code code) {
  fault_sweep sweep;
  for (bool injected = true; injected && !sweep.leaked();) {
    const leak_mark start = mark_leaks(heap);
    heap.faults().clear();
    heap.faults().fail_nth(++sweep.runs);
    code();
    injected = heap.faults().injected() != 0;
    sweep.failed_request = injected ? sweep.runs : 0;
    sweep.failed_site = heap.faults().last_site();
    heap.faults().clear();
    heap.reap();
    sweep.leaks = find_leaks(heap, start);
  }
  return sweep;
}

}  // namespace kmem
