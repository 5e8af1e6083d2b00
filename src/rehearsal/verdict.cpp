#include "rehearsal/verdict.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "base/angles.hpp"
#include "base/check.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"

namespace keedmd {

const char* to_string(Verdict verdict) {
  constexpr const char* kWords[] = {"good", "poor", "unknown"};
  return kWords[static_cast<int>(verdict)];
}

namespace detail {
namespace {

// The limits of a good rehearsal. `bench/run rehearsal` shows a wrong one.

// A stand-in that is further off than this share of the spread could hide any fault.
constexpr double kUntrustedError = 0.25;
// From this error on, it is worth saying what the stand-ins leave out.
constexpr double kNotableError = 0.1;
// Cost ratios, typical and worst. They lie between the 1.2 that should pass and the 2 that must
// not.
constexpr double kTypicalRatio = 1.4;
constexpr double kWorstRatio = 2;
// Soft bounds give a little by design; as a share of the state's spread.
constexpr double kHarmlessExcess = 0.1;
constexpr double kHarmlessFailures = 0.01;  // As a share of the steps.
// Chatter is mentioned from this share of the logged range on. It is a fault only at this multiple
// of the exact model's, since sensor noise causes some.
constexpr double kHarmlessChatter = 0.1;
constexpr double kChatterRatio = 2;
// A loop that leaves this share of the error that standing still would is not following.
constexpr double kNotFollowing = 0.9;
constexpr double kNegligibleMiss = 0.1;  // Of the spread.
// Beyond these the stand-ins are guessing, and cannot vouch for the controller.
constexpr double kMostlyOutside = 0.5;
constexpr double kMostDisagreement = 0.3;
// The shares of the steps outside the logs, and on a bound, that earn a remark.
constexpr double kWorthMentioning = 0.05;
constexpr double kMostlySaturated = 0.5;

double cost_ratio(const StandInRun& run) {
  if (run.cost == run.own_cost) return 1;
  return run.own_cost > 0 ? run.cost / run.own_cost : kInfinity;
}

class Judge {
 public:
  Judge(const Model& model, const MpcOptions& mpc, const Cast& cast, const Rehearsal& rehearsal)
      : model_(model), mpc_(mpc), cast_(cast), rehearsal_(rehearsal) {
    for (const StandInRun& run : rehearsal.stand_ins) {
      if (run.held_out_error < kUntrustedError) trusted_.push_back(&run);
    }
  }

  Verdict run(Names& reasons) {
    if (trusted_.empty()) {
      reasons.push_back(fmt::format(
          "No model of these logs is accurate enough to stand in for the plant: their error over "
          "the horizon is {:.0f} % of the data's spread. Log every signal that acts on the plant, "
          "with larger and more varied inputs, or shorten the horizon.",
          100 * rehearsal_.stand_ins.front().held_out_error));
      return Verdict::unknown;
    }
    check_cost();
    check_following();
    check_bounds();
    check_chatter();
    check_coverage();
    extend(reasons, concatenated(faults_, doubts_, remarks_));
    if (!faults_.empty()) return Verdict::poor;
    return doubts_.empty() ? Verdict::good : Verdict::unknown;
  }

 private:
  // A quantile of one figure over the trusted stand-ins: the median, or with 1 the largest.
  template <class Figure>
  [[nodiscard]] double across(const Figure& figure, double share = 0.5) const {
    Vector values;
    for (const StandInRun* run : trusted_) values.push_back(std::invoke(figure, *run));
    return quantile(values, share);
  }

  void check_cost() {
    const double typical = across(cost_ratio);
    const double worst = across(cost_ratio, 1);
    if (!std::isfinite(across(&StandInRun::cost, 1))) {
      faults_.push_back(fmt::format("The closed loop diverges. {}", better_model()));
    } else if (!mpc_.outputs.empty()) {
      doubts_.emplace_back(
          "The outputs of the MPC are functions of this model's lifted state, which the stand-ins "
          "lack, so its cost cannot be compared with theirs. Judge the plots, or rehearse without "
          "them.");
    } else {
      const bool costly = typical > kTypicalRatio || worst > kWorstRatio;
      (costly ? faults_ : remarks_)
          .push_back(fmt::format("The controller costs {:.2f} times what the same MPC does with an "
                                 "exact model, and {:.2f} times on the worst stand-in.{}{}",
                                 typical, worst, costly ? " " : "", costly ? better_model() : ""));
    }
  }

  [[nodiscard]] std::string better_model() const {
    const Model& best = cast_.stand_ins.front().model;
    if (best.dynamics() == Dynamics::nonlinear && model_.dynamics() != Dynamics::nonlinear) {
      return "The plant is nonlinear: fit with --method auto, or with --dynamics nonlinear.";
    }
    if (best.warm_up() > model_.warm_up())
      return "The plant has dead time or hidden states that the model lacks: fit with --method "
             "auto.";
    return "Fit again with --method auto and --mpc, on logs that cover this task; or soften the "
           "controller with a larger R_rate.";
  }

