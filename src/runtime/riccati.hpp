// Eliminates the states from a time-varying predictive control problem by a Riccati recursion
// (Rao, Wright and Rawlings, 1998), in time that grows with the horizon and not with its cube.
#pragma once

#include "arena.hpp"
#include "dense.hpp"
#include "dynamics.hpp"
#include "problem.hpp"

namespace keedmd::runtime {

/// A stage works on w = [1, ξ, u]. The state ξ is z, followed by the last input if `remembers`.
/// Each input in turn is written as u_i = gain · w + v_i, with the gain that minimises the cost to
/// go. The cost is then Σ v_i² / variance_i, so the QP's Gram matrix is the covariance that its
/// rows would have if the v_i were independent noise, and follows from a Lyapunov recursion.
template <class T>
class Riccati {
 public:
  Riccati(const Problem<T>& problem, bool remembers, Arena<T>& arena)
      : p_(problem),
        remembers_(remembers),
        size_(problem.lifted + (remembers ? problem.inputs : 0)),
        width_(1 + size_ + problem.inputs),
        stride_(whole_vectors(width_)),
        rows_(problem.rows()),
        past_stride_(whole_vectors(rows_)),
        steps_(arena.reals(problem.horizon * size_, stride_)),
        outputs_(arena.reals(problem.horizon * problem.outputs, 1 + problem.lifted)),
        gains_(arena.reals(problem.horizon * problem.inputs, stride_)),
        variances_(arena.reals(problem.horizon, problem.inputs)),
        moves_(arena.reals(problem.horizon, problem.inputs)),
        points_(arena.reals(problem.horizon + 1, stride_)),
        square_(arena.reals(width_, stride_)),
        product_(arena.reals(width_, stride_)),
        row_(arena.reals(stride_)),
        pulls_(arena.reals(larger(past_stride_, stride_))),
        past_(arena.reals(width_, past_stride_)),
        next_past_(arena.reals(width_, past_stride_)),
        order_(arena.integers(rows_)),
        pinned_(arena.integers(problem.horizon * problem.inputs)) {}

  /// Call it once, before anything else.
  void start() {
    diagonal_ = true;
    for (int i = 2 * p_.inputs; i < p_.signals(); ++i) {
      for (int j = 2 * p_.inputs; j < i; ++j) diagonal_ &= p_.weights[i * p_.signals() + j] == 0;
    }
    fill(steps_, p_.horizon * size_ * stride_, T(0));
    for (int k = 0; k < p_.horizon && remembers_; ++k) {
      for (int i = 0; i < p_.inputs; ++i) step(k)[(p_.lifted + i) * stride_ + input_at(i)] = 1;
    }
  }

  /// Where the caller writes the stages' tangents, `height()` rows apart.
  [[nodiscard]] Tangent<T> tangents() const { return {steps_, stride_, input_at(0), p_.inputs}; }
  [[nodiscard]] int height() const { return size_; }
  /// And where it writes an output of stage k, as coefficients on [1, z_{k+1}].
  [[nodiscard]] T* output(int k, int i) const {
    return outputs_ + (k * p_.outputs + i) * (1 + p_.lifted);
  }

  void unpin_all() {
    fill(pinned_, p_.horizon * p_.inputs, 0);
    fill(moves_, p_.horizon * p_.inputs, T(0));
  }

  /// Holds a free input at a value, in the passes that follow.
  void pin(int k, int i, T value) {
    pinned_[k * p_.inputs + i] = 1;
    moves_[k * p_.inputs + i] = value;
  }

