#pragma once

#include <valgrind/callgrind.h>

namespace bench {

/// Has callgrind count each stretch from an outermost `enter` to its `leave`, and dump the count under a name. Outside
/// `watch` it does nothing. It needs `--instr-atstart=no --collect-atstart=no`.
class stopwatch {
 public:
  /// Until now the program runs several times as fast.
  static void switch_on() { CALLGRIND_START_INSTRUMENTATION; }

  static decltype(auto) watch(const char* name, auto call) {
    struct scope {
      ~scope() { name_ = nullptr; }
    } const watching;
    name_ = name;
    return call();
  }

  static void enter() noexcept {
    if (depth_++ == 0) start();
  }

  static void leave() noexcept {
    if (--depth_ == 0) stop();
  }

 private:
  // Out of line, so that they add the same few instructions to every stretch.
  [[gnu::noinline]] static void start() noexcept {
    if (name_ != nullptr) CALLGRIND_TOGGLE_COLLECT;
  }

  [[gnu::noinline]] static void stop() noexcept {
    if (name_ == nullptr) return;
    CALLGRIND_TOGGLE_COLLECT;
    CALLGRIND_DUMP_STATS_AT(name_);
  }

  static inline const char* name_ = nullptr;
  static inline unsigned depth_ = 0;
};

}  // namespace bench
