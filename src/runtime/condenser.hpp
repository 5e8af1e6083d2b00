// Eliminates the states from a predictive control problem by condensing (Bock and Plitt, 1984).
#pragma once

#include <cmath>

#include "arena.hpp"
#include "dense.hpp"
#include "dynamics.hpp"
#include "problem.hpp"

namespace keedmd::runtime {

/// Carries every signal through the horizon as a row of coefficients: first on some cases of the
/// parameters, then on the variables. A linear model is condensed once, with a case for each
/// parameter; a large bilinear one at every step, with the single case at hand.
template <class T, class Target>
class Condenser {
 public:
  Condenser(const Problem<T>& problem, int cases, Arena<T>& arena)
      : p_(problem),
        cases_(cases),
        rows_(problem.rows()),
        variables_(problem.variables()),
        stride_(padded(cases + problem.variables())),
        carried_(arena.reals(problem.carried(), stride_)),
        next_(arena.reals(problem.lifted + problem.inputs, stride_)),
        signals_(arena.reals(problem.signals(), stride_)),
        weighted_(arena.reals(problem.signals(), stride_)),
        cost_(arena.reals(problem.variables(), stride_)),
        constraints_(arena.reals(problem.variables(), rows_)),

        work_(arena.reals(problem.carried() + problem.signals() + problem.variables())) {}

  /// `parameters` is parameters × cases. `tangent_of(k)` gives stage k's `Tangent`, with B right
  /// after A. If `disturbed`, the disturbances' columns follow B. False if the Hessian is not
  /// positive definite.
  template <class TangentOf>
  bool condense(const TangentOf& tangent_of, bool disturbed, const T* parameters,
                const Condensed<T>& out) {
    fill(carried_, p_.carried() * stride_, T(0));
    fill(signals_, p_.signals() * stride_, T(0));
    fill(cost_, variables_ * stride_, T(0));
    fill(constraints_, variables_ * rows_, T(0));
    for (int j = 0; j < p_.reference_at(); ++j) copy(parameters + j * cases_, cases_, carried(j));
    used_ = 0;
    for (int k = 0; k < p_.horizon; ++k) {
      for (int j = p_.reference_at(); j < p_.carried(); ++j) {
        copy(parameters + p_.parameter_of(j, k) * cases_, cases_, carried(j));
      }
      const Tangent<T> tangent = tangent_of(k);
      Target::run([&](auto) {
        choose_input(k);
        propagate(tangent, disturbed);
        record_rows(k, out);
        add_stage_cost();
      });
    }
    bool convex = false;
    Target::run([&](auto) {
      if (p_.terminal != nullptr) weigh(p_.terminal, p_.one_at(), p_.carried(), carried_, next_);
      convex = whiten();
      if (convex) project(out);
    });
    return convex;
  }

 private:
  // Whole vectors spare the kernels their scalar tails.
  static constexpr int padded(int n) { return (n + 3) / 4 * 4; }
  [[nodiscard]] T* carried(int i) const { return carried_ + i * stride_; }
  [[nodiscard]] T* signal(int i) const { return signals_ + i * stride_; }
  [[nodiscard]] T* hessian(int i) const { return cost_ + i * stride_ + cases_; }

  // C = A B, for rows of coefficients.
  void multiply(const T* a, int rows, int inner, const T* b, T* c) const {
    for (int i = 0; i < rows; ++i) fill(c + i * stride_, width_, T(0));
    add_product(a, rows, inner, b, stride_, width_, c);
  }

  void choose_input(int k) {
    const int m = p_.inputs;
    int variable = used_;
    // Later variables cannot have acted yet.
    for (int i = 0; i < m; ++i) used_ += p_.is_queued(i, k) || p_.is_held(i, k) ? 0 : 1;
    width_ = padded(cases_ + used_);
    multiply(p_.feedback, m, p_.feedback == nullptr ? 0 : p_.one_at(), carried_, signals_);
    for (int i = 0; i < m; ++i) {
      T* last = carried(p_.lifted + i);
      if (p_.is_queued(i, k)) {
        copy(carried(p_.reference_at() + p_.states + i), width_, signal(i));
      } else if (p_.is_held(i, k)) {
        copy(last, width_, signal(i));
      } else {
        signal(i)[cases_ + variable++] = 1;
      }
      for (int j = 0; j < width_; ++j) signal(m + i)[j] = signal(i)[j] - last[j];
      copy(signal(i), width_, last);
    }
  }

  void propagate(const Tangent<T>& tangent, bool disturbed) {
    const int disturbances = disturbed ? p_.disturbances : 0;
    for (int i = 0; i < p_.lifted; ++i) {
      const T* row = tangent.row(i);
      T* next = next_ + i * stride_;
      fill(next, width_, T(0));
      add_rows(row + 1, p_.one_at(), carried_, stride_, width_, next);
      add_scaled(row[0], carried(p_.one_at()), cases_, next);
      for (int j = 0; j < disturbances; ++j) {
        add_scaled(row[1 + p_.one_at() + j], carried(p_.carried() - disturbances + j), cases_,
                   next);
      }
      if (p_.with_offset) add_scaled(T(1), carried(p_.offset_at() + i), cases_, next);
    }
    for (int i = 0; i < p_.lifted; ++i) copy(next_ + i * stride_, width_, carried(i));
    for (int i = 0; i < p_.states; ++i) copy(carried(i), width_, signal(2 * p_.inputs + i));
    multiply(p_.output_rows, p_.outputs, p_.lifted, carried_, signal(2 * p_.inputs + p_.states));
  }

  void record_rows(int k, const Condensed<T>& out) {
    int first = 0;
    for (int b = 0; b < p_.bounded; ++b) {
      const T* from = signal(p_.bounded_signals[b]);
      const int stages = p_.stages_of(p_.bounded_signals[b]);
      const int at = k - p_.first_stage(p_.bounded_signals[b]);
      if (at >= 0 && at < stages) {
        for (int c = 0; c < cases_; ++c) out.unconstrained[c * rows_ + first + at] = from[c];
        for (int v = 0; v < used_; ++v) constraints_[v * rows_ + first + at] = from[cases_ + v];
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
    for (int i = 0; i < variables_; ++i) {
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
    const int count = variables_;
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
    set_softness(p_, out);
  }

  Problem<T> p_;
  int cases_;
  int rows_;
  int variables_;
  int stride_;
  T* carried_;
  T* next_;
  T* signals_;
  T* weighted_;
  T* cost_;         // variables × [gradient of each case, Hessian]
  T* constraints_;  // variables × rows

  T* work_;
  int used_ = 0;
  int width_ = 0;
};

}  // namespace keedmd::runtime
