// The constraint module: a row for each stage of each bounded signal.
#pragma once

#include "arena.hpp"
#include "bounds.hpp"
#include "penalized.hpp"
#include "signals.hpp"

namespace keedmd::runtime {

enum class Firmness {
  given,
  eased,     ///< Bounds on states and outputs give way more, the hard ones too.
  yielding,  ///< The soft bounds give way much more.
};

/// The rows lie as `Problem` orders them.
template <class T, class Target>
class StageBounds : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  StageBounds(const Design<T>& design, const Signals<T, Target>& signals,
              const Bounds<T, Target>& bounds, Arena<T>& arena)
      : Designed<T, Target>(design),
        signals_(signals),
        bounds_(bounds),
        count_(p_.rows()),
        lower_(arena.reals(count_)),
        upper_(arena.reals(count_)),
        stiffness_(arena.reals(count_)),
        hard_(arena.reals(count_)),
        variances_(arena.reals(count_)),
        units_(arena.reals(count_)),
        largest_(arena.reals(p_.bounded)),
        nodes_(arena.integers(count_)),
        groups_(arena.integers(3 * p_.bounded)),
        rate_groups_(arena.integers(p_.inputs)) {}

  /// Call it once, before anything else.
  void start() {
    fill(rate_groups_, p_.inputs, -1);
    first_state_row_ = 0;
    for (int b = 0, row = 0; b < p_.bounded; ++b) {
      const int signal = p_.bounded_signals[b];
      const int stages = p_.stages_of(signal);
      groups_[3 * b] = row;
      groups_[3 * b + 1] = signals_.node_of(signal, p_.first_stage(signal));
      groups_[3 * b + 2] = stages;
      if (signal >= p_.rate_at() && signal < p_.state_at()) rate_groups_[p_.input_of(signal)] = b;
      for (int k = 0; k < stages; ++k, ++row) {
        nodes_[row] = groups_[3 * b + 1] + k;
        units_[row] = 1 / d_.span_of(signal);
        stiffness_[row] = variances_[row] = hard_[row] = 1;
      }
      if (signal < p_.state_at()) first_state_row_ = row;
    }
  }

  [[nodiscard]] Rows<T> rows() const {
    return {count_,     lower_,         upper_,
            stiffness_, hard_,          variances_,
            units_,     magnification_, p_.bounded == p_.inputs};
  }
  [[nodiscard]] const int* nodes() const { return nodes_; }
  /// The rows from here on are those of states and outputs.
  [[nodiscard]] int first_state_row() const { return first_state_row_; }

  /// Measures the bounds from the rows' values at these points.
  void centre_on(const T* points) {
    for (int b = 0; b < p_.bounded; ++b) {
      const int signal = p_.bounded_signals[b];
      signals_.read(signal, p_.first_stage(signal), stages(b), points, upper_ + first_row(b));
    }
    write_room(count_, bounds_.row_lower(), bounds_.row_upper(), lower_, upper_);
  }

  /// Whether a row of this node has a weight.
  [[nodiscard]] bool weighs(int node, const T* weights) const {
    for (int b = 0; b < p_.bounded; ++b) {
      const int row = row_at(b, node);
      if (row >= 0 && weights[row] != 0) return true;
    }
    return false;
  }

  /// Adds Σ weights · row² / 2 to a node's Hessian.
  void add_hessian(int node, const T* weights, const Hessian<T>& hessian) const {
    for (int b = 0; b < p_.bounded; ++b) {
      const int row = row_at(b, node);
      if (row < 0 || weights[row] == 0) continue;
      signals_.stiffen(p_.bounded_signals[b], node - 1, weights[row], hessian);
    }
  }

  /// Adds the gradient of Σ pulls · row over the nodes up to `last`.
  void add_gradient(int last, const T* pulls, T* gradients) const {
    for (int b = 0; b < p_.bounded; ++b) {
      const int signal = p_.bounded_signals[b];
      signals_.pull(signal, p_.first_stage(signal), smaller(stages(b), last + 1 - first_node(b)),
                    pulls + first_row(b), gradients);
    }
  }

  /// For `Riccati::sweep_forward`: writes the rows of the inputs and their rates. If `clipped`, an
  /// input is held within those bounds that have no weight, of which its own outranks its rate's.
  [[nodiscard]] auto limiter(const T* weights, bool clipped, T* values) const {
    const int rates = p_.bounded > p_.inputs ? 1 : 0;
    return [=, groups = groups_, rate_groups = rate_groups_, lower = lower_, upper = upper_](
               int node, int i, T u, T last) {
      const int at = node - groups[3 * i + 1];
      if (at < 0 || at >= groups[3 * i + 2]) return u;
      if (rates > 0 && rate_groups[i] >= 0) {
        const int rate = groups[3 * rate_groups[i]] + at;
        values[rate] = u - last;
        if (clipped && weights[rate] == 0 && (u < last + lower[rate] || u > last + upper[rate]))
          u = clip(u, last + lower[rate], last + upper[rate]);
      }
      const int row = groups[3 * i] + at;
      values[row] = u;
      if (clipped && weights[row] == 0 && (u < lower[row] || u > upper[row]))
        u = clip(u, lower[row], upper[row]);
      return u;
    };
  }

  /// Writes the other rows.
  void read_states(const T* steps, T* values) const {
    for (int b = p_.inputs; b < p_.bounded; ++b) {
      const int signal = p_.bounded_signals[b];
      if (signal >= p_.state_at())
        signals_.read_change(signal, 0, p_.horizon, steps, values + first_row(b));
    }
  }

