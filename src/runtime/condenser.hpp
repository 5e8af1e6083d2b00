// Eliminates the lifted state from a predictive control problem.
#pragma once

#include <cmath>

#include "arena.hpp"
#include "dense.hpp"
#include "dynamics.hpp"
#include "problem.hpp"

namespace keedmd::runtime {

/// The parts of a `Qp` that condensing writes.
template <class T>
struct Condensed {
  T* gram = nullptr;           ///< rows × rows
  T* softness = nullptr;       ///< rows
  T* unconstrained = nullptr;  ///< cases × rows
};

/// Carries every signal through the horizon as a row of coefficients: first on some cases of the
/// parameters, then on the variables. A linear model is condensed once, with a case for each
/// parameter; a bilinear one at every step, with the single case at hand.
template <class T>
class Condenser {
 public:
  Condenser(const Problem<T>& problem, int cases, Arena<T>& arena)
      : p_(problem),
        cases_(cases),
        rows_(problem.rows()),
        stride_(padded(cases + problem.variables())),
        carried_(arena.reals(problem.carried(), stride_)),
        next_(arena.reals(problem.lifted + problem.inputs, stride_)),
        signals_(arena.reals(problem.signals(), stride_)),
        weighted_(arena.reals(problem.signals(), stride_)),
        cost_(arena.reals(problem.variables(), stride_)),
        constraints_(arena.reals(problem.variables(), rows_)),
        tangent_(arena.reals(problem.lifted, problem.one_at() + 1)),
        point_(arena.reals(problem.one_at() + 1)),
        work_(arena.reals(problem.carried() + problem.signals() + problem.variables())) {}

  /// `parameters` is parameters × cases. The model is linearised along its response, in the first
  /// case, to the inputs `plan` (horizon × inputs). False if the Hessian is not positive definite.
  bool condense(const Dynamics<T>& dynamics, const T* parameters, const T* plan,
                const Condensed<T>& out) {
    fill(carried_, p_.carried() * stride_, T(0));
    fill(signals_, p_.signals() * stride_, T(0));
    fill(cost_, p_.variables() * stride_, T(0));
    fill(constraints_, p_.variables() * rows_, T(0));
    load(parameters, 0, p_.reference_at(), 0);
    for (int i = 0; i < p_.lifted; ++i) point_[i] = parameters[i * cases_];
    for (int k = 0; k < p_.horizon; ++k) {
      // Later variables cannot have acted yet.
      used_ = (k < p_.control_horizon ? k + 1 : p_.control_horizon) * p_.inputs;
      width_ = padded(cases_ + used_);
      load(parameters, p_.reference_at() + k * p_.states, p_.states, p_.reference_at());
      load(parameters, p_.input_reference_at() + k * p_.inputs, p_.inputs,
           p_.reference_at() + p_.states);
      choose_input(k);
      if (k == 0 || dynamics.multipliers > 0) follow(dynamics, plan + k * p_.inputs, parameters);
      propagate();
      record_rows(k, out);
      add_stage_cost();
    }
    if (p_.terminal != nullptr) {
      weigh(p_.terminal, p_.one_at(), p_.carried(), carried_, next_);
    }
    if (!whiten()) return false;
    project(out);
    return true;
  }

 private:
  // Whole vectors spare the kernels their scalar tails.
  static constexpr int padded(int n) { return (n + 3) / 4 * 4; }
  [[nodiscard]] T* carried(int i) const { return carried_ + i * stride_; }
  [[nodiscard]] T* signal(int i) const { return signals_ + i * stride_; }
  [[nodiscard]] T* hessian(int i) const { return cost_ + i * stride_ + cases_; }

  void load(const T* parameters, int first, int count, int at) {
    for (int i = 0; i < count; ++i)
      copy(parameters + (first + i) * cases_, cases_, carried(at + i));
  }

  // C = A B, for rows of coefficients.
  void multiply(const T* a, int rows, int inner, const T* b, T* c) const {
    for (int i = 0; i < rows; ++i) fill(c + i * stride_, width_, T(0));
    add_product(a, rows, inner, b, stride_, width_, c);
  }

  void choose_input(int k) {
    const int m = p_.inputs;
    const bool free = k < p_.control_horizon;
    if (free)
      multiply(p_.feedback, m, p_.feedback == nullptr ? 0 : p_.one_at(), carried_, signals_);
    for (int i = 0; i < m; ++i) {
      T* last = carried(p_.lifted + i);
      if (free) {
        signal(i)[cases_ + k * m + i] = 1;
      } else {
        copy(last, width_, signal(i));
      }
      for (int j = 0; j < width_; ++j) signal(m + i)[j] = signal(i)[j] - last[j];
      copy(signal(i), width_, last);
    }
  }

  // Linearises at the present point of the planned response, and moves that point on.
  void follow(const Dynamics<T>& dynamics, const T* u, const T* parameters) {
    const int columns = p_.one_at() + 1;
    copy(u, p_.inputs, point_ + p_.lifted);
    point_[p_.one_at()] = 1;
    linearize(dynamics, point_, u, tangent_);
    for (int i = 0; i < p_.lifted; ++i) work_[i] = dot(tangent_ + i * columns, point_, columns);
    for (int i = 0; i < p_.disturbances(); ++i) {
      work_[i] += parameters[(p_.disturbance_at() + i) * cases_];
    }
    copy(work_, p_.lifted, point_);
  }

