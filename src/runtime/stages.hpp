// Puts the modules together into the system that the stagewise solver works on (penalized.hpp).
#pragma once

#include "arena.hpp"
#include "riccati.hpp"
#include "signals.hpp"
#include "stage_bounds.hpp"
#include "stage_cost.hpp"
#include "stage_dynamics.hpp"

namespace keedmd::runtime {

/// It repeats the recursion only from the last node whose data have changed. Bounds are mostly
/// active early in the horizon, so the rest is factorised once for each linearisation, and for a
/// linear model once for all.
template <class T, class Target>
class Stages : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  Stages(const Design<T>& design, const Predictor<T, Target>& predictor,
         const Bounds<T, Target>& bounds, const T* parameters, Arena<T>& arena)
      : Designed<T, Target>(design),
        correction_(predictor.correction()),
        riccati_(d_.stages(), arena),
        signals_(design, predictor, arena),
        dynamics_(design, predictor, parameters, arena),
        cost_(design, signals_, parameters, arena),
        limits_(design, signals_, bounds, arena),
        centre_(arena.reals(array_size())),
        slopes_(arena.reals(array_size())),
        gradients_(arena.reals(array_size())),
        hessian_(arena.reals(Hessian<T>::memory_size(d_.stages()))),
        weights_(arena.reals(p_.rows())),
        pulls_(arena.reals(p_.rows())) {}

  /// Call it first. It forgets all that earlier solves have left.
  void reset() {
    riccati_.start();
    for (int k = 0; k < p_.horizon; ++k) {
      for (int i = 0; i < p_.inputs; ++i) {
        // The centre has a queued input's value, so no step changes it.
        if (p_.is_queued(i, k) || p_.is_held(i, k))
          riccati_.tie(k, i, p_.is_held(i, k) ? Tie::held : Tie::zero);
      }
    }
    dynamics_.start(riccati_);
    limits_.start();
    limits_.set_stiffness(firmness_);
    cost_.set_up(nullptr);
    fill(weights_, p_.rows(), T(0));
    fill(pulls_, p_.rows(), T(0));
    stale_ = p_.horizon;
    unswept_ = p_.horizon;
    gauged_ = Gauged::never;
    scaled_ = false;
  }

  /// Linearises at these points, which have a point −1. All but the first `stages` stages must be
  /// as at the last call.
  void linearize(T* points, int stages) {
    if (d_.is_linear()) return;
    dynamics_.linearize(points, stages, riccati_);
    stale_ = larger(stale_, stages < p_.horizon ? stages - 1 : stages);
    if (stages < p_.horizon) return;
    signals_.linearize(points, stages, true);
    if (d_.adapt && (scaled_ || correction_.learned)) cost_.set_up(correction_.gain);
    scaled_ = correction_.learned;
  }

  /// Has the rows' stiffness found again when it is next needed.
  void doubt_gauge() {
    if (gauged_ == Gauged::now) gauged_ = Gauged::earlier;
  }

  /// Poses the QP in steps from the same points. If `as_before`, only the first state and the
  /// bounds have changed since the last call.
  void pose(const T* points, Firmness firmness, bool as_before) {
    if (firmness != firmness_) {
      firmness_ = firmness;
      limits_.set_stiffness(firmness);
    }
    as_before &= has_gaps_;
    const int stages = as_before ? 1 : p_.horizon;
    Target::template run<64>([&](auto bytes) {
      copy(points - stride(), (stages + 2) * stride(), centre_);
      constexpr int kLanes = lanes_in<T>(decltype(bytes)::value);
      specialized<kLanes>(d_.stages(), [&](const auto s) {
        dynamics_.template write_gaps<kLanes>(s, points, stages, riccati_);
      });
    });
    has_gaps_ = true;
    expand(stages);
  }

  /// Writes the last response's points from 0 on.
  void write_solution(T* __restrict points) const {
    const T* const centre = centre_ + stride();
    const T* const steps = riccati_.points();
    const int count = array_size() - stride();
    for (int j = 0; j < count; ++j) points[j] = centre[j] + steps[j];
  }

  /// The cost at some points. It spoils the linearisation.
  T cost_at(const T* points) {
    signals_.linearize(points, p_.horizon, false);
    return cost_.add_gradient(points, gradients_ + stride());
  }

  [[nodiscard]] bool can_yield() const { return limits_.can_yield(); }
  [[nodiscard]] const Signals<T, Target>& signals() const { return signals_; }
  [[nodiscard]] const StageDynamics<T, Target>& dynamics() const { return dynamics_; }

  // What follows is for the solver.

  [[nodiscard]] Rows<T> rows() const { return limits_.rows(); }

