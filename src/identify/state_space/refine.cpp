#include "identify/state_space/refine.hpp"

#include <algorithm>
#include <cmath>

#include "base/cancellation.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// Of the Hessian's diagonal. Derivatives in floats resolve no less.
constexpr double kLeastDamping = 1e-12;
constexpr double kFirstDamping = 1e-8;

double charge_of(const StateSpace& model, const Records& records) {
  double free = -model.redundant;
  double surprise = 0;
  for (const Parameter& p : model.parameters) {
    free += p.freedom != Parameter::fixed ? 1 : 0;
    surprise += p.surprise;
  }
  // The starts are thrown away after the fit, so they cost only what they gain by chance.
  return complexity_charge(free, records) + surprise + count(records.segments) * model.states / 2.0;
}

int affordable_iterations(const StateSpace& model, const Records& records, const Effort& effort) {
  const auto size = static_cast<double>(model.parameters.size());
  const double row = size + 2.0 * model.states * model.outputs + size * model.outputs / 2;
  const double work = size * ((effort.loss.rollouts ? 3 : 1) * records.samples() * row +
                              20 * std::pow(model.states, 3) + size * size);
  const double share = tuning::kMostWork / (tuning::kIterations * work);
  return static_cast<int>(std::ceil(effort.iterations * std::min(1.0, share)));
}

// The damped Gauss-Newton step. A parameter that is pushed against its bound stays there.
Matrix damped_step(const StateSpace& model, const Quadratic& quadratic, double damping) {
  Matrix hessian = quadratic.hessian;
  Matrix descent = -1.0 * quadratic.gradient;
  const int size = hessian.rows();
  Vector moves(size, 1.0);
  for (int c = 0; c < size; ++c) {
    const Parameter& p = model.parameters[quadratic.free[c]];
    if (descent(c, 0) > 0 ? p.value >= p.upper : p.value <= p.lower) moves[c] = 0;
    hessian(c, c) = (1 + damping) * std::abs(hessian(c, c));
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

// Guessed starts leave errors that the parameters must not be bent to explain.
void fit_starts(StateSpace& model, const Records& records) {
  constexpr int kRounds = 3;
  StateSpace held = model;
  for (Parameter& p : held.parameters) p.freedom = Parameter::fixed;
  const Likelihood likelihood(held, records);
  Loss loss = likelihood.evaluate(held);
  for (int round = 0; round < kRounds && std::isfinite(loss.total); ++round) {
    held = moved(held, likelihood.linearize(held, loss), Matrix(0, 1), 1);
    const double before = loss.total;
    loss = likelihood.evaluate(held);
    if (loss.total < before) model.starts = held.starts;
    if (!(loss.total < before - 1)) return;
  }
}

}  // namespace

double parameter_charge(const Records& records) {
  return std::max(std::log(records.samples()) / 2, tuning::kLeastGain * records.samples());
}

double complexity_charge(double parameters, const Records& records) {
  const double values = 1.0 * records.samples() * records.outputs();
  return parameter_charge(records) * parameters * values / std::max(1.0, values - parameters - 1);
}

void refine(StateSpace& model, const Records& records, const Effort& effort) {
  if (model.gain.empty() || count(model.starts) < count(records.segments)) {
    complete_starts(model, records);
    fit_starts(model, records);
  }
  const Likelihood likelihood(model, records, effort.loss);
  const double charge = charge_of(model, records);
  const double negligible = 0.02 * parameter_charge(records);
  Loss loss = likelihood.evaluate(model);
  double damping = kFirstDamping;
  double recent = kInfinity;  // The gain of the iteration before.
  for (int left = affordable_iterations(model, records, effort);
       left > 0 && std::isfinite(loss.total); --left) {
    const Quadratic quadratic = likelihood.linearize(model, loss);
    const double before = loss.total;
    for (double growth = 4; damping < 1e4; damping *= growth, growth *= 2) {
      checkpoint();
      StateSpace trial =
          moved(model, quadratic, damped_step(model, quadratic, damping), 1 / (1 + damping));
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
  model.score = loss.one_step + charge;
  if (!std::isfinite(loss.total)) return;
  model.gain = loss.filter.gain;
  model.innovation = loss.filter.innovation;
}

void prune(StateSpace& model, const Records& records) {
  if (!std::isfinite(model.score)) return;
  const Likelihood likelihood(model, records);
  const Loss loss = likelihood.evaluate(model);
  if (!std::isfinite(loss.total)) return;
  Quadratic quadratic = likelihood.linearize(model, loss);
  const int size = count(quadratic.free);
  const auto parameter = [&](int c) -> const Parameter& {
    return model.parameters[quadratic.free[c]];
  };
  // The noise stays as it is, which keeps the quadratic model true.
  for (int c = 0; c < size; ++c) {
    if (parameter(c).is_logarithm()) quadratic.hessian(c, c) += records.samples();
  }
  Matrix covariance = solve_ridge(quadratic.hessian, Matrix::identity(size), kLeastDamping);
  Matrix step(size, 1);
  std::vector<bool> dropped(model.parameters.size());
  const double charge = complexity_charge(size, records) - complexity_charge(size - 1, records);
  for (;;) {
    int weakest = -1;
    double least = 1;
    for (int c = 0; c < size; ++c) {
      const Parameter& p = parameter(c);
      if (p.freedom != Parameter::optional || dropped[quadratic.free[c]]) continue;
      const double worth =
          std::pow(p.value + step(c, 0), 2) / (2 * covariance(c, c)) / (charge + p.surprise);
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
  if (!contains(dropped, true)) return;

  StateSpace smaller = moved(model, quadratic, step, 0);
  std::vector<Parameter> kept;
  for (int i = 0; i < count(dropped); ++i) {
    if (!dropped[i]) kept.push_back(smaller.parameters[i]);
  }
  smaller.parameters = std::move(kept);
  smaller.tidy();
  refine(smaller, records, {tuning::kIterations / 2, model.score});
  if (smaller.score < model.score) model = std::move(smaller);
}

Vector horizon_errors(const StateSpace& model, const Records& records) {
  Vector errors(model.outputs, kInfinity);
  if (!std::isfinite(model.score)) return errors;
  const Loss loss = Likelihood(model, records, {.rollouts = true}).evaluate(model);
  for (int i = 0; i < model.outputs && std::isfinite(loss.total); ++i)
    errors[i] = std::sqrt(loss.squares(0, i) / loss.samples(0, i));
  return errors;
}

}  // namespace keedmd::detail
