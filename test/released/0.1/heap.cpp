// The members of a heap, its reclaimers and its statistics.
#include <kmem/heap/reclaimer.hpp>
#include <kmem/heap/statistics.hpp>
#include <string>

#include "program.hpp"

namespace {

auto& heap = kmem::hosted::heap_for<kmem::hosted::options>;

void blocks() {
  EXPECT(&heap == &default_heap);
  EXPECT(heap.page_size == KMEM_HOSTED_PAGE_SIZE && heap.zone_count == 2 && heap.has_clock);
  EXPECT(!heap.is_checked && !heap.tracks_sites);
  EXPECT(heap.allocate(0) == nullptr);
  heap.deallocate(nullptr, 0);

  void* p = heap.allocate(100);
  EXPECT(heap.owns(p) && !heap.owns(&p) && heap.zone_of(p) == 0 && heap.usable_size(p) >= 100);
  heap.validate(p, 100);
  EXPECT(heap.resize(p, 99));
  heap.deallocate_any(p);
  heap.deallocate_any(heap.allocate(100, not_sleeping), 100, {"driver"});
  heap.deallocate(heap.take_cached({100}), kmem::layout{100});

  const kmem::layout shape{.size = 20000, .alignment = 8192};
  const kmem::block b = heap.allocate(shape, {});
  EXPECT(b && b.size == 20000 && is_aligned(b.data, 8192));
  EXPECT(!b.known_zero || holds_only(b.data, b.size, 0));
  EXPECT(heap.held() >= 20000 && heap.peak() >= heap.held() && heap.available() <= heap.capacity());
  heap.deallocate(b.data, shape, kmem::caller::here("driver"));
}

void placed_blocks() {
  static_assert(kmem::hosted::dma_zone == 1 && kmem::hosted::dma_zone_bytes == 16 << 20);
  const kmem::placement low{.zone = kmem::hosted::dma_zone, .fall_back = false, .cold = true, .physical = {}};
  EXPECT(heap.could_ever_allocate({4096}, low) && !heap.could_ever_allocate({32 << 20}, low));
  void* p = heap.allocate({4096}, {}, low).data;
  EXPECT(heap.zone_of(p) == kmem::hosted::dma_zone && heap.physical_address(p) < 16 << 20);
  EXPECT(heap.capacity(kmem::hosted::dma_zone) <= 16 << 20);
  heap.deallocate_any(p);
}

void limits() {
  EXPECT(heap.allocate(512 << 20, not_sleeping) == nullptr);  // beyond KMEM_LIMIT
  heap.set_limit(8 << 20);
  EXPECT(heap.allocate(16 << 20, not_sleeping) == nullptr);
  heap.set_limit(kmem::unlimited);
  EXPECT(heap.could_ever_allocate({16 << 20}));
}

void reclaimers() {
  int plain_calls = 0, io_calls = 0;
  const kmem::reclaimer::function count = [](void* calls) { ++*static_cast<int*>(calls); };
  kmem::reclaimer plain(count, &plain_calls);
  kmem::reclaimer with_io(count, &io_calls, kmem::reclaim_needs{.io = true, .file_system = false});
  EXPECT(plain.argument() == &plain_calls && with_io.may_run_for({}) && !with_io.may_run_for({.allow_io = false}));
  heap.add_reclaimer(plain);
  heap.add_reclaimer(with_io);
  heap.reap({false, true});
  EXPECT(plain_calls != 0 && io_calls == 0);
  heap.reap();
  EXPECT(io_calls != 0);
  heap.remove_reclaimer(plain);
  heap.remove_reclaimer(with_io);
  plain_calls = 0;
  heap.reap();
  EXPECT(plain_calls == 0);
}

void statistics() {
  kmem::object_cache<long, default_heap> numbers("numbers");
  long* one = numbers.allocate();
  int rows = 0;
  const kmem::heap_statistics total = kmem::visit_statistics(heap, [&](const kmem::pool_statistics& row) {
    if (std::strcmp(row.name, "numbers") != 0) return;
    ++rows;
    EXPECT(row.zone == 0 && row.block_size >= sizeof(long) && row.in_use == 1 && row.failures + row.sleeps == 0);
    EXPECT(row.held >= (row.in_use + row.cached + row.free) * row.block_size);
  });
  EXPECT(rows == 1 && total.held != 0 && total.peak >= total.held && total.mapped != 0 && total.capacity != 0);
  EXPECT(total.metadata <= total.held && total.quarantined == 0 && total.failures != 0 && total.sleeps == 0);

  const kmem::statistics<> all = kmem::statistics_of(heap);
  EXPECT(all.begin() == all.pools && all.end() == all.pools + all.pool_count && all.pool_count != 0);
  const kmem::statistics<1> few = kmem::statistics_of<1>(heap);
  EXPECT(few.end() == few.begin() + 1);

  std::string table;
  kmem::print_statistics(heap, [&](const char* line) { table += line; });
  EXPECT(table.find("numbers") != std::string::npos);
  numbers.deallocate(one);
}

}  // namespace

void use_heap() {
  blocks();
  placed_blocks();
  limits();
  reclaimers();
  statistics();
  heap.flush_cpu();
  heap.reap();
  EXPECT(heap.idle() <= heap.capacity());
}