  /// The backward pass. An input is weighed after division by its `input_scale`. False if the
  /// Hessian is not positive definite, or if pinned inputs let the cost to go outgrow the
  /// precision.
  template <int Lanes>
  bool factorize(const T* parameters, const T* input_scale) {
    start_from_terminal(parameters);
    fill(row_, p_.inputs, T(0));
    for (int k = p_.horizon - 1; k >= 0; --k) {
      add_state_cost(k, parameters + p_.reference_at() + k * p_.states);
      // Row r of `square_` is the cost's slope by w_{r + 1}, as a function of w.
      multiply<Lanes>({square_ + 1, stride_, 1}, size_, size_, step(k), stride_, width_, product_);
      for (int r = 0; r < size_; ++r)
        add_to_entry<Lanes>(product_ + r * stride_, 0, square_[r * stride_]);
      multiply<Lanes>({step(k) + 1, 1, stride_}, width_ - 1, size_, product_, stride_, width_,
                      square_);
      const T* reference = parameters + p_.input_reference_at() + k * p_.inputs;
      add_input_cost<Lanes>(reference, input_scale);
      for (int i = p_.inputs - 1; i >= 0; --i) {
        if (!eliminate<Lanes>(k, i, reference[i])) return false;
      }
    }
    points_[0] = 1;
    copy(parameters, size_, points_ + 1);
    return true;
  }

  /// The forward pass: the optimum with no bounds, or after `constrain` the one with them.
  void simulate() {
    simulate([](int /*k*/, int /*input*/, T u) { return u; },
             [](int /*k*/, int /*input*/, T /*slope*/) {});
  }

  /// The same with `limit(k, i, u)` in the place of each input u that is not pinned. For one that
  /// is, `pull(k, i, slope)` gets the cost's slope by it.
  template <class Limit, class Pull>
  void simulate(const Limit& limit, const Pull& pull) {
    const int m = p_.inputs;
    for (int k = 0; k < p_.horizon; ++k) {
      T* w = point(k);
      for (int i = 0; i < m; ++i) {
        const int at = input_at(i);
        const T move = moves_[k * m + i];
        const T feedback = short_dot(gain(k, i), w, at);
        if (pinned_[k * m + i] != 0) {
          w[at] = move;
          pull(k, i, feedback + gain(k, i)[at] * move);
        } else {
          w[at] = limit(k, i, move + feedback);
        }
      }
      w[stride_] = 1;
      T* next = w + stride_ + 1;
      int r = 0;
      for (; r + 4 <= size_; r += 4) short_dots<4>(step(k) + r * stride_, w, next + r);
      for (; r + 2 <= size_; r += 2) short_dots<2>(step(k) + r * stride_, w, next + r);
      if (r < size_) next[r] = short_dot(step(k) + r * stride_, w, width_);
    }
  }

  /// Of the last forward pass. States go on to k = horizon, and stages lie `stride()` apart.
  [[nodiscard]] int stride() const { return stride_; }
  [[nodiscard]] const T* state(int k) const { return point(k) + 1; }
  [[nodiscard]] const T* input(int k) const { return point(k) + input_at(0); }
  [[nodiscard]] T value(int k, int signal) const {
    const int m = p_.inputs;
    if (signal < m) return input(k)[signal];
    if (signal < 2 * m) return input(k)[signal - m] - point(k)[last_input_at(signal - m)];
    if (signal < 2 * m + p_.states) return state(k + 1)[signal - 2 * m];
    return dot(output(k, signal - 2 * m - p_.states), point(k + 1), 1 + p_.lifted);
  }

  void write_rows(T* values) const {
    for (int b = 0; b < p_.bounded; ++b) {
      const int signal = p_.bounded_signals[b];
      const int first = p_.first_stage(signal);
      const int end = first + p_.stages_of(signal);
      for (int k = first; k < end; ++k) *values++ = value(k, signal);
    }
  }

