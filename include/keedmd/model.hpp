// The lifted model.
#pragma once

#include <complex>
#include <filesystem>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "keedmd/logs.hpp"
#include "keedmd/matrix.hpp"
#include "keedmd/summary.hpp"

namespace keedmd {

namespace detail {
struct ModelData;
}

enum class Dynamics {
  linear,     ///< The MPC is condensed once, so its step is the cheapest.
  bilinear,   ///< The inputs' gains vary with the lifted state.
  nonlinear,  ///< The features are computed afresh from each predicted state.
};

/// dx/dt ≈ A (x − x_equilibrium) + B (u − u_equilibrium), and a law that stabilises it:
/// u = u_equilibrium + K (x − reference). A fit estimates whatever is left empty.
/// Measured disturbances count as further inputs, whose rows of K are zero.
struct Nominal {
  Matrix A{};
  Matrix B{};
  Matrix K{};
  Vector x_equilibrium{};
  Vector u_equilibrium{};
};

/// The user's own lifting functions. `evaluate` reads the state x and writes one value for each
/// name. It runs on several threads and in the control step, so it must not throw or allocate.
struct CustomFeatures {
  Names names{};
  std::function<void(std::span<const double> x, std::span<double> values)> evaluate{};
};

/// z⁺ = A z + B δu + Σ_j w_j N_j z   and   x = x_equilibrium + C z,   one period apart.
///
/// δu = u − u_equilibrium. z starts with x − x_equilibrium and any past samples, and goes on with
/// the features. w is δu and then its past values; a linear model has no N.
///
/// u is the inputs and then the measured disturbances, each as it was `dead_time()` samples ago.
/// A nonlinear model predicts and controls by a map of its own. Its A, B, N and `lift` are those of
/// the best lifted model that the fit found.
///
/// A model never changes, is cheap to copy, and may be shared between threads.
class Model {
 public:
  /// The nominal model itself, discretised exactly. It needs A, and B if there are inputs.
  /// With no columns, the states are x0, x1, … and the inputs u0, u1, ….
  static Model linear(const Nominal& nominal, double dt, const Columns& columns = {});

  /// A model that was fitted with custom features needs them again here.
  static Model load(const std::filesystem::path& file, const CustomFeatures& custom = {});
  /// The file is whole or absent, and its numbers read back exactly.
  void save(const std::filesystem::path& file) const;

  [[nodiscard]] double dt() const;
  [[nodiscard]] const Columns& columns() const;
  [[nodiscard]] int measured() const;  ///< Fewer than `states()` if velocities are derived.
  [[nodiscard]] int states() const;
  [[nodiscard]] int inputs() const;
  [[nodiscard]] int disturbances() const;
  [[nodiscard]] Dynamics dynamics() const;
  [[nodiscard]] std::vector<int> dead_time() const;  ///< For each input, then each disturbance.
  [[nodiscard]] int lifted() const;
  [[nodiscard]] int warm_up() const;  ///< How many earlier samples the lifted state draws on.
  [[nodiscard]] Names state_names() const;
  [[nodiscard]] Names lifted_names() const;

  [[nodiscard]] Matrix A() const;
  [[nodiscard]] Matrix B() const;
  [[nodiscard]] Matrix C() const;
  [[nodiscard]] std::vector<Matrix> N() const;
  [[nodiscard]] std::vector<std::complex<double>> eigenvalues() const;  ///< Of A, largest first.

  [[nodiscard]] const Nominal& nominal() const;
  [[nodiscard]] const Summary& summary() const;
  /// 2 × states: the least and the greatest values in the training data.
  [[nodiscard]] const Matrix& training_range() const;

  /// The lifted state for each row of `x` (samples × states), with the past taken as at rest.
  [[nodiscard]] Matrix lift(const Matrix& x) const;

  /// The principal eigenfunctions of the nominal closed loop for each row of `x`, slowest first.
  /// A complex pair takes two columns, the real and the imaginary part.
  [[nodiscard]] Matrix eigenfunctions(const Matrix& x) const;

  /// The states after each row of `inputs` (steps × inputs), starting from the state `x`.
  /// Disturbances are its last columns. For dead time and hidden states, its first row has long
  /// been held.
  [[nodiscard]] Matrix simulate(std::span<const double> x, const Matrix& inputs) const;

 private:
  friend struct detail::ModelData;
  explicit Model(std::shared_ptr<const detail::ModelData> data);

  std::shared_ptr<const detail::ModelData> data_;
};

}  // namespace keedmd
