#include "program.hpp"

KMEM_INSTANTIATE_HOSTED_HEAP(kmem::hosted::options)

int main() {
  setenv("KMEM_LIMIT", "256MiB", 1);
  use_heap();
  use_policies();
  use_typed();
  use_debugging();
  use_port();
}
