// A lifting that owns its numbers. runtime/lifting.hpp says what they mean, and evaluates them.
#pragma once

#include <vector>

#include "keedmd/model.hpp"
#include "runtime/lifting.hpp"

namespace keedmd::detail {

struct Network {
  int hidden_layers = 0;
  int width = 0;
  Vector weights{};

  [[nodiscard]] runtime::Network<double> view() const {
    return {hidden_layers, width, weights.data()};
  }
  [[nodiscard]] std::size_t weight_count(int states) const;
};

struct Lifting {
  int extended = 0;
  Vector lower;
  Vector upper;
  Vector scale;
  Network network;
  Matrix projection;  ///< Empty without eigenfunctions.
  std::vector<int> angles;
  Matrix centres;
  Vector sharpness;
  CustomFeatures custom;
  Vector custom_origin;  ///< The equilibrium: custom features see states, not deviations.
  std::vector<runtime::Product> products;
  bool constant = false;
  Names feature_names;

  /// No features yet, and no clipping.
  static Lifting identity(int extended, Vector scale);

  [[nodiscard]] runtime::Lifting<double> view() const;
  [[nodiscard]] int states() const { return static_cast<int>(scale.size()); }
  [[nodiscard]] int size() const { return view().size(); }
  /// Where the next feature would lie in the pool that products draw on.
  [[nodiscard]] int pool_size() const { return states() + view().features(); }
};

/// Lifts the extended state at the head of each row.
Matrix lift_rows(const Lifting& lifting, const Matrix& states);

}  // namespace keedmd::detail
