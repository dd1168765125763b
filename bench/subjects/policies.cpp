// The shipped policies: the plainest combination and each that differs from it in one policy, or, with
// KMEM_ALL_POLICIES, every combination.

#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <string>
#include <tuple>
#include <type_traits>

#include "harness/harness.hpp"

namespace {

#ifdef KMEM_ALL_POLICIES
constexpr int most_changes = 4;
#else
constexpr int most_changes = 1;
#endif

template <class Policy, bool Plainest = false>
struct option {
  using type = Policy;
  static constexpr int changes = Plainest ? 0 : 1;
  const char* name;
};

constexpr std::tuple sleeps{option<kmem::may_sleep, true>{"may_sleep"}, option<kmem::no_sleep>{"no_sleep"},
                            option<kmem::sleep_at_most<10>>{"sleep_at_most<10>"},
                            option<kmem::panic_if_empty>{"panic_if_empty"}};
constexpr std::tuple zeroes{option<kmem::uninitialized, true>{"uninitialized"}, option<kmem::zeroed>{"zeroed"},
                            option<kmem::scrubbed>{"scrubbed"}};
constexpr std::tuple alignments{option<kmem::double_word, true>{"double_word"},
                                option<kmem::aligned<256>>{"aligned<256>"}, option<kmem::cache_line>{"cache_line"},
                                option<kmem::page_aligned>{"page_aligned"}, option<kmem::natural>{"natural"}};
constexpr std::tuple sources{option<kmem::slab_source<kmem::hosted::default_heap>, true>{"slab_source"},
                             option<kmem::umem_source<kmem::hosted::default_heap>>{"umem_source"}};

template <class Sleep, class Zero, class Alignment, class Source>
void add_combination(Sleep sleep, Zero zero, Alignment alignment, Source source) {
  if constexpr (Sleep::changes + Zero::changes + Alignment::changes + Source::changes <= most_changes) {
    using allocator =
        kmem::allocator<typename Sleep::type, typename Zero::type, typename Alignment::type, typename Source::type>;
    bench::add<allocator, !std::is_same_v<typename Zero::type, kmem::uninitialized>>(
        std::string(sleep.name) + "," + zero.name + "," + alignment.name + "," + source.name);
  }
}

void for_each(const auto& options, auto visit) {
  std::apply([&](auto... each) { (visit(each), ...); }, options);
}

}  // namespace

int main(int argc, char** argv) {
  for_each(sources, [](auto source) {
    for_each(alignments, [=](auto alignment) {
      for_each(zeroes, [=](auto zero) {
        for_each(sleeps, [=](auto sleep) { add_combination(sleep, zero, alignment, source); });
      });
    });
  });
  return bench::run(argc, argv);
}
