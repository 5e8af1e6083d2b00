#include "model/stepper.hpp"

#include <algorithm>

#include "base/vectorize.hpp"
#include "model/reach.hpp"

namespace keedmd::detail {

Stepper::Stepper(const ModelData& model)
    : model_(model),
      map_(model.nonlinear.view()),
      lifting_(model.lifting.view()),
      memory_(std::max(runtime::NonlinearStep<double>::memory_size(map_, lifting_),
                       lifting_.scratch_size())),
      lifted_(lifting_.size()),
      next_(lifting_.size()) {}

void Stepper::advance(std::span<double> s, Values u) {
  vectorized([&](auto) {
    if (map_.states > 0) {
      runtime::NonlinearStep<double>(map_, lifting_, memory_.data())
          .advance(s.data(), u.data(), s.data());
      return;
    }
    runtime::lift(lifting_, s.data(), lifted_.data(), memory_.data());
    runtime::advance(model_.lifted_dynamics(), lifted_.data(), u.data(), next_.data());
    std::copy_n(next_.data(), s.size(), s.data());
  });
}

void Stepper::differentiate(Matrix& jacobian) {
  if (reach_.empty()) reach_ = find_reach(map_);
  map_.reach = reach_.data();
  runtime::NonlinearStep<double>(map_, lifting_, memory_.data()).differentiate(jacobian.data());
}

Runs acting_runs(Runs runs, const std::vector<int>& dead_time, const Matrix& feedthrough) {
  for (Run& run : runs) {
    for (int j = 0; j < count(dead_time); ++j) {
      for (int k = run.samples() - 1; k > 0; --k) {
        run.u(k, j) = run.u(std::max(0, k - dead_time[j]), j);
      }
    }
    for (int k = 1; k < run.samples() && !feedthrough.empty(); ++k) {
      runtime::add_scaled(-1.0, feedthrough_at(feedthrough, run.u, k).data(), feedthrough.rows(),
                          run.x.row(k).data());
    }
  }
  return runs;
}

Vector feedthrough_at(const Matrix& feedthrough, const Matrix& inputs, int k) {
  if (feedthrough.empty()) return {};
  return times(feedthrough,
               shifted(as_row(inputs.row(k)), inputs.row(std::max(0, k - 1)), -1).values());
}

}  // namespace keedmd::detail
