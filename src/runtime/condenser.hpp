// Eliminates the states from a predictive control problem by condensing (Bock and Plitt, 1984).
#pragma once

#include <cmath>

#include "arena.hpp"
#include "dense.hpp"
#include "dynamics.hpp"
#include "problem.hpp"

namespace keedmd::runtime {

/// Carries every signal through the horizon as a row of coefficients: first on some cases of the
/// parameters, then on the variables. A linear model is condensed once, with as many cases as
/// parameters; a large bilinear one at every step, with the single case at hand.
template <class T, class Target>
class Condenser {
 public:
  Condenser(const Problem<T>& problem, int cases, Arena<T>& arena)
      : p_(problem),
        cases_(cases),
        rows_(problem.rows()),
        variables_(problem.variables()),
        stride_(whole_vectors(cases + variables_)),
        carried_(arena.reals(problem.carried(), stride_)),
        next_(arena.reals(problem.one_at(), stride_)),
        signals_(arena.reals(problem.signals(), stride_)),
        weighted_(arena.reals(problem.signals(), stride_)),
        cost_(arena.reals(variables_, stride_)),
        constraints_(arena.reals(variables_, rows_)),
        work_(arena.reals(variables_)) {}

  /// Writes the unconstrained optimum's rows. `parameters` has a column for each case.
  /// `tangent_of(k)` gives stage k's `Tangent`, with B right after A. If `disturbed`, the
  /// disturbances' columns follow B. False if the Hessian is not positive definite.
  template <class TangentOf>
  bool condense(const TangentOf& tangent_of, bool disturbed, const T* parameters,
                T* unconstrained) {
    Target::run([&](auto) { begin(parameters); });
    T* now = carried_;
    T* next = next_;
    for (int k = 0; k < p_.horizon; ++k) {
      const Tangent<T> tangent = tangent_of(k);
      Target::template run<64>([&](auto bytes) {
        constexpr int kLanes = lanes_in<T>(decltype(bytes)::value);
        for (int j = p_.reference_at(); j < p_.carried(); ++j) {
          copy(parameters + p_.parameter_of(j, k) * cases_, cases_, carried(j));
        }
        const bool last = k + 1 == p_.horizon;
        const bool terminal = last && p_.terminal != nullptr;
        // After the last stage, most of z is of no use.
        const int rows = last && !terminal && p_.outputs == 0 ? p_.states : p_.lifted;
        const int earlier = used_;
        const bool responds = choose_input<kLanes>(k, now, next);
        propagate<kLanes>(tangent, rows, responds ? p_.one_at() : p_.lifted, cases_ + earlier, now,
                          next);
        add_new_columns(tangent, rows, k, cases_ + earlier, disturbed, next);
        write_signals<kLanes>(next);
        record_rows(k, unconstrained);
        subtract_references();

        weigh_signals<kLanes>();
        add_cost<kLanes>(signals_, weighted_, p_.signals());
        if (!terminal) return;
        copy(next, p_.one_at() * stride_, carried_);
        multiply<kLanes>({p_.terminal, p_.carried(), 1}, p_.one_at(), p_.carried(), carried_,
                         stride_, width_, next_);
        add_cost<kLanes>(carried_, next_, p_.one_at());
      });
      T* const spent = now;
      now = next;
      next = spent;
    }
    bool convex = false;
    Target::run([&](auto) {
      convex = factorize();
      if (convex) solve(unconstrained);
    });
    return convex;
  }

  /// C H⁻¹ Cᵀ, once after `condense`.
  void write_gram(T* gram) {
    Target::run([&](auto) {
      for (int v = 0; v < variables_; ++v) {
        load_column(v);
        substitute(v, constraints_, rows_, rows_);
      }
      for (int r = 0; r < rows_; ++r) {
        T* row = gram + r * rows_;
        for (int v = 0; v < variables_; ++v) work_[v] = constraints_[v * rows_ + r];
        fill(row, r + 1, T(0));
        add_rows(work_, variables_, constraints_, rows_, r + 1, row);
        for (int j = 0; j < r; ++j) gram[j * rows_ + r] = row[j];
      }
    });
  }

 private:
  // The rows of [z, last input] take turns in `carried_` and `next_`. The others stay in
  // `carried_`.
  [[nodiscard]] T* carried(int i) const { return carried_ + i * stride_; }
  [[nodiscard]] T* signal(int i) const { return signals_ + i * stride_; }
  [[nodiscard]] T* hessian(int i) const { return cost_ + i * stride_ + cases_; }

  void begin(const T* parameters) {
    fill(carried_, p_.carried() * stride_, T(0));
    fill(next_, p_.one_at() * stride_, T(0));
    fill(signals_, p_.signals() * stride_, T(0));
    fill(cost_, variables_ * stride_, T(0));
    fill(constraints_, variables_ * rows_, T(0));
    for (int j = 0; j < p_.reference_at(); ++j) copy(parameters + j * cases_, cases_, carried(j));
    used_ = 0;
  }

  // Returns whether the input depends on more than its own new variables.
  template <int Lanes>
  bool choose_input(int k, T* now, T* next) {
    const int m = p_.inputs;
    int variable = used_;
    const int all_free = used_ + m;
    // Later variables cannot have acted yet.
    for (int i = 0; i < m; ++i) used_ += p_.is_queued(i, k) || p_.is_held(i, k) ? 0 : 1;
    width_ = whole_vectors(cases_ + used_);
    if (p_.feedback == nullptr) {
      fill(signals_, m * stride_, T(0));
    } else {
      multiply<Lanes>({p_.feedback, p_.one_at(), 1}, m, p_.one_at(), now, stride_, width_,
                      signals_);
    }
    for (int i = 0; i < m; ++i) {
      const int at = (p_.lifted + i) * stride_;
      if (p_.is_queued(i, k)) {
        copy(carried(p_.reference_at() + p_.states + i), width_, signal(i));
      } else if (p_.is_held(i, k)) {
        copy(now + at, width_, signal(i));
      } else {
        signal(i)[cases_ + variable++] = 1;
      }
      for (int j = 0; j < width_; ++j) signal(m + i)[j] = signal(i)[j] - now[at + j];
      copy(signal(i), width_, now + at);
      copy(signal(i), width_, next + at);
    }
    return p_.feedback != nullptr || used_ < all_free;
  }

