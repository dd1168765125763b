#pragma once

#include "common/child.hpp"

namespace test {

/// For a child of `in_child` that has forked again.
inline void expect_success_of(pid_t child) {
  int status = 0;
  expect(waitpid(child, &status, 0) == child);
  if (status != 0) std::fprintf(stderr, "the forked child ended with status %#x\n", static_cast<unsigned>(status));
  expect(status == 0);
}

}  // namespace test