  // The root mean square of the weighted states' distances from the reference, in spreads.
  [[nodiscard]] double miss(const Matrix& states, bool standing_still) const {
    const std::vector<int> angles = angle_indices(model_.columns());
    double sum = 0;
    double weights = 0;
    for (int i = 0; i < model_.measured(); ++i) {
      const bool angle = contains(angles, i);
      for (int k = 0; k < states.rows(); ++k) {
        const double error = states(standing_still ? 0 : k, i) - rehearsal_.reference(k, i);
        sum += mpc_.Q(i, i) * std::pow(angle ? wrapped(error) : error, 2);
      }
      weights += mpc_.Q(i, i) * std::pow(cast_.outputs.deviation[i], 2) * states.rows();
    }
    return weights > 0 ? std::sqrt(sum / weights) : 0;
  }

  // The cost ratio cannot show a task that even an exact model fails.
  void check_following() {
    const auto left = [&](const StandInRun& run) {
      const double own = miss(run.own_states, false);
      return own < kNegligibleMiss ? 0
             : std::isnan(own)     ? kInfinity
                                   : own / miss(run.own_states, true);
    };
    if (across(left) < kNotFollowing) return;
    faults_.emplace_back(
        "Even with an exact model, this MPC ends no nearer to the reference than standing still "
        "would. Lengthen the horizon, set riccati_terminal, lower R, or widen the input bounds.");
  }

  void check_bounds() {
    double spread = kInfinity;
    for (int i = 0; i < model_.measured(); ++i) {
      const bool bounded = (i < count(mpc_.x_min) && std::isfinite(mpc_.x_min[i])) ||
                           (i < count(mpc_.x_max) && std::isfinite(mpc_.x_max[i]));
      if (bounded) spread = std::min(spread, cast_.outputs.deviation[i]);
    }
    if (const double excess = across(&StandInRun::bound_excess);
        excess > kHarmlessExcess * spread) {
      faults_.push_back(
          fmt::format("A state passes its bound by {:.3g}. Start within the bounds, set "
                      "bound_confidence, or lengthen the horizon.",
                      excess));
    }
    if (const double steps = across(&StandInRun::failed_steps);
        steps > kHarmlessFailures * rehearsal_.reference.rows()) {
      faults_.push_back(fmt::format(
          "{} steps fail and use the fallback. Make hard bounds soft, or raise max_iterations.",
          steps));
    }
    if (const double share = across(&StandInRun::saturated); share > kMostlySaturated) {
      remarks_.push_back(
          fmt::format("An input is on its bound in {:.0f} % of the steps, which leaves little to "
                      "meet a load with.",
                      100 * share));
    }
  }

  void check_chatter() {
    const double chatter = across(&StandInRun::chatter);
    if (chatter < kHarmlessChatter) return;
    (chatter > kChatterRatio * across(&StandInRun::own_chatter) ? faults_ : remarks_)
        .push_back(fmt::format(
            "An input chatters, by {:.0f} % of its logged range from step to step. Raise R_rate.",
            100 * chatter));
  }

  void check_coverage() {
    if (const double share = across(&StandInRun::outside); share > kWorthMentioning) {
      (share > kMostlyOutside ? doubts_ : remarks_)
          .push_back(fmt::format("The loop spends {:.0f} % of its time outside the logs, where the "
                                 "stand-ins are guessing. Log runs that go there, or keep it "
                                 "inside with x_min and x_max.",
                                 100 * share));
    }
    if (const double error = across(&StandInRun::held_out_error); error > kNotableError) {
      remarks_.push_back(
          fmt::format("The stand-ins miss the logs by {:.0f} % of their spread. If the cause is a "
                      "load that was not logged, this rehearsal does not apply it: log it as a "
                      "disturbance, or set offset_free.",
                      100 * error));
    }
    if (rehearsal_.disagreement > kMostDisagreement && faults_.empty()) {
      doubts_.push_back(
          fmt::format("The stand-ins' closed loops differ by {:.0f} % of the data's spread, so the "
                      "logs do not settle what the plant will do. Log more runs near this task.",
                      100 * rehearsal_.disagreement));
    }
  }

  const Model& model_;
  const MpcOptions& mpc_;
  const Cast& cast_;
  const Rehearsal& rehearsal_;
  std::vector<const StandInRun*> trusted_;
  Names faults_;
  Names doubts_;
  Names remarks_;
};

}  // namespace

void pass_verdict(const Model& model, const MpcOptions& mpc, const Cast& cast,
                  Rehearsal& rehearsal) {
  rehearsal.verdict = Judge(model, mpc, cast, rehearsal).run(rehearsal.reasons);
}

}  // namespace detail
}  // namespace keedmd
