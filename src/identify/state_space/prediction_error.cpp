#include "identify/state_space/prediction_error.hpp"

#include <algorithm>
#include <cmath>

#include "base/cancellation.hpp"
#include "base/parallel.hpp"
#include "base/vectorize.hpp"
#include "identify/state_space/sensitivity.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {
namespace {

constexpr int kShares = 4;       // Of the segments, each summed by one thread.
constexpr int kGramBatch = 192;  // Rows of the Jacobian that are multiplied at once.
// The gradient uses every error, but neighbouring rows of the Jacobian are so alike that the
// Hessian needs only this many for each parameter.
constexpr int kHessianRows = 24;
constexpr double kLost = 100;  // In spreads. The derivatives of a rollout so far off mean nothing.

// Steps a model, and gives the step's Jacobian.
class Evaluator {
 public:
  explicit Evaluator(const StateSpace& model)
      : map(model.map.view()),
        jacobian(map.states, map.variables()),
        lifting_(model.lifting.view()),
        memory_(runtime::NonlinearStep<double>::memory_size(map, lifting_)) {}

  runtime::NonlinearStep<double> step() { return {map, lifting_, memory_.data()}; }

  runtime::NonlinearMap<double> map;
  Matrix jacobian;

 private:
  runtime::Lifting<double> lifting_;
  Vector memory_;
};

// How many steps from `start` pass before a small error has been amplified too much or,
// if it `watches`, before the model's own rollout goes astray.
int predictable_steps(Evaluator& model, const Vector& gain, const Run& run, int start, int most,
                      bool watches) {
  const int n = model.map.states;
  Vector next(n);
  Vector own(run.x.row(start).begin(), run.x.row(start).end());
  Matrix error = Matrix::diagonal(reciprocal(Values(gain).first(n)));
  Matrix later = error;
  for (int k = 0; k < most; ++k) {
    model.step().advance(run.x.row(start + k).data(), run.u.row(start + k).data(), next.data());
    model.step().differentiate(model.jacobian.data());
    for (int i = 0; i < n; ++i) {
      runtime::fill(&later(i, 0), n, 0.0);
      runtime::add_rows(&model.jacobian(i, 0), n, error.data(), n, n, &later(i, 0));
      for (int j = 0; j < n; ++j) {
        if (!(std::abs(later(i, j)) * gain[i] < tuning::kMostAmplification)) return k + 1;
      }
    }
    std::swap(error, later);
    if (!watches) continue;
    model.step().advance(own.data(), run.u.row(start + k).data(), own.data());
    for (int i = 0; i < n; ++i) {
      if (!(std::abs(own[i] - run.x(start + k + 1, i)) * gain[i] < tuning::kAstray))
        return std::max(k, 1);
    }
  }
  return most;
}

ErrorSums no_errors(int outputs) {
  const Matrix zeros(kRanges, outputs);
  return {zeros, zeros, zeros, zeros};
}

void add_sums(const ErrorSums& part, ErrorSums& total) {
  total.samples += part.samples;
  total.absolute += part.absolute;
  total.huber += part.huber;
  total.squares += part.squares;
}

// Follows segments. With `Derivatives`, each state carries its sensitivity to the parameters.
template <bool Derivatives>
class Follower {
 public:
  Follower(const StateSpace& model, const MarkedRuns& data, int held_out, const Matrix& thresholds)
      : errors{no_errors(model.outputs()), no_errors(model.outputs())},
        model_(model),
        data_(data),
        held_out_(held_out),
        thresholds_(thresholds),
        evaluator_(model),
        n_(model.states()),
        p_(model.outputs()),
        error_(p_) {}

  void prepare_derivatives(const Matrix& weights, int hessian_stride) {
    weights_ = weights;
    hessian_stride_ = hessian_stride;
    for (int i = 0; i < n_; ++i) {
      for (int t = model_.map.row_starts[i]; t < model_.map.row_starts[i + 1]; ++t) {
        if (model_.is_free(t)) free_terms_.push_back({i, model_.map.entries[t]});
      }
    }
    observer_at_ = count(free_terms_) + count(model_.map.unit_weights);
    feedthrough_at_ = observer_at_ + (model_.filters ? n_ * p_ : 0);
    size_ = feedthrough_at_ + count(model_.feedthrough);
    equations = {Matrix(size_, size_), Matrix(size_, 1)};
    batch_ = Matrix(kGramBatch, size_);
    spare_ = Sensitivity(n_, size_);
    slopes_ = Sensitivity(p_, size_);
    gradient_ = Sensitivity(1, size_);
    unit_slopes_ = Matrix(n_, model_.units());
  }

