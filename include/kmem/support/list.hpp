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

/// A lock-free stack. It is only ever emptied whole, which rules out the ABA problem.
template <class Node>
class inbox {
 public:
  bool empty() const noexcept { return top_.load() == nullptr; }

  /// Pushes a chain that ends in null.
  void push_chain(Node* first) noexcept {
    Node* top = nullptr;
    if (top_.compare_exchange(top, first)) return;
    Node* last = first;
    while (last->next != nullptr) last = last->next;
    do last->next = top;
    while (!top_.compare_exchange(top, first));
  }

  void push(Node* node) noexcept {
    node->next = nullptr;
    push_chain(node);
  }

  Node* take_all() noexcept { return empty() ? nullptr : top_.exchange(nullptr); }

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

  void push(Node* node) noexcept {
    Node* first = front_.load();
    do node->next.store(first);
    while (!front_.compare_exchange(first, node));
  }

  void remove(Node* node) noexcept {
    Node* before = node;
    if (front_.compare_exchange(before, after(node))) return;
    while (after(before) != node) before = after(before);
    before->next.store(after(node));
  }

 private:
  atomic<Node*> front_;
};

}  // namespace kmem::detail