  bool gauge(const T* multipliers) {
    if (gauged_ == Gauged::now) return true;
    // An input's stiffness need not be exact, since its bounds are hard.
    Bits<T> wanted = multipliers == nullptr ? 1 : 0;
    const int count = wanted > 0 ? 0 : rows().count;
    for (int row = gauged_ == Gauged::never ? 0 : limits_.first_state_row(); row < count; ++row)
      wanted += multipliers[row] != 0 ? 1 : 0;
    if (wanted == 0) return true;
    for (int row = 0; row < rows().count; ++row) {
      if (weights_[row] != 0) stale_ = larger(stale_, limits_.nodes()[row]);
      weights_[row] = 0;
    }
    if (!sweep_back()) return false;
    Target::template run<64>([&](auto bytes) {
      limits_.template gauge<lanes_in<T>(decltype(bytes)::value)>(riccati_);
      limits_.set_stiffness(firmness_);
    });
    gauged_ = Gauged::now;
    return true;
  }

  bool respond(const T* weights, const T* pulls, bool clipped, T* values) {
    Target::run([&](auto) {
      const int count = rows().count;
      stale_ = larger(stale_, take_changes(count, limits_.nodes(), weights, weights_));
      unswept_ = larger(unswept_, take_changes(count, limits_.nodes(), pulls, pulls_));
    });
    if (!sweep_back()) return false;
    Target::template run<64>([&](auto bytes) {
      constexpr int kLanes = lanes_in<T>(decltype(bytes)::value);
      specialized<kLanes>(d_.stages(), [&](const auto s) {
        riccati_.template sweep_forward<kLanes>(s, limits_.limiter(weights, clipped, values));
      });
      limits_.read_states(riccati_.points(), values);
    });
    return true;
  }

  void recentre() {
    add_scaled(T(1), riccati_.points(), array_size() - stride(), centre_ + stride());
    fill(riccati_.gap(0), p_.horizon * stride(), T(0));
    has_gaps_ = false;
    expand(p_.horizon);
  }

 private:
  enum class Gauged { never, earlier, now };

  [[nodiscard]] int stride() const { return d_.stages().stride(); }
  [[nodiscard]] int array_size() const { return (p_.horizon + 2) * stride(); }

  // The cost's slope by the first state is of no use, so a change of that alone leaves the slopes.
  void expand(int stages) {
    Target::run([&](auto) {
      if (stages == p_.horizon) {
        fill(slopes_, array_size(), T(0));
        cost_.add_gradient(centre_ + stride(), slopes_ + stride());
      }
      limits_.centre_on(centre_ + stride());
    });
    unswept_ = larger(unswept_, stages == p_.horizon ? stages : 0);
  }

  bool sweep_back() {
    bool convex = true;
    Target::template run<64>([&](auto bytes) {
      constexpr int kLanes = lanes_in<T>(decltype(bytes)::value);
      // A rate's pull also acts on the point before its node.
      const int last = smaller(larger(stale_, unswept_) + 1, p_.horizon);
      copy(slopes_, (last + 2) * stride(), gradients_);
      limits_.add_gradient(last, pulls_, gradients_ + stride());
      specialized<kLanes>(d_.stages(), [&](const auto s) {
        const auto hessian_of = [&](int node) {
          T* const constant = cost_.constant_hessian(node);
          if (!cost_.varies() && !limits_.weighs(node, weights_)) return Hessian<T>(s, constant);
          const Hessian<T> hessian(s, hessian_);
          copy_padded<kLanes>(constant, Hessian<T>::memory_size(s), hessian_);
          cost_.add_hessian(node, hessian);
          limits_.add_hessian(node, weights_, hessian);
          return hessian;
        };
        convex = riccati_.template sweep_back<kLanes>(s, stale_, hessian_of, unswept_,
                                                      gradients_ + stride(), has_gaps_);
      });
    });
    if (convex) stale_ = unswept_ = -1;
    return convex;
  }

  // Copies, and returns the last node with a row that differed, or −1.
  static int take_changes(int count, const int* nodes, const T* from, T* __restrict to) {
    int last = -1;
    for (int i = 0; i < count; ++i) {
      const int node = nodes[i];
      last = larger(last, from[i] != to[i] ? node : -1);
      to[i] = from[i];
    }
    return last;
  }

  const Correction<T, Target>& correction_;
  Riccati<T> riccati_;
  Signals<T, Target> signals_;
  StageDynamics<T, Target> dynamics_;
  StageCost<T, Target> cost_;
  StageBounds<T, Target> limits_;
  T* centre_;     // This and the next two start with point −1.
  T* slopes_;     // Of the cost, at the centre.
  T* gradients_;  // With the pulls too.
  T* hessian_;
  T* weights_;  // Those of the last response.
  T* pulls_;
  Firmness firmness_ = Firmness::given;
  int stale_ = 0;    // The last node whose factors are out of date, or −1.
  int unswept_ = 0;  // Likewise for its vectors.
  Gauged gauged_ = Gauged::never;
  bool has_gaps_ = false;
  bool scaled_ = false;
};

}  // namespace keedmd::runtime