  /// `square_` is the covariance of w, and column c of `past_` its covariance with row `order_[c]`.
  template <int Lanes>
  void write_gram(T* gram) {
    T* past = past_;
    T* next_past = next_past_;
    fill(square_, width_ * stride_, T(0));
    fill(past, width_ * past_stride_, T(0));
    fill(next_past, width_ * past_stride_, T(0));
    int seen = 0;
    for (int k = 0; k < p_.horizon; ++k) {
      for (int i = 0; i < p_.inputs; ++i) {
        const int at = input_at(i);
        const Strided<T> g{gain(k, i) + 1, 0, 1};
        T* own = square_ + at * stride_;
        multiply<Lanes>(g, 1, at - 1, past + past_stride_, past_stride_, seen,
                        past + at * past_stride_);
        multiply<Lanes>(g, 1, at - 1, square_ + stride_, stride_, at, own);
        for (int r = 1; r < at; ++r) square_[r * stride_ + at] = own[r];
        own[at] = variances_[k * p_.inputs + i] + short_dot(g.values, own + 1, at - 1);
      }
      for_rows_of(p_, k, [&](int signal, int row) {
        const T* covariances = covary<Lanes>(k, signal, past, seen);
        order_[seen++] = row;
        for (int c = 0; c < seen; ++c) {
          gram[row * rows_ + order_[c]] = gram[order_[c] * rows_ + row] = covariances[c];
        }
      });
      const Strided<T> f{step(k) + 1, stride_, 1};
      multiply<Lanes>(f, size_, width_ - 1, past + past_stride_, past_stride_, seen,
                      next_past + past_stride_);
      T* const spent = past;
      past = next_past;
      next_past = spent;
      multiply<Lanes>(f, size_, width_ - 1, square_ + stride_, stride_, width_, product_);
      for (int r = 0; r < size_; ++r) {
        for (int c = 0; c <= r; ++c) {
          square_[(1 + r) * stride_ + 1 + c] = square_[(1 + c) * stride_ + 1 + r] =
              short_dot(product_ + r * stride_ + 1, step(k) + c * stride_ + 1, width_ - 1);
        }
      }
    }
  }

  /// Finds the v that the solver's multipliers ask for. Simulating its inputs with no feedback
  /// would do as well on paper, but an unstable plant would magnify their rounding.
  template <int Lanes, class Solver>
  void constrain(const Solver& solver) {
    fill(pulls_, rows_, T(0));
    for (int a = 0; a < solver.active_count(); ++a) {
      pulls_[solver.active_row(a)] = solver.multiplier(a);
    }
    T* slope = square_;
    T* later = product_;
    fill(later, stride_, T(0));
    for (int k = p_.horizon - 1; k >= 0; --k) {
      multiply<Lanes>({later + 1, 0, 1}, 1, size_, step(k), stride_, width_, slope);
      for_rows_of(p_, k, [&](int signal, int row) {
        if (pulls_[row] == 0) return;
        if (signal < p_.inputs) {
          slope[input_at(signal)] += pulls_[row];
        } else {
          add_scaled(pulls_[row], coefficients(k, signal), width_, slope);
        }
      });
      for (int i = p_.inputs - 1; i >= 0; --i) {
        const T pull = slope[input_at(i)];
        moves_[k * p_.inputs + i] = -variances_[k * p_.inputs + i] * pull;
        for (int r = 1; r < input_at(i); ++r) slope[r] += pull * gain(k, i)[r];
      }
      T* const spent = later;
      later = slope;
      slope = spent;
    }
  }

 private:
  // With no feedback, the cost to go of an unstable plant may grow by this factor.
  static constexpr T kMostGrowth = T(sizeof(T) < sizeof(double) ? 1e5 : 1e8);

  [[nodiscard]] int input_at(int i) const { return 1 + size_ + i; }
  [[nodiscard]] int last_input_at(int i) const { return 1 + p_.lifted + i; }
  [[nodiscard]] T* step(int k) const { return steps_ + k * size_ * stride_; }
  [[nodiscard]] T* gain(int k, int i) const { return gains_ + (k * p_.inputs + i) * stride_; }
  [[nodiscard]] T* point(int k) const { return points_ + k * stride_; }
  [[nodiscard]] T* slope_by(int at) const { return square_ + (at - 1) * stride_; }

