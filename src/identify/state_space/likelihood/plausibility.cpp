#include "identify/state_space/likelihood/plausibility.hpp"

#include <cmath>

#include "identify/state_space/likelihood/refine.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// A mode that outlasts much of the logs is a mere trend or wave in them. With its fitted start it
// can explain a load away, and the model then has a gain or a swing that the plant has not.
double slowness(const StateSpace& model, const Matrix& tangent, const Records& records) {
  const auto charge = [&](double radius) {
    const double time_constant = 1 / (std::abs(1 - radius) + 1 / tuning::kSlowestMode);
    return std::log1p(time_constant / (tuning::kSlowShare * records.samples()));
  };
  const int plant = model.states - model.loads;
  double sum = -model.integrators * charge(1);
  for (const Complex mode : eigenvalues(block(tangent, 0, 0, plant, plant)))
    sum += charge(std::abs(mode));
  return 2 * parameter_charge(records) * sum;
}

// A smooth input leaves a model free to answer a step with many times the range of the logs, which
// a controller would then meet. This is a standard normal prior on its first responses to a pulse.
double abruptness(const Matrix& tangent, int outputs) {
  const int n = tangent.rows();
  const Matrix A = column_range(tangent, 0, n);
  Matrix response = column_range(tangent, n, tangent.cols() - n);
  double sum = 0;
  for (int k = 0; k < tuning::kLagWindow; ++k, response = A * response) {
    for (int i = 0; i < outputs; ++i) sum += dot(response.row(i), response.row(i)) / 2;
  }
  return sum;
}

}  // namespace

double implausibility(const StateSpace& model, const Matrix& tangent, const Records& records) {
  return slowness(model, tangent, records) + abruptness(tangent, model.outputs);
}

}  // namespace keedmd::detail
