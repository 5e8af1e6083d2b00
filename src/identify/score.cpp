#include "identify/score.hpp"

#include <cmath>

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {

Errors held_out_errors(const ModelData& model, const Runs& runs, int horizon, int relift,
                       int most) {
  const std::vector<Span> spans = some_windows(runs, horizon, most);
  return {squared_errors(model, runs, runs, spans, relift), count(spans)};
}

double charged(double error, int size) {
  return error * std::pow(tuning::kChance, std::log2(size));
}

bool loses_to_baseline(double error, double baseline) {
  return !(error <= std::max(tuning::kNoticeableError, baseline / std::sqrt(tuning::kMostOf)));
}

Score score_of(std::string name, const std::vector<Errors>& errors, const Vector& spread) {
  Errors total = errors.front();
  for (int i = 1; i < count(errors); ++i) {
    total.squares += errors[i].squares;
    total.windows += errors[i].windows;
  }
  Score score{std::move(name), rmse_of(total.squares, total.windows)};
  for (int i = 0; i < count(score.rmse); ++i) score.error += std::pow(score.rmse[i] / spread[i], 2);
  score.error = std::sqrt(score.error / count(score.rmse));
  return score;
}

}  // namespace keedmd::detail