  void propagate() {
    multiply(tangent_, p_.lifted, p_.one_at() + 1, carried_, next_);
    for (int i = 0; i < p_.lifted; ++i) copy(next_ + i * stride_, width_, carried(i));
    for (int i = 0; i < p_.disturbances(); ++i) {
      add_scaled(T(1), carried(p_.disturbance_at() + i), cases_, carried(i));
    }
    for (int i = 0; i < p_.states; ++i) copy(carried(i), width_, signal(2 * p_.inputs + i));
    multiply(p_.output_rows, p_.outputs, p_.lifted, carried_, signal(2 * p_.inputs + p_.states));
  }

  void record_rows(int k, const Condensed<T>& out) {
    int first = 0;
    for (int b = 0; b < p_.bounded; ++b) {
      const T* from = signal(p_.bounded_signals[b]);
      const int stages = p_.stages_of(p_.bounded_signals[b]);
      if (k < stages) {
        for (int c = 0; c < cases_; ++c) out.unconstrained[c * rows_ + first + k] = from[c];
        for (int v = 0; v < used_; ++v) constraints_[v * rows_ + first + k] = from[cases_ + v];
      }
      first += stages;
    }
  }

  void add_stage_cost() {
    const int m = p_.inputs;
    const int n = p_.states;
    for (int i = 0; i < m; ++i) {
      add_scaled(T(-1), carried(p_.reference_at() + n + i), cases_, signal(i));
    }
    for (int i = 0; i < n; ++i) {
      add_scaled(T(-1), carried(p_.reference_at() + i), cases_, signal(2 * m + i));
    }
    for (int i = 0; i < p_.outputs; ++i) {
      add_scaled(-p_.output_targets[i], carried(p_.one_at()), cases_, signal(2 * m + n + i));
    }
    weigh(p_.weights, p_.signals(), p_.signals(), signals_, weighted_);
  }

  // Adds the quadratic form `weights` (rows × inner) of `values` to the gradient and to the lower
  // triangle of the Hessian.
  void weigh(const T* weights, int rows, int inner, const T* values, T* weighted) {
    multiply(weights, rows, inner, values, weighted);
    for (int v = 0; v < used_; ++v) {
      for (int i = 0; i < rows; ++i) work_[i] = values[i * stride_ + cases_ + v];
      add_rows(work_, rows, weighted, stride_, padded(cases_ + v + 1), cost_ + v * stride_);
    }
  }

  // Factorises H = L Lᵀ, and applies L⁻¹ to the gradients and the constraints.
  bool whiten() {
    for (int i = 0; i < p_.variables(); ++i) {
      T* row = hessian(i);
      for (int j = 0; j < i; ++j) {
        row[j] = (row[j] - dot(row, hessian(j), j)) * hessian(j)[j];
        work_[j] = -row[j];
      }
      const T pivot = row[i] - dot(row, row, i);
      if (!(pivot > 0) || !is_finite(pivot)) return false;
      row[i] = 1 / std::sqrt(pivot);  // The diagonal is kept inverted.
      substitute(i, cost_, stride_, cases_);
      substitute(i, constraints_, rows_, rows_);
    }
    return true;
  }

  void substitute(int i, T* matrix, int stride, int width) const {
    T* row = matrix + i * stride;
    add_rows(work_, i, matrix, stride, width, row);
    const T scale = hessian(i)[i];
    for (int j = 0; j < width; ++j) row[j] *= scale;
  }

  void project(const Condensed<T>& out) {
    const int count = p_.variables();
    for (int c = 0; c < cases_; ++c) {
      for (int v = 0; v < count; ++v) work_[v] = -cost_[v * stride_ + c];
      add_rows(work_, count, constraints_, rows_, rows_, out.unconstrained + c * rows_);
    }
    for (int r = 0; r < rows_; ++r) {
      T* row = out.gram + r * rows_;
      for (int v = 0; v < count; ++v) work_[v] = constraints_[v * rows_ + r];
      fill(row, r + 1, T(0));
      add_rows(work_, count, constraints_, rows_, r + 1, row);
      for (int j = 0; j < r; ++j) out.gram[j * rows_ + r] = row[j];
    }
    // A soft bound is weighed against what the cost already charges for moving that signal, so the
    // weight has no units. A signal that no input moves gets any softness.
    int first = 0;
    for (int b = 0; b < p_.bounded; ++b) {
      const int stages = p_.stages_of(p_.bounded_signals[b]);
      T largest = 0;
      for (int r = first; r < first + stages; ++r) {
        if (out.gram[r * rows_ + r] > largest) largest = out.gram[r * rows_ + r];
      }
      fill(out.softness + first, stages, p_.compliance[b] * (largest > 0 ? largest : T(1)));
      first += stages;
    }
  }

  Problem<T> p_;
  int cases_;
  int rows_;
  int stride_;
  T* carried_;
  T* next_;
  T* signals_;
  T* weighted_;
  T* cost_;         // variables × [gradient of each case, Hessian]
  T* constraints_;  // variables × rows
  T* tangent_;
  T* point_;
  T* work_;
  int used_ = 0;
  int width_ = 0;
};

}  // namespace keedmd::runtime
