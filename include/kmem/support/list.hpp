// Intrusive lists. A node brings its own `next`, and for a ring its own `previous`.
#pragma once

#include <kmem/support/atomic.hpp>

namespace kmem::detail {

/// A doubly linked ring behind a single pointer.
template <class Node>
class ring {
 public:
  bool empty() const noexcept { return front_ == nullptr; }
  Node* front() const noexcept { return front_; }
  Node* after(const Node* node) const noexcept { return node->next == front_ ? nullptr : node->next; }

  /// Inserts `node` before `place`, or at the back if that is null.
  void insert(Node* place, Node* node) noexcept {
    if (empty()) {
      front_ = node->next = node->previous = node;
      return;
    }
    node->next = place != nullptr ? place : front_;
    node->previous = node->next->previous;
    node->previous->next = node;
    node->next->previous = node;
    if (place == front_) front_ = node;
  }

  void push_front(Node* node) noexcept { insert(front_, node); }
  void push_back(Node* node) noexcept { insert(nullptr, node); }

  void remove(Node* node) noexcept {
    if (front_ == node) front_ = after(node);
    node->previous->next = node->next;
    node->next->previous = node->previous;
  }

 private:
  Node* front_ = nullptr;
};

/// A stack that anyone may push to without a lock. One caller at a time may pop, which rules out the ABA problem.
template <class Node>
class inbox {
 public:
  bool empty() const noexcept { return top_.load() == nullptr; }

  void push(Node* node) noexcept {
    Node* top = top_.load();
    do node->next = top;
    while (!top_.compare_exchange(top, node));
  }

  Node* pop() noexcept {
    Node* top = top_.load();
    while (top != nullptr && !top_.compare_exchange(top, top->next)) continue;
    return top;
  }

 private:
  atomic<Node*> top_;
};

/// A list that is read and pushed to without a lock. One caller at a time may remove, and must let the readers pass
/// before it reuses the node. `next` is an `atomic<Node*>`.
template <class Node>
class shared_list {
 public:
  Node* front() const noexcept { return front_.load(); }
  static Node* after(const Node* node) noexcept { return node->next.load(); }

  /// Pushes `node` if `first` is still the front.
  bool push_before(Node* first, Node* node) noexcept {
    node->next.store(first);
    return front_.compare_exchange(first, node);
  }

  void push(Node* node) noexcept {
    while (!push_before(front(), node)) continue;
  }

  /// `earlier`, if not null, is a node in front of `node`, and shortens the search.
  void remove(Node* node, Node* earlier = nullptr) noexcept {
    if (earlier == nullptr) {
      earlier = node;
      if (front_.compare_exchange(earlier, after(node))) return;
    }
    while (after(earlier) != node) earlier = after(earlier);
    earlier->next.store(after(node));
  }

 private:
  atomic<Node*> front_;
};

}  // namespace kmem::detail
