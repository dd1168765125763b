// Scopes that change what the calling thread's requests may do.
#pragma once

#include <kmem/platform/report.hpp>
#include <kmem/pressure/scopes.hpp>

namespace kmem {

/// Marks a scope in which the calling thread must not sleep. A heap with `check_context` holds requests to it.
template <class Heap>
class no_sleep_scope : detail::immovable {
 public:
  explicit no_sleep_scope(Heap&) noexcept {}
};

template <class Heap>
  requires(Heap::options::check_context)
class no_sleep_scope<Heap> : detail::immovable {
  using P = typename Heap::platform;

 public:
  explicit no_sleep_scope(Heap& of) noexcept : member_(core_of(of).forbidden_to_sleep) {
    static constinit detail::atomic<uint32_t> warned;
    if (!member_ && warned.exchange(1) == 0) detail::warn<P>("no_sleep_scope: too many at once; some go unchecked");
  }

 private:
  typename detail::thread_set<P, detail::activity::no_sleep_scope>::member member_;
};

/// A scope in which the calling thread's requests run no reclaimer that calls a file system.
template <class Heap>
class no_file_system_scope : detail::immovable {
 public:
  explicit no_file_system_scope(Heap& of) noexcept : scope_(core_of(of).bans.file_system) {}

 private:
  typename decltype(core_of(*static_cast<Heap*>(nullptr)).bans.file_system)::scope scope_;
};

/// The same, and none that does I/O either.
template <class Heap>
class no_io_scope : detail::immovable {
 public:
  explicit no_io_scope(Heap& of) noexcept : scope_(core_of(of).bans.io) {}

 private:
  typename decltype(core_of(*static_cast<Heap*>(nullptr)).bans.io)::scope scope_;
};

}  // namespace kmem