  template <int Lanes>
  void propagate(const Tangent<T>& tangent, int rows, int inner, int width, const T* now, T* next) {
    // A wide matrix is taken in strips, each of which stays in the cache for all the rows.
    constexpr int kStrip = 64;
    for (int j = 0; j < width; j += kStrip) {
      multiply<Lanes>({&tangent.at(0, 1), tangent.stride, tangent.column_step}, rows, inner,
                      now + j, stride_, smaller(kStrip, width - j), next + j);
    }
  }

  // What enters z in stage k: the stage's variables, from `column` on, and the known terms.
  void add_new_columns(const Tangent<T>& tangent, int rows, int k, int column, bool disturbed,
                       T* next) {
    for (int j = 0; j < p_.inputs; ++j) {
      if (p_.is_queued(j, k) || p_.is_held(j, k)) continue;
      for (int i = 0; i < rows; ++i)
        next[i * stride_ + column] = tangent.at(i, tangent.inputs_at + j);
      ++column;
    }
    T* const constant = next + (cases_ == 1 ? 0 : p_.one_at());
    for (int i = 0; i < rows; ++i) constant[i * stride_] += tangent.at(i, 0);
    const int disturbances = disturbed ? p_.disturbances : 0;
    for (int i = 0; i < rows && (disturbances > 0 || p_.with_offset); ++i) {
      T* to = next + i * stride_;
      for (int j = 0; j < disturbances; ++j) {
        add_scaled(tangent.at(i, 1 + p_.one_at() + j), carried(p_.carried() - disturbances + j),
                   cases_, to);
      }
      if (p_.with_offset) add_scaled(T(1), carried(p_.offset_at() + i), cases_, to);
    }
  }

  template <int Lanes>
  void write_signals(const T* next) {
    copy(next, p_.states * stride_, signal(2 * p_.inputs));
    multiply<Lanes>({p_.output_rows, p_.lifted, 1}, p_.outputs, p_.lifted, next, stride_, width_,
                    signal(2 * p_.inputs + p_.states));
  }

  void record_rows(int k, T* unconstrained) {
    for_rows_of(p_, k, [&](int bounded, int row) {
      const T* from = signal(bounded);
      for (int c = 0; c < cases_; ++c) unconstrained[c * rows_ + row] = from[c];
      for (int v = 0; v < used_; ++v) constraints_[v * rows_ + row] = from[cases_ + v];
    });
  }

  void subtract_references() {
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
  }

  // The weights on the inputs and their rates are one block, and those on the rest another.
  template <int Lanes>
  void weigh_signals() {
    const auto weigh = [&](int first, int count) {
      multiply<Lanes>({p_.weights + first * (p_.signals() + 1), p_.signals(), 1}, count, count,
                      signal(first), stride_, width_, weighted_ + first * stride_);
    };
    weigh(0, 2 * p_.inputs);
    weigh(2 * p_.inputs, p_.states + p_.outputs);
  }

  // Adds valuesᵀ weighted to the gradient and to the lower triangle of the Hessian.
  template <int Lanes>
  void add_cost(const T* values, const T* weighted, int rows) {
    constexpr int kBand = 4;
    for (int v = 0; v < used_; v += kBand) {
      const int band = smaller(kBand, used_ - v);
      multiply<Lanes, true>({values + cases_ + v, 1, stride_}, band, rows, weighted, stride_,
                            cases_ + v + band, cost_ + v * stride_);
    }
  }

  // Minus column v of the factor U, above its diagonal.
  void load_column(int v) {
    for (int j = 0; j < v; ++j) work_[j] = -hessian(j)[v];
  }

  void substitute(int v, T* matrix, int stride, int width) const {
    T* row = matrix + v * stride;
    add_rows(work_, v, matrix, stride, width, row);
    const T scale = hessian(v)[v];
    for (int j = 0; j < width; ++j) row[j] *= scale;
  }

  // Cholesky's H = Uᵀ U, with the diagonal kept inverted. It applies U⁻ᵀ to the gradients too.
  bool factorize() {
    for (int v = 0; v < variables_; ++v) {
      T* row = hessian(v);
      for (int j = v + 1; j < variables_; ++j) row[j] = hessian(j)[v];
      load_column(v);
      add_rows(work_, v, hessian(0) + v, stride_, variables_ - v, row + v);
      if (!is_finite(row[v]) || !(row[v] > 0)) return false;
      const T scale = row[v] = 1 / std::sqrt(row[v]);
      for (int j = v + 1; j < variables_; ++j) row[j] *= scale;
      substitute(v, cost_, stride_, cases_);
    }
    return true;
  }

  void solve(T* unconstrained) {
    for (int c = 0; c < cases_; ++c) {
      for (int v = variables_ - 1; v >= 0; --v) {
        const T later = dot(hessian(v) + v + 1, work_ + v + 1, variables_ - v - 1);
        work_[v] = -(cost_[v * stride_ + c] + later) * hessian(v)[v];
      }
      add_rows(work_, variables_, constraints_, rows_, rows_, unconstrained + c * rows_);
    }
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
