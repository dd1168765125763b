// Runs schedules. A seed alone decides the platform, the scenario and every choice within them.
#include <getopt.h>
#include <sys/time.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cinttypes>
#include <csignal>
#include <cstdarg>
#include <cstdio>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>

#include "dice.hpp"
#include "failure.hpp"
#include "machine.hpp"
#include "scenarios.hpp"

namespace explorer {
namespace {

struct pairing {
  subject* heap;
  const scenario* plot;
};

struct settings {
  const char* program = "";
  uint64_t seed = 0, count = 1'000'000;
  std::string_view platform, scenario, fault;
  std::vector<std::string_view> skipped;
  bool trace = false;
} chosen;

pairing playing;
uint64_t seed;
bool fault_was_reached;

[[noreturn]] void refuse(const char* problem, std::string_view text) {
  std::fprintf(stderr, "explore: %s '%.*s'\n", problem, static_cast<int>(text.size()), text.data());
  std::fputs(
      "usage: explore [--seed FIRST] [--count N] [--platform NAME] [--scenario NAME] [--skip SCENARIO]..."
      " [--plant FAULT] [--trace]",
      stderr);
  std::fputs("\nplatforms:", stderr);
  for (const subject* s : subjects()) std::fprintf(stderr, " %s", s->describe().name);
  std::fputs("\nscenarios:", stderr);
  for (const scenario& s : scenarios()) std::fprintf(stderr, " %s", s.name);
  std::fputs("\n", stderr);
  _exit(2);
}

uint64_t number(std::string_view text) {
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc{} || end != text.end()) refuse("expected a number, not", text);
  return value;
}

void parse(int argc, char** argv) {
  static const option known[] = {
      {"seed", required_argument, nullptr, 's'},     {"count", required_argument, nullptr, 'n'},
      {"platform", required_argument, nullptr, 'p'}, {"scenario", required_argument, nullptr, 'c'},
      {"skip", required_argument, nullptr, 'k'},     {"plant", required_argument, nullptr, 'f'},
      {"trace", no_argument, nullptr, 't'},          {}};
  chosen.program = argv[0];
  for (int letter = 0; (letter = getopt_long(argc, argv, ":", known, nullptr)) != -1;) {
    switch (letter) {
      case 's': chosen.seed = number(optarg); break;
      case 'n': chosen.count = number(optarg); break;
      case 'p': chosen.platform = optarg; break;
      case 'c': chosen.scenario = optarg; break;
      case 'k': chosen.skipped.emplace_back(optarg); break;
      case 'f': chosen.fault = optarg; break;
      case 't': chosen.trace = true; break;
      default: refuse("unknown or incomplete option", argv[optind - 1]);
    }
  }
  if (optind != argc) refuse("unexpected argument", argv[optind]);
  for (const std::string_view name : chosen.skipped) {
    if (std::ranges::count(scenarios(), name, &scenario::name) == 0) refuse("no scenario to skip is named", name);
  }
}

bool wanted(const pairing& p) {
  return (chosen.platform.empty() || chosen.platform == p.heap->describe().name) &&
         (chosen.scenario.empty() || chosen.scenario == p.plot->name) &&
         std::ranges::count(chosen.skipped, p.plot->name) == 0;
}

std::vector<pairing> pairings() {
  std::vector<pairing> all;
  for (const scenario& plot : scenarios()) {
    for (subject* heap : subjects()) {
      if (plot.suits(heap->describe())) all.insert(all.end(), plot.weight, {heap, &plot});
    }
  }
  if (std::ranges::none_of(all, wanted)) {
    refuse("nothing to run for", std::string(chosen.platform) + "' and '" + std::string(chosen.scenario));
  }
  return all;
}

/// A crash, or a loop with no shared access in it, needs its seed as much as any other failure.
void watch_for_crashes() {
  static char stack[1 << 16];
  const stack_t spare{.ss_sp = stack, .ss_flags = 0, .ss_size = sizeof stack};
  sigaltstack(&spare, nullptr);
  struct sigaction action{};
  action.sa_flags = SA_ONSTACK;
  action.sa_handler = [](int signal) {
    static uint64_t seed_at_last_tick = UINT64_MAX;
    if (signal != SIGVTALRM) fail("crash: %s", strsignal(signal));
    if (std::exchange(seed_at_last_tick, seed) == seed) fail("endless loop");
  };
  for (const int signal : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGABRT, SIGVTALRM}) {
    sigaction(signal, &action, nullptr);
  }
  const itimerval cpu_seconds{{10, 0}, {10, 0}};
  setitimer(ITIMER_VIRTUAL, &cpu_seconds, nullptr);
}

void explore() {
  const std::vector<pairing> all = pairings();
  uint64_t steps = 0;
  seed = chosen.seed;
  for (uint64_t done = 0; done != chosen.count; ++seed) {
    playing = all[seed % all.size()];
    if (!wanted(playing)) continue;
    roll.seed(seed);
    const subject::traits traits = playing.heap->describe();
    machine::reset(traits.cpus, traits.cpu_for_each_thread, chosen.trace);
    world w(*playing.heap);
    playing.plot->play(w);
    w.finish();
    steps += machine::steps();
    ++done;
  }
  if (!chosen.fault.empty() && !fault_was_reached) refuse("no schedule reached a planted fault named", chosen.fault);
  std::printf("%" PRIu64 " schedules passed, in %" PRIu64 " steps; a bystander's call took %" PRIu64 " at most\n",
              chosen.count, steps, machine::longest_bystanders_call());
}

}  // namespace

const std::vector<scenario>& scenarios() {
  static const std::vector<scenario> all = [] {
    std::vector<scenario> joined;
    for (const auto& topic : {scenarios_of_waiting(), scenarios_of_caches(), scenarios_of_callbacks(),
                              scenarios_of_supply(), scenarios_of_locks()}) {
      joined.insert(joined.end(), topic.begin(), topic.end());
    }
    return joined;
  }();
  return all;
}

void fail(const char* format, ...) {
  std::printf("FAILED: %s on %s, seed %" PRIu64 ", step %" PRIu64 "\n  ", playing.plot->name,
              playing.heap->describe().name, seed, machine::steps());
  va_list arguments;
  va_start(arguments, format);
  std::vprintf(format, arguments);
  va_end(arguments);
  std::putchar('\n');
  machine::print_threads();
  std::printf("replay: %s --seed %" PRIu64 " --count 1 --trace", chosen.program, seed);
  if (!chosen.fault.empty()) std::printf(" --plant %.*s", static_cast<int>(chosen.fault.size()), chosen.fault.data());
  std::putchar('\n');
  std::fflush(stdout);
  _exit(1);  // the other threads are stopped in the middle of the heap, and cannot be unwound
}

bool planted(const char* fault) {
  if (chosen.fault != fault) return false;
  fault_was_reached = true;
  return true;
}

}  // namespace explorer

int main(int argc, char** argv) {
  explorer::parse(argc, argv);
  explorer::watch_for_crashes();
  explorer::explore();
}
