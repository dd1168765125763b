#include <kmem/hosted.hpp>

#include "harness/harness.hpp"
#include "subjects/c_functions.hpp"
#include "subjects/templates.hpp"

int main(int argc, char** argv) {
  bench::add<bench::templates<kmem::hosted::default_heap>>("kmem");
  bench::add<bench::c_functions>("kmem-c");
  return bench::run(argc, argv);
}
