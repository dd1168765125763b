// Header paths, constants, and the order of each struct's fields. Only compiled.
#define KMEM_HOSTED_PAGE_SIZE 16384

#include <kmem/compat/unixware/sys/ddi.h>

#include <kmem/adapters/memory_resource.hpp>
#include <kmem/adapters/std_allocator.hpp>
#include <kmem/allocator.hpp>
#include <kmem/c/binding.hpp>
#include <kmem/conformance.hpp>
#include <kmem/heap/heap.hpp>
#include <kmem/heap/reclaimer.hpp>
#include <kmem/heap/statistics.hpp>
#include <kmem/hosted.hpp>
#include <kmem/hosted/exportable_umem.hpp>
#include <kmem/hosted/system.hpp>
#include <kmem/kmem.hpp>
#include <kmem/object_cache.hpp>
#include <kmem/platform/options.hpp>
#include <kmem/platform/platform.hpp>
#include <kmem/source/physical.hpp>
#include <kmem/support/compiler.hpp>
#include <kmem/support/format.hpp>
#include <kmem/support/request.hpp>

using namespace kmem;

static_assert(unlimited == SIZE_MAX && no_timeout == UINT32_MAX && forever == UINT64_MAX);
static_assert(effort::at_hand < effort::flush && effort::flush < effort::reclaim && effort::reclaim < effort::wait);
static_assert(context::thread != context::atomic && context::interrupt != context::starting);

char byte;

constexpr block b{&byte, 1, true};
static_assert(b && b.data == &byte && b.size == 1 && b.known_zero && !block{});
static_assert(block{.data = &byte, .size = 1, .known_zero = false}.size == 1);

static_assert(layout{3, 4}.size == 3 && layout{3, 4}.alignment == 4 && layout{.size = 3}.alignment == 1);
static_assert(caller{"f", &byte}.site == &byte && caller{.function = "f", .site = nullptr}.function[0] == 'f');

constexpr request usual;
static_assert(usual.up_to == effort::wait && !usual.may_fail && !usual.emergency && !usual.persistent);
static_assert(usual.allow_io && usual.allow_file_system && usual.timeout_ms == no_timeout && usual.may_sleep());
constexpr request listed{effort::flush, true, false, true, false, true, 5, {"f"}};
static_assert(!listed.may_sleep() && listed.may_fail && !listed.emergency && listed.allow_io);
static_assert(!listed.allow_file_system && listed.persistent && listed.timeout_ms == 5);
constexpr request named{.up_to = effort::reclaim,
                        .may_fail = true,
                        .emergency = true,
                        .allow_io = false,
                        .allow_file_system = false,
                        .persistent = true,
                        .timeout_ms = 5,
                        .from = {"f"}};
static_assert(named.may_sleep());

constexpr physical_constraints isa{16, 65536, 0xffffff, true};
static_assert(isa == physical_constraints{.alignment = 16, .boundary = 65536, .highest = 0xffffff, .contiguous = true});
static_assert(physical_constraints{} == physical_constraints{1, 0, UINT64_MAX, false});

constexpr placement where{2, true, false, isa};
static_assert(where.zone == 2 && where.fall_back && !where.cold && where.physical == isa && placement{}.zone == 0);

constexpr zone low{zone_kind::dma, 1, 0xffffff};
static_assert(low.kind == zone_kind::dma && low.node == 1 && low.highest == 0xffffff);
static_assert(zone{}.kind == zone_kind::normal && zone{}.node == 0 && zone{}.highest == UINT64_MAX);

constexpr growth g{1, 2, 3, 4, true, false, true};
static_assert(g.minimum == 1 && g.wanted == 2 && g.mapped == 3 && g.zone == 4);
static_assert(g.may_sleep && !g.allow_io && g.allow_file_system);

static_assert(reclaim_needs{true, false}.io && reclaim_needs{false, true}.file_system && !reclaim_needs{}.io);

template <class O>
constexpr bool has_sizes = O::emergency_divisor != 0 && O::cpu_cache_bytes != 0 && O::cpu_large_cache_bytes != 0 &&
                           O::depot_bytes != 0 && O::region_buckets != 0;
template <class O>
constexpr int checks_in = O::check_pointers + O::check_size + O::red_zones + O::poison + (O::quarantine_bytes != 0) +
                          O::track_sites + O::check_context + O::check_flags + O::inject_faults;
static_assert(has_sizes<default_options> && has_sizes<hosted::options> && has_sizes<hosted::checked_options>);
static_assert(checks_in<default_options> == 0 && checks_in<hosted::options> == 0);
static_assert(checks_in<checked_options> == 9 && checks_in<hosted::checked_options> == 9);
static_assert(!hosted::options::wired && hosted::options::huge_pages && !hosted::checked_options::wired);

struct locked_options : hosted::options {
  static constexpr bool wired = true;
  static constexpr bool huge_pages = false;
};
static_assert(hosted::heap_for<locked_options>.page_size == 16384);

template <class Sleep>
constexpr allocator<Sleep, scrubbed, double_word, slab_source<hosted::heap_for<locked_options>>> wiped;

KMEM_DEFINE_OPERATOR_NEW_WITH(wiped<may_sleep>, wiped<no_sleep>)
