#include "identify/state_space/likelihood/refine.hpp"

#include <algorithm>
#include <cmath>

#include "base/cancellation.hpp"
#include "identify/state_space/lags.hpp"
#include "identify/state_space/likelihood/plausibility.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// Of the Hessian's diagonal. Derivatives in floats resolve no less.
constexpr double kLeastDamping = 1e-12;
constexpr double kFirstDamping = 1e-8;

double share_of_charge(const Parameter& p) {
  return p.bounded || p.is_logarithm() ? tuning::kBoundedShare : 1;
}

double charge_of(const StateSpace& model, const Records& records) {
  double free = -model.redundant;
  double surprise = 0;
  for (const Parameter& p : model.parameters) {
    free += p.freedom != Parameter::fixed ? share_of_charge(p) : 0;
    surprise += p.surprise;
  }
  // The starts are thrown away after the fit, so they cost only what they gain by chance. But many
  // a log starts at rest, and a model that takes it so is spared the charge for finding that out.
  const double spared =
      model.at_rest ? (model.states - model.loads) * parameter_charge(records) : 0;
  return complexity_charge(free, records) + surprise +
         count(records.segments) * (model.states - spared) / 2;
}

int affordable_iterations(const StateSpace& model, const Records& records, const Effort& effort) {
  const auto size = static_cast<double>(std::ranges::count_if(
      model.parameters, [](const Parameter& p) { return p.freedom != Parameter::fixed; }));
  const double row = count(model.parameters) + (2 * model.states + size / 2) * model.outputs;
  const double work = size * (records.samples() * row + 4 * size * size);
  const double share = tuning::kMostWork / (tuning::kIterations * work);
  return static_cast<int>(effort.iterations * std::min(1.0, share));
}

// The damped Gauss-Newton step. A parameter that is pushed against its bound stays there.
Matrix damped_step(const StateSpace& model, const Quadratic& quadratic, double damping,
                   int samples) {
  Matrix hessian = quadratic.hessian;
  Matrix descent = -1.0 * quadratic.gradient;
  const int size = hessian.rows();
  Vector moves(size, 1.0);
  for (int c = 0; c < size; ++c) {
    const Parameter& p = model.parameters[quadratic.free[c]];
    if (descent(c, 0) > 0 ? p.value >= p.upper : p.value <= p.lower) moves[c] = 0;
    // A parameter that hardly matters here may matter a unit away, so it is damped as if it did.
    hessian(c, c) = (1 + damping) * std::abs(hessian(c, c)) + damping * samples;
    // A noise that hardly matters has no curvature, and would leap by any factor.
    if (p.is_logarithm()) hessian(c, c) += (1 + damping) * (0.2 + std::abs(descent(c, 0)) / 2);
  }
  hessian = scaled(moves, hessian, moves);
  for (int c = 0; c < size; ++c) hessian(c, c) += hessian(c, c) > 0 ? 0 : 1;
  return solve_ridge(hessian, scaled(moves, descent, {}), 0);
}

// `boldness` is the share that the starts take of the step that would be best for them alone.
StateSpace moved(StateSpace model, const Quadratic& quadratic, const Matrix& step,
                 double boldness) {
  Vector taken;
  for (int c = 0; c < step.rows(); ++c) {
    Parameter& p = model.parameters[quadratic.free[c]];
    const double change = p.is_logarithm() ? std::clamp(step(c, 0), -2.0, 2.0) : step(c, 0);
    const double value = std::clamp(p.value + change, p.lower, p.upper);
    taken.push_back(value - std::exchange(p.value, value));
  }
  taken.push_back(boldness);
  for (int s = 0; s < count(quadratic.starts); ++s) {
    for (int i = 0; i < count(model.starts[s]); ++i)
      model.starts[s][i] += dot(quadratic.starts[s].row(i), taken);
  }
  return model;
}

