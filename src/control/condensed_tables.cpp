#include "control/condensed_tables.hpp"

#include <cmath>

#include "base/check.hpp"
#include "control/host_target.hpp"
#include "linalg/algebra.hpp"
#include "runtime/condenser.hpp"
#include "runtime/response.hpp"

namespace keedmd::detail {
namespace {

using HostResponse = runtime::Response<double, HostTarget>;

// The parameters, as functions of the terms of `runtime::Response`.
Matrix parameters_by_terms(const runtime::Problem<double>& p) {
  Matrix by_terms(p.parameters(), p.parameters());
  for (int j = 0; j < p.reference_at(); ++j) by_terms(j, j) = 1;
  int last = p.reference_at();
  int difference = HostResponse::differences_at(p);
  for (const auto& [first, width] :
       {std::pair(p.reference_at(), p.states), std::pair(p.input_reference_at(), p.inputs)}) {
    for (int j = 0; j < p.horizon * width; ++j) {
      by_terms(first + j, last + j % width) = 1;
      for (int later = j; later < (p.horizon - 1) * width; later += width)
        by_terms(first + j, difference + later) = 1;
    }
    difference += (p.horizon - 1) * width;
    last += width;
  }
  for (int j = p.forecast_at(); j < p.parameters(); ++j) by_terms(j, last++) = 1;
  return by_terms;
}

// As `runtime::Design::pulses` is laid out.
Matrix weighted_pulses(const runtime::Problem<double>& p, const Matrix& tangent) {
  const Matrix weights(p.signals(), p.signals(),
                       Vector(p.weights, p.weights + p.signals() * p.signals()));
  const Matrix Q = block(weights, p.state_at(), p.state_at(), p.states, p.states);
  const Matrix A = column_range(tangent, 1, p.lifted);
  Matrix pulses(p.inputs, p.inputs + (p.horizon - 1) * p.states);
  set_block(pulses, 0, 0, block(weights, 0, 0, p.inputs, p.inputs));
  Matrix state = column_range(tangent, 1 + p.lifted, p.inputs);
  for (int k = 0; k + 1 < p.horizon; ++k, state = A * state)
    set_block(pulses, 0, p.inputs + k * p.states,
              transposed_times(row_range(state, 0, p.states), Q));
  return pulses;
}

// Whether the first moves are found from the gradient without much cancellation.
bool keeps_accuracy(const runtime::Design<double>& d, const Matrix& pulses) {
  // A float then keeps four digits.
  constexpr double kMostCancellation = 1e3;
  const runtime::Problem<double>& p = d.problem;
  const int rows = p.rows();
  const int moves = p.control_horizon;
  for (int first = 0; first < p.variables(); first += moves) {
    double terms = 0;
    double sum = 0;
    for (int j = 0; j < (p.horizon - 1) * p.states; ++j) {
      const double span = d.spans[j % p.states];
      const double* const so_far =
          d.response + (HostResponse::differences_at(p) + j) * rows + first;
      sum += span * std::abs(so_far[0] - (j < p.states ? 0 : so_far[-p.states * rows]));
      for (int i = 0; i < p.inputs; ++i) {
        for (int k = 0; k <= j / p.states; ++k) {
          terms += span * std::abs(pulses(i, p.inputs + j - k * p.states) *
                                   d.gram[first * rows + i * moves + std::min(k, moves - 1)]);
        }
      }
    }
    if (terms > kMostCancellation * sum) return false;
  }
  return true;
}

}  // namespace

void CondensedTables::build(Matrix tangent, bool small, runtime::Design<double>& design) {
  const runtime::Problem<double>& p = design.problem;
  const int rows = p.rows();
  const int cases = p.parameters();
  gram_ = Aligned(static_cast<std::size_t>(rows) * rows);
  softness_.resize(rows);
  response_ = Aligned(static_cast<std::size_t>(cases) * rows);
  const auto lay_out = [&](auto& arena) {
    return runtime::Condenser<double, HostTarget>(p, cases, arena);
  };
  Memory memory(lay_out);
  const runtime::Tangent<double> step{tangent.data(), tangent.cols(), 1 + p.lifted, p.inputs};
  auto condenser = lay_out(memory.arena());
  const bool convex = condenser.condense([&](int) { return step; }, true,
                                         parameters_by_terms(p).data(), response_.data());
  if (convex) condenser.write_gram(gram_.data());
  if (!convex || !runtime::all_finite(response_.data(), cases * rows) ||
      !runtime::all_finite(gram_.data(), rows * rows)) {
    fail(
        "the model's response grows too much over {} steps, with the input free for {}, to "
        "optimise in double precision. Shorten the horizon, or lengthen the control horizon.",
        p.horizon, p.control_horizon);
  }
  runtime::set_softness<double>(p, {gram_.data(), softness_.data()});
  design.gram = gram_.data();
  design.softness = softness_.data();
  design.response = response_.data();

  // A queued input is no variable, and an unstable plant's pulse would swamp the sums.
  if (!small || p.lags != nullptr || p.feedback != nullptr) return;
  pulses_ = weighted_pulses(p, tangent);
  if (keeps_accuracy(design, pulses_)) design.pulses = pulses_.data();
}

}  // namespace keedmd::detail
