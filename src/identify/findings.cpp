#include "identify/findings.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <tuple>
#include <utility>

#include "base/check.hpp"
#include "base/text.hpp"
#include "identify/state_space/timing.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/filter.hpp"

namespace keedmd::detail {
namespace {

// A response has settled once it stays within this share of its end.
constexpr double kSettledBand = 0.05;
// Noise and loads below this share of the spread are not worth a figure.
constexpr double kNegligible = 1e-3;

std::string figure(double value, int digits) { return fmt::format("{:g}", rounded(value, digits)); }

// "a", "a and b", "a, b and c".
std::string in_words(Names items) {
  const std::string last = items.back();
  items.pop_back();
  return items.empty() ? last : fmt::format("{} and {}", join(items), last);
}

// The projector onto the modes of A with these eigenvalues, along all its other modes.
Matrix modal_projector(const Matrix& A, const std::vector<Complex>& modes) {
  if (modes.empty()) return Matrix(A.rows(), A.rows());
  const auto orthogonal = [&](const Matrix& a) {
    const InvariantRows rows = invariant_rows(a, modes);
    return transposed_times(rows.real, rows.real) +
           transposed_times(rows.imaginary, rows.imaginary);
  };
  const Matrix onto = orthogonal(transpose(A));
  return transpose(solve(onto + Matrix::identity(A.rows()) - orthogonal(A), onto));
}

// The answers of s⁺ = A s + B u to a unit step in each input. Times are in samples, and the tables
// are outputs × inputs. A mode that is slower than `longest` counts as an integrator.
struct StepResponses {
  StepResponses(const Matrix& A, const Matrix& B, int outputs, double longest)
      : silence(outputs, B.cols(), Vector(outputs * B.cols(), kInfinity)),
        peak(outputs, B.cols()),
        settling(outputs, B.cols()) {
    find_silence(A, B);
    std::vector<Complex> integrators;
    double radius = 0;
    for (const Complex& mode : eigenvalues(A)) {
      if (std::abs(mode - 1.0) * longest <= 1.01) {
        integrators.push_back(mode);
      } else {
        radius = std::max(radius, std::abs(mode));
      }
    }
    if ((radius - 1) * longest > 1) {
      doubling = std::numbers::ln2 / std::log(radius);
      return;
    }
    const Matrix identity = Matrix::identity(A.rows());
    const Matrix slow = modal_projector(A, integrators);
    Matrix ramp = slow * B;
    const Matrix fast = A - A * slow;
    const Matrix end = solve(identity - fast, B - ramp);
    gain = row_range(end, 0, outputs);
    for (int order = 0; order < count(integrators); ++order, ramp = (A - identity) * ramp)
      ramps.push_back(row_range(ramp, 0, outputs));
    find_settling(fast, end, A.rows() + 20 / std::max(1 - radius, 1 / longest));
  }

  // Whether the response is a passing one, whose end is nothing beside its peak.
  [[nodiscard]] bool returns(int i, int j) const {
    return std::abs(gain(i, j)) < kSettledBand * std::abs(peak(i, j));
  }

  // How often the path integrates: the power of time that leads its response after `steps`.
  [[nodiscard]] int integrations(int i, int j, double steps) const {
    int leader = 0;
    double most = std::abs(peak(i, j));
    double growth = 1;
    for (int order = 1; order <= count(ramps); ++order) {
      growth *= steps / order;
      const double size = growth * std::abs(ramps[order - 1](i, j));
      if (size > most) std::tie(leader, most) = std::pair(order, size);
    }
    return leader;
  }

  Matrix silence;               // The leading samples that are nil: all, if there is no path.
  double doubling = kInfinity;  // Of the fastest unstable mode. If it is finite, the rest is unset.
  std::vector<Matrix> ramps;  // The integrators' part: its first difference, its second, and so on.
  Matrix gain;                // This and the next two leave that part out.
  Matrix peak;
  Matrix settling;  // Infinite if it keeps swinging.

 private:
  void find_silence(const Matrix& A, Matrix pulse) {
    for (int k = 0; k < A.rows() && !all_finite(silence.values()); ++k, pulse = A * pulse) {
      for (int at = 0; at < count(silence.values()); ++at) {
        if (pulse.values()[at] != 0)
          silence.values()[at] = std::min<double>(silence.values()[at], k);
      }
    }
  }

