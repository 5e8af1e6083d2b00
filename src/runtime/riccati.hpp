// Solves a linear-quadratic problem over a horizon by a Riccati recursion (Rao, Wright and
// Rawlings, 1998), in time and memory that grow linearly with the horizon.
#pragma once

#include <limits>

#include "arena.hpp"
#include "blocks.hpp"
#include "stage_shape.hpp"

namespace keedmd::runtime {

/// The second derivatives of a node's cost, by its state ξ and its input u.
template <class T>
struct Hessian {
  static constexpr int memory_size(const StageShape& s) {
    return (s.size() + s.inputs) * s.stride() + whole_vectors(s.inputs * (s.inputs + 1));
  }

  Hessian(const StageShape& s, T* memory)
      : xx(memory),
        ux(xx + s.size() * s.stride()),
        uu(ux + s.inputs * s.stride()),
        changes(uu + s.inputs * s.inputs) {}

  T* xx;
  T* ux;
  T* uu;  ///< Packed.
  /// A further weight on each input's change from the one remembered. It is kept apart, since a
  /// large one would cancel itself in the blocks, and take the other digits with it.
  T* changes;
};

enum class Tie {
  free,
  zero,  ///< The input is zero.
  held,  ///< It equals the one before, which the state must remember.
};

/// Minimises the sum over the nodes of ½ [ξ u] Hessian [ξ u]ᵀ + gradient · w, from ξ_0 = 0. The
/// backward pass may start at the last node whose data have changed.
template <class T>
class Riccati {
 public:
  Riccati(const StageShape& s, Arena<T>& arena)
      : s_(s),
        tangents_(arena.reals((s.varying ? s.horizon : 1) * s.states, s.stride())),
        gaps_(arena.reals(s.horizon, s.stride())),
        costs_(arena.reals(s.horizon * s.size(), s.stride())),
        slopes_(arena.reals(s.horizon + 1, s.stride())),
        gains_(arena.reals(s.horizon * s.inputs, s.stride())),
        pivots_(arena.reals(s.horizon * s.inputs, s.inputs)),
        moves_(arena.reals(s.horizon, s.inputs)),
        points_(arena.reals(s.horizon + 2, s.stride())),
        masks_(arena.reals(2, s.stride())),
        product_(arena.reals(s.width(), s.stride())),
        square_(arena.reals(s.width(), s.stride())),
        cross_(arena.reals(2 * s.inputs, s.stride())),
        covariance_(arena.reals(s.width(), s.stride())),
        end_(arena.reals(0)),
        ties_(arena.integers(s.horizon * s.inputs)) {}

  /// Call it once, before anything else. It frees every input.
  void start() {
    if (tangents_ != end_) std::memset(tangents_, 0, sizeof(T) * (end_ - tangents_));
    fill(masks_, s_.states, T(1));
    fill(masks_ + s_.stride() + s_.states, s_.size() - s_.states, T(1));
    fill(ties_, s_.horizon * s_.inputs, 0);
  }

  void tie(int k, int input, Tie how) { ties_[k * s_.inputs + input] = static_cast<int>(how); }
  [[nodiscard]] T* tangent(int k) const { return tangent(s_, k); }
  [[nodiscard]] T* gap(int k) const { return gap(s_, k); }
  /// A point with ones at z.
  [[nodiscard]] const T* state_mask() const { return masks_; }
  /// The solution of the last forward pass. Point −1 is zero.
  [[nodiscard]] const T* points() const { return points_ + s_.stride(); }

  /// The backward pass. `hessian_of(k)` gives a `Hessian`, and those after node `stale` must be as
  /// before. `gradients` is laid out as the points are; those and the gaps after node `unswept`
  /// must be as before. False if the problem is not convex.
  template <int Lanes, class Shape, class HessianOf>
  bool sweep_back(const Shape s, int stale, const HessianOf& hessian_of, int unswept,
                  const T* gradients, bool with_gaps) {
    // In one loop, so that a stage's matrices are still in the cache for its vectors.
    for (int k = larger(stale, unswept); k >= 0; --k) {
      if (k <= stale) {
        const Hessian<T> hessian = hessian_of(k);
        if (k == s.horizon) {
          copy_padded<Lanes>(hessian.xx, s.size() * s.stride(), cost(s, k));
        } else if (!factorize_stage<Lanes>(s, k, hessian)) {
          return false;
        }
      }
      if (k == s.horizon) {
        copy_padded<Lanes>(gradients + k * s.stride(), s.width(), slopes_ + k * s.stride());
      } else {
        sweep_stage<Lanes>(s, k, gradients, with_gaps);
      }
    }
    return true;
  }