// Starts for other segments, from a regression of the filter's estimates on the samples that follow
// them. A nonlinear model might not recover from a cruder guess.
void guess_starts(StateSpace& model, const Records& known, const Records& records) {
  const StateSpace before = model;
  model.starts.clear();
  complete_starts(model, records);
  if (model.hidden() == 0) return;
  Factors hidden;
  for (int i = 0; i < model.hidden(); ++i)
    hidden.push_back({Variable::state, model.outputs + model.velocities + i});
  const Matrix estimates = Likelihood(before, known).trace(before, hidden).values;
  std::vector<Span> samples;
  for (const Span& span : known.segments) {
    for (int k = 0; k <= span.steps; ++k) samples.push_back({span.run, span.start + k, 0});
  }
  const int depth = arx_depth(records.runs);
  const auto around = [&](const std::vector<Span>& at) {
    return side_by_side(Matrix(count(at), 1, Vector(at.size(), 1.0)),
                        lag_rows(records.runs, at,
                                 lag_range(&Run::x, model.outputs, -depth, 1) +
                                     lag_range(&Run::u, records.inputs(), -depth, 1)));
  };
  const Matrix rows = around(samples);
  const Matrix guesses =
      around(records.segments) *
      solve_ridge(transposed_times(rows, rows), transposed_times(rows, estimates), 1e-9);
  for (int s = 0; s < guesses.rows() && all_finite(guesses.values()); ++s)
    std::ranges::copy(guesses.row(s), model.starts[s].begin() + hidden[0].index);
}

// Guessed starts leave errors that the parameters must not be bent to explain.
void fit_starts(StateSpace& model, const Records& records) {
  StateSpace held = model;
  for (Parameter& p : held.parameters) p.freedom = Parameter::fixed;
  Likelihood likelihood(held, records);
  Loss loss = likelihood.resume(held);
  double boldness = 1;
  for (int round = 0; round < tuning::kIterations / 2 && std::isfinite(loss.total); ++round) {
    StateSpace trial = moved(held, likelihood.linearize(held, loss), Matrix(0, 1), boldness);
    Loss found = likelihood.evaluate(trial);
    const double gain = loss.total - found.total;
    boldness = gain > 0 ? 1 : boldness / 3;
    if (gain > 0) std::tie(held, loss) = std::pair(std::move(trial), std::move(found));
    if (std::abs(gain) < parameter_charge(records)) break;
  }
  model.starts = held.starts;
}

// The model without the parameters that do not pay, by Wald's test, and with the others moved to
// make up for them as far as `damping` lets them. Nothing if all pay.
std::optional<StateSpace> without_weakest(const StateSpace& model, const Records& records,
                                          Quadratic quadratic, double damping) {
  const int size = count(quadratic.free);
  const auto parameter = [&](int c) -> const Parameter& {
    return model.parameters[quadratic.free[c]];
  };
  // The noise stays as it is, which keeps the quadratic model true.
  for (int c = 0; c < size; ++c) {
    if (parameter(c).is_logarithm()) quadratic.hessian(c, c) += records.samples();
  }
  Matrix covariance = solve_ridge(quadratic.hessian, Matrix::identity(size), damping);
  Matrix step(size, 1);
  std::vector<bool> dropped(model.parameters.size());
  const double charge = complexity_charge(size, records) - complexity_charge(size - 1, records);
  for (;;) {
    int weakest = -1;
    double least = 1;
    for (int c = 0; c < size; ++c) {
      const Parameter& p = parameter(c);
      if (p.freedom != Parameter::optional || dropped[quadratic.free[c]]) continue;
      const double worth = std::pow(p.value + step(c, 0), 2) / (2 * covariance(c, c)) /
                           (share_of_charge(p) * charge + p.surprise);
      if (worth >= 0 && worth < least) std::tie(weakest, least) = std::pair(c, worth);
    }
    if (weakest < 0) break;
    dropped[quadratic.free[weakest]] = true;
    const Vector link = column(covariance, weakest);
    const double value = parameter(weakest).value + step(weakest, 0);
    for (int c = 0; c < size; ++c) {
      const double share = link[c] / link[weakest];
      step(c, 0) -= share * value;
      for (int d = 0; d < size; ++d) covariance(c, d) -= share * link[d];
    }
  }
  if (!contains(dropped, true)) return std::nullopt;

  StateSpace smaller = moved(model, quadratic, step, 0);
  std::vector<Parameter> kept;
  for (int i = 0; i < count(dropped); ++i) {
    if (!dropped[i]) kept.push_back(smaller.parameters[i]);
  }
  smaller.parameters = std::move(kept);
  smaller.tidy();
  return smaller;
}

}  // namespace

double parameter_charge(const Records& records) {
  return std::max(std::log(records.samples()) / 2, tuning::kLeastGain * records.samples());
}

