#include "identify/state_space/state_space.hpp"

#include <algorithm>
#include <cmath>

#include "base/text.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

using SparseRow = NonlinearMap::Row;

// Moves every reference to the pool through `place`.
template <class Place>
std::vector<SparseRow> renumbered_rows(NonlinearMap& map, const Place& place) {
  for (int& factor : map.factors) factor = place(factor);
  for (int& entry : map.entries) entry = place(entry);
  return map.rows();
}

// The map on the whole extended state. The derived velocities and the past samples follow from the
// other entries, and nothing depends on them.
NonlinearMap on_extended_state(const StateSpace& model, const Embedding& e, double dt) {
  const int gap = e.hidden_at() - e.measured;
  const auto variable = [&](int i) { return i < e.measured ? i : i + gap; };
  NonlinearMap map = model.map;
  const int variables = count(map.gain);
  std::vector<SparseRow> rows = renumbered_rows(map, [&](int entry) {
    if (entry <= variables) return entry == 0 ? 0 : 1 + variable(entry - 1);
    return 1 + variables + gap + variable(entry - 1 - variables);
  });
  for (Vector* values : {&map.lower, &map.upper, &map.centre, &map.gain}) {
    values->insert(values->begin() + e.measured, gap, 0.0);
  }
  for (int& feature : map.borrowed) feature += gap;
  if (const Matrix& weights = model.map.unit_weights; !weights.empty()) {
    map.unit_weights = stacked({row_range(weights, 0, e.measured), Matrix(gap, weights.cols()),
                                row_range(weights, e.measured, weights.rows() - e.measured)});
  }

  rows.insert(rows.begin() + e.measured, gap, {});
  for (int i = e.measured; i < e.hidden_at(); ++i) {
    const int past_input = i - e.past_inputs_at();
    if (i < e.states()) {
      for (const auto& [entry, value] : rows[i - e.measured]) rows[i][entry] = value / dt;
      rows[i][1 + i - e.measured] -= 1 / dt;
    } else if (past_input < 0) {
      rows[i][1 + i - e.measured] = 1;
    } else {
      rows[i][1 + (past_input < e.inputs ? e.size() + past_input : i - e.inputs)] = 1;
    }
  }
  map.set_rows(rows);
  return map;
}

Matrix extended_observer(const StateSpace& model, const Embedding& e, double dt) {
  Matrix gain(e.size(), e.measured);
  const Matrix outputs = row_range(model.observer, 0, e.measured);
  set_block(gain, 0, 0, outputs);
  if (e.derive_velocity) set_block(gain, e.measured, 0, (1 / dt) * outputs);
  set_block(gain, e.hidden_at(), 0, row_range(model.observer, e.measured, e.hidden));
  return gain;
}

// A transition on [s, features] that ignores hidden states at the end of s, and leaves them at
// zero.
Matrix with_idle_states(const Matrix& transition, int multipliers, int at, int hidden) {
  const int lifted = transition.rows();
  const int inputs = transition.cols() - lifted * (1 + multipliers);
  const Matrix identity = Matrix::identity(lifted);
  const Matrix place = stacked(
      {row_range(identity, 0, at), Matrix(hidden, lifted), row_range(identity, at, lifted - at)});
  const Matrix rows = place * transition;
  Matrix result = side_by_side(times_transposed(column_range(rows, 0, lifted), place),
                               column_range(rows, lifted, inputs));
  for (int first = lifted + inputs; first < transition.cols(); first += lifted) {
    result = side_by_side(result, times_transposed(column_range(rows, first, lifted), place));
  }
  return result;
}

void become_linear(ModelData& model) {
  const int size = model.embedding.size();
  const int inputs = model.embedding.inputs;
  const Matrix tangent = model.nonlinear.tangent_at_origin(model.lifting.view());
  model.nonlinear = {};
  model.multipliers = 0;
  model.lifting = Lifting::identity(size, model.lifting.scale);
  model.lifting.constant = true;
  model.lifting.feature_names = {"1"};
  model.transition = Matrix(size + 1, size + 1 + inputs);
  set_block(model.transition, 0, 0, column_range(tangent, 1, size));
  set_block(model.transition, 0, size, column_range(tangent, 0, 1));
  set_block(model.transition, 0, size + 1, column_range(tangent, 1 + size, inputs));
  model.transition(size, size) = 1;
}

}  // namespace

