// Where a block lies is judged by the device tree, and not by what the heap says.
#include "checks.hpp"
#include "workload.hpp"

namespace {

const hardware* layout;

bool is_local(const void* p) {
  const auto address = reinterpret_cast<uintptr_t>(p);
  for (const memory_bank bank : layout->memory) {
    if (address >= bank.range.start && address < bank.range.end) return bank.node == smp_port::node();
  }
  return false;
}

template <class Work>
void on_node(unsigned node, Work work) {
  unsigned chosen = 0;
  while (chosen < scheduler::cpus() && scheduler::node_of(chosen) != node) ++chosen;
  if (chosen == scheduler::cpus()) machine::panic("the checks need a CPU on each node");
  on_cpus(chosen + 1, [&](unsigned cpu) {
    if (cpu == chosen) work();
  });
}

bool gets_only_local(size_t size, size_t count) {
  pile blocks(size);
  while (count != 0 && is_local(blocks.add(KM_NOSLEEP))) --count;
  blocks.clear();
  return count == 0;
}

bool allocation_is_local() {
  kmem_cache_t* cache = kmem_cache_create("local", 200, 0, nullptr, nullptr, nullptr, nullptr, nullptr, 0);
  shared<unsigned> strays;
  on_cpus(scheduler::cpus(), [&](unsigned) {
    for (size_t size = 16; size < 100000; size *= 3) {
      if (!gets_only_local(size, (256 << 10) / size)) ++strays;
    }
    void* objects[200];
    for (int round = 0; round < 4; ++round) {
      for (void*& p : objects) p = kmem_cache_alloc(cache, KM_SLEEP);
      for (void* p : objects) {
        if (!is_local(p)) ++strays;
        kmem_cache_free(cache, p);
      }
    }
  });
  kmem_cache_destroy(cache);
  return strays == 0;
}

bool falls_back_and_returns(unsigned node, int flags) {
  bool good = false;
  kmem_reap();
  on_node(node, [&] {
    pile blocks;
    size_t local = 0, remote = 0;
    while (is_local(blocks.add(flags))) local += pile::usual_size;
    while (remote < heap.capacity(1 - node) / 2 && blocks.add(flags) != nullptr) remote += pile::usual_size;
    blocks.clear();
    good = local > heap.capacity(node) / 10 * 9 && remote >= heap.capacity(1 - node) / 2 &&
           gets_only_local(pile::usual_size, 1000);
  });
  return good;
}

/// One node takes all its memory, and the other frees it.
bool remote_frees_go_home(unsigned node) {
  const reaper::pause no_help;
  pile blocks;
  const auto take_all = [&] {
    size_t count = 0;
    while (blocks.keep(heap.allocate({pile::usual_size}, no_sleep, {.zone = node}).data) != nullptr) ++count;
    return count;
  };
  size_t first = 0, again = 0;
  bool kept_apart = false;
  kmem_reap();
  on_node(node, [&] { first = take_all(); });
  on_node(1 - node, [&] {
    kept_apart = gets_only_local(pile::usual_size, 100);  // it has a cache now, in which they might stay
    blocks.clear();
    kept_apart = kept_apart && gets_only_local(pile::usual_size, 1000);
  });
  on_node(node, [&] {
    again = take_all();
    blocks.clear();
  });
  machine::print("     node %u had %zu blocks, and then %zu", node, first, again);
  return kept_apart && first != 0 && again >= first;
}

}  // namespace

void check_nodes(tally& total, const hardware& found) {
  if (heap.capacity(1) == 0) return;
  layout = &found;
  machine::print("\nOn two nodes");
  total.add("blocks and objects come from the caller's node", allocation_is_local());
  total.add("KM_NOSLEEP falls back to the other node, and comes back", falls_back_and_returns(0, KM_NOSLEEP));
  total.add("KM_SLEEP does so too", falls_back_and_returns(1, KM_SLEEP));
  total.add("a block that another node frees goes home", remote_frees_go_home(0) && remote_frees_go_home(1));
}