  /// Finds the rows' variances from the factors of the problem with no bounds.
  template <int Lanes>
  void gauge(Riccati<T>& riccati) {
    fill(largest_, p_.bounded, T(0));
    if (p_.bounded_signals[p_.bounded - 1] >= p_.state_at()) {
      riccati.template propagate_covariance<Lanes>([&](int node, const T* covariance) {
        for (int b = p_.inputs; b < p_.bounded; ++b) {
          if (p_.bounded_signals[b] < p_.state_at()) continue;
          largest_[b] =
              larger(largest_[b], signals_.variance(p_.bounded_signals[b], node - 1, covariance));
        }
      });
    }
    for (int b = 0; b < p_.bounded; ++b) {
      const int signal = p_.bounded_signals[b];
      // An input's rows take its stiffest stage, since a ramp hands its forces on.
      T curvature = 0;
      for (int k = 0; k < stages(b) && signal < p_.state_at(); ++k)
        curvature = larger(curvature, riccati.curvature(first_node(b) + k, p_.input_of(signal)));
      // A signal that no input moves gets any variance.
      fill(variances_ + first_row(b), stages(b),
           curvature > 0     ? 1 / curvature
           : largest_[b] > 0 ? largest_[b]
                             : T(1));
    }
  }

  /// A soft bound is weighed against what the cost already charges for moving that signal, so the
  /// weight has no units.
  void set_stiffness(Firmness firmness) {
    const auto compliance_of = [&](int b) {
      const T own = p_.compliance[b];
      if (firmness == Firmness::yielding && own > 0) return larger(own, kYielding);
      return firmness == Firmness::eased && p_.bounded_signals[b] >= p_.state_at()
                 ? larger(own, kEased)
                 : own;
    };
    T firmest = 0;
    magnification_ = 0;
    for (int b = 0; b < p_.bounded; ++b) {
      if (compliance_of(b) > 0) firmest = larger(firmest, 1 / compliance_of(b));
    }
    for (int b = 0; b < p_.bounded; ++b) {
      const int signal = p_.bounded_signals[b];
      const T compliance = compliance_of(b);
      const bool ramps = signal < p_.state_at() && rate_groups_[p_.input_of(signal)] >= 0;
      const T of_input =
          larger(signal < p_.rate_at() ? kInputStiffness : T(0), ramps ? kRateStiffness : T(0));
      const T rigid =
          larger(signal < p_.state_at() ? of_input : kStateStiffness, kOverSoft * firmest);
      const T stiffness = compliance > 0 ? 1 / compliance : rigid;
      if (signal >= p_.rate_at()) magnification_ = larger(magnification_, stiffness);
      fill(hard_ + first_row(b), stages(b), T(compliance > 0 ? 0 : 1));
      for (int row = first_row(b); row < first_row(b) + stages(b); ++row)
        stiffness_[row] = stiffness / variances_[row];
    }
  }

  /// Whether `Firmness::yielding` would change anything.
  [[nodiscard]] bool can_yield() const {
    for (int b = 0; b < p_.bounded; ++b) {
      if (p_.compliance[b] > 0 && p_.compliance[b] < kYielding) return true;
    }
    return false;
  }

 private:
  static constexpr bool kSingle = sizeof(T) < sizeof(double);
  // Of a hard row, in the cost's own curvature. The recursion subtracts a state's penalty from
  // itself, and must keep some digits. The others it only divides by, and what limits them is the
  // rounding of their multipliers. A ramp sums the forces of its stages, and so needs more.
  static constexpr T kStateStiffness = T(kSingle ? 1e5 : 1e9);
  static constexpr T kRateStiffness = T(kSingle ? 1e7 : 1e9);
  static constexpr T kInputStiffness = T(kSingle ? 1e5 : 1e12);
  // A hard row must prevail over a horizon of soft ones.
  static constexpr T kOverSoft = T(kSingle ? 1e2 : 1e4);
  // The least compliances.
  static constexpr T kEased = T(1e-3);
  static constexpr T kYielding = T(kSingle ? 0.05 : 1e-2);

  [[nodiscard]] int first_row(int b) const { return groups_[3 * b]; }
  [[nodiscard]] int first_node(int b) const { return groups_[3 * b + 1]; }
  [[nodiscard]] int stages(int b) const { return groups_[3 * b + 2]; }
  [[nodiscard]] int row_at(int b, int node) const {
    const int at = node - first_node(b);
    return at >= 0 && at < stages(b) ? first_row(b) + at : -1;
  }

  // `above` holds the rows' values.
  static void write_room(int count, const T* lower, const T* upper, T* __restrict below,
                         T* __restrict above) {
    constexpr T kNone = Rows<T>::kNone;
    for (int i = 0; i < count; ++i) {
      const T least = lower[i] - above[i];
      const T most = upper[i] - above[i];
      below[i] = within(lower[i], kNone / 2) ? least : -kNone;
      above[i] = within(upper[i], kNone / 2) ? most : kNone;
    }
  }

  const Signals<T, Target>& signals_;
  const Bounds<T, Target>& bounds_;
  int count_;
  T* lower_;
  T* upper_;
  T* stiffness_;
  T* hard_;
  T* variances_;
  T* units_;
  T* largest_;
  int* nodes_;
  int* groups_;       // For each bounded signal.
  int* rate_groups_;  // For each input, or −1.
  int first_state_row_ = 0;
  T magnification_ = 0;
};

}  // namespace keedmd::runtime