  // The stride doubles as time goes on, so a slow plant costs little more than a fast one.
  void find_settling(Matrix step, Matrix left, double steps) {
    constexpr int kStridesPerDoubling = 500;
    double stride = 1;
    double time = 0;
    for (int taken = 1; time < steps; ++taken) {
      for (int i = 0; i < gain.rows(); ++i) {
        for (int j = 0; j < gain.cols(); ++j) {
          const double now = gain(i, j) - left(i, j);
          if (std::abs(now) > std::abs(peak(i, j))) peak(i, j) = now;
          if (std::abs(left(i, j)) >
              kSettledBand * std::abs(returns(i, j) ? peak(i, j) : gain(i, j)))
            settling(i, j) = time > 0.9 * steps ? kInfinity : time + stride;
        }
      }
      left = step * left;
      time += stride;
      if (taken % kStridesPerDoubling == 0) {
        step = step * step;
        stride *= 2;
      }
    }
  }
};

void note_feedthrough(ModelData& model) {
  const Names inputs = acting_names(model.columns);
  const Names outputs = model.columns.measured();
  Names clauses;
  for (int j = 0; j < model.feedthrough.cols(); ++j) {
    Names reached;
    for (int i = 0; i < model.feedthrough.rows(); ++i) {
      if (model.feedthrough(i, j) != 0) reached.push_back(outputs[i]);
    }
    if (!reached.empty())
      clauses.push_back(
          fmt::format("{} acts within the sample, on {}.", inputs[j], in_words(reached)));
  }
  if (clauses.empty()) return;
  if (model.embedding.controls() > 0)
    clauses.back() += " A controller takes each measurement as made just before its new input.";
  extend(model.summary.notes, clauses);
}

class Findings {
 public:
  Findings(const ModelData& model, Names& notes)
      : model_(model),
        e_(model.embedding),
        notes_(notes),
        outputs_(model.columns.measured()),
        tangent_(extended_tangent(model)),
        plant_(e_.size() - e_.loads),
        longest_(model.summary.samples > 0
                     ? std::min<double>(model.summary.samples, tuning::kSlowestMode)
                     : tuning::kSlowestMode),
        responses_(block(tangent_, 0, 1, plant_, plant_),
                   block(tangent_, 0, 1 + e_.size(), plant_, e_.inputs), e_.measured, longest_) {}

  void note_noise() {
    Names noisy;
    Names clean;
    for (int i = 0; i < count(model_.summary.noise); ++i) {
      const double noise = model_.summary.noise[i];
      if (noise > kNegligible * model_.lifting.scale[i]) {
        noisy.push_back(fmt::format("{} on {}", figure(noise, 2), outputs_[i]));
      } else {
        clean.push_back(outputs_[i]);
      }
    }
    if (!noisy.empty()) {
      notes_.push_back(
          fmt::format("The sensor noise has a standard deviation of about {}.", in_words(noisy)));
    }
    if (!clean.empty()) {
      notes_.push_back(fmt::format("The sensor noise{} is too small to matter.",
                                   noisy.empty() ? "" : " on " + in_words(clean)));
    }
  }

  void note_loads() {
    Names effects;
    for (int load = 0; load < e_.loads && !model_.process_noise.empty(); ++load)
      effects.push_back(load_effect(plant_ + load));
    std::erase(effects, "");
    if (effects.empty()) notes_.emplace_back("No unmeasured load was found.");
    for (int load = 0; load < count(effects); ++load) {
      notes_.push_back(fmt::format(
          "{} drifts: left alone, it moves {}.",
          count(effects) == 1 ? "An unmeasured load" : fmt::format("Unmeasured load {}", load + 1),
          effects[load]));
    }
  }

  void note_feedback() {
    if (e_.controls() == 0) return;
    if (model_.feedback) {
      notes_.emplace_back(
          "The logs show feedback: the inputs answer the outputs. The fit allows for that.");
    } else if (can_tell_timing(model_.summary.samples, e_.measured)) {
      notes_.emplace_back("No feedback from the outputs to the inputs was found.");
    } else {
      notes_.emplace_back("The logs are too short to tell whether they were made under feedback.");
    }
  }

  void note_paths() {
    const bool linear = model_.nonlinear.empty();
    if (!is_stable()) {
      notes_.push_back(
          fmt::format("The plant is unstable{}: left alone, a deviation doubles in {}.",
                      linear ? "" : " at the equilibrium", time(responses_.doubling)));
    }
    const Names inputs = acting_names(model_.columns);
    for (int j = 0; j < e_.inputs; ++j) {
      std::vector<int> reached;
      Names delays;
      Names unreached;
      for (int i = 0; i < e_.measured; ++i) {
        if (is_direct(i, j) || std::isfinite(responses_.silence(i, j))) {
          reached.push_back(i);
          delays.push_back(dead_time(i, j));
        } else {
          unreached.push_back(outputs_[i]);
        }
      }
      // What many paths have in common is said once.
      const bool shared =
          count(delays) > 2 && std::ranges::count(delays, delays[0]) == count(delays);
      const std::string subject = shared ? fmt::format("{} ({})", inputs[j], delays[0]) : inputs[j];
      Names clauses;
      for (int r = 0; r < count(reached); ++r) {
        auto [clause, details] = path(reached[r], j);
        if (!shared) details.insert(details.begin(), delays[r]);
        clauses.push_back(details.empty() ? clause : fmt::format("{} ({})", clause, join(details)));
      }
      if (clauses.empty() && count(unreached) > 1) unreached = {"any output"};
      if (!unreached.empty()) clauses.push_back("has no path to " + join(unreached));
      notes_.push_back(fmt::format("{} unit step in {} {}.",
                                   linear ? "A" : "By the slopes at the equilibrium, a", subject,
                                   join(clauses, "; ")));
    }
  }

