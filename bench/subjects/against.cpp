// The templates once more, which `bench/run --against COMMIT` compiles with that commit's headers.

#include <kmem/hosted.hpp>

#include "harness/harness.hpp"
#include "subjects/templates.hpp"

int main(int argc, char** argv) {
  using templates = bench::templates<kmem::hosted::default_heap>;
  bench::add<templates>("kmem-then");
  bench::add_self_aligned<templates::self_aligned>("kmem-then");
  return bench::run(argc, argv);
}
