#include "identify/state_space/likelihood/follower.hpp"

#include <algorithm>
#include <cmath>

#include "base/cancellation.hpp"
#include "base/vectorize.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

constexpr int kGramBatch = 192;  // Rows of the Jacobian that are multiplied at once.
constexpr double kLost = 100;    // The derivatives of a prediction so far off mean nothing.

// Only the derivatives are long enough to gain from wide vectors.
template <bool Derivatives, class Body>
void on_vectors(const Body& body) {
  if constexpr (Derivatives) {
    vectorized<64>(body);
  } else {
    body(0);
  }
}

}  // namespace

Follower::Follower(const StateSpace& model, const Records& records, const SteadyKalman& filter,
                   int held_out, const Linearization* linearization, const Factors& extra)
    : equations(model, records, extra),
      scatter(model.outputs, model.outputs),
      squares(2, model.outputs),
      samples(2, model.outputs),
      model_(model),
      records_(records),
      filter_(filter),
      held_out_(held_out),
      linearization_(linearization),
      n_(model.states),
      p_(model.outputs),
      linear_(model.is_linear()),
      white_(whitener(filter.innovation, 0)),
      column_(model.parameters.size(), -1),
      weights_(model.units()),
      error_(p_),
      whitened_(p_),
      jacobian_(n_ * n_),
      rows_(n_),
      shares_(p_) {
  for (int i = 0; i < count(model.parameters); ++i) {
    if (model.parameters[i].role == Parameter::feedthrough) feedthrough_.push_back(i);
  }
  if (model.at_rest) {
    const int moving = n_ - model.loads;
    equations.differentiate();
    Matrix A(n_, moving);
    for (int i = 0; i < n_; ++i) std::copy_n(equations.jacobian().row(i), moving, &A(i, 0));
    const Matrix identity = Matrix::identity(moving);
    settling_ = solve(identity - row_range(model.summed(A), 0, moving), identity);
  }
  if (linearization == nullptr) return;
  for (int c = 0; c < count(linearization->free); ++c) {
    const int i = linearization->free[c];
    const Parameter& p = model.parameters[i];
    column_[i] = c;
    if (p.role == Parameter::term) terms_.push_back({c, p.row, equations.entry(i)});
    if (p.role == Parameter::weight) weights_[p.row].push_back({c, p.row, equations.entry(i)});
  }
  width_ = count(linearization->free) + n_ + records.inputs();
  spare_ = Sensitivity(n_, width_);
  slopes_ = Sensitivity(p_, width_);
  row_ = Sensitivity(1, width_);
  batch_ = Matrix(kGramBatch, width_ + 1);
  if (linear_) compress_jacobian();
}

void Follower::compress_jacobian() {
  equations.differentiate();
  for (int i = 0; i < n_; ++i) {
    const float* row = equations.jacobian().row(i);
    Share* to = &jacobian_[i * n_];
    for (int j = 0; j < n_; ++j) {
      *to = {j, row[j]};
      to += row[j] != 0 ? 1 : 0;
    }
    rows_[i] = {&jacobian_[i * n_], to};
  }
}

void Follower::propagate(State& state, int k) {
  if (!linear_) compress_jacobian();
  const Vector& pool = equations.pool();
  const Sensitivity& jacobian = equations.jacobian();
  const int taps = count(model_.taps);
  for (int i = 0; i < n_; ++i) {
    spare_.set_combination(i, rows_[i], state.sensitivity);
    float* to = spare_.row(i);
    for (int u = 0; u < count(weights_); ++u) {
      const float slope = jacobian.row(i)[n_ + taps + u];
      if (slope == 0) continue;
      for (const Direct& w : weights_[u]) to[w.column] += slope * static_cast<float>(pool[w.entry]);
    }
  }
  for (const Direct& term : terms_)
    spare_.row(term.row)[term.column] += static_cast<float>(pool[term.entry]);
  for (int j = 0; j < taps; ++j) {
    const Tap& tap = model_.taps[j];
    const float unlogged = k < tap.lag ? 1.0F : tap.averaged && k == tap.lag ? 0.5F : 0.0F;
    for (int i = 0; i < n_ && unlogged > 0; ++i)
      spare_.row(i)[width_ - records_.inputs() + tap.input] += unlogged * jacobian.row(i)[n_ + j];
  }
  for (const Sum& sum : model_.sums) spare_.add_row(sum.to, sum.factor, spare_, sum.from);
  std::swap(spare_, state.sensitivity);
}

template <bool Derivatives>
void Follower::advance(State& state, int k) {
  equations.read_taps(*run_, k, start_.subspan(n_));
  equations.advance(state.s.data());
  if constexpr (Derivatives) vectorized<64>([&](auto) { propagate(state, k); });
}

// Two steps of Newton's method, under the inputs before the run. The second starts at the answer,
// which makes its derivatives exact.
template <bool Derivatives>
void Follower::come_to_rest(State& state) {
  for (int step = 0; step < 2; ++step) {
    State change = state;
    advance<Derivatives>(change, -1);
    for (int j = 0; j < settling_.rows(); ++j) {
      change.s[j] -= state.s[j];
      if constexpr (Derivatives) change.sensitivity.add_row(j, -1, state.sensitivity, j);
    }
    for (int i = 0; i < settling_.rows(); ++i) {
      for (int j = 0; j < settling_.rows(); ++j) {
        state.s[i] += settling_(i, j) * change.s[j];
        if constexpr (Derivatives)
          state.sensitivity.add_row(i, settling_(i, j), change.sensitivity, j);
      }
    }
  }
}

