// Model predictive control on a learned model.
#pragma once

#include <filesystem>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "keedmd/matrix.hpp"
#include "keedmd/model.hpp"
#include "keedmd/status.hpp"

namespace keedmd {

namespace detail {
struct Snapshot;
}

/// A cost weight · (row · z − target)² and bounds min ≤ row · z ≤ max on the lifted state.
struct Output {
  Vector row{};                           ///< One entry for each of `Model::lifted_names()`.
  std::map<std::string, double> terms{};  ///< Or its entries by those names.
  double weight = 0;
  double target = 0;
  double min = -std::numeric_limits<double>::infinity();
  double max = std::numeric_limits<double>::infinity();
  bool hard = false;
};

/// minimise  Σ_{k=1..H} |x_k − r_k|²_Q + Σ_{k=0..H−1} |u_k − u_reference|²_R + |Δu_k|²_{R_rate}.
/// Weights are symmetric and positive semidefinite. An empty bound is infinite.
struct MpcOptions {
  int horizon = 0;  ///< H. Zero takes the horizon of the fit.
  Matrix Q{};
  Matrix R{};
  Vector u_min{};
  Vector u_max{};
  Vector x_min{};
  Vector x_max{};
  bool x_hard = false;       ///< Soft bounds yield when they must; hard ones give `infeasible`.
  double soft_weight = 1e5;  ///< How much dearer a violation is than moving that state otherwise.

  Matrix Q_terminal{};            ///< Replaces Q at step H.
  bool riccati_terminal = false;  ///< Or takes that from a linear model's Riccati equation.
  Matrix R_rate{};
  Vector du_min{};  ///< Bounds on Δu_k = u_k − u_{k−1}.
  Vector du_max{};
  Vector u_reference{};     ///< Empty takes the model's trim input.
  int control_horizon = 0;  ///< The input is held after this many moves. Zero takes H.
  std::vector<Output> outputs{};

  bool offset_free = false;        ///< Estimates a disturbance, to remove any steady error.
  double disturbance_gain = 0.02;  ///< The share of the model's error taken in at each step.
  int max_iterations = 0;          ///< Of the solver. Zero takes a generous limit.

  int sqp_iterations = 1;  ///< Linearisations in a step, for a model that is not linear.
  /// The most further ones that a step spends on other starting plans, for a nonlinear model. By
  /// default it is two, and only while the plan is stuck; if it is set, after every jump too.
  std::optional<int> search_iterations{};
  bool adapt = false;  ///< Corrects the model on line.
  /// Tightens the bounds on states and outputs by the held-out error, so that each should hold with
  /// this probability, and keeps a plan that nears one to where the logs went. It is an estimate,
  /// and no proof. Zero leaves them as they are.
  double bound_confidence = 0;
  bool shortest_turn = false;  ///< Takes a declared angle to its target the near way round.
};

/// Reads mpc.toml, whose keys are the fields above.
MpcOptions read_mpc_options(const std::filesystem::path& file);

/// Reads a reference for `Mpc::step` from a table that has the model's state columns by name.
Matrix read_reference(const std::filesystem::path& file, const Model& model);

/// All that a reference file can hold, as rows for `Mpc::step`.
struct Schedule {
  Matrix reference{};
  Matrix input_reference{};  ///< From columns named as inputs. Empty if there are none.
  Matrix forecast{};         ///< From columns named as disturbances, likewise.
};

Schedule read_schedule(const std::filesystem::path& file, const Model& model,
                       const MpcOptions& options = {});

/// What `adapt` has learned. The model is given gain · δu + bias for each input's deviation δu from
/// the trim, and drift · [1, δx] is added to its next state. For a nonlinear model that list goes
/// on with the sine and the cosine of each angle's deviation.
struct Correction {
  Vector gain{};
  Vector bias{};
  Matrix drift{};
};

/// Inputs for steps 0 … H − 1, and the states 0 … H that the model expects from them. With dead
/// time, state 0 is the one on which the first of them acts.
struct Plan {
  Matrix states{};
  Matrix inputs{};
};

class Mpc {
 public:
  /// Sets the problem up. Throws `Error` if an option does not suit the model.
  Mpc(const Model& model, const MpcOptions& options);
  Mpc(Mpc&& other) noexcept;
  Mpc& operator=(Mpc&& other) noexcept;
  ~Mpc();

  /// Reads the measurement, and writes an input that is finite and within its bounds.
  /// Call it once a period. It allocates nothing, and throws only if `u` has the wrong length.
  ///
  /// `reference` is rows of states, the first for the present step (see `Matrix::rows_from`). The
  /// last row is held, so one row is a set point; none means the equilibrium. `input_reference` is
  /// rows of inputs likewise, and stands in for `u_reference`.
  ///
  /// If the model has disturbances, their present values follow the measured columns in
  /// `measurement`. `forecast` is rows of them likewise, and its first row is not used. With none,
  /// or where it holds NaN, the present value stands in.
  Status step(std::span<const double> measurement, std::span<const double> reference,
              std::span<double> u, std::span<const double> input_reference = {},
              std::span<const double> forecast = {});

  /// Does all of the next step that it can before the measurement arrives, so that `step` answers
  /// sooner. Give it what that step will get; with no reference, the last step's previews move on
  /// by a row. A wrong guess costs only time. It allocates nothing, and need not be called.
  void prepare(std::span<const double> reference = {}, std::span<const double> input_reference = {},
               std::span<const double> forecast = {});

  /// New bounds from the next step on. These throw `Error`, and change nothing, if the bounds admit
  /// no value. They allocate only to bound a state or a rate that had no finite bound before.
  void set_input_bounds(std::span<const double> min, std::span<const double> max);
  void set_rate_bounds(std::span<const double> min, std::span<const double> max);
  void set_state_bounds(std::span<const double> min, std::span<const double> max);

  /// Says what the actuator really did after the last step, or is doing before the first.
  void set_applied_input(std::span<const double> u);
  /// Forgets the past, as for a new run. The bounds and the correction stay.
  void reset();
  /// Resets, and takes `u` as what has been applied for a long time.
  void set_initial_input(std::span<const double> u);

  /// What is doubtful about these options on this model, and what to do about it.
  [[nodiscard]] Names warnings() const;

  [[nodiscard]] Status status() const;
  [[nodiscard]] int iterations() const;
  /// The last step's plan; empty unless its status was `ok`. This allocates.
  [[nodiscard]] Plan plan() const;
  [[nodiscard]] Monitor monitor() const;

  [[nodiscard]] Correction correction() const;
  void reset_correction();
  /// The model with the correction folded in.
  [[nodiscard]] Model adapted_model() const;

 private:
  friend struct detail::Snapshot;
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace keedmd