double StateSpace::spectral_radius() const {
  return detail::spectral_radius(column_range(map.tangent_at_origin(lifting.view()), 1, states()));
}

int StateSpace::parameters() const {
  int free_terms = 0;
  for (int t = 0; t < count(map.entries); ++t) free_terms += is_free(t) ? 1 : 0;
  return count(map.unit_weights) + free_terms + (filters ? count(observer) : 0) +
         count(feedthrough);
}

void StateSpace::add_units(int units, int first_row, Random& random) {
  const auto f = map.view();
  std::vector<SparseRow> rows = renumbered_rows(
      map, [&](int entry) { return entry < f.products_at() ? entry : entry + units; });
  for (int i = first_row; i < states(); ++i) {
    for (int j = 0; j < units; ++j) rows[i][f.products_at() + j] = 0;
  }
  // The arguments lie within ±1, so each unit starts with its bend somewhere among the data.
  Matrix weights(f.arguments() + 1, units);
  const double spread = 2 / std::sqrt(f.arguments());
  for (int i = 0; i < f.arguments(); ++i) {
    // An angle enters by its sine and cosine alone.
    if (contains(map.angles, i)) continue;
    for (double& weight : weights.row(i)) weight = spread * random.normal();
  }
  for (double& bias : weights.row(f.arguments())) bias = random.uniform(-1, 1);
  map.unit_weights = f.units == 0 ? weights : side_by_side(map.unit_weights, weights);
  map.set_rows(rows);
}

void StateSpace::add_monomials(int degree) {
  const auto f = map.view();
  std::vector<SparseRow> rows = map.rows();
  std::vector<std::pair<int, int>> level;  // A monomial's entry, and that of its last factor.
  for (int i = 0; i < f.arguments(); ++i) {
    if (contains(map.angles, i)) continue;
    level.emplace_back(f.scaled_at() + i, f.scaled_at() + i);
    if (i >= f.variables()) continue;
    const double reach = tuning::clipping_reach(degree) / map.gain[i];
    map.lower[i] = std::max(map.lower[i], map.centre[i] - reach);
    map.upper[i] = std::min(map.upper[i], map.centre[i] + reach);
  }
  const auto variables = level;
  for (int d = 2; d <= degree; ++d) {
    for (const auto& [entry, last] : std::exchange(level, {})) {
      for (const auto& variable : variables) {
        if (variable.first < last) continue;
        level.emplace_back(map.view().pool_size(), variable.first);
        for (SparseRow& row : rows) row[level.back().first] = 0;
        map.factors.insert(map.factors.end(), {entry, variable.first});
      }
    }
  }
  map.set_rows(rows);
}

std::string StateSpace::describe() const {
  const auto f = map.view();
  Names parts{is_linear() ? "linear state space" : "nonlinear"};
  const auto add = [&](int number, const char* what) {
    if (number > 0) parts.push_back(counted(number, what));
  };
  add(hidden(), "hidden state");
  add(f.angles, "angle");
  add(f.borrowed, "lifted feature");
  add(f.products, "product");
  add(f.units, "tanh unit");
  if (filters) parts.emplace_back("observer");
  return join(parts);
}

ModelData assemble(const StateSpace& state_space, ModelData companion) {
  ModelData model = std::move(companion);
  Embedding& e = model.embedding;
  e.hidden = state_space.hidden();
  model.lifting.extended = e.size();
  model.transition = with_idle_states(model.transition, model.multipliers, e.hidden_at(), e.hidden);
  if (!model.dmdc.empty()) model.dmdc = with_idle_states(model.dmdc, 0, e.hidden_at(), e.hidden);
  model.nonlinear = on_extended_state(state_space, e, model.dt);
  if (state_space.filters) model.observer = extended_observer(state_space, e, model.dt);
  if (!model.feedthrough.empty()) model.feedthrough += state_space.feedthrough;
  if (state_space.is_linear()) become_linear(model);
  return model;
}

}  // namespace keedmd::detail
