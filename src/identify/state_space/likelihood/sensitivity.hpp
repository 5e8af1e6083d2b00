// Derivatives by a model's parameters. Fitting spends its time carrying these along the logs, so
// they are floats in whole, aligned vectors. A search direction needs no more digits.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

namespace keedmd::detail {

/// One term of a sparse sum.
struct Share {
  int entry;
  double coefficient;
};

/// A row of derivatives for each of some quantities.
class Sensitivity {
 public:
  Sensitivity() = default;
  Sensitivity(int rows, int parameters)
      : blocks_((parameters + kLanes - 1) / kLanes),
        values_(static_cast<std::size_t>(rows) * blocks_) {}

  [[nodiscard]] float* row(int i) { return reinterpret_cast<float*>(blocks(i)); }
  [[nodiscard]] const float* row(int i) const { return reinterpret_cast<const float*>(blocks(i)); }

  void clear() { std::fill(values_.begin(), values_.end(), Block{}); }

  void clear_row(int i) {
    for (int b = 0; b < blocks_; ++b) blocks(i)[b].lanes = Lanes{};
  }

  void copy_row(int i, const Sensitivity& from, int j) {
    for (int b = 0; b < blocks_; ++b) blocks(i)[b].lanes = from.blocks(j)[b].lanes;
  }

  /// Row i += factor · row j of `from`.
  void add_row(int i, double factor, const Sensitivity& from, int j) {
    Block* to = blocks(i);
    const Block* source = from.blocks(j);
    for (int b = 0, end = blocks_; b < end; ++b)
      to[b].lanes += static_cast<float>(factor) * source[b].lanes;
  }

  /// Row i = Σ coefficient · row `entry` of `from`, over the shares.
  void set_combination(int i, std::span<const Share> shares, const Sensitivity& from) {
    int b = 0;
    for (; b + 4 <= blocks_; b += 4) combine<4>(i, shares, from, b);
    for (; b < blocks_; ++b) combine<1>(i, shares, from, b);
  }

 private:
  static constexpr int kLanes = 16;
  using Lanes [[gnu::vector_size(kLanes * sizeof(float))]] = float;
  struct alignas(sizeof(Lanes)) Block {
    Lanes lanes;
  };

  [[nodiscard]] Block* blocks(int i) { return values_.data() + i * blocks_; }
  [[nodiscard]] const Block* blocks(int i) const { return values_.data() + i * blocks_; }

  template <int Width>
  void combine(int i, std::span<const Share> shares, const Sensitivity& from, int first) {
    Lanes sums[Width] = {};
    for (const Share& share : shares) {
      const Block* source = from.blocks(share.entry) + first;
      const auto factor = static_cast<float>(share.coefficient);
#pragma GCC unroll 4
      for (int w = 0; w < Width; ++w) sums[w] += factor * source[w].lanes;
    }
    Block* to = blocks(i) + first;
#pragma GCC unroll 4
    for (int w = 0; w < Width; ++w) to[w].lanes = sums[w];
  }

  int blocks_ = 0;
  std::vector<Block> values_;
};

}  // namespace keedmd::detail
