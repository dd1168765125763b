#pragma once

#include <kmem/platform/thread_set.hpp>

namespace kmem::detail {

/// The threads whose requests may run no reclaimer of one kind, whatever their terms say.
template <class P, activity Which>
class reclaim_ban {
  using set = thread_set<P, Which>;

 public:
  class scope : immovable {
   public:
    explicit scope(reclaim_ban& ban) noexcept : ban_(ban), member_(ban.threads_) {
      if (!member_) ban_.unlisted_.fetch_add(1);
    }
    ~scope() {
      if (!member_) ban_.unlisted_.fetch_sub(1);
    }

   private:
    reclaim_ban& ban_;
    typename set::member member_;
  };

  /// While a thread is in a scope that the set had no room for, any caller may be that thread.
  KMEM_WARM bool binds_caller() const noexcept { return unlisted_.load<relaxed>() != 0 || threads_.has_caller(); }

 private:
  [[no_unique_address]] set threads_;
  atomic<uint32_t> unlisted_;
};

template <class P>
struct reclaim_bans {
  reclaim_ban<P, activity::no_io_scope> io;
  reclaim_ban<P, activity::no_file_system_scope> file_system;

  KMEM_WARM request applied_to(request terms) const noexcept {
    if (!terms.may_sleep()) return terms;
    // A file system may do I/O on its own account.
    terms.allow_io = terms.allow_io && !io.binds_caller();
    terms.allow_file_system = terms.allow_file_system && !io.binds_caller() && !file_system.binds_caller();
    return terms;
  }
};

}  // namespace kmem::detail
