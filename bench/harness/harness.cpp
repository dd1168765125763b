#include "harness/harness.hpp"

#include <atomic>
#include <charconv>
#include <cstdio>
#include <deque>
#include <memory>
#include <sstream>
#include <stdexcept>

#include "harness/inputs.hpp"
#include "harness/lanes.hpp"
#include "harness/workloads.hpp"

namespace bench {
namespace {

std::deque<subject>& subjects() {
  static std::deque<subject> all;
  return all;
}

std::vector<std::int64_t> numbers(const std::string& list, std::int64_t most) {
  std::vector<std::int64_t> values;
  std::istringstream items(list);
  for (std::string item; std::getline(items, item, ',');) {
    std::int64_t value = 0;
    const char* const last = item.data() + item.size();
    if (std::from_chars(item.data(), last, value).ptr != last || value < 1 || value > most) {
      throw std::invalid_argument("'" + item + "' is not a number from 1 to " + std::to_string(most));
    }
    values.push_back(value);
  }
  return values;
}

settings parse(std::span<char*> arguments) {
  settings chosen{.events = KMEM_DEFAULT_EVENTS};
  for (const std::string argument : arguments) {
    const std::string value = argument.substr(argument.find('=') + 1);
    if (argument.starts_with("--events=")) {
      chosen.events = value;
    } else if (argument.starts_with("--sizes=")) {
      chosen.sizes = numbers(value, 64 << 20);
    } else if (argument.starts_with("--threads=")) {
      chosen.threads = numbers(value, 1'024);
    } else if (argument == "--smoke") {
      chosen.smoke = true;
    } else {
      throw std::invalid_argument("unknown argument '" + argument + "'");
    }
  }
  return chosen;
}

/// Names are WORKLOAD/SUBJECT, followed by what Google Benchmark appends.
benchmark::internal::Benchmark* register_one(const std::string& name, void (*workload)(const trial&),
                                             const subject& allocator, const settings& chosen) {
  static std::atomic<const history*> first = nullptr;
  const auto body = [&allocator, &chosen, workload, past = std::make_shared<history>()](benchmark::State& state) {
    if (state.thread_index() == 0) {
      if (first == nullptr) first = past.get();
      past->first_in_process = first == past.get();
    }
    try {
      workload({state, allocator, chosen, *past});
    } catch (const std::exception& failure) {
      state.SkipWithError(failure.what());
    }
  };
  return benchmark::RegisterBenchmark((name + "/" + allocator.name).c_str(), body)->UseRealTime();
}

void register_workloads(const subject& allocator, const settings& chosen, int cpus_in_trace) {
  const auto add = [&](const std::string& name, auto workload) {
    return register_one(name, workload, allocator, chosen);
  };

  if (allocator.serves == requests::self_aligned) {
    add("aligned", workloads::aligned);
    return;
  }

  add("pair", workloads::pair)->ArgName("size")->Arg(small_block);
  add("burst", workloads::burst)->ArgName("size")->Arg(small_block);
  add("bulk", workloads::bulk)->ArgName("size")->Arg(small_block);
  add("handoff", workloads::handoff)->ArgName("size")->Arg(small_block)->Threads(2);
  if (allocator.serves == requests::small_blocks) return;

  add("churn", workloads::churn);
  add("replay", workloads::replay);
  add("replay_cpus", workloads::replay_cpus)->Threads(cpus_in_trace);
  // A fixed count, since each try at choosing one would set up a million blocks again.
  add("churn_1m", workloads::churn_1m)->Iterations(1);
  add("churn_2t", workloads::churn)->Threads(2);
  add("large", workloads::large);
  add("footprint", workloads::footprint)->Iterations(1);

  add("idle_threads", workloads::idle_threads)->Iterations(1);
  add("large_blocks", workloads::large_blocks)->Iterations(1);
  add("sparse_blocks", workloads::sparse_blocks)->Iterations(1);
  add("survivors", workloads::survivors)->Iterations(1);
  add("mixed_survivors", workloads::mixed_survivors)->Iterations(1);
  add("after_a_peak", workloads::after_a_peak)->Iterations(1);
  add("steady_cycle", workloads::steady_cycle)->Iterations(1);

  for (const std::int64_t size : chosen.sizes) {
    const auto sweep = [&](const char* name, auto workload) { return add(name, workload)->ArgName("size")->Arg(size); };
    sweep("sweep_held", workloads::held)->Iterations(1);
    for (const std::int64_t count : chosen.threads) {
      const auto threads = static_cast<int>(count);
      sweep("sweep_pair", workloads::pair)->Threads(threads);
      sweep("sweep_burst", workloads::burst)->Threads(threads);
      sweep("sweep_latency", workloads::latency)->Threads(threads)->Iterations(1);
    }
  }
}

}  // namespace

void add(subject allocator) { subjects().push_back(std::move(allocator)); }

int run(int argc, char** argv) try {
  benchmark::Initialize(&argc, argv);
  const settings chosen = parse({argv + 1, argv + argc});
  const int cpus_in_trace = lane_count(mapped_events(chosen.events));
  for (const subject& allocator : subjects()) register_workloads(allocator, chosen, cpus_in_trace);
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
  return 0;
} catch (const std::exception& failure) {
  std::fprintf(stderr, "%s: %s\n", argv[0], failure.what());
  return 2;
}

}  // namespace bench