  // By a whole vector, since loading one stalls just after a store to a part of it.
  template <int Lanes>
  static void add_to_entry(T* row, int at, T value) {
    using V = typename Pack<T, Lanes>::Type;
    static constexpr T kUnits[2 * kMaxLanes] = {0, 0, 0, 0, 0, 0, 0, 0, 1};
    const int lane = at & (Lanes - 1);
    *reinterpret_cast<V*>(row + at - lane) +=
        value * *reinterpret_cast<const V*>(kUnits + kMaxLanes - lane);
  }

  // With one sum, and a number at a time: b was written so just before, and a vector load of it
  // would stall. `volatile` is the portable way to say that.
  static T short_dot(const T* a, const volatile T* b, int n) {
    T sum = 0;
    for (const T* const end = a + n; a != end;) sum += *a++ * *b++;
    return sum;
  }

  // The same for `Rows` rows of a at once.
  template <int Rows>
  void short_dots(const T* a, const volatile T* b, T* results) const {
    T sums[Rows] = {};
    for (int j = 0; j < width_; ++j) {
      const T factor = b[j];
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) sums[r] += a[r * stride_ + j] * factor;
    }
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) results[r] = sums[r];
  }

  // Of a rate, a state or an output, on w.
  const T* coefficients(int k, int signal) {
    const int i = signal - 2 * p_.inputs;
    if (i >= 0 && i < p_.states) return step(k) + i * stride_;
    fill(row_, width_, T(0));
    if (i < 0) {
      row_[input_at(signal - p_.inputs)] = 1;
      row_[last_input_at(signal - p_.inputs)] = -1;
    } else {
      const T* on_next = output(k, i - p_.states) + 1;
      for (int r = 0; r < p_.lifted; ++r)
        add_scaled(on_next[r], step(k) + r * stride_, width_, row_);
    }
    return row_;
  }

  // Gives `past` a column for this signal, and returns its covariance with all rows so far.
  template <int Lanes>
  const T* covary(int k, int signal, T* past, int column) {
    if (signal < p_.inputs) {
      const T* own = square_ + input_at(signal) * stride_;
      for (int r = 1; r < width_; ++r) past[r * past_stride_ + column] = own[r];
      return past + input_at(signal) * past_stride_;
    }
    const T* c = coefficients(k, signal) + 1;
    for (int r = 1; r < width_; ++r) {
      past[r * past_stride_ + column] = short_dot(square_ + r * stride_ + 1, c, width_ - 1);
    }
    multiply<Lanes>({c, 0, 1}, 1, width_ - 1, past + past_stride_, past_stride_, column + 1,
                    pulls_);
    return pulls_;
  }

  void start_from_terminal(const T* parameters) {
    fill(square_, size_ * stride_, T(0));
    for (int r = 0; r < size_ && p_.terminal != nullptr; ++r) {
      const T* form = p_.terminal + r * p_.carried();
      copy(form, size_, square_ + r * stride_ + 1);
      for (int j = p_.one_at(); j < p_.carried(); ++j) {
        square_[r * stride_] += form[j] * parameters[p_.parameter_of(j, p_.horizon - 1)];
      }
    }
  }

  void add_state_cost(int k, const T* reference) {
    const int first = 2 * p_.inputs;
    const int signals = p_.signals();
    for (int i = 0; i < p_.states; ++i) {
      const T* weights = p_.weights + (first + i) * signals + first;
      T* row = square_ + i * stride_;
      if (!diagonal_) {
        row[0] -= short_dot(weights, reference, p_.states);
        for (int j = 0; j < p_.states; ++j) row[1 + j] += weights[j];
        continue;
      }
      row[0] -= weights[i] * reference[i];
      row[1 + i] += weights[i];
    }
    for (int i = 0; i < p_.outputs; ++i) {
      const T weight = p_.weights[(first + p_.states + i) * (signals + 1)];
      const T* c = output(k, i);
      for (int r = 0; r < p_.lifted && weight != 0; ++r) {
        add_scaled(weight * c[1 + r], c, 1 + p_.lifted, square_ + r * stride_);
        square_[r * stride_] -= weight * c[1 + r] * p_.output_targets[i];
      }
    }
  }

  template <int Lanes>
  void add_input_cost(const T* reference, const T* scale) {
    const int m = p_.inputs;
    for (int i = 0; i < m; ++i) {
      T* own = slope_by(input_at(i));
      T pull = 0;
      for (int j = 0; j < m; ++j) {
        const T unit = scale == nullptr ? T(1) : 1 / (scale[i] * scale[j]);
        const T weight = unit * p_.weights[i * p_.signals() + j];
        add_to_entry<Lanes>(own, input_at(j), weight);
        pull -= weight * reference[j];
        if (!remembers_) continue;
        const T rate = unit * p_.weights[(m + i) * p_.signals() + m + j];
        T* last = slope_by(last_input_at(i));
        add_to_entry<Lanes>(own, input_at(j), rate);
        add_to_entry<Lanes>(own, last_input_at(j), -rate);
        add_to_entry<Lanes>(last, input_at(j), -rate);
        add_to_entry<Lanes>(last, last_input_at(j), rate);
      }
      if (pull != 0) add_to_entry<Lanes>(own, 0, pull);
    }
  }

  // Substitutes the input's law into the cost. For a free input that is a Schur complement.
  template <int Lanes>
  bool eliminate(int k, int i, T queued) {
    using V = typename Pack<T, Lanes>::Type;
    const int at = input_at(i);
    const T* own = slope_by(at);
    T* law = gain(k, i);
    T& variance = variances_[k * p_.inputs + i];
    if (pinned_[k * p_.inputs + i] != 0) {
      // Its slope takes the place of a law. `row_` keeps the last pinned pivot, to judge growth by.
      if (row_[i] == 0) row_[i] = own[at];
      for (int c = 0; c <= at; c += Lanes)
        *reinterpret_cast<V*>(law + c) = *reinterpret_cast<const V*>(own + c);
      for (int r = 1; r < at; ++r)
        add_to_entry<Lanes>(slope_by(r), 0, slope_by(r)[at] * moves_[k * p_.inputs + i]);
      return within(own[at], kMostGrowth * row_[i]);
    }
    if (p_.is_queued(i, k) || p_.is_held(i, k)) {
      variance = 0;
      fill(law, stride_, T(0));
      if (p_.is_queued(i, k)) {
        law[0] = queued;
      } else {
        law[last_input_at(i)] = 1;
        add_scaled(T(1), own, at + 1, slope_by(last_input_at(i)));
      }
    } else {
      if (!is_finite(own[at]) || !(own[at] > 0)) return false;
      const T inverse = variance = 1 / own[at];
      for (int c = 0; c < at; c += Lanes) {
        *reinterpret_cast<V*>(law + c) = -inverse * *reinterpret_cast<const V*>(own + c);
      }
    }
    for (int r = 1; r < at; ++r) {
      T* row = slope_by(r);
      const T share = row[at];
      for (int c = 0; c < at; c += Lanes) {
        *reinterpret_cast<V*>(row + c) += share * *reinterpret_cast<const V*>(law + c);
      }
    }
    return true;
  }

  Problem<T> p_;
  bool remembers_;
  bool diagonal_ = false;  // Whether the states' weight is.
  int size_;
  int width_;
  int stride_;
  int rows_;
  int past_stride_;
  T* steps_;  // For each stage, ξ⁺ as a function of w.
  T* outputs_;
  T* gains_;
  T* variances_;
  T* moves_;   // v
  T* points_;  // w
  T* square_;
  T* product_;
  T* row_;
  T* pulls_;
  T* past_;
  T* next_past_;
  int* order_;
  int* pinned_;
};

}  // namespace keedmd::runtime
