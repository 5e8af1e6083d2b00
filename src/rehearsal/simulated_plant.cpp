#include "rehearsal/simulated_plant.hpp"

#include <algorithm>

#include "data/columns.hpp"

namespace keedmd::detail {

SimulatedPlant::SimulatedPlant(const Model& model)
    : model_(model),
      data_(ModelData::of(model)),
      dead_time_(model.dead_time()),
      stepper_(data_),
      observer_(data_) {}

Plant SimulatedPlant::plant() {
  return {[this](Values state, Values u) { return step(state, u); }, model_.measured(),
          model_.inputs(), angle_indices(model_.columns())};
}

Vector SimulatedPlant::at_rest(Values y, Values u) {
  const Embedding& e = data_.embedding;
  const Vector& origin = data_.nominal.x_equilibrium;
  const Matrix held = shifted(as_row(u), data_.nominal.u_equilibrium, -1);
  Vector state(e.size());
  for (int i = 0; i < e.measured; ++i) state[i] = y[i] - origin[i];
  for (int i = e.states(); i < e.hidden_at(); ++i) {
    state[i] = i < e.past_inputs_at() ? state[i - e.measured]
                                      : held(0, (i - e.past_inputs_at()) % e.inputs);
  }
  observer_.settle(state, held.values());
  for (int i = 0; i < e.states(); ++i) state[i] = i < e.measured ? y[i] : state[i] + origin[i];
  for (int j = 0; j < e.inputs; ++j) state.insert(state.end(), dead_time_[j], u[j]);
  return state;
}

Vector SimulatedPlant::drift(Values y, Values u) {
  Vector next = step(at_rest(y, u), u);
  next.resize(y.size());
  for (int i = 0; i < count(y); ++i) next[i] -= y[i];
  return next;
}

Vector SimulatedPlant::step(Values state, Values u) {
  const Embedding& e = data_.embedding;
  Vector next(state.begin(), state.end());
  Vector acting(u.begin(), u.end());
  auto queue = next.begin() + e.size();  // Of each input, oldest first.
  for (int j = 0; j < e.inputs; queue += dead_time_[j++]) {
    if (dead_time_[j] > 0) {
      std::swap(acting[j], *queue);
      std::rotate(queue, queue + 1, queue + dead_time_[j]);
    }
    acting[j] -= data_.nominal.u_equilibrium[j];
  }
  for (int i = 0; i < e.states(); ++i) next[i] -= data_.nominal.x_equilibrium[i];
  stepper_.advance(std::span(next).first(e.size()), acting);
  for (int i = 0; i < e.states(); ++i) next[i] += data_.nominal.x_equilibrium[i];
  return next;
}

}  // namespace keedmd::detail