  void follow(const Segment& segment) {
    run_ = &data_.runs[segment.span.run];
    fold_ = &data_.fold[segment.span.run];
    const int first = segment.span.start;
    const auto judged = fold_->begin() + first + segment.warm_up + 1;
    if (Derivatives && std::all_of(judged, fold_->begin() + first + segment.span.steps + 1,
                                   [&](int f) { return f == held_out_; }))
      return;

    const Values start = run_->x.row(first).first(n_);
    State estimate{{start.begin(), start.end()}, Sensitivity(n_, size_)};
    if (first == 0 && n_ > p_) settle(estimate, std::min(kSettlingSteps, segment.span.steps / 3));
    State rollout;
    auto branch = segment.branches.begin();
    for (int k = first; k < first + segment.span.steps; ++k) {
      for (; branch != segment.branches.end() && branch->start == k; ++branch) {
        rollout = estimate;
        for (int j = k; j < k + branch->steps; ++j) {
          advance(rollout, j, j + 1);
          judge(j + 1, branch->range);
        }
      }
      advance(estimate, k, k + 1);
      if (k >= first + segment.warm_up) judge(k + 1, kOneStep);
      correct(estimate);
    }
    for (int j = 0; j < size_; ++j) equations.gradient(j, 0) += gradient_.row(0)[j];
    gradient_.clear();
  }

  void flush() {
    add_gram(filled_ == kGramBatch ? batch_ : row_range(batch_, 0, filled_), equations.hessian);
    filled_ = 0;
  }

  PredictionErrors errors;
  NormalEquations equations;

 private:
  struct State {
    Vector s;
    Sensitivity sensitivity;
  };

  struct FreeTerm {
    int row;
    int entry;
  };

  // From sample k to sample `next`, whose error is left in `error_` and its derivatives in
  // `slopes_`.
  void advance(State& state, int k, int next) {
    vectorized<Derivatives ? 64 : 32>([&](auto) { take_step(state, k, next); });
  }

  void take_step(State& state, int k, int next) {
    runtime::NonlinearStep<double> step = evaluator_.step();
    step.advance(state.s.data(), run_->u.row(k).data(), state.s.data());
    if constexpr (Derivatives) propagate(step, state);
    for (int i = 0; i < p_; ++i) {
      error_[i] = state.s[i] - run_->x(next, i);
      if constexpr (Derivatives) slopes_.copy_row(i, state.sensitivity, i);
      for (int j = 0; j < model_.feedthrough.cols(); ++j) {
        const double jump = run_->u(next, j) - run_->u(k, j);
        error_[i] += model_.feedthrough(i, j) * jump;
        if constexpr (Derivatives)
          slopes_.row(i)[feedthrough_at_ + i * model_.feedthrough.cols() + j] +=
              static_cast<float>(jump);
      }
    }
  }

  // As `Stepper::settle` does, but in fewer steps on a short run, which would mostly be spent here.
  void settle(State& state, int steps) {
    std::fill(state.s.begin() + p_, state.s.end(), 0.0);
    for (int step = 0; step < steps; ++step) {
      advance(state, 0, 0);
      correct(state);
    }
  }

  void propagate(runtime::NonlinearStep<double>& step, State& state) {
    const runtime::NonlinearMap<double>& f = evaluator_.map;
    step.differentiate(evaluator_.jacobian.data(), unit_slopes_.data());
    for (int i = 0; i < n_; ++i) {
      spare_.set_combination(i, &evaluator_.jacobian(i, 0), state.sensitivity, n_);
      for (int a = 0; a <= f.arguments() && f.units > 0; ++a) {
        if (contains(model_.map.angles, a)) continue;
        const double argument = a < f.arguments() ? step.pool()[f.scaled_at() + a] : 1;
        const double* __restrict slopes = &unit_slopes_(i, 0);
        float* __restrict to = spare_.row(i) + a * f.units;
        for (int j = 0; j < f.units; ++j) to[j] += static_cast<float>(argument * slopes[j]);
      }
    }
    int parameter = count(model_.map.unit_weights);
    for (const FreeTerm& term : free_terms_)
      spare_.row(term.row)[parameter++] += static_cast<float>(step.pool()[term.entry]);
    std::swap(spare_, state.sensitivity);
  }

