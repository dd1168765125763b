// How a source panics, whether or not it has a platform.
#pragma once

#include <kmem/platform/report.hpp>
#include <kmem/support/atomic.hpp>

namespace kmem {
namespace detail {

inline constinit atomic<void (*)(const char*)> fatal_handler;

/// Stands in for the platform of a source that names none. It has no clock, and cannot wait.
struct no_platform {
  [[noreturn]] KMEM_COLD static void fatal(const char* message) noexcept {
    if (const auto handler = fatal_handler.load<acquire>()) handler(message);
    __asm__ volatile("" : : "r"(message) : "memory");  // a debugger finds the text at the trap
    __builtin_trap();
  }
};

/// The platform of the first source that names one.
template <class... Sources>
struct platform_choice {
  using type = no_platform;
};
template <class First, class... Rest>
struct platform_choice<First, Rest...> : platform_choice<Rest...> {};
template <class First, class... Rest>
  requires(HasFatal<typename First::platform> && !Same<typename First::platform, no_platform>)
struct platform_choice<First, Rest...> {
  using type = typename First::platform;
};

template <class... Sources>
using source_platform = typename platform_choice<Sources...>::type;

struct type_name {
  char text[100] = {};  // what a panic's line has room for
};

template <class T>
constexpr type_name name_of_type() noexcept {
  const char* next = __PRETTY_FUNCTION__;  // ends in "T = NAME]"
  while (*next != '=') ++next;
  next += 2;
  type_name name;
  for (size_t i = 0; i != sizeof name.text - 1 && next[i + 1] != '\0'; ++i) name.text[i] = next[i];
  return name;
}

/// True for the sources that hand each request to a heap, which does its own panicking.
template <class Source>
inline constexpr bool panics_by_itself = false;

template <class Source, class P>
[[noreturn]] KMEM_COLD void blame_source(size_t size, const char* function) noexcept {
  static constexpr type_name name = name_of_type<Source>();
  die<P>("%s(%zu): the request may not fail, but got nothing from %s", function, size, name.text);
}

/// Passes on a source's answer, unless that is nothing where the request may not fail.
template <class Source, class P = source_platform<Source>>
KMEM_INLINE block as_promised_by(block b, layout shape, const request& terms) noexcept {
  if constexpr (!panics_by_itself<Source>) {
    if (KMEM_UNLIKELY(!b && !terms.may_fail)) blame_source<Source, P>(shape.size, terms.from.function);
  }
  return b;
}

}  // namespace detail

/// Names the function that takes the panics of sources with no platform, such as an arena. Without one they trap.
inline void set_fatal_handler(void (*handler)(const char* message)) noexcept {
  detail::fatal_handler.store<detail::release>(handler);
}

}  // namespace kmem
