#include "identify/state_space/state_space.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/check.hpp"
#include "base/text.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

bool is_nonlinear(const Parameter& parameter) {
  const Factors& factors = parameter.factors;
  return parameter.role == Parameter::term &&
         (count(factors) > 1 || (!factors.empty() && factors[0].kind > Variable::tap));
}

// Whether a term outside the variable's own row has it as a factor.
bool is_read(const StateSpace& model, Variable variable) {
  return std::ranges::any_of(model.parameters, [&](const Parameter& p) {
    return p.role == Parameter::term && contains(p.factors, variable) &&
           (variable.kind != Variable::state || p.row != variable.index);
  });
}

// Closes the gap that a variable of this kind has left.
void renumber(StateSpace& model, Variable gone) {
  for (Parameter& p : model.parameters) {
    for (Variable& factor : p.factors) factor.index -= factor.kind == gone.kind && factor > gone;
    const bool counts_rows = (p.role == Parameter::weight) == (gone.kind == Variable::unit);
    p.row -= counts_rows && p.row > gone.index;
  }
}

void drop_load(StateSpace& model, int row) {
  std::set<int> columns;
  for (const Parameter& p : model.parameters) {
    if (p.role == Parameter::shock && p.row == row) columns.insert(p.column);
  }
  std::erase_if(model.parameters, [&](const Parameter& p) {
    return (p.role != Parameter::weight && p.row == row) ||
           (p.role == Parameter::loading && columns.contains(p.column));
  });
  renumber(model, {Variable::state, row});
  for (Vector& start : model.starts) start.erase(start.begin() + row);
  std::vector<int> rows = index_range(0, model.gain.rows());
  std::erase(rows, row);
  model.gain = picked_rows(model.gain, rows);
  if (!model.transition.empty())
    model.transition = transpose(picked_rows(transpose(picked_rows(model.transition, rows)), rows));
  --model.states;
  --model.loads;
}

}  // namespace

int StateSpace::units() const {
  int found = 0;
  for (const Parameter& p : parameters) {
    if (p.role == Parameter::weight) found = std::max(found, p.row + 1);
  }
  return found;
}

int StateSpace::shocks() const {
  int found = 0;
  for (const Parameter& p : parameters) {
    if (p.role == Parameter::shock) found = std::max(found, p.column + 1);
  }
  return found;
}

bool StateSpace::is_linear() const {
  return !clipped && std::ranges::none_of(parameters, is_nonlinear);
}

bool StateSpace::is_unstable() const {
  return spectral_radius(transition) > 1 + 1 / tuning::kSlowestMode;
}

std::string StateSpace::describe() const {
  std::set<Factors> products;
  std::set<int> angles;
  std::set<int> customs;
  for (const Parameter& p : parameters) {
    if (count(p.factors) > 1) products.insert(p.factors);
    for (const Variable& factor : p.factors) {
      if (factor.kind == Variable::sine || factor.kind == Variable::cosine)
        angles.insert(factor.index);
      if (factor.kind == Variable::custom) customs.insert(factor.index);
    }
  }
  Names parts{is_linear() ? "linear state space" : "nonlinear"};
  if (!family.empty()) parts.push_back(family);
  if (at_rest) parts.emplace_back("from rest");
  const auto add = [&](int number, const char* what) {
    if (number > 0) parts.push_back(counted(number, what));
  };
  add(hidden(), "hidden state");
  add(loads, "load");
  add(count(angles), "angle");
  add(count(customs), "lifted feature");
  add(count(products), "product");
  add(units(), "tanh unit");
  return join(parts);
}

Variable StateSpace::tap(const Tap& wanted) {
  const auto index = static_cast<int>(std::ranges::find(taps, wanted) - taps.begin());
  if (index == count(taps)) taps.push_back(wanted);
  return {Variable::tap, index};
}

int StateSpace::add_state() {
  for (Vector& start : starts) start.insert(start.begin() + states, 0.0);
  if (!gain.empty()) gain = stacked({gain, Matrix(1, outputs)});
  transition = {};
  return states++;
}

Parameter& StateSpace::add_term(int row, Factors factors, double value,
                                Parameter::Freedom freedom) {
  Parameter& term =
      parameters.emplace_back(Parameter{Parameter::term, row, std::move(factors), value, freedom});
  term.prior = is_nonlinear(term) ? tuning::kNonlinearPrior : tuning::kVaguePrior;
  return term;
}

int StateSpace::add_shock(int row, double size) {
  const int column = shocks();
  const double least = std::log(tuning::kFinestNoise * tuning::kFinestNoise);
  parameters.push_back({.role = Parameter::shock,
                        .row = row,
                        .value = std::max(least, std::log(size)),
                        .column = column,
                        .lower = least});
  return column;
}

Variable StateSpace::add_load(double size, int samples) {
  const Variable load{Variable::state, add_state()};
  ++loads;
  Parameter& decay = add_term(load.index, {load}, 1 - 0.1 / tuning::kBriefestLoad, Parameter::kept);
  decay.bounded = true;
  decay.lower = 1 - 1 / tuning::kBriefestLoad;
  decay.upper = std::max(decay.lower, 1 - 1 / (tuning::kSlowShare * samples));
  decay.value = std::min(decay.value, decay.upper);
  add_shock(load.index, size);
  return load;
}

void StateSpace::tidy() {
  std::set<int> varying;
  for (const Parameter& p : parameters) {
    if (p.role == Parameter::weight && !p.factors.empty()) varying.insert(p.row);
  }
  std::erase_if(parameters, [&](const Parameter& p) {
    return std::ranges::any_of(p.factors, [&](const Variable& factor) {
      return factor.kind == Variable::unit && !varying.contains(factor.index);
    });
  });
  for (int j = units() - 1; j >= 0; --j) {
    if (is_read(*this, {Variable::unit, j})) continue;
    std::erase_if(parameters,
                  [&](const Parameter& p) { return p.role == Parameter::weight && p.row == j; });
    renumber(*this, {Variable::unit, j});
  }
  for (int row = states - 1, first = states - loads; row >= first; --row) {
    if (!is_read(*this, {Variable::state, row})) drop_load(*this, row);
  }
}

Matrix StateSpace::summed(Matrix rows) const {
  for (const Sum& sum : sums) {
    for (int j = 0; j < rows.cols(); ++j) rows(sum.to, j) += sum.factor * rows(sum.from, j);
  }
  return rows;
}

Matrix StateSpace::shock_matrix() const {
  Matrix directions(states, shocks());
  Vector sizes(directions.cols());
  for (const Parameter& p : parameters) {
    if (p.role == Parameter::loading) directions(p.row, p.column) += p.value;
    if (p.role != Parameter::shock) continue;
    directions(p.row, p.column) += 1;
    sizes[p.column] = std::exp(p.value);
  }
  return summed(scaled({}, directions, sizes));
}

Vector StateSpace::sensor_noise() const {
  Vector noise(outputs);
  for (const Parameter& p : parameters) {
    if (p.role == Parameter::sensor) noise[p.row] = std::exp(p.value);
  }
  return noise;
}

Matrix StateSpace::process_noise() const {
  constexpr double kTrace = 1e-3 * tuning::kFinestNoise;
  const Matrix G = side_by_side(shock_matrix(), summed(kTrace * Matrix::identity(states)));
  return times_transposed(G, G);
}

}  // namespace keedmd::detail
