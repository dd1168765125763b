// A heap on one of the simulated platforms, without its type, so that the scenarios are compiled once.
#pragma once

#include <functional>
#include <kmem/heap/reclaimer.hpp>
#include <memory>
#include <span>

namespace explorer {

struct object {
  bool in_use;
  void* owned;
  char body[1000];
};

struct lifecycle {
  std::function<bool(void* memory, const kmem::request&)> construct;
  std::function<void(object*)> destruct;
};

class object_source {
 public:
  virtual ~object_source() = default;
  virtual object* allocate(bool may_sleep) = 0;
  virtual void deallocate(object* p) = 0;
  virtual void reap() = 0;
};

class subject {
 public:
  struct traits {
    const char* name;
    unsigned cpus, zones;
    bool cpu_for_each_thread = false, waits = false, grows = false, has_clock = false, knows_context = false;
    bool is_checked = false, takes_small_loans = false;
  };

  virtual traits describe() const = 0;

  /// Makes the heap as it was when the program began.
  virtual void reset() = 0;

  virtual kmem::block allocate(size_t size, const kmem::request& terms, const kmem::placement& where) = 0;
  virtual void* take_cached(size_t size) = 0;
  virtual void deallocate(void* p, size_t size) = 0;
  virtual void deallocate_any(void* p) = 0;
  virtual std::unique_ptr<object_source> make_cache(const lifecycle& life) = 0;

  virtual bool add_region(void* base, size_t bytes, unsigned zone) = 0;
  virtual void set_limit(size_t bytes) = 0;
  virtual size_t available() = 0;
  virtual size_t held() = 0;

  virtual void add_reclaimer(kmem::reclaimer& r) = 0;
  virtual void remove_reclaimer(kmem::reclaimer& r) = 0;
  virtual void reap() = 0;
  virtual void maintain() = 0;
  virtual bool resize(void* p, size_t size) = 0;
  virtual void flush_cpu() = 0;
  virtual bool release_all() = 0;

  /// Verifies a checked heap, and takes the statistics of any other.
  virtual void inspect() = 0;

 protected:
  ~subject() = default;
};

std::span<subject* const> subjects();

}  // namespace explorer
