// The macros that define the C functions. Only compiled, once for each dialect whose names clash with another's.
#include <kmem/hosted.hpp>

#if defined(ILLUMOS)
#include <kmem/c/illumos.hpp>
#include <kmem/c/linux.hpp>
#include <kmem/hosted/exportable_umem.hpp>

struct secretive : kmem::c_binding<kmem::hosted::default_heap> {
  static constexpr kmem::may_sleep sleeping{};
  static constexpr kmem::panic_if_empty non_sleeping{};
  static constexpr kmem::scrubbed zero{};
  static constexpr kmem::cache_line alignment{};
};

struct exporting : secretive {
  static constexpr kmem::placed_source<heap> source{};
  static constexpr kmem::hosted::exportable_umem_source<heap> umem{};
};

KMEM_DEFINE_ILLUMOS_API_WITH(exporting)
KMEM_DEFINE_LINUX_API_WITH(secretive)

#ifndef KMEM_DEFINE_ILLUMOS_API
#error "KMEM_DEFINE_ILLUMOS_API is gone"
#endif

#elif defined(NETBSD)
#include <kmem/c/netbsd.hpp>

struct sized : kmem::hosted::options {
  static constexpr bool check_size = true;
};

KMEM_DEFINE_NETBSD_API(kmem::hosted::heap_for<sized>)

#ifndef KMEM_DEFINE_NETBSD_API_WITH
#error "KMEM_DEFINE_NETBSD_API_WITH is gone"
#endif

#elif defined(UNIXWARE)
using paddr_t = unsigned long long;
using uchar_t = unsigned char;
using ulong_t = unsigned long;
enum boolean_t { B_FALSE, B_TRUE };

#include <kmem/c/unixware.hpp>

struct ddi4 : kmem::c_binding<kmem::hosted::default_heap> {
  static_assert(c_binding::ddi_version == 7);
  static constexpr int ddi_version = 4;
};

KMEM_DEFINE_UNIXWARE_API_WITH(ddi4)

#ifndef KMEM_DEFINE_UNIXWARE_API
#error "KMEM_DEFINE_UNIXWARE_API is gone"
#endif

#else
#error "name a dialect"
#endif