  void correct(State& state) {
    for (int i = 0; i < n_; ++i) {
      for (int j = 0; j < p_; ++j) {
        const double gain = model_.observer(i, j);
        state.s[i] -= gain * error_[j];
        if constexpr (Derivatives) {
          if (gain != 0)
            vectorized<64>([&](auto) { state.sensitivity.add_row(i, -gain, slopes_, j); });
          if (model_.filters)
            state.sensitivity.row(i)[observer_at_ + i * p_ + j] -= static_cast<float>(error_[j]);
        }
      }
    }
  }

  void judge(int k, Range range) {
    const bool held = (*fold_)[k] == held_out_;
    if (Derivatives && held) return;
    ErrorSums& sums = held ? errors.held_out : errors.training;
    const bool in_hessian = Derivatives && ++judged_ % hessian_stride_ == 0;
    for (int i = 0; i < p_; ++i) {
      const bool lost = !(std::abs(error_[i]) < kLost * data_.spread[i]);
      // A model that clips passes a limit by one step's motion at most.
      const bool excused =
          (std::isfinite(model_.map.lower[i]) || std::isfinite(model_.map.upper[i])) &&
          data_.limits.excuses(i, run_->x(k, i), error_[i]);
      const double size = lost ? kLost * data_.spread[i] : excused ? 0 : std::abs(error_[i]);
      const double threshold = thresholds_.empty() ? 1 : thresholds_(range, i);
      // The smooth form of Huber's loss, whose slope is error · damping.
      const double damping = 1 / std::sqrt(1 + size * size / (threshold * threshold));
      if constexpr (Derivatives) {
        if (!lost && !excused) add_error(i, weights_(range, i) * damping, in_hessian);
      } else {
        sums.samples(range, i) += 1;
        sums.absolute(range, i) += size;
        sums.huber(range, i) += size * size * damping / (1 + damping);
        sums.squares(range, i) += std::min(size * size, data_.spread[i] * data_.spread[i]);
      }
    }
  }

  void add_error(int output, double weight, bool in_hessian) {
    const float* slope = slopes_.row(output);
    vectorized<64>([&](auto) { gradient_.add_row(0, weight * error_[output], slopes_, output); });
    if (!in_hessian) return;
    const double scale = std::sqrt(weight * hessian_stride_);
    double* row = &batch_(filled_, 0);
    vectorized([&](auto) {
      std::transform(slope, slope + size_, row, [scale](float x) { return scale * x; });
    });
    if (++filled_ == kGramBatch) flush();
  }

  const StateSpace& model_;
  const MarkedRuns& data_;
  int held_out_;
  const Matrix& thresholds_;
  Evaluator evaluator_;
  int n_;
  int p_;
  Vector error_;
  const Run* run_ = nullptr;
  const std::vector<int>* fold_ = nullptr;

  Matrix weights_;
  int hessian_stride_ = 1;
  std::vector<FreeTerm> free_terms_;
  int observer_at_ = 0;
  int feedthrough_at_ = 0;
  int size_ = 0;
  Sensitivity spare_;
  Sensitivity slopes_;
  Sensitivity gradient_;  // Of the present segment.
  Matrix unit_slopes_;
  Matrix batch_;
  int filled_ = 0;
  int judged_ = 0;
};

template <class Follower>
void follow_share(Follower& follower, const std::vector<Segment>& segments, int share) {
  for (int s = share; s < count(segments); s += kShares) {
    checkpoint();
    follower.follow(segments[s]);
  }
}

}  // namespace

