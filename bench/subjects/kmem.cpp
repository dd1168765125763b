#include <kmem/hosted.hpp>

#include "harness/harness.hpp"
#include "subjects/c_functions.hpp"
#include "subjects/cached_objects.hpp"
#include "subjects/linux_functions.hpp"
#include "subjects/templates.hpp"

namespace {

using templates = bench::templates<kmem::hosted::default_heap>;
using cached_objects = bench::cached_objects<bench::small_block>;

}  // namespace

int main(int argc, char** argv) {
  bench::add<templates>("kmem");
  bench::add_self_aligned<templates::self_aligned>("kmem");
  bench::add<bench::c_functions>("kmem-c");
  bench::add<bench::linux_functions>("kmem-linux");
  bench::add_self_aligned<bench::linux_functions>("kmem-linux");
  bench::add_small_blocks<cached_objects>("kmem-cache");

  cached_objects::cache.emplace("objects");
  const int status = bench::run(argc, argv);
  cached_objects::cache.reset();
  return status;
}
