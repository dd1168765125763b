#pragma once

#include <cstdio>
#include <cstdlib>
#include <kmem/support/compiler.hpp>
#include <new>

namespace kmem::detail {

/// The standard interfaces cannot return null: this throws, or ends the program where there are no exceptions.
template <class Exception>
[[noreturn]] KMEM_COLD void fail_standard_request([[maybe_unused]] const char* function, [[maybe_unused]] size_t amount,
                                                  [[maybe_unused]] const char* cause) {
#ifdef __cpp_exceptions
  throw Exception();
#else
  std::fprintf(stderr, "kmem: %s(%zu): %s\n", function, amount, cause);
  std::abort();
#endif
}

}  // namespace kmem::detail
