#pragma once

#include <kmem/adapters/failure.hpp>
#include <kmem/typed/storage.hpp>
#include <memory_resource>

namespace kmem {

/// A `std::pmr::memory_resource` over a kmem allocator. Like the standard pools, it equals only itself.
template <Allocator A>
class memory_resource final : public std::pmr::memory_resource {
 public:
  constexpr memory_resource() noexcept : allocator_{} {}
  constexpr explicit memory_resource(const A& allocator) noexcept : allocator_(allocator) {}

  constexpr const A& get_allocator() const noexcept { return allocator_; }

 private:
  void* do_allocate(size_t size, size_t alignment) override {
    constexpr const char* name = "memory_resource::allocate";
    void* p = detail::take_storage(allocator_, size, alignment, {name, site(__builtin_return_address(0))});
    if (p == nullptr) detail::fail_standard_request<std::bad_alloc>(name, size, "out of memory");
    return p;
  }

  void do_deallocate(void* p, size_t size, size_t alignment) override {
    const caller from{"memory_resource::deallocate", site(__builtin_return_address(0))};
    detail::give_storage(allocator_, p, size, alignment, from);
  }

  bool do_is_equal(const std::pmr::memory_resource& other) const noexcept override { return this == &other; }

  KMEM_INLINE static const void* site(const void* address) noexcept {
    return detail::TracksSites<typename A::source_type> ? address : nullptr;
  }

  [[no_unique_address]] A allocator_;
};

}  // namespace kmem
