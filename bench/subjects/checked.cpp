#include <kmem/hosted.hpp>

#include "harness/harness.hpp"
#include "subjects/templates.hpp"

int main(int argc, char** argv) {
  bench::add<bench::templates<kmem::hosted::checked_heap>>("kmem-checked");
  bench::add<bench::templates<kmem::hosted::hardened_heap>>("kmem-hardened");
  return bench::run(argc, argv);
}
