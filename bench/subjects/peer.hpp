#pragma once

#include <cstdio>
#include <string>

#include "harness/harness.hpp"

namespace bench {

template <class Peer>
struct with_calloc : Peer {
  [[gnu::always_inline]] static void* allocate_as(const trace::event& e) {
    return e.what == trace::action::allocate_zeroed ? Peer::allocate_zeroed(e.size) : Peer::allocate(e.size);
  }
};

template <class Peer>
bool serves(void* (*allocate)(std::size_t)) {
  constexpr std::size_t size = 16 << 10;
  if constexpr (requires { Peer::owns(nullptr); }) {
    return Peer::owns(allocate(size));
  } else {
    const std::size_t before = Peer::bytes_served();
    return used(allocate(size)) != nullptr && Peer::bytes_served() >= before + size;
  }
}

/// Prints the peer's version if its own books show each kind of call. Which library answers to `malloc` depends on how
/// each was built and on the order of loading, and a wrong one would be timed under this one's name.
template <class Peer>
int identify(const std::string& name) {
  for (const auto allocate : {Peer::allocate, Peer::allocate_zeroed, Peer::self_aligned::allocate}) {
    if (!serves<Peer>(allocate)) {
      std::fprintf(stderr, "%s does not serve its benchmark's calls: another allocator has replaced it\n",
                   name.c_str());
      return 1;
    }
  }
  std::puts(Peer::version().c_str());
  return 0;
}

/// Adds the peer twice, so that a replay can take the better of calloc and of malloc with memset.
template <class Peer>
int run_peer(const std::string& name, int argc, char** argv) {
  if (argc == 2 && argv[1] == std::string("--identify")) return identify<Peer>(name);
  add<Peer>(name);
  add<with_calloc<Peer>>(name + "+calloc");
  add_self_aligned<typename Peer::self_aligned>(name);
  return run(argc, argv);
}

}  // namespace bench
