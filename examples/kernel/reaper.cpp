#include "reaper.hpp"

#include "port.hpp"

namespace reaper {
namespace {

constexpr uint64_t period = 1000000000;

uint32_t alarm_count;
uint32_t turn_is_taken;  // by the reaper, or by a pause

void take_turn() {
  while (__atomic_exchange_n(&turn_is_taken, 1, __ATOMIC_SEQ_CST) != 0) scheduler::wait(&turn_is_taken, 1, UINT64_MAX);
}

void end_turn() {
  __atomic_store_n(&turn_is_taken, 0, __ATOMIC_SEQ_CST);
  scheduler::wake(&turn_is_taken);
}

[[noreturn]] void run() {
  for (;;) {
    take_turn();
    const uint32_t seen = alarms();  // first, so that an alarm during the work is not lost
    heap.maintain();
    end_turn();
    scheduler::wait(&alarm_count, seen, period);
  }
}

}  // namespace

void start() { scheduler::start_daemon(run); }

void wake() {
  __atomic_add_fetch(&alarm_count, 1, __ATOMIC_SEQ_CST);
  scheduler::wake(&alarm_count);
}

uint32_t alarms() { return __atomic_load_n(&alarm_count, __ATOMIC_SEQ_CST); }

pause::pause() { take_turn(); }
pause::~pause() { end_turn(); }

}  // namespace reaper