 private:
  [[nodiscard]] bool is_stable() const { return std::isinf(responses_.doubling); }
  [[nodiscard]] bool is_direct(int i, int j) const {
    return !model_.feedthrough.empty() && model_.feedthrough(i, j) != 0;
  }
  [[nodiscard]] std::string time(double samples) const {
    return readable_time(samples * model_.dt);
  }

  // The standard deviation that the load's own drift gives the outputs in one of its time
  // constants, or in the shorter time for which the logs or an unstable plant allow that to be
  // said. Empty if the sensors could not show that, since the fit keeps any load that the logs do
  // not rule out.
  [[nodiscard]] std::string load_effect(int load) const {
    constexpr double kMinor = 0.1;  // Of its greatest effect, each as a share of the spread.
    const Matrix A = column_range(tangent_, 1, e_.size());
    const double steps = std::max(
        2.0,
        std::round(std::min(1 / std::max(1 - A(load, load), 1 / longest_), responses_.doubling)));
    Vector pulse(e_.size());
    pulse[load] = std::sqrt(model_.process_noise(load, load));
    Vector sizes(e_.measured);
    for (int k = 0; k < steps; ++k) {
      pulse = times(A, pulse);
      for (int i = 0; i < e_.measured; ++i) sizes[i] = std::hypot(sizes[i], pulse[i]);
    }
    double most = 0;
    for (int i = 0; i < e_.measured; ++i) most = std::max(most, sizes[i] / model_.lifting.scale[i]);
    Names moved;
    for (int i = 0; i < e_.measured; ++i) {
      const double noise = model_.summary.noise.empty() ? 0 : model_.summary.noise[i];
      if (sizes[i] / model_.lifting.scale[i] > std::max(kMinor * most, kNegligible) &&
          sizes[i] > noise)
        moved.push_back(fmt::format("{} by about {}", outputs_[i], figure(sizes[i], 2)));
    }
    return moved.empty() ? "" : fmt::format("{} in {}", in_words(moved), time(steps));
  }

  [[nodiscard]] double held(int j) const {
    return model_.dead_time.empty() ? 0 : model_.dead_time[j];
  }

  [[nodiscard]] std::string dead_time(int i, int j) const {
    const double late = held(j) + (is_direct(i, j) ? 0 : responses_.silence(i, j));
    return late > 0 ? "dead time " + time(late) : "no dead time";
  }

  // What a step in input j does to output i, and the details for brackets.
  [[nodiscard]] std::pair<std::string, Names> path(int i, int j) const {
    const StepResponses& r = responses_;
    const std::string& name = outputs_[i];
    if (!is_stable()) return {"reaches " + name, {}};
    if (const int order = r.integrations(i, j, longest_); order > 0) {
      const std::string rate = figure(r.ramps[order - 1](i, j) / std::pow(model_.dt, order), 3);
      return {order == 1 ? fmt::format("ramps {} at {} per s", name, rate)
                         : fmt::format("drives {} at {} per s^{}", name, rate, order),
              {counted(order, "integrator")}};
    }
    return {r.returns(i, j) ? fmt::format("moves {} by {} and back", name, figure(r.peak(i, j), 3))
                            : fmt::format("moves {} by {}", name, figure(r.gain(i, j), 3)),
            {std::isinf(r.settling(i, j)) ? "keeps swinging"
                                          : "settled in " + time(held(j) + r.settling(i, j))}};
  }

  const ModelData& model_;
  const Embedding& e_;
  Names& notes_;
  Names outputs_;
  Matrix tangent_;
  int plant_;       // The states before the loads.
  double longest_;  // The longest time, in samples, of which the logs can tell.
  StepResponses responses_;
};

}  // namespace

std::string readable_time(double seconds) {
  constexpr double kMinute = 60;
  constexpr double kHour = 60 * kMinute;
  constexpr double kDay = 24 * kHour;
  if (seconds >= 3 * kDay) return figure(seconds / kDay, 3) + " days";
  if (seconds >= 3 * kHour) return figure(seconds / kHour, 3) + " h";
  if (seconds >= 3 * kMinute) return figure(seconds / kMinute, 3) + " min";
  if (seconds >= 1) return figure(seconds, 3) + " s";
  return seconds >= 1e-3 ? figure(1e3 * seconds, 3) + " ms" : figure(1e6 * seconds, 3) + " us";
}

void note_timing(ModelData& model) {
  const Names inputs = acting_names(model.columns);
  for (int j = 0; j < count(model.dead_time); ++j) {
    const int late = model.dead_time[j];
    if (late == 0) continue;
    model.summary.notes.push_back(fmt::format("{} acts {} late ({}).", inputs[j],
                                              counted(late, "sample"),
                                              readable_time(late * model.dt)));
  }
  note_feedthrough(model);
}

void note_findings(ModelData& model) {
  const int features =
      model.lifting.size() - model.embedding.size() - (model.lifting.constant ? 1 : 0);
  if (model.nonlinear.empty() && (features > 0 || model.multipliers > 0)) return note_timing(model);
  Findings findings(model, model.summary.notes);
  findings.note_noise();
  findings.note_loads();
  findings.note_feedback();
  findings.note_paths();
  note_feedthrough(model);
}

}  // namespace keedmd::detail
