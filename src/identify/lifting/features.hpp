// Building a lifting from a short description.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "identify/regression/regression.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

inline constexpr int kUnlimited = std::numeric_limits<int>::max();

struct FeatureSpec {
  int degree = 0;  ///< Of the eigenfunction products; zero for no eigenfunctions.
  int power = kUnlimited;
  int polynomial = 0;  ///< The degree of the monomials.
  std::vector<int> monomial_states{};
  std::vector<int> angles{};  ///< States that get a sine and a cosine, and enter monomials so.
  int radial = 0;
  bool custom = false;
  bool constant = false;

  bool operator==(const FeatureSpec&) const = default;
};

struct FeatureContext {
  Vector scale;        ///< x / scale is what the network and the monomials see.
  bool paper = false;  ///< True eigenfunction products, a constant, and no clipping.
  int budget = 0;
  CustomFeatures custom{};
  std::uint64_t seed = 0;
};

/// Sets `model.lifting`. Everything else in `model` but its transition must be there already.
/// Radial centres are drawn from the embedded `runs`.
EigenRows set_lifting(ModelData& model, const FeatureSpec& spec, const FeatureContext& context,
                      const Network& network, const Runs& runs);

}  // namespace keedmd::detail
