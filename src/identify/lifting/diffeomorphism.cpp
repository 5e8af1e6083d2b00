#include "identify/lifting/diffeomorphism.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "base/vectorize.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "model/model_data.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

// Each step's midpoint and slope, with the input that was held over it. A central difference would
// mix two inputs.
struct Steps {
  Steps(const Runs& runs, int n, double dt, int most) : spans(some_windows(runs, 1, most)) {
    const Matrix before = gather(runs, spans, &Run::x, 0, n);
    const Matrix after = gather(runs, spans, &Run::x, 1, n);
    x = 0.5 * (before + after);
    slope = (1 / dt) * (after - before);
    u = gather(runs, spans, &Run::u, 0, runs.front().u.cols());
  }

  std::vector<Span> spans;
  Matrix x;
  Matrix slope;
  Matrix u;
};

ConjugacyProblem in_scaled_units(const Matrix& x, const Matrix& d, const Matrix& e,
                                 const Matrix& closed, const Vector& scale) {
  const Vector inverse = reciprocal(scale);
  return {
      scaled({}, side_by_side(side_by_side(x, d), e), joined(joined(inverse, inverse), inverse)),
      {scaled(inverse, closed, scale), scale}};
}

// Kingma and Ba (2015), with their default rates of forgetting.
class Adam {
 public:
  explicit Adam(std::size_t size) : mean_(size), square_(size) {}

  void update(const std::vector<float>& gradient, double rate, std::vector<float>& weights) {
    ++steps_;
    const auto reach = static_cast<float>(rate / (1 - std::pow(kMemory, steps_)));
    const auto unbias = static_cast<float>(1 / (1 - std::pow(kLongMemory, steps_)));
    vectorized<64>([&](auto) {
      for (std::size_t i = 0; i < weights.size(); ++i) {
        mean_[i] = kMemory * mean_[i] + (1 - kMemory) * gradient[i];
        square_[i] = kLongMemory * square_[i] + (1 - kLongMemory) * gradient[i] * gradient[i];
        weights[i] -= reach * mean_[i] / (std::sqrt(unbias * square_[i]) + 1e-8F);
      }
    });
  }

 private:
  static constexpr float kMemory = 0.9F;
  static constexpr float kLongMemory = 0.999F;
  std::vector<float> mean_;
  std::vector<float> square_;
  int steps_ = 0;
};

// A part of each batch, for one thread.
struct Shard {
  NetworkBatch<float> batch;
  int samples;
  Random random;
  std::vector<float> gradient;
  double loss = 0;
};

}  // namespace

Matrix closed_loop_motion(const Runs& runs, const Nominal& nominal, double dt, int most) {
  const Steps steps(runs, nominal.A.rows(), dt, most);
  const Matrix v = steps.u - times_transposed(steps.x, nominal.K);
  return side_by_side(steps.x, steps.slope - times_transposed(v, nominal.B));
}

ConjugacyProblem any_input_problem(const Runs& runs, const Nominal& nominal, double dt,
                                   const Vector& scale, double penalty) {
  const int n = count(scale);
  const Matrix motion = closed_loop_motion(runs, nominal, dt, tuning::kSelectionSamples);
  const Matrix x = column_range(motion, 0, n);
  const Matrix d = column_range(motion, n, n);
  const Matrix closed = closed_loop(nominal);
  ConjugacyProblem problem = in_scaled_units(x, d, d - times_transposed(x, closed), closed, scale);
  // The floor keeps a plant that is already linear from having its rounding errors learned.
  const auto mean_square = [&](int first) {
    const Matrix part = column_range(problem.samples, first, n);
    return dot(part.values(), part.values()) / part.rows();
  };
  problem.loss.weights.assign(n, 1 / std::sqrt(mean_square(2 * n) + 1e-6 * mean_square(n)));
  problem.loss.size_penalty = penalty / n;
  return problem;
}

ConjugacyProblem paper_problem(const Runs& runs, const Nominal& nominal, double dt,
                               const Vector& scale, double alpha) {
  const int n = count(scale);
  const Steps steps(runs, n, dt, tuning::kSelectionSamples);
  const Matrix closed = closed_loop(nominal);
  Matrix reference(steps.x.rows(), n);
  for (int k = 0; k < reference.rows(); ++k) {
    const Matrix& logged = runs[steps.spans[k].run].reference;
    if (!logged.empty()) set_block(reference, k, 0, row_range(logged, steps.spans[k].start, 1));
  }
  const Matrix e = steps.slope - times_transposed(steps.x, closed) +
                   times_transposed(reference, nominal.B * nominal.K);
  ConjugacyProblem problem = in_scaled_units(steps.x, steps.slope, e, closed, scale);
  problem.loss.jacobian_weights =
      scaled(scale, Matrix(n, n, Vector(n * n, std::sqrt(alpha))), reciprocal(scale));
  return problem;
}

TrainedNetwork train_network(const ConjugacyProblem& problem, const NetworkOptions& options,
                             std::uint64_t seed, Progress& progress, const Validation& validation) {
  constexpr int kShardSamples = 64;
  const NetworkShape shape(problem.loss.A.rows(), options.hidden_layers,
                           options.width.value_or(tuning::kNetworkWidth));
  Random random(seed, 0);
  const Vector initial = shape.random_weights(random);
  std::vector<float> weights(initial.begin(), initial.end());
  std::vector<Shard> shards;
  for (int first = 0; first < options.batch; first += kShardSamples) {
    const int samples = std::min(kShardSamples, options.batch - first);
    shards.push_back({{shape, problem.loss, samples}, samples, Random(seed, 1 + first), weights});
  }

  Adam adam(weights.size());
  std::vector<float> gradient(weights.size());
  const int stretch = (options.steps + 49) / 50;
  Vector losses;
  const auto network = [&] {
    const Vector trained(weights.begin(), weights.end());
    if (!all_finite(trained))
      fail("the network's training diverged; lower its rate of {}", options.rate);
    return shape.finish(trained, problem.loss.jacobian_weights.empty());
  };
  Network best;
  double least_error = kInfinity;
  int next_validation = tuning::kFirstValidation;
  for (int step = 0; step < options.steps; ++step) {
    parallel_for(count(shards), [&](int s) {
      Shard& shard = shards[s];
      for (int i = 0; i < shard.samples; ++i) {
        shard.batch.set(i, problem.samples.row(shard.random.below(problem.samples.rows())));
      }
      shard.loss = shard.batch.evaluate(weights.data(), shard.gradient.data());
    });
    const int length = std::min(stretch, options.steps - step / stretch * stretch);
    if (step % stretch == 0) losses.push_back(0);
    progress.advance(1.0 / options.steps);
    std::fill(gradient.begin(), gradient.end(), 0.0F);
    for (const Shard& shard : shards) {
      const double share = 1.0 * shard.samples / options.batch;
      runtime::add_scaled(static_cast<float>(share), shard.gradient.data(), count(gradient),
                          gradient.data());
      losses.back() += share * shard.loss / length;
    }
    const double decay = 0.5 * (1 + std::cos(std::numbers::pi * step / options.steps));
    adam.update(gradient, options.rate * decay, weights);
    if (!validation || step + 1 < std::min(next_validation, options.steps)) continue;
    next_validation *= 2;
    const double error = validation(network());
    if (best.weights.empty() || error < tuning::kChance * least_error + tuning::kErrorFloor)
      best = network();
    least_error = std::min(least_error, error);
  }
  return {validation ? best : network(), losses};
}

}  // namespace keedmd::detail
