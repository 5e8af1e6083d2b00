// Learning a lifted model from logs. docs/method.md gives the equations.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <string_view>

#include "keedmd/logs.hpp"
#include "keedmd/model.hpp"
#include "keedmd/mpc.hpp"

namespace keedmd {

enum class Method {
  keedmd,     ///< Learned eigenfunctions of the nominal closed loop.
  edmd,       ///< Fixed lifting functions.
  dmdc,       ///< No lifting.
  automatic,  ///< Chooses among these, and among delays and dynamics.
};

enum class Recipe {
  standard,  ///< Fits rollouts, and selects its own settings. "default" on the command line.
  paper,     ///< Folkestad et al. (2020) as published.
};

enum class Regression { least_squares, elastic_net };

/// The network in the diffeomorphism c(x) = x + h(x), and its training.
struct NetworkOptions {
  int hidden_layers = 3;       ///< Zero fixes h = 0.
  std::optional<int> width{};  ///< 32, or 50 in the paper's recipe.
  int steps = 3000;
  int batch = 128;
  double rate = 3e-3;               ///< Adam's, which decays along a cosine.
  std::optional<double> penalty{};  ///< On the size of h. It keeps c from collapsing to zero.
  double jacobian_penalty = 10;     ///< The paper's α, on Dh(0).
};

/// Told the stage of the work and the share of it that is done, always on the calling thread.
/// It may throw to cancel the fit.
using ProgressCallback = std::function<void(std::string_view stage, double done)>;

/// Whatever is left unset is selected on held-out data, or follows from the recipe.
struct FitOptions {
  double dt = 0;    ///< The model's period. Zero takes that of the slowest episode.
  int horizon = 0;  ///< Steps in a rollout; use the controller's. Zero takes 40 if the logs allow.
  Method method = Method::keedmd;
  Recipe recipe = Recipe::standard;
  std::optional<Dynamics> dynamics{};  ///< Linear, unless the method is automatic.
  Nominal nominal{};
  std::uint64_t seed = 0;  ///< The same seed gives the same model, on any number of threads.
  int threads = 0;         ///< Zero uses every core.

  std::optional<int> output_delays{};
  std::optional<int> input_delays{};  ///< Past inputs in the state, for actuators that act late.

  std::optional<int> degree{};      ///< The greatest total degree of an eigenfunction product.
  std::optional<int> max_power{};   ///< The greatest power of one principal eigenfunction.
  std::optional<int> polynomial{};  ///< Adds monomials of the states up to this degree.
  std::optional<int> radial{};      ///< Adds this many Gaussians.
  CustomFeatures custom{};          ///< Adds the user's own. Declared angles add sine and cosine.
  int budget = 120;                 ///< The most eigenfunctions, and the most monomials.
  Vector box{};                     ///< The states' half-ranges. Empty takes them from the data.
  NetworkOptions network{};

  std::optional<Regression> regression{};
  std::optional<double> ridge{};  ///< On the features' coefficients, free of units.
  std::optional<bool> rollout{};  ///< Whether to refine the regression on rollouts.
  std::optional<bool> smooth{};   ///< Whether to remove sensor noise from the training states.
  std::optional<bool> despike{};  ///< Whether to remove one-sample spikes from them.

  ProgressCallback progress{};

  /// For each input and then each disturbance, the samples by which it acts late. If this is empty,
  /// the automatic method and nonlinear dynamics look for it in the logs; the others take none.
  std::vector<int> dead_time{};
  std::optional<int> hidden_states{};  ///< How many states to estimate beside the measured ones.

  /// The controller that the model is for. Its horizon is the fit's unless that is set. Lifted
  /// candidates are compared in its closed loop, and state-space ones by their likelihood alone.
  std::optional<MpcOptions> mpc{};
};

struct FitResult {
  Model model;
  Summary summary;  ///< The same as `model.summary()`.
};

/// Throws `Error` if an option is invalid or the logs cannot support any model. A model that is
/// merely poor comes back with warnings in its summary.
FitResult fit(const Logs& logs, const FitOptions& options = {});

/// Reads fit.toml, whose keys are the fields above.
FitOptions read_fit_options(const std::filesystem::path& file);
/// Reads nominal.toml.
Nominal read_nominal(const std::filesystem::path& file);

}  // namespace keedmd
