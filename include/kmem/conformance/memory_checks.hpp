// The hooks that supply, read or write memory, each against its contract.
#pragma once

#include <kmem/conformance/rig.hpp>
#include <kmem/platform/report.hpp>

namespace kmem::detail::conformance {

inline bool holds_only(const void* p, size_t size, unsigned char value) noexcept {
  const auto* bytes = static_cast<const unsigned char*>(p);
  while (size != 0 && bytes[size - 1] == value) --size;
  return size == 0;
}

/// The most that can be asked of a zone at once: a page, if its host lends single pages and no more.
template <class P>
size_t largest_request([[maybe_unused]] unsigned zone = 0) noexcept {
  if constexpr (hooks<P>::borrows && Releases<P>) {
    const auto lends = [&](size_t size) {
      const block b = P::grow({size, size, 0, zone, true, true, true});
      if (b) P::release(b.data, b.size);
      return static_cast<bool>(b);
    };
    if (!lends(2 * P::page_size) && lends(P::page_size)) return P::page_size;
  }
  return SIZE_MAX;
}

template <class P>
class memory_checks {
 public:
  static verdict text() noexcept {
    constexpr bool describes = requires(char* buffer) { P::describe(buffer, buffer, size_t{}); };
    if (!describes && !requires(char* buffer, va_list list) { P::vsnprintf(buffer, size_t{}, buffer, list); }) {
      return skip("the port has neither");
    }
    constexpr size_t room = 4;
    char buffer[32];
    const auto kept_within = [&] { return holds_only(buffer + room, sizeof buffer - room, '#'); };
    __builtin_memset(buffer, '#', sizeof buffer);
    if (format(buffer, room, "%zu%s", size_t{12}, "3456") != 6) return fail("vsnprintf must return the uncut length");
    if (buffer[2] != '3' || buffer[3] != '\0' || !kept_within()) return fail("vsnprintf cut the text wrongly");
    if constexpr (describes) {
      __builtin_memset(buffer, '#', sizeof buffer);
      P::describe(__builtin_return_address(0), buffer, room);
      size_t length = 0;
      while (length < room && buffer[length] != '\0') ++length;
      if (length == room || !kept_within()) return fail("describe must end its text inside the buffer");
    }
    return pass;
  }

  static verdict growing() noexcept {
    if constexpr (Grows<P> && Releases<P>) {
      findings found;
      try_growth(found, true);
      try_growth(found, false);
      return found.result();
    }
    return skip("needs grow and release");
  }

  static verdict peeking() noexcept {
    if constexpr (requires(void* p) { P::peek(p, p, size_t{}); }) {
      const uint32_t original = 0x6b6d656d;
      uint32_t copy = 0;
      if (!P::peek(&original, &copy, sizeof copy) || copy != original) return fail("it could not read the stack");
      return pass;
    }
    return skip("the port has no peek");
  }

 private:
  KMEM_PRINTF(3, 4) static size_t format(char* buffer, size_t size, const char* pattern, ...) noexcept {
    va_list arguments;
    va_start(arguments, pattern);
    const size_t length = format_on<P>(buffer, size, pattern, arguments);
    va_end(arguments);
    return length;
  }

  static void try_growth(findings& found, bool may_sleep) noexcept {
    constexpr size_t page = P::page_size;
    const size_t minimum = lesser(3 * page + 200, largest_request<P>());  // the heap need not ask in whole pages
    const block b = P::grow({minimum, minimum == page ? page : 2 * minimum, 0, 0, may_sleep, may_sleep, may_sleep});
    found.expect(b || !may_sleep, "it refused four pages to a caller that may sleep");
    if (!b) return;
    found.expect(b.size >= minimum, "it gave less than the minimum");
    found.expect(!b.known_zero || holds_only(b.data, b.size, 0), "memory that it called zero is not");
    __builtin_memset(b.data, 0xa5, b.size);
    if (b.size > 3 * page) try_page(found, static_cast<char*>(b.data) + page - address_of(b.data) % page);
    P::release(b.data, b.size);
  }

  static void try_page([[maybe_unused]] findings& found, [[maybe_unused]] char* page) noexcept {
    if constexpr (Wires<P>) {
      if (P::wire(page, P::page_size)) P::unwire(page, P::page_size);
      found.expect(holds_only(page, P::page_size, 0xa5), "wire or unwire changed a page");
    }
    if constexpr (Discards<P>) {
      if (P::discard(page, P::page_size)) found.expect(holds_only(page, P::page_size, 0), "discard left old contents");
      found.expect(holds_only(page - 1, 1, 0xa5) && holds_only(page + P::page_size, 1, 0xa5), "discard went too far");
    }
  }
};

}  // namespace kmem::detail::conformance
