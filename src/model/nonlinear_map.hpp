// A nonlinear step that owns its numbers. runtime/nonlinear.hpp says what they mean.
#pragma once

#include <map>
#include <vector>

#include "base/check.hpp"
#include "runtime/nonlinear.hpp"

namespace keedmd::detail {

struct NonlinearMap {
  Vector lower;
  Vector upper;
  Vector centre;
  Vector gain;
  std::vector<int> angles;
  std::vector<int> borrowed;
  Matrix unit_weights;
  std::vector<int> factors;
  std::vector<int> row_starts;
  std::vector<int> entries;
  Vector coefficients;

  /// The coefficients of one state, by their entry of the pool.
  using Row = std::map<int, double>;

  [[nodiscard]] bool empty() const { return row_starts.empty(); }
  [[nodiscard]] std::vector<Row> rows() const;
  void set_rows(const std::vector<Row>& rows);

  /// [c A B] of s⁺ ≈ c + A s + B u. `lifting` gives the borrowed features.
  [[nodiscard]] Matrix tangent_at_origin(const runtime::Lifting<double>& lifting) const;

  [[nodiscard]] runtime::NonlinearMap<double> view() const {
    if (empty()) return {};
    const int states = count(row_starts) - 1;
    return {.states = states,
            .inputs = count(gain) - states,
            .lower = lower.data(),
            .upper = upper.data(),
            .centre = centre.data(),
            .gain = gain.data(),
            .angles = count(angles),
            .angle_states = angles.data(),
            .borrowed = count(borrowed),
            .borrowed_features = borrowed.data(),
            .units = unit_weights.cols(),
            .unit_weights = unit_weights.data(),
            .products = count(factors) / 2,
            .factors = factors.data(),
            .row_starts = row_starts.data(),
            .entries = entries.data(),
            .coefficients = coefficients.data()};
  }
};

}  // namespace keedmd::detail
