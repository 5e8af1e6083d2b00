// The inputs that have been given, and may not have acted yet.
#pragma once

#include "arena.hpp"
#include "dense.hpp"

namespace keedmd::runtime {

/// A ring of the last `depth` periods' controls and disturbances.
template <class T>
class InputQueue {
 public:
  InputQueue(int inputs, int depth, Arena<T>& arena)
      : inputs_(inputs), depth_(depth), values_(arena.reals(depth, inputs)) {}

  /// As if the input had always had this value.
  void hold(int input, T value) {
    for (int row = 0; row < depth_; ++row) values_[row * inputs_ + input] = value;
  }

  /// Starts a new period. Its values are then written through `newest`.
  void advance() { newest_ = (newest_ == 0 ? depth_ : newest_) - 1; }
  [[nodiscard]] T* newest() const { return values_ + newest_ * inputs_; }

  /// The value `age` periods before the newest.
  [[nodiscard]] T past(int input, int age) const {
    const int row = newest_ + age;
    return values_[(row < depth_ ? row : row - depth_) * inputs_ + input];
  }

  void resume_from(const InputQueue& other) {
    copy(other.values_, depth_ * inputs_, values_);
    newest_ = other.newest_;
  }

 private:
  int inputs_;
  int depth_;
  T* values_;
  int newest_ = 0;
};

}  // namespace keedmd::runtime
