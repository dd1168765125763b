// Tests the simulated memory itself: each outcome that C++ allows here must show, and none that it forbids.
#include <unistd.h>

#include <cstdarg>
#include <cstdio>
#include <kmem/support/atomic.hpp>

#include "dice.hpp"
#include "failure.hpp"

namespace explorer {

void fail(const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  std::vfprintf(stderr, format, arguments);
  va_end(arguments);
  _exit(1);
}

namespace {

using kmem::detail::acquire, kmem::detail::relaxed, kmem::detail::release, kmem::detail::seq_cst;
using machine::race;

struct state {
  kmem::detail::atomic<int> x, y;
  int a = 0, b = 0, c = 0, d = 0;
};

/// Threads start far apart. This holds one back until another has stored, and orders nothing.
void await(const kmem::detail::atomic<int>& word, int value) {
  while (*word.address() != value) machine::relax();
}

template <int Store, int Load>
bool message_is_missed(state& s) {
  race({[&] { s.x.store<relaxed>(1), s.y.store<Store>(1); },
        [&] { await(s.y, 1), s.a = s.y.load<Load>(), s.b = s.x.load<relaxed>(); }});
  return s.a == 1 && s.b == 0;
}

template <int Store, int Load>
bool both_stores_are_missed(state& s) {
  race({[&] { s.x.store<Store>(1), s.a = s.y.load<Load>(); }, [&] { s.y.store<Store>(1), s.b = s.x.load<Load>(); }});
  return s.a == 0 && s.b == 0;
}

bool both_are_missed_despite_a_fence(state& s) {
  race({[&] { s.x.store<relaxed>(1), s.a = s.y.load<relaxed>(); },
        [&] { s.y.store<relaxed>(1), machine::fence_cpus(), s.b = s.x.load<relaxed>(); }});
  return s.a == 0 && s.b == 0;
}

template <int Store, int Load>
bool readers_disagree(state& s) {
  race({[&] { s.x.store<Store>(1); }, [&] { s.y.store<Store>(1); },
        [&] { await(s.x, 1), s.a = s.x.load<Load>(), s.b = s.y.load<Load>(); },
        [&] { await(s.y, 1), s.c = s.y.load<Load>(), s.d = s.x.load<Load>(); }});
  return s.a == 1 && s.b == 0 && s.c == 1 && s.d == 0;
}

bool a_word_goes_back(state& s) {
  race({[&] { s.x.store<relaxed>(1), s.x.store<relaxed>(2); },
        [&] { await(s.x, 2), s.a = s.x.load<relaxed>(), s.b = s.x.load<relaxed>(); }});
  return s.b < s.a;
}

/// What one thread has read, another that it then releases must read too.
template <int Load>
bool hearsay_is_missed(state& s) {
  race({[&] { s.x.store<relaxed>(1); }, [&] { await(s.x, 1), s.y.store<release>(s.x.load<relaxed>()); },
        [&] { await(s.x, 1), s.a = s.y.load<Load>(), s.b = s.x.load<relaxed>(); }});
  return s.a == 1 && s.b == 0;
}

bool a_release_sequence_breaks(state& s) {
  race({[&] { s.x.store<relaxed>(1), s.y.store<release>(3); }, [&] { await(s.y, 3), s.y.fetch_and(2); },
        [&] { await(s.y, 2), s.a = s.y.load<acquire>(), s.b = s.x.load<relaxed>(); }});
  return s.a == 2 && s.b == 0;
}

bool behaves(const char* name, bool (*outcome)(state&), bool allowed) {
  unsigned seen = 0;
  for (uint64_t seed = 0; seed != 5000; ++seed) {
    roll.seed(seed);
    machine::reset(4, seed % 2 == 0, false);
    state s;
    seen += outcome(s) ? 1U : 0U;
  }
  const bool right = (seen != 0) == allowed;
  std::printf("%s %-9s %s: seen %u times\n", right ? "ok  " : "FAIL", allowed ? "allowed" : "forbidden", name, seen);
  return right;
}

}  // namespace
}  // namespace explorer

int main() {
  using namespace explorer;
  bool right = true;
  right &= behaves("a message with no acquire", message_is_missed<release, relaxed>, true);
  right &= behaves("a message with no release", message_is_missed<relaxed, acquire>, true);
  right &= behaves("a message with both", message_is_missed<release, acquire>, false);
  right &= behaves("store buffering, release and acquire", both_stores_are_missed<release, acquire>, true);
  right &= behaves("store buffering, only the stores in order", both_stores_are_missed<seq_cst, acquire>, true);
  right &= behaves("store buffering, all in order", both_stores_are_missed<seq_cst, seq_cst>, false);
  right &= behaves("store buffering, with fence_cpus", both_are_missed_despite_a_fence, false);
  right &= behaves("independent reads, release and acquire", readers_disagree<release, acquire>, true);
  right &= behaves("independent reads, all in order", readers_disagree<seq_cst, seq_cst>, false);
  right &= behaves("a word that goes back", a_word_goes_back, false);
  right &= behaves("hearsay with no acquire", hearsay_is_missed<relaxed>, true);
  right &= behaves("hearsay with one", hearsay_is_missed<acquire>, false);
  right &= behaves("a broken release sequence", a_release_sequence_breaks, false);
  return right ? 0 : 1;
}