std::vector<Segment> plan_segments(const StateSpace& model, const Runs& runs,
                                   const SegmentOptions& options) {
  const int horizon = options.horizon;
  const int length = std::max(tuning::kLongRollout, horizon);
  // Few data are followed in whole runs, so that slow hidden states are estimated as in use.
  const int piece = total_samples(runs) < tuning::kFewForOneFold ? tuning::kFewForOneFold : length;
  const double share = options.samples / static_cast<double>(total_samples(runs));
  std::vector<Segment> segments;
  double owed = piece;
  for (int r = 0; r < count(runs); ++r) {
    const int skip = std::min(options.warm_up, runs[r].samples() / 4);
    const std::int64_t steps = runs[r].samples() - 1 - skip;
    const std::int64_t parts = (steps + piece - 1) / piece;
    for (int part = 0; part < parts; ++part) {
      const int first = skip + static_cast<int>(part * steps / parts);
      const int judged = skip + static_cast<int>((part + 1) * steps / parts) - first;
      owed += share * judged;
      if (owed < judged) continue;
      owed -= judged;
      const int warm_up = part == 0 || skip == 0 ? skip : tuning::kMidRunWarmUp;
      segments.push_back({{r, first - warm_up, warm_up + judged}, warm_up});
    }
  }

  parallel_for(count(segments), [&](int s) {
    Segment& segment = segments[s];
    Evaluator evaluator(model);
    // Hidden states have no logged values to compare with.
    const bool watches = !options.for_judging && !model.is_linear() && model.hidden() == 0;
    const int first = segment.span.start + segment.warm_up;
    const int end = segment.span.start + segment.span.steps;
    for (const Range range : {kHorizon, kLong}) {
      for (int k = first; k < end;) {
        const int limit = std::min(end - k, range == kHorizon ? horizon : length);
        const int steps =
            predictable_steps(evaluator, model.map.gain, runs[segment.span.run], k, limit, watches);
        if (range == kHorizon || steps > 2 * horizon) segment.branches.push_back({k, steps, range});
        k += steps;
      }
    }
    std::stable_sort(segment.branches.begin(), segment.branches.end(),
                     [](const auto& a, const auto& b) { return a.start < b.start; });
  });
  return segments;
}

PredictionErrors PredictionError::evaluate(const StateSpace& model,
                                           const Matrix& thresholds) const {
  std::array<PredictionErrors, kShares> parts;
  parallel_for(kShares, [&](int share) {
    Follower<false> follower(model, data_, held_out_, thresholds);
    follow_share(follower, segments_, share);
    parts[share] = std::move(follower.errors);
  });
  for (int share = 1; share < kShares; ++share) {
    add_sums(parts[share].training, parts[0].training);
    add_sums(parts[share].held_out, parts[0].held_out);
  }
  return std::move(parts[0]);
}

NormalEquations PredictionError::linearize(const StateSpace& model, const Matrix& thresholds,
                                           const Matrix& weights) const {
  int errors = 0;
  for (const Segment& segment : segments_) {
    errors += segment.span.steps;
    for (const Segment::Branch& branch : segment.branches) errors += branch.steps;
  }
  constexpr int kFewestRows = 3000;
  const int rows = std::max(kFewestRows, kHessianRows * model.parameters());
  // Odd, so that it does not fall in step with the rollouts' lengths.
  const int stride = errors * model.outputs() / rows / 2 * 2 + 1;

  std::array<NormalEquations, kShares> parts;
  parallel_for(kShares, [&](int share) {
    Follower<true> follower(model, data_, held_out_, thresholds);
    follower.prepare_derivatives(weights, stride);
    follow_share(follower, segments_, share);
    follower.flush();
    parts[share] = std::move(follower.equations);
  });
  for (int share = 1; share < kShares; ++share) {
    parts[0].hessian += parts[share].hessian;
    parts[0].gradient += parts[share].gradient;
  }
  return std::move(parts[0]);
}

std::vector<double*> parameters_of(StateSpace& model) {
  std::vector<double*> parameters;
  const auto add = [&](Matrix& matrix) {
    for (double& value : matrix.values()) parameters.push_back(&value);
  };
  add(model.map.unit_weights);
  for (int t = 0; t < count(model.map.entries); ++t) {
    if (model.is_free(t)) parameters.push_back(&model.map.coefficients[t]);
  }
  if (model.filters) add(model.observer);
  add(model.feedthrough);
  return parameters;
}

}  // namespace keedmd::detail
