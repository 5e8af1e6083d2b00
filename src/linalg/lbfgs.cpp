#include "linalg/lbfgs.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "runtime/dense.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMemory = 30;  // Secant pairs. They cost little beside the objectives' rollouts.
constexpr double kFirstDecrease = 0.1;  // The share of the value for the first step to remove.
constexpr double kArmijo = 1e-4;  // The share of the predicted decrease that a step must achieve.
constexpr int kMostBacktracks = 20;   // By then the step is at most a millionth of the first.
constexpr double kLeastShrink = 0.1;  // The usual safeguards on a backtracking parabola.
constexpr double kMostShrink = 0.5;
constexpr double kLeastCurvature = 1e-8;  // A flatter pair would make the Hessian near singular.
constexpr int kProgressInterval = 10;     // Single iterations gain too unevenly to judge by.

struct Secant {
  Matrix step;
  Matrix change;  // Of the gradient.
  double curvature;
};

double inner(const Matrix& a, const Matrix& b) { return dot(a.values(), b.values()); }

void add(double factor, const Matrix& x, Matrix& y) {
  runtime::add_scaled(factor, x.data(), count(x), y.data());
}

// The two-loop recursion (algorithm 7.4).
Matrix descent(const std::deque<Secant>& memory, const Matrix& gradient, double value) {
  Matrix direction = -1.0 * gradient;
  if (memory.empty()) return (kFirstDecrease * value / inner(gradient, gradient)) * direction;
  Vector shares(memory.size());
  for (int i = count(memory) - 1; i >= 0; --i) {
    shares[i] = inner(memory[i].step, direction) / memory[i].curvature;
    add(-shares[i], memory[i].change, direction);
  }
  const Secant& last = memory.back();
  direction = (last.curvature / inner(last.change, last.change)) * direction;
  for (int i = 0; i < count(memory); ++i) {
    add(shares[i] - inner(memory[i].change, direction) / memory[i].curvature, memory[i].step,
        direction);
  }
  return direction;
}

}  // namespace

double minimize(const Objective& objective, Matrix& x, int iterations, double tolerance) {
  Matrix gradient(x.rows(), x.cols());
  Matrix next_gradient = gradient;
  double value = objective(x, gradient);
  double earlier = value;
  std::deque<Secant> memory;
  for (int iteration = 1; iteration <= iterations && std::isfinite(value); ++iteration) {
    Matrix step = descent(memory, gradient, value);
    double slope = inner(step, gradient);
    if (!(slope < 0)) break;
    double next = objective(x + step, next_gradient);
    for (int attempt = 0; !(next <= value + kArmijo * slope); ++attempt) {
      if (attempt == kMostBacktracks) return value;
      const double parabola = std::isfinite(next) ? -slope / (2 * (next - value - slope)) : 0;
      const double shrink = std::clamp(parabola, kLeastShrink, kMostShrink);
      step = shrink * step;
      slope *= shrink;
      next = objective(x + step, next_gradient);
    }
    x += step;
    value = next;
    Matrix change = next_gradient - gradient;
    std::swap(gradient, next_gradient);
    if (const double curvature = inner(step, change); curvature > -kLeastCurvature * slope) {
      memory.push_back({std::move(step), std::move(change), curvature});
      if (count(memory) > kMemory) memory.pop_front();
    }
    if (iteration % kProgressInterval == 0) {
      if (earlier - value < tolerance * value) break;
      earlier = value;
    }
  }
  return value;
}

}  // namespace keedmd::detail
