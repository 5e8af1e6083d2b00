// The model's dynamics as the control loop sees them, whatever their kind.
#pragma once

#include "arena.hpp"
#include "correction.hpp"
#include "design.hpp"

namespace keedmd::runtime {

/// Advances the model's state z, and gives the step's Jacobians. z is the lifted state of a linear
/// or bilinear model, and the extended state of a nonlinear one. u is all that acts: the controls,
/// and then the disturbances.
template <class T, class Target>
class Predictor {
 public:
  Predictor(const Design<T>& design, const Correction<T>& correction, Arena<T>& arena)
      : d_(design),
        correction_(correction),
        map_memory_(arena.reals(
            design.has_map() ? NonlinearStep<T, kMaxLanes>::memory_size(design.map, design.lifting)
                             : 0)),
        points_(arena.reals(design.map.variables(), kMaxLanes)),
        next_(arena.reals(design.map.states, kMaxLanes)),
        jacobian_(arena.reals(design.map.states * design.map.variables(), kMaxLanes)),
        tangent_(arena.reals(design.dynamics.multipliers > 0 ? design.problem.one_at() + 2 : 0,
                             design.dynamics.height())),
        lifted_(arena.reals(design.output_features != nullptr ? design.lifting.size() : 0)),
        scratch_(arena.reals(design.uses_lifting() ? design.lifting.scratch_size() : 0)) {}

  [[nodiscard]] int size() const { return d_.problem.lifted; }
  [[nodiscard]] const Correction<T>& correction() const { return correction_; }

  /// z for the extended state s.
  void embed(const T* s, T* z) const {
    if (d_.has_map()) return copy(s, size(), z);
    lift_into(s, z);
  }

  /// The lifting's features of s, valid until the next call of any function here.
  const T* features(const T* s) const {
    lift_into(s, lifted_);
    return lifted_ + d_.lifting.extended;
  }

  /// Writes at least the first `rows` entries of z⁺, which must cover the states.
  void advance(const T* z, const T* u, T* next, int rows) const {
    Target::run([&](auto) {
      if (d_.has_map()) {
        NonlinearStep<T>(d_.map, d_.lifting, map_memory_).advance(z, u, next);
      } else {
        runtime::advance(d_.dynamics, z, u, next, rows);
      }
    });
    correction_.add_drift(z, next);
  }

  /// Steps a map as `advance` does, and its covariance with it.
  void advance(const T* z, const T* u, T* next, Covariance<T>& covariance) const {
    Target::run([&](auto) {
      NonlinearStep<T> step(d_.map, d_.lifting, map_memory_);
      step.advance(z, u, next);
      step.differentiate(jacobian_);
      covariance.predict(jacobian_, d_.map.variables());
    });
    correction_.add_drift(z, next);
  }

  /// The tangent of a lifted model at (z, u), valid until the next call. Such a model is only valid
  /// along its own response, so `next` gets that, with `offset` added. It may be z.
  Tangent<T> linearize_lifted(const T* z, const T* u, const T* offset, T* next) const {
    const Problem<T>& p = d_.problem;
    const Tangent<T> tangent{tangent_, 1, 1 + p.lifted, p.inputs, d_.dynamics.height()};
    T* const value = &tangent.at(0, 1 + p.one_at());
    Target::template run<64>([&](auto bytes) {
      runtime::linearize<lanes_in<T>(decltype(bytes)::value)>(d_.dynamics, z, u, tangent, value);
      correction_.add_drift(z, value);
      correction_.add_drift(z, tangent);
      add_scaled(T(1), offset, p.offsets(), value);
      copy(value, p.lifted, next);
    });
    return tangent;
  }

  /// Writes the tangents of `count` stages, one below the other and `height` rows apart. A map is
  /// linearised at the given `nodes` (multiple shooting). A lifted model overwrites those after the
  /// first with its response.
  void linearize(T* nodes, const T* inputs, int count, const T* offset, const Tangent<T>& tangents,
                 int height) const {
    const int n = size();
    for (int k = 0; k < count && !d_.has_map(); ++k) {
      T* z = nodes + k * n;
      const Tangent<T> from = linearize_lifted(z, inputs + k * d_.dynamics.inputs, offset, z + n);
      for (int i = 0; i < n; ++i) {
        T* row = &tangents.at(k * height + i, 0);
        for (int j = 0; j <= n; ++j) row[j] = from.at(i, j);
        for (int j = 0; j < from.controls; ++j) row[tangents.inputs_at + j] = from.at(i, 1 + n + j);
      }
    }
    if (!d_.has_map()) return;
    Target::template run<64>([&](auto bytes) {
      constexpr int kLanes = lanes_in<T>(decltype(bytes)::value);
      for (int k = 0; k < count; k += kLanes) {
        linearize_map<kLanes>(nodes + k * n, inputs + k * d_.map.inputs, smaller(kLanes, count - k),
                              tangents.from_row(k * height), height);
      }
    });
    for (int k = 0; k < count && correction_.learned; ++k)
      correction_.add_drift(nodes + k * n, tangents.from_row(k * height));
  }

 private:
  void lift_into(const T* s, T* z) const {
    Target::template run<64>([&](auto) { lift(d_.lifting, s, z, scratch_); });
  }

  // The stages are independent, so each takes a lane of the vector unit.
  template <int Lanes>
  void linearize_map(const T* nodes, const T* inputs, int count, const Tangent<T>& tangents,
                     int height) const {
    using V = typename Pack<T, Lanes>::Type;
    const int n = d_.map.states;
    const int m = d_.map.inputs;
    for (int lane = 0; lane < Lanes; ++lane) {
      const int k = smaller(lane, count - 1);
      for (int i = 0; i < n; ++i) points_[Lanes * i + lane] = nodes[k * n + i];
      for (int i = 0; i < m; ++i) points_[Lanes * (n + i) + lane] = inputs[k * m + i];
    }
    NonlinearStep<T, Lanes> step(d_.map, d_.lifting, map_memory_);
    step.advance(points_, points_ + Lanes * n, next_);
    step.differentiate(jacobian_);
    const int stage = height * tangents.stride;
    const auto scatter = [&](const T* from, T* to) {
      for (int lane = 0; lane < count; ++lane) to[lane * stage] = from[lane];
    };
    for (int i = 0; i < n; ++i) {
      const T* slopes = jacobian_ + Lanes * i * (n + m);
      T* row = &tangents.at(i, 0);
      V constant = reinterpret_cast<const V*>(next_)[i];
      for (int j = 0; j < n + tangents.controls; ++j) {
        constant -= reinterpret_cast<const V*>(slopes)[j] * reinterpret_cast<const V*>(points_)[j];
        scatter(slopes + Lanes * j, row + (j < n ? 1 + j : tangents.inputs_at + j - n));
      }
      reinterpret_cast<V*>(next_)[i] = constant;
      scatter(next_ + Lanes * i, row);
    }
  }

  const Design<T>& d_;
  const Correction<T>& correction_;
  T* map_memory_;
  T* points_;
  T* next_;
  T* jacobian_;
  T* tangent_;  // Of a lifted model, by columns, and then its z⁺.
  T* lifted_;
  T* scratch_;
};

}  // namespace keedmd::runtime