  /// The forward pass. `limit(k, i, u, last)` gives the value that input i takes in place of u.
  template <int Lanes, class Shape, class Limit>
  void sweep_forward(const Shape s, const Limit& limit) {
    const int stride = s.stride();
    const int width = s.width_cover();
    const T* const of_u = masks_ + stride;
    T* const state = cross_;
    for (int j = 0; j < width; j += Lanes)
      lanes_at<Lanes>(state + j) = typename Pack<T, Lanes>::Type{};
    for (int k = 0; k < s.horizon; ++k) {
      T* const point = points_ + (k + 1) * stride;
      for (int j = 0; j < width; j += Lanes)
        lanes_at<Lanes>(point + j) = lanes_at<Lanes>(masks_ + j) * lanes_at<Lanes>(state + j);
      for (int i = 0; i < s.inputs; ++i) {
        const T feedback = padded_dot<Lanes>(gain(s, k) + i * stride, state, s.size_cover());
        add_to_entry<Lanes>(
            point, s.states + i,
            limit(k, i, feedback + moves_[k * s.inputs + i], point[s.states + i - stride]));
      }
      for (int j = 0; j < width; j += Lanes) {
        lanes_at<Lanes>(state + j) =
            lanes_at<Lanes>(gap(s, k) + j) + lanes_at<Lanes>(of_u + j) * lanes_at<Lanes>(point + j);
      }
      add_row_dots<Lanes>(tangent(s, k), s.states, stride, width, point, state);
    }
    copy_padded<Lanes>(state, width, points_ + (s.horizon + 1) * stride);
  }

  /// The cost's second derivative by a free input.
  [[nodiscard]] T curvature(int k, int i) const {
    const int m = s_.inputs;
    const T* const lu = pivots(s_, k);
    T sum = 1 / lu[i * (m + 1)];
    for (int j = 0; j < i; ++j) sum += lu[i * m + j] * lu[j * m + i];
    return sum;
  }

  /// Calls `visit(k, covariance of ξ_k)` for k = 1 … horizon. If exp(−cost) were a density, those
  /// would be its covariances. They say how far a unit pull moves each state.
  template <int Lanes, class Visit>
  void propagate_covariance(const Visit& visit) {
    using V = typename Pack<T, Lanes>::Type;
    const StageShape s = s_;
    const int stride = s.stride();
    const int size = s.size();
    const int m = s.inputs;
    T* const effects = cross_;  // Of each input on the next state.
    T* const responses = cross_ + m * stride;
    T* const loop = square_;
    fill(covariance_, size * stride, T(0));
    for (int k = 0; k < s.horizon; ++k) {
      const T* const f = tangent(s, k);
      fill(effects, 2 * m * stride, T(0));
      for (int i = 0; i < m; ++i) {
        for (int r = 0; r < s.states; ++r) effects[i * stride + r] = f[r * stride + s.states + i];
        if (s.remembers) effects[i * stride + s.states + i] = 1;
        if (tie_of(s, k, i) == Tie::free) copy(effects + i * stride, size, responses + i * stride);
      }
      substitute<Lanes>(m, pivots(s, k), stride, size, responses);
      const auto unforced = [&](int at, int j, V& sum) {
        if (at < s.states * stride) sum = lanes_at<Lanes>(masks_ + j) * lanes_at<Lanes>(f + at);
      };
      const auto nothing = [](int /*at*/, int /*j*/, V& /*sum*/) {};
      const Strided<T> by_input{effects, 1, stride};
      multiply_onto<Lanes>(unforced, by_input, size, m, gain(s, k), stride, size, loop);
      multiply_onto<Lanes>(nothing, Strided<T>{loop, stride, 1}, size, size, covariance_, stride,
                           size, product_);
      multiply_onto<Lanes>(nothing, by_input, size, m, responses, stride, size, covariance_);
      for (int r = 0; r < size; ++r) {
        add_row_dots<Lanes>(loop, size, stride, size, product_ + r * stride,
                            covariance_ + r * stride);
      }
      visit(k + 1, covariance_);
    }
    fill(loop, size * stride, T(0));  // A stage reads more of it than it writes.
  }

 private:
  // Rounding makes the cost to go unsymmetric, and an unstable plant would magnify that.
  static constexpr int kStagesBetweenMirrors = 8;
  // A pivot below this share of its diagonal entry is all rounding.
  static constexpr T kLeastPivot = 4 * std::numeric_limits<T>::epsilon();