double clear_gain(const Records& records) { return tuning::kClearGain * records.samples(); }

double complexity_charge(double parameters, const Records& records) {
  const double values = 1.0 * records.samples() * records.outputs();
  return parameter_charge(records) * parameters * values / std::max(1.0, values - parameters - 1);
}

void refine(StateSpace& model, const Records& records, const Effort& effort) {
  if (model.gain.empty()) {
    complete_starts(model, records);
    fit_starts(model, records);
  }
  const double charge = charge_of(model, records);
  // A model that is too large to refine has only its noise fitted.
  const std::vector<Parameter> given = model.parameters;
  if (effort.iterations > 0 && affordable_iterations(model, records, {}) == 0) {
    for (Parameter& p : model.parameters)
      p.freedom = p.is_logarithm() ? p.freedom : Parameter::fixed;
  }
  Likelihood likelihood(model, records, effort.loss);
  const double negligible = 0.02 * parameter_charge(records);
  Loss loss = likelihood.resume(model);
  double damping = kFirstDamping;
  double recent = kInfinity;  // The gain of the iteration before.
  for (int left = affordable_iterations(model, records, effort);
       left > 0 && std::isfinite(loss.total); --left) {
    const Quadratic quadratic = likelihood.linearize(model, loss);
    const double before = loss.total;
    for (double growth = 4; damping < 1e4; damping *= growth, growth *= 2) {
      checkpoint();
      StateSpace trial =
          moved(model, quadratic, damped_step(model, quadratic, damping, records.samples()),
                1 / (1 + damping));
      if (Loss found = likelihood.evaluate(trial); found.total < loss.total) {
        model = std::move(trial);
        loss = std::move(found);
        break;
      }
    }
    damping = std::max(kLeastDamping, damping / 6);
    const double gain = before - loss.total;
    const double pace = std::max(gain, std::exchange(recent, gain));
    if (gain == 0 || pace < negligible || loss.one_step + charge - left * pace > effort.to_beat)
      break;
  }
  for (int i = 0; i < count(given); ++i) model.parameters[i].freedom = given[i].freedom;
  model.score = loss.one_step + charge;
  if (!std::isfinite(loss.total)) return;
  model.score += implausibility(model, likelihood.tangent(model), records);
  model.gain = loss.filter.gain;
  model.transition = loss.transition;
  model.innovation = loss.filter.innovation;
}

void carry_over(StateSpace& model, const Records& from, const Records& to) {
  guess_starts(model, from, to);
  fit_starts(model, to);
  refine(model, to, {.iterations = 0});
}

void prune(StateSpace& model, const Records& records) {
  if (!std::isfinite(model.score) || affordable_iterations(model, records, {}) == 0) return;
  Likelihood likelihood(model, records);
  const Loss loss = likelihood.resume(model);
  if (!std::isfinite(loss.total)) return;
  const Quadratic quadratic = likelihood.linearize(model, loss);
  // Where parameters can stand in for each other, they do so only nearby.
  for (const double damping : {kLeastDamping, kFirstDamping, 1e4 * kFirstDamping}) {
    std::optional<StateSpace> smaller = without_weakest(model, records, quadratic, damping);
    if (!smaller) return;
    refine(*smaller, records, {tuning::kIterations / 2, model.score});
    if (!(smaller->score < model.score)) continue;
    model = std::move(*smaller);
    return;
  }
}

Matrix rollout_errors(const StateSpace& model, const Records& records) {
  Matrix errors(2, model.outputs, Vector(2 * model.outputs, kInfinity));
  if (!std::isfinite(model.score)) return errors;
  const Loss loss = Likelihood(model, records, {.rollouts = 1}).resume(model);
  for (int e = 0; e < count(errors) && std::isfinite(loss.total); ++e) {
    const int i = e % model.outputs;
    const int range = loss.samples.values()[e] > 0 ? e / model.outputs : 0;
    errors.values()[e] =
        std::sqrt(loss.squares(range, i) / loss.samples(range, i)) / records.spread[i];
  }
  return errors;
}

bool is_accurate(const Matrix& errors) {
  return std::ranges::all_of(errors.row(0), [](double e) { return e < tuning::kAmpleAccuracy; });
}

}  // namespace keedmd::detail
