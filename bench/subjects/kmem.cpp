#include <kmem/hosted.hpp>
#include <optional>

#include "harness/harness.hpp"
#include "subjects/c_functions.hpp"
#include "subjects/linux_functions.hpp"
#include "subjects/templates.hpp"

namespace {

using templates = bench::templates<kmem::hosted::default_heap>;

struct object {
  char bytes[bench::small_block];
};

std::optional<kmem::object_cache<object, kmem::hosted::default_heap>> cache;

// NOLINTBEGIN(bugprone-unchecked-optional-access): main makes it, and a check would be timed
struct cached_objects {
  [[gnu::always_inline]] static void* allocate(std::size_t) { return cache->allocate(); }
  [[gnu::always_inline]] static void deallocate(void* p, std::size_t) { cache->deallocate(static_cast<object*>(p)); }
};
// NOLINTEND(bugprone-unchecked-optional-access)

}  // namespace

int main(int argc, char** argv) {
  bench::add<templates>("kmem");
  bench::add_self_aligned<templates::self_aligned>("kmem");
  bench::add<bench::c_functions>("kmem-c");
  bench::add<bench::linux_functions>("kmem-linux");
  bench::add_self_aligned<bench::linux_functions>("kmem-linux");
  bench::add_small_blocks<cached_objects>("kmem-cache");

  cache.emplace("objects");
  const int status = bench::run(argc, argv);
  cache.reset();
  return status;
}