// Leaves prediction − measurement in `error_`, and its derivatives in `slopes_`.
template <bool Derivatives>
void Follower::compare(const State& state, int k) {
  for (int i = 0; i < p_; ++i) {
    error_[i] = state.s[i] - run_->x(k, i);
    if constexpr (Derivatives) slopes_.copy_row(i, state.sensitivity, i);
  }
  for (const int i : feedthrough_) {
    const Parameter& d = model_.parameters[i];
    const double jump = run_->u(k, d.column) - run_->u(std::max(0, k - 1), d.column);
    error_[d.row] += d.value * jump;
    if (Derivatives && column_[i] >= 0) slopes_.row(d.row)[column_[i]] += static_cast<float>(jump);
  }
  for (int i = 0; i < p_; ++i) {
    const bool excused = model_.clipped && records_.limits.excuses(i, run_->x(k, i), error_[i]);
    if (!excused && std::abs(error_[i]) < kLost) continue;
    error_[i] = excused ? 0 : kLost;
    if constexpr (Derivatives) slopes_.clear_row(i);
  }
}

// Returns the weight that Student's distribution gives the error.
template <bool Derivatives>
double Follower::judge_step(int k) {
  if (records_.fold[span_.run][k] == held_out_) return 0;
  constexpr double kNu = tuning::kDegreesOfFreedom;
  double distance = 0;
  for (int i = 0; i < p_; ++i) {
    whitened_[i] = 0;
    for (int j = 0; j < p_; ++j) whitened_[i] += white_(i, j) * error_[j];
    distance += whitened_[i] * whitened_[i];
  }
  const double weight = (kNu + p_) / (kNu + distance);
  ++counted;
  if constexpr (Derivatives) {
    for (int i = 0; i < p_; ++i) {
      for (int j = 0; j < p_; ++j) {
        scatter(i, j) += weight * whitened_[i] * whitened_[j];
        shares_[j] = {j, white_(i, j)};
      }
      row_.set_combination(0, std::span(shares_).first(i + 1), slopes_);  // It is triangular.
      add_row(row_.row(0), whitened_[i], weight);
    }
  } else {
    deviance += (kNu + p_) / 2 * std::log(1 + distance / kNu);
  }
  return weight;
}

template <bool Derivatives>
void Follower::judge_rollout(int k, int range) {
  if (records_.fold[span_.run][k] == held_out_) return;
  for (int i = 0; i < p_; ++i) {
    // Huber's (1964) loss in its smooth form, so that no one rollout that goes astray decides.
    const double root = std::sqrt(1 + std::pow(error_[i] / records_.spread[i], 2));
    if constexpr (Derivatives) {
      add_row(slopes_.row(i), error_[i], linearization_->weights(range, i) / root);
    } else {
      squares(range, i) += 2 * error_[i] * error_[i] / (1 + root);
      samples(range, i) += 1;
    }
  }
}

template <bool Derivatives>
void Follower::correct(State& state) {
  for (int i = 0; i < n_; ++i) {
    const Values gain = filter_.gain.row(i);
    for (int j = 0; j < p_; ++j) state.s[i] -= gain[j] * error_[j];
    if constexpr (Derivatives) {
      for (int j = 0; j < p_; ++j) shares_[j] = {j, gain[j]};
      row_.set_combination(0, shares_, slopes_);
      state.sensitivity.add_row(i, -1, row_, 0);
      for (int j = 0; j < p_; ++j) shares_[j] = {i * p_ + j, error_[j]};
      row_.set_combination(0, shares_, linearization_->gain);
      state.sensitivity.add_row(i, -1, row_, 0);
    }
  }
}

void Follower::add_row(const float* slopes, double error, double weight) {
  const double scale = std::sqrt(weight);
  double* row = &batch_(filled_, 0);
  for (int j = 0; j < width_; ++j) row[j] = scale * slopes[j];
  row[width_] = scale * error;
  if (++filled_ == kGramBatch) flush();
}

[[gnu::noinline]] void Follower::flush() {
  add_gram(filled_ == kGramBatch ? batch_ : row_range(batch_, 0, filled_), gram);
  filled_ = 0;
  checkpoint();
}

template <bool Derivatives>
void Follower::run(std::span<const Likelihood::Branch> branches, const Visitor& visit) {
  State estimate{{start_.begin(), start_.begin() + n_}, Sensitivity(n_, width_)};
  for (int i = 0; i < n_ && Derivatives; ++i)
    estimate.sensitivity.row(i)[count(linearization_->free) + i] = 1;
  if (model_.at_rest) come_to_rest<Derivatives>(estimate);
  State rollout;
  Vector visited;
  auto branch = branches.begin();
  for (int k = span_.start; k <= span_.start + span_.steps; ++k) {
    double weight = 0;
    on_vectors<Derivatives>([&](auto) {
      compare<Derivatives>(estimate, k);
      weight = judge_step<Derivatives>(k);
      correct<Derivatives>(estimate);
    });
    for (; branch != branches.end() && branch->start == k; ++branch) {
      rollout = estimate;
      for (int j = k; j < k + branch->steps; ++j) {
        advance<Derivatives>(rollout, j);
        on_vectors<Derivatives>([&](auto) {
          compare<Derivatives>(rollout, j + 1);
          judge_rollout<Derivatives>(j + 1, branch->range);
        });
      }
    }
    if (visit) visited = estimate.s;
    advance<Derivatives>(estimate, k);
    if (visit) visit(k, visited, weight, error_);
  }
}

void Follower::follow(int segment, std::span<const Likelihood::Branch> branches,
                      const Visitor& visit) {
  const FlushSubnormals flush_subnormals;
  span_ = records_.segments[segment];
  run_ = &records_.runs[span_.run];
  start_ = model_.starts[segment];
  if (linearization_ == nullptr) return run<false>(branches, visit);
  gram = Matrix(width_ + 1, width_ + 1);
  run<true>(branches, visit);
  flush();
}

}  // namespace keedmd::detail
