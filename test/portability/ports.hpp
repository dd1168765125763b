// Ports whose functions are only declared, so that they stay among an object's undefined symbols.
#pragma once

#include <kmem/platform/platform.hpp>

struct minimal_port {
  static constexpr size_t page_size = 4096;
  static unsigned long disable_interrupts() noexcept;
  static void restore_interrupts(unsigned long state) noexcept;
  [[noreturn]] static void fatal(const char* message) noexcept;
};

/// Every hook that docs/porting.md lists.
struct full_port {
  static constexpr size_t page_size = 16384;
  [[noreturn]] static void fatal(const char* message) noexcept;

  static constexpr unsigned max_cpus = 4;
  static unsigned cpu() noexcept;
  static void pin() noexcept;
  static void unpin() noexcept;
  static void fence_cpus() noexcept;
  static void relax() noexcept;

  struct spin_lock {
    uint32_t word;
    void lock() noexcept;
    bool try_lock() noexcept;
    void unlock() noexcept;
  };
  using lock = spin_lock;

  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept;
  static void wake(const uint32_t* word) noexcept;
  static uint64_t now() noexcept;
  static uintptr_t thread() noexcept;
  static kmem::context context() noexcept;

  static kmem::block grow(const kmem::growth& g) noexcept;
  static void release(void* memory, size_t size) noexcept;
  static size_t capacity(unsigned zone) noexcept;
  static bool discard(void* memory, size_t size) noexcept;
  static bool wire(void* memory, size_t size) noexcept;
  static void unwire(void* memory, size_t size) noexcept;

  static constexpr kmem::zone zones[] = {
      {}, {kmem::zone_kind::dma, 0, 0xffffff}, {kmem::zone_kind::high}, {kmem::zone_kind::normal, 1}};
  static unsigned node() noexcept;
  static uint64_t physical_address(const void* p) noexcept;

  static void log(const char* line) noexcept;
  static int vsnprintf(char* buffer, size_t size, const char* format, va_list arguments) noexcept;
  static void describe(const void* site, char* buffer, size_t size) noexcept;
  static bool peek(const void* from, void* to, size_t size) noexcept;
};
