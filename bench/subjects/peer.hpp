#pragma once

#include <string>

#include "harness/harness.hpp"

namespace bench {

template <class Peer>
struct with_calloc : Peer {
  [[gnu::always_inline]] static void* allocate_as(const trace::event& e) {
    return e.what == trace::action::allocate_zeroed ? Peer::allocate_zeroed(e.size) : Peer::allocate(e.size);
  }
};

/// Adds the peer twice, so that a replay can take the better of calloc and of malloc with memset.
template <class Peer>
int run_peer(const std::string& name, int argc, char** argv) {
  add<Peer>(name);
  add<with_calloc<Peer>>(name + "+calloc");
  return run(argc, argv);
}

}  // namespace bench
