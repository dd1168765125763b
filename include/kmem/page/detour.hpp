#pragma once

#include <kmem/page/fit.hpp>
#include <kmem/platform/lock.hpp>

namespace kmem::detail {

/// Frees that could not have their lock. They wait here for a caller that can.
template <class P, class Node>
class deferred {
 public:
  bool empty() const noexcept { return nodes_.empty(); }

  void push(access& a, Node* node) noexcept {
    nodes_.push(node);
    a.note(due::wake_waiters);
  }

  Node* pop(access& a) noexcept {
    if (empty()) return nullptr;
    const locked guard(a, popping_);
    return guard ? nodes_.pop() : nullptr;
  }

  /// One of the newest few for which `suits` is true. Callers that free as much as they take live on their own frees.
  template <class Suits>
  Node* pop_if(access& a, Suits suits) noexcept {
    Node *passed = nullptr, *found = nullptr;
    for (unsigned looks = 16; looks != 0 && (found = pop(a)) != nullptr && !suits(found); --looks) {
      found->next = passed;
      passed = found;
      found = nullptr;
    }
    while (Node* node = passed) {
      passed = node->next;
      push(a, node);
    }
    return found;
  }

 private:
  inbox<Node> nodes_;
  heap_lock<P> popping_;
};

/// One run that a caller can cut pages from without the zone's lock. Only a port whose lock holders can stall has one.
/// It starts at 64 pages and doubles whenever it falls short, up to 1/32 of the zone. Its pages count as free.
template <size_t PageSize>
class interrupt_reserve {
  using span_type = span<PageSize>;

 public:
  /// Puts in `run`, which may be null, and returns what was there.
  span_type* replace(span_type* run) noexcept {
    if (run == nullptr && run_.load() == nullptr) return nullptr;
    span_type* old = run_.exchange(run);
    short_.store<relaxed>(true);
    return old;
  }

  void fell_short_of(size_t pages, size_t zone_pages) noexcept {
    wanted_.store<relaxed>(lesser(2 * greater(pages, wanted_.load<relaxed>()), zone_pages));
    short_.store<relaxed>(true);
  }

  /// The pages that a refill should take now, or 0.
  KMEM_WARM size_t refill_due(size_t zone_pages) const noexcept {
    return KMEM_UNLIKELY(short_.load<relaxed>()) ? lesser(wanted_.load<relaxed>(), zone_pages / 32) : 0;
  }

  /// Returns the old run. A refill that found nothing asks for less next time.
  span_type* refill(span_type* run, size_t pages) noexcept {
    if (run == nullptr) {
      wanted_.store<relaxed>(divide_up(pages, 2));
      return nullptr;
    }
    short_.store<relaxed>(false);
    return run_.exchange(run);
  }

 private:
  atomic<span_type*> run_;
  atomic<size_t> wanted_{64};
  atomic<bool> short_{true};
};

}  // namespace kmem::detail
