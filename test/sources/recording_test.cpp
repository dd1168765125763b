#include <kmem/source/arena.hpp>
#include <kmem/source/recording.hpp>
#include <latch>
#include <set>

#include "sources/threads.hpp"
#include "trace/trace.hpp"

namespace {

using namespace test;

std::string text_of(auto& recorder) {
  std::string text;
  recorder.print([&](const char* line) { text.append(line).append("\n"); });
  return text;
}

trace::recording read_back(auto& recorder) {
  std::string text = text_of(recorder);
  std::FILE* file = fmemopen(text.data(), text.size(), "r");
  trace::recording result = trace::read(file, "recorded");
  std::fclose(file);
  CHECK(result.odd == trace::oddities{});
  return result;
}

using recorder = kmem::recorder<untimed>;

TEST_CASE("a trace holds each call's CPU, size and flags") {
  stock store;
  recorder events;
  const kmem::recording_source plain{stock_source{&store}, &events}, cleared{stock_source{&store}, &events, true};
  void* older = over(plain).allocate(8);
  std::vector<char> buffer(4096, 'x');
  events.start(buffer.data() + 1, buffer.size() - 1);

  void* first = over(plain, kmem::may_sleep{}).allocate(192);
  void* second = over(cleared, kmem::no_sleep{}, kmem::zeroed{}).allocate(48);
  CHECK(over(plain).allocate(SIZE_MAX) == nullptr);
  over(plain).deallocate(older, 8);
  untimed_port::this_cpu = 3;
  over(plain).deallocate(first, 192);
  second = over(plain).reallocate(second, 48, 100);
  untimed_port::this_cpu = 0;
  events.stop();
  over(plain).deallocate(second, 100);

  using enum trace::action;
  const std::vector<trace::event> expected{{0, 192, 0, allocate, true},
                                           {1, 48, 0, allocate_zeroed, false},
                                           {0, 192, 3, free, false},
                                           {1, 48, 3, free, false},
                                           {1, 100, 3, allocate, false}};
  CHECK(read_back(events).events == expected);
  CHECK(text_of(events) == "kmem-trace 1\na 0 0 192 s\na 0 1 48 nz\nf 3 0\nf 3 1\na 3 5 100 n\n");
  CHECK(events.missed() == 0);
  check_panics([&] { events.start(buffer.data(), 3); }, {"the buffer holds no event"});

  events.start(buffer.data(), buffer.size());
  check_serves_everyone(plain);
  CHECK(read_back(events).events.size() == events.recorded());
}

TEST_CASE("a trace stays valid past a full buffer, an arena's reset and a block that the format cannot hold") {
  recorder events;
  alignas(16) char log[3 * recorder::bytes_per_event], memory[16];
  events.start(log, sizeof log);
  kmem::arena scratch(memory, size_t{1} << 31);  // no block is touched
  const auto recorded = over(kmem::recording_source{kmem::arena_source{&scratch}, &events});
  for (const size_t size : std::initializer_list<size_t>{trace::max_size + 1, trace::max_size, 2, 3, 4}) {
    CHECK(recorded.allocate(size) != nullptr);
    scratch.reset();
  }
  CHECK((events.recorded() == 3 && events.missed() == 2));
  CHECK(text_of(events).ends_with("f 0 1\na 0 2 3 n\n# 2 events were not recorded\n"));
  CHECK(read_back(events).peak_bytes == trace::max_size);
}

/// As in a process, its CPUs are threads that have no numbers.
struct process_port : kmem::detail::process {
  using cpu_storage = void;
};
struct {
  using platform = process_port;
} process_heap;

TEST_CASE("threads that free each other's blocks leave a trace in which every event is matched") {
  constexpr size_t threads = 4, rounds = 2000;
  kmem::recorder<process_heap> events;
  std::vector<char> buffer(2 * threads * rounds * events.bytes_per_event);
  events.start(buffer.data(), buffer.size());
  const auto memory = over(kmem::recording_source{malloc_source{}, &events});
  std::atomic<void*> mailbox[16] = {};
  {
    std::latch finished(threads);  // or a thread could take over the identity of one that has ended
    std::vector<std::jthread> workers(threads);
    for (std::jthread& worker : workers) {
      worker = std::jthread([&] {
        for (size_t i = 0; i != rounds; ++i) memory.deallocate(mailbox[i % 16].exchange(memory.allocate(32)), 32);
        finished.arrive_and_wait();
      });
    }
    while (text_of(events).find("\na ") == std::string::npos) std::this_thread::yield();
    const size_t while_running = read_back(events).events.size();
    CHECK(while_running <= events.recorded());
  }
  const trace::recording result = read_back(events);
  CHECK(result.events.size() == 2 * threads * rounds - 16);
  CHECK(result.slots <= 16 + threads);
  std::set<unsigned> cpus;
  for (const trace::event& e : result.events) cpus.insert(e.cpu);
  CHECK(cpus == std::set<unsigned>{0, 1, 2, 3});
  for (void* p : mailbox) memory.deallocate(p, 32);
}

}  // namespace
