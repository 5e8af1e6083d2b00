// The dynamics module: each stage's tangent, and its gap to the next point, for any kind of model.
#pragma once

#include "arena.hpp"
#include "blocks.hpp"
#include "predictor.hpp"
#include "riccati.hpp"

namespace keedmd::runtime {

template <class T, class Target>
class StageDynamics : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  StageDynamics(const Design<T>& design, const Predictor<T, Target>& predictor, const T* parameters,
                Arena<T>& arena)
      : Designed<T, Target>(design),
        predictor_(predictor),
        parameters_(parameters),
        ends_(arena.reals(d_.has_map() ? p_.horizon : 0, d_.stages().stride())),
        acting_(arena.reals(d_.embedding.inputs)) {}

  /// Call it once, after the recursion has started.
  void start(const Riccati<T>& riccati) const {
    const StageShape s = d_.stages();
    fill(ends_, d_.has_map() ? p_.horizon * s.stride() : 0, T(0));
    for (int i = 0; i < s.states && d_.is_linear(); ++i)
      copy(d_.dynamics.matrix + i * d_.dynamics.columns(), s.width(),
           riccati.tangent(0) + i * s.stride());
  }

  /// Writes the tangents of the first `stages` stages. A map is linearised at the given points
  /// (multiple shooting). A bilinear model holds only along its own response, which therefore
  /// replaces the points' states.
  void linearize(T* points, int stages, const Riccati<T>& riccati) const {
    const StageShape s = d_.stages();
    if (d_.has_map()) {
      return predictor_.linearize(points, forecast(0), stages, s.stride(), riccati.tangent(0),
                                  ends_);
    }
    for (int k = 0; k < s.horizon && !d_.is_linear(); ++k) {
      T* const z = points + k * s.stride();
      const Tangent<T> from =
          predictor_.linearize_lifted(z, acting(points, k), offset(), z + s.stride());
      for (int i = 0; i < s.states; ++i) {
        for (int j = 0; j < s.width(); ++j)
          riccati.tangent(k)[i * s.stride() + j] = from.at(i, 1 + j);
      }
    }
  }

  /// Writes the first gaps, at the points that were linearised at.
  template <int Lanes, class Shape>
  void write_gaps(const Shape s, const T* points, int stages, const Riccati<T>& riccati) const {
    const int stride = s.stride();
    if (!d_.has_map()) fill(riccati.gap(0), stages * stride, T(0));
    for (int k = 0; k < stages && (d_.has_map() || d_.is_linear()); ++k) {
      T* const gap = riccati.gap(k);
      const T* const point = points + k * stride;
      if (!d_.has_map())
        add_row_dots<Lanes>(riccati.tangent(0), s.states, stride, s.width_cover(), point, gap);
      const T* const end = d_.has_map() ? ends_ + k * stride : gap;
      for (int j = 0; j < s.states; j += Lanes) {
        lanes_at<Lanes>(gap + j) =
            lanes_at<Lanes>(end + j) -
            lanes_at<Lanes>(riccati.state_mask() + j) * lanes_at<Lanes>(point + stride + j);
      }
      add_scaled(T(1), offset(), p_.offsets(), gap);
      for (int i = 0; i < s.states && p_.disturbances > 0 && !d_.has_map(); ++i) {
        gap[i] += dot(d_.dynamics.matrix + i * d_.dynamics.columns() + s.width(), forecast(k),
                      p_.disturbances);
      }
    }
  }

  /// The controls and the disturbances of stage k, valid until the next call.
  const T* acting(const T* points, int k) const {
    copy(points + k * d_.stages().stride() + p_.lifted, p_.inputs, acting_);
    copy(forecast(k), p_.disturbances, acting_ + p_.inputs);
    return acting_;
  }

 private:
  [[nodiscard]] const T* offset() const { return parameters_ + p_.offset_at(); }
  [[nodiscard]] const T* forecast(int k) const {
    return parameters_ + p_.forecast_at() + k * p_.disturbances;
  }

  const Predictor<T, Target>& predictor_;
  const T* parameters_;
  T* ends_;  // Where a map's stages lead, with no offset.
  T* acting_;
};

}  // namespace keedmd::runtime