  template <class Shape>
  [[nodiscard]] T* tangent(const Shape& s, int k) const {
    return tangents_ + (s.varying ? k * s.states * s.stride() : 0);
  }
  template <class Shape>
  [[nodiscard]] T* gap(const Shape& s, int k) const {
    return gaps_ + k * s.stride();
  }
  template <class Shape>
  [[nodiscard]] T* cost(const Shape& s, int k) const {
    return costs_ + (k - 1) * s.size() * s.stride();
  }
  template <class Shape>
  [[nodiscard]] T* gain(const Shape& s, int k) const {
    return gains_ + k * s.inputs * s.stride();
  }
  template <class Shape>
  [[nodiscard]] T* pivots(const Shape& s, int k) const {
    return pivots_ + k * s.inputs * s.inputs;
  }
  template <class Shape>
  [[nodiscard]] Tie tie_of(const Shape& s, int k, int i) const {
    return static_cast<Tie>(ties_[k * s.inputs + i]);
  }

  template <int Lanes, class Shape>
  void sweep_stage(const Shape& s, int k, const T* gradients, bool with_gaps) {
    const int stride = s.stride();
    const int width = s.width_cover();
    const T* const of_z = masks_;
    const T* const of_u = masks_ + stride;
    T* const later = cross_;
    T* const slope = cross_ + stride;
    T* const own = slopes_ + k * stride;
    for (int j = 0; j < width; j += Lanes)
      lanes_at<Lanes>(later + j) = typename Pack<T, Lanes>::Type{};
    if (with_gaps)
      add_scaled_rows<Lanes>(gap(s, k), cost(s, k + 1), s.states, stride, width, later);
    for (int j = 0; j < width; j += Lanes) {
      lanes_at<Lanes>(later + j) += lanes_at<Lanes>(own + stride + j);
      lanes_at<Lanes>(slope + j) = lanes_at<Lanes>(gradients + k * stride + j) +
                                   lanes_at<Lanes>(of_u + j) * lanes_at<Lanes>(later + j);
    }
    add_scaled_rows<Lanes>(later, tangent(s, k), s.states, stride, width, slope);
    for (int j = 0; j < width; j += Lanes)
      lanes_at<Lanes>(own + j) = lanes_at<Lanes>(of_z + j) * lanes_at<Lanes>(slope + j);
    add_scaled_rows<Lanes>(slope + s.states, gain(s, k), s.inputs, stride, s.size_cover(), own);
    T* const move = moves_ + k * s.inputs;
    for (int i = 0; i < s.inputs; ++i)
      move[i] = tie_of(s, k, i) == Tie::free ? -slope[s.states + i] : T(0);
    substitute<1>(s.inputs, pivots(s, k), 1, 1, move);
  }

  // The remembered input lies in ξ where the new one lies in w. So the step that copies it is a
  // mask, and the products need only the tangent's own rows.
  template <int Lanes, class Shape>
  bool factorize_stage(const Shape& s, int k, const Hessian<T>& hessian) {
    using V = typename Pack<T, Lanes>::Type;
    const int stride = s.stride();
    const int n = s.states;
    const int size = s.size();
    const T* const f = tangent(s, k);
    const T* const later = cost(s, k + 1);
    const T* const of_z = masks_;
    const T* const of_u = masks_ + stride;
    T* const square = square_;
    if (s.pattern != nullptr && stride > 2 * kMaxLanes) {
      multiply_sparse<Lanes>(f, s.pattern, s.width(), later, stride, s.size_cover(), square, false);
      for (int at = n * stride; at < size * stride; at += Lanes)
        lanes_at<Lanes>(square + at) += lanes_at<Lanes>(later + at);
      transpose<Lanes>(square, s.width(), size, stride, product_);
      multiply_sparse<Lanes>(f, s.pattern, s.width(), product_, stride, s.width(), square, true);
    } else {
      const auto remembered = [=](int at, int j, V& sum) {
        sum = lanes_at<Lanes>(of_u + j) * lanes_at<Lanes>(later + at);
      };
      multiply_onto<Lanes>(remembered, Strided<T>{later, stride, 1}, size, n, f, stride,
                           s.width_cover(), product_);
      multiply_onto<Lanes>([](int /*at*/, int /*j*/, V& /*sum*/) {}, Strided<T>{f, 1, stride},
                           s.width(), n, product_, stride, s.width_cover(), square, true);
    }
    if (!find_gains<Lanes>(s, k, hessian)) return false;
    if (k == 0) return true;

    T* const own = cost(s, k);
    const auto unforced = [=](int at, int j, V& sum) {
      sum = lanes_at<Lanes>(hessian.xx + at) +
            lanes_at<Lanes>(of_z + j) * lanes_at<Lanes>(square + at);
    };
    multiply_onto<Lanes>(unforced, Strided<T>{cross_, 1, stride}, size, s.inputs, gain(s, k),
                         stride, s.size_cover(), own, true);
    for (int i = 0; i < s.inputs; ++i) {
      // The blocks have no slope by a free input, unless the weight on its change bears one.
      if (tie_of(s, k, i) != Tie::held && hessian.changes[i] == 0) continue;
      T* const row = own + (n + i) * stride;
      add_scaled(T(1), cross_ + i * stride, size, row);
      add_scaled_rows<Lanes>(cross_ + (s.inputs + i) * stride, gain(s, k), s.inputs, stride, size,
                             row);
    }
    mirror<Lanes>(own, size, stride, k % kStagesBetweenMirrors == 0);
    return true;
  }

