// The model's dynamics as the control loop sees them, whatever their kind.
#pragma once

#include "arena.hpp"
#include "blocks.hpp"
#include "correction.hpp"
#include "design.hpp"

namespace keedmd::runtime {

/// Advances the model's state z, and gives the step's Jacobians. z is the lifted state of a linear
/// or bilinear model, and the extended state of a nonlinear one. u is all that acts: the controls,
/// and then the disturbances.
template <class T, class Target>
class Predictor : Designed<T, Target> {
  using Designed<T, Target>::d_;

 public:
  Predictor(const Design<T>& design, const Correction<T, Target>& correction, Arena<T>& arena)
      : Designed<T, Target>(design),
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
  [[nodiscard]] const Correction<T, Target>& correction() const { return correction_; }

  /// z for the extended state s.
  void embed(const T* s, T* z) const {
    if (d_.has_map() || d_.lifting.features() == 0) return copy(s, size(), z);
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
      correction_.add_drift_slopes(z, &tangent.at(0, 1), tangent.stride, tangent.column_step);
      for (int i = 0; i < p.states && correction_.learned; ++i)
        tangent.at(i, 0) += correction_.drift[i * correction_.terms];
      add_scaled(T(1), offset, p.offsets(), value);
      copy(value, p.lifted, next);
    });
    return tangent;
  }

  /// Linearises a map at `count` points [z, controls] that lie `stride` apart, and writes each
  /// stage's Jacobian and z⁺ with that stride.
  void linearize(const T* points, const T* disturbances, int count, int stride, T* jacobians,
                 T* next) const {
    const int n = size();
    Target::template run<64>([&](auto bytes) {
      constexpr int kLanes = lanes_in<T>(decltype(bytes)::value);
      if (kLanes > 1 && count == 1)
        return linearize_map<1>(points, disturbances, 1, stride, jacobians, next);
      for (int k = 0; k < count; k += kLanes) {
        linearize_map<kLanes>(points + k * stride, disturbances + k * d_.problem.disturbances,
                              smaller(kLanes, count - k), stride, jacobians + k * n * stride,
                              next + k * stride);
      }
    });
    for (int k = 0; k < count && d_.adapt; ++k) {
      correction_.add_drift(points + k * stride, next + k * stride);
      correction_.add_drift_slopes(points + k * stride, jacobians + k * n * stride, stride, 1);
    }
  }

 private:
  void lift_into(const T* s, T* z) const {
    Target::template run<64>([&](auto) { lift(d_.lifting, s, z, scratch_); });
  }

  // The stages are independent, so each takes a lane of the vector unit.
  template <int Lanes>
  void linearize_map(const T* points, const T* disturbances, int count, int stride, T* jacobians,
                     T* next) const {
    const int n = d_.map.states;
    const int variables = d_.map.variables();
    const int known = d_.problem.disturbances;
    const int width = variables - known;
    for (int lane = 0; lane < Lanes; ++lane) {
      const int k = smaller(lane, count - 1);
      for (int i = 0; i < width; ++i) points_[Lanes * i + lane] = points[k * stride + i];
      for (int i = 0; i < known; ++i)
        points_[Lanes * (width + i) + lane] = disturbances[k * known + i];
    }
    NonlinearStep<T, Lanes> step(d_.map, d_.lifting, map_memory_);
    step.advance(points_, points_ + Lanes * n, next_);
    step.differentiate(jacobian_);
    for (int i = 0; i < n; ++i)
      scatter_lanes<Lanes>(jacobian_ + Lanes * i * variables, width, count, n * stride,
                           jacobians + i * stride);
    scatter_lanes<Lanes>(next_, n, count, stride, next);
  }

  const Correction<T, Target>& correction_;
  T* map_memory_;
  T* points_;
  T* next_;
  T* jacobian_;
  T* tangent_;  // Of a lifted model, by columns, and then its z⁺.
  T* lifted_;
  T* scratch_;
};

}  // namespace keedmd::runtime
