#pragma once

#include <kmem/platform/report.hpp>

namespace kmem::detail {

struct object_spec {
  const char* name = "";  // cut at 31 characters
  layout shape{};
  void (*destruct)(void* object, void* argument) = nullptr;
  void* argument = nullptr;
  bool cached = true;    // freed objects wait in bins and depots, constructed
  bool poisoned = true;  // on a heap that poisons, they are destructed and poisoned in place of that
  bool has_constructor = true;
  bool frees_by_address = false;  // a checked heap lets `deallocate_any` take its objects
  // Freed objects may still be read. They keep their memory and contents until `await_readers`, which may sleep, has
  // returned; without one, until the cache is destroyed.
  bool keeps_type = false;
  void (*await_readers)() = nullptr;
};

inline const char* copy_name(char (&to)[32], const char* name) noexcept {
  for (size_t i = 0; name != nullptr && i < sizeof to - 1 && name[i] != '\0'; ++i) to[i] = name[i];
  return to;
}

/// `largest` bounds an object with its alignment.
template <class P>
void require_valid(const object_spec& spec, const char* function, size_t largest) noexcept {
  const char* name = spec.name != nullptr ? spec.name : "";
  if (!is_power_of_two(spec.shape.alignment)) {
    die<P>("%s('%.31s'): alignment %zu is no power of two", function, name, spec.shape.alignment);
  }
  if (spec.shape.size == 0 || saturating_add(spec.shape.size, spec.shape.alignment) >= largest) {
    die<P>("%s('%.31s'): no object can have size %zu", function, name, spec.shape.size);
  }
}

}  // namespace kmem::detail