  // Takes the inputs' rows out of `square_`. `cross_` gets their part by ξ, and below it that by u.
  template <int Lanes, class Shape>
  bool find_gains(const Shape& s, int k, const Hessian<T>& hessian) {
    using V = typename Pack<T, Lanes>::Type;
    const int stride = s.stride();
    const int n = s.states;
    const int m = s.inputs;
    T* const lu = pivots(s, k);
    T* const gains = gain(s, k);
    T* const by_u = cross_ + m * stride;
    for (int i = 0; i < m; ++i) {
      T* const row = square_ + (n + i) * stride;
      const T* const copied = s.remembers ? product_ + (n + i) * stride : masks_ + stride;
      for (int j = 0; j <= i; ++j) {
        lu[i * m + j] = lu[j * m + i] = by_u[i * stride + j] = by_u[j * stride + i] =
            hessian.uu[i * m + j] + row[n + j] + copied[n + j];
      }
      for (int j = 0; j < s.width_cover(); j += Lanes) {
        const V by_state =
            lanes_at<Lanes>(hessian.ux + i * stride + j) +
            lanes_at<Lanes>(masks_ + j) * (lanes_at<Lanes>(row + j) + lanes_at<Lanes>(copied + j));
        lanes_at<Lanes>(cross_ + i * stride + j) = by_state;
        lanes_at<Lanes>(gains + i * stride + j) = -by_state;
        lanes_at<Lanes>(row + j) = V{};
      }
    }
    for (int i = 0; i < m; ++i) {
      const Tie how = tie_of(s, k, i);
      if (how == Tie::free && hessian.changes[i] != 0) {
        lu[i * (m + 1)] += hessian.changes[i];
        add_to_entry<Lanes>(gains + i * stride, n + i, hessian.changes[i]);
      }
      if (how == Tie::free) continue;
      for (int j = 0; j < m; ++j) lu[i * m + j] = T(i == j ? 1 : 0);
      for (int j = 0; j < s.width(); ++j)
        gains[i * stride + j] = T(how == Tie::held && j == n + i ? 1 : 0);
    }
    // Gaussian elimination, since a tie's row is not symmetric. The diagonal is kept inverted.
    for (int i = 0; i < m; ++i) {
      const T least =
          tie_of(s, k, i) == Tie::free ? kLeastPivot * magnitude(by_u[i * (stride + 1)]) : T(1);
      const T pivot = larger(least, lu[i * (m + 1)]);
      if (!is_finite(pivot) || !(least > 0)) return false;
      const T inverse = lu[i * (m + 1)] = 1 / pivot;
      for (int r = i + 1; r < m; ++r) {
        const T share = lu[r * m + i] *= inverse;
        for (int c = i + 1; c < m; ++c) lu[r * m + c] -= share * lu[i * m + c];
      }
    }
    substitute<Lanes>(m, lu, stride, s.size_cover(), gains);
    return true;
  }

  // Solves with the factors in `lu`, for m rows that lie `stride` apart.
  template <int Lanes>
  static void substitute(int m, const T* lu, int stride, int width, T* rows) {
    for (T* x = rows; x < rows + width; x += Lanes) {
      for (int i = 1; i < m; ++i) {
        typename Pack<T, Lanes>::Type sum = lanes_at<Lanes>(x + i * stride);
        for (int j = 0; j < i; ++j) sum -= lu[i * m + j] * lanes_at<Lanes>(x + j * stride);
        lanes_at<Lanes>(x + i * stride) = sum;
      }
      for (int i = m - 1; i >= 0; --i) {
        typename Pack<T, Lanes>::Type sum = lanes_at<Lanes>(x + i * stride);
        for (int j = m - 1; j > i; --j) sum -= lu[i * m + j] * lanes_at<Lanes>(x + j * stride);
        lanes_at<Lanes>(x + i * stride) = sum * lu[i * (m + 1)];
      }
    }
  }

  StageShape s_;
  T* tangents_;
  T* gaps_;
  T* costs_;   // The cost to go from nodes 1 on: its Hessian by ξ,
  T* slopes_;  // and its gradient.
  T* gains_;   // u = gain · ξ + move
  T* pivots_;
  T* moves_;
  T* points_;
  T* masks_;  // Ones at z, and then ones at the input that is remembered.
  T* product_;
  T* square_;
  T* cross_;
  T* covariance_;
  T* end_;
  int* ties_;
};

}  // namespace keedmd::runtime
