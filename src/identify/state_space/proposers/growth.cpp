#include "identify/state_space/proposers/growth.hpp"

#include <algorithm>
#include <cmath>

#include "base/parallel.hpp"
#include "base/random.hpp"
#include "identify/state_space/likelihood/refine.hpp"
#include "identify/state_space/proposers/terms.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// The rows of f that are not mere bookkeeping.
std::vector<int> dynamic_rows(const StateSpace& model) {
  return index_range(model.velocities, model.states - model.loads);
}

Factors plain_variables(const StateSpace& model) {
  Factors variables;
  for (int i = 0; i < model.states - model.loads; ++i) variables.push_back({Variable::state, i});
  for (int j = 0; j < count(model.taps); ++j) variables.push_back({Variable::tap, j});
  return variables;
}

bool is_angle(const Variable& variable, const Vocabulary& vocabulary) {
  return variable.kind == Variable::state && contains(vocabulary.angles, variable.index);
}

void add_weight(StateSpace& model, int unit, Factors factor, double value, double prior) {
  model.parameters.push_back({.role = Parameter::weight,
                              .row = unit,
                              .factors = std::move(factor),
                              .value = value,
                              .freedom = Parameter::optional,
                              .prior = prior});
}

// tanh(slope · velocity), the usual smooth form of Coulomb friction. No polynomial is that sharp.
void offer_friction(StateSpace& model, const Vocabulary& vocabulary) {
  constexpr double kSlope = tuning::kFrictionSharpness;
  for (int i = 0; i < model.outputs + model.velocities; ++i) {
    const double zero = i < model.outputs ? vocabulary.reversals[i] : 0;
    const Factors velocity{{Variable::state, i}};
    const auto has_it = [&](const Parameter& p) {
      return p.role == Parameter::weight && p.factors == velocity && p.freedom == Parameter::kept;
    };
    if (std::isnan(zero) || std::ranges::any_of(model.parameters, has_it)) continue;
    const int unit = model.units();
    add_weight(model, unit, velocity, kSlope, kSlope * tuning::kVaguePrior);
    model.parameters.back().freedom = Parameter::kept;
    if (zero != 0) add_weight(model, unit, {}, -kSlope * zero, kSlope * tuning::kVaguePrior);
  }
}

// The variables that products may have, and for each whether it is in doubt: an angle itself would
// make whole turns matter, the sine of what is not a position is seldom physics, and nothing shows
// when a hidden state has left the range in which a polynomial holds.
std::pair<Factors, std::vector<bool>> factors_on_offer(const StateSpace& model,
                                                       const Records& records,
                                                       const Vocabulary& vocabulary) {
  Factors variables = plain_variables(model);
  std::vector<int> angles = concatenated(vocabulary.angles, vocabulary.possible_angles);
  for (const int i : angles)
    variables.insert(variables.end(), {{Variable::sine, i}, {Variable::cosine, i}});
  for (int f = 0; f < count(records.custom.custom.names); ++f)
    variables.push_back({Variable::custom, f});
  for (int j = 0; j < model.units(); ++j) variables.push_back({Variable::unit, j});
  std::ranges::sort(variables);
  std::vector<bool> doubtful;
  for (const Variable& v : variables) {
    const bool circular = v.kind == Variable::sine || v.kind == Variable::cosine;
    const bool hidden = v.kind == Variable::state && v.index >= model.outputs + model.velocities;
    doubtful.push_back(
        hidden || is_angle(v, vocabulary) || v.kind == Variable::unit ||
        (circular && v.index >= vocabulary.positions && !contains(vocabulary.angles, v.index)));
  }
  return {variables, doubtful};
}

// What is added to a row of f lingers in the filter's errors. For each row, this is the recursion
// whose response has the same first autocorrelations (Yule, 1927; Walker, 1931).
Matrix lingering(const StateSpace& model, const Matrix& tangent) {
  constexpr int kOrder = 3;
  const int n = model.states;
  const Matrix A = column_range(tangent, 0, n);
  const Matrix decay = A - side_by_side(A * model.gain, Matrix(n, n - model.outputs));
  const Matrix reach = model.summed(Matrix::identity(n));
  std::vector<Matrix> responses;
  Matrix seen =
      side_by_side(whitener(model.innovation, 0), Matrix(model.outputs, n - model.outputs));
  for (int k = 0; k < tuning::kLongestDeadTime; ++k, seen = seen * decay)
    responses.push_back(transpose(seen * reach));
  Matrix recursions(n, kOrder);
  for (int i = 0; i < n; ++i) {
    Vector correlation(kOrder + 1);
    for (int k = 0; k < count(responses); ++k) {
      for (int lag = 0; lag <= std::min(k, kOrder); ++lag)
        correlation[lag] += dot(responses[k].row(i), responses[k - lag].row(i));
    }
    Matrix toeplitz(kOrder, kOrder);
    for (int e = 0; e < count(toeplitz); ++e)
      toeplitz.values()[e] = correlation[std::abs(e / kOrder - e % kOrder)];
    const Matrix found =
        solve_ridge(toeplitz, transpose(as_row(Values(correlation).subspan(1))), 1e-9);
    if (all_finite(found.values())) set_block(recursions, i, 0, transpose(found));
  }
  return recursions;
}

// Adds, with no effect yet, the terms that a step of Gauss-Newton would gain most from. This is
// Rao's (1948) score test, row by row. False if there are none.
bool add_products(StateSpace& model, const Records& records, const Vocabulary& vocabulary) {
  offer_friction(model, vocabulary);
  const auto offer = factors_on_offer(model, records, vocabulary);
  const Factors& variables = offer.first;
  const Likelihood likelihood(model, records);
  const Trace trace = likelihood.trace(model, variables);
  const Matrix recursions = lingering(model, likelihood.tangent(model));
  const Matrix values = transpose(trace.values);
  Vector weights = trace.weights;
  for (double& weight : weights) weight = std::sqrt(weight);

  const std::vector<int> rows = dynamic_rows(model);
  std::vector<std::vector<ChosenTerm>> chosen(rows.size());
  parallel_for(count(rows), [&](int r) {
    TermProblem problem{
        values, offer.second, weights, recursions.row(rows[r]), {}, parameter_charge(records)};
    int room = tuning::kMostTermsInRow;
    for (const Parameter& p : model.parameters) {
      if (p.role != Parameter::term || p.row != rows[r] || p.freedom == Parameter::fixed) continue;
      Monomial& kept = problem.kept.emplace_back();
      for (const Variable& factor : p.factors)
        kept.push_back(static_cast<int>(std::ranges::find(variables, factor) - variables.begin()));
      room -= count(kept) > 1 ? 1 : 0;
    }
    chosen[r] = choose_terms(problem, column(trace.pulls, rows[r]), room);
  });
  bool any = false;
  for (int r = 0; r < count(rows); ++r) {
    for (const ChosenTerm& term : chosen[r]) {
      Factors factors;
      for (const int index : term.factors) factors.push_back(variables[index]);
      model.add_term(rows[r], factors, 0, Parameter::optional).surprise = term.surprise;
      any = true;
    }
  }
  model.tidy();
  return any;
}

void add_units(StateSpace& model, int units, const Vocabulary& vocabulary, Random& random) {
  Factors arguments = plain_variables(model);
  std::erase_if(arguments, [&](const Variable& v) { return is_angle(v, vocabulary); });
  for (const int i : vocabulary.angles)
    arguments.insert(arguments.end(), {{Variable::sine, i}, {Variable::cosine, i}});
  // The arguments lie within ±1, so each unit starts with its bend somewhere among the data.
  const double spread = 2 / std::sqrt(count(arguments));
  const int known = model.units();
  for (int unit = known; unit < known + units; ++unit) {
    // Every other one lies along a unit that is there, since one curve often needs several.
    const int twin = known > 0 && unit % 2 == 0 ? random.below(known) : -1;
    const double stretch = random.uniform(1, 3);
    for (const Variable& argument : arguments) {
      double value = twin < 0 ? spread * random.normal() : 0;
      for (const Parameter& p : model.parameters) {
        if (p.role == Parameter::weight && p.row == twin && p.factors == Factors{argument})
          value = stretch * p.value;
      }
      add_weight(model, unit, {argument}, value, 3 * tuning::kNonlinearPrior);
    }
    add_weight(model, unit, {}, random.uniform(-1, 1), 3 * tuning::kNonlinearPrior);
    for (const int row : dynamic_rows(model))
      model.add_term(row, {{Variable::unit, unit}}, 0, Parameter::optional).surprise =
          std::log(tuning::kMostUnits);
  }
}

// Gives a model's new terms their first effect.
void wake(StateSpace& model, const Records& records) {
  StateSpace held = model;
  // The mean tangent of a nonlinear machine need not be stable, but a mode beyond its order must.
  held.stable &= model.hidden() > model.outputs;
  for (Parameter& p : held.parameters) {
    // A unit that nothing depends on has only its prior to follow.
    if (p.role == Parameter::weight) p.freedom = Parameter::fixed;
    // A poorer model's errors may have hidden the sensors' noise, which could not then come back.
    if (p.role == Parameter::sensor) {
      p.value = std::max(
          p.value, std::log(tuning::kFirstNoiseShare * std::sqrt(model.innovation(p.row, p.row))));
    }
  }
  if (model.units() > 0) refine(held, records, {.iterations = 1});
  for (int i = 0; i < count(model.parameters); ++i)
    held.parameters[i].freedom = model.parameters[i].freedom;
  model = std::move(held);
}

void fit_grown(StateSpace& model, const Records& records, double to_beat) {
  wake(model, records);
  refine(model, records, {.to_beat = to_beat});
  prune(model, records);
}

// Whole turns of an angle must not matter, and no state passes a hard stop.
StateSpace with_angles_and_stops(StateSpace model, const Records& records,
                                 const Vocabulary& vocabulary) {
  if (!model.is_linear()) return model;
  model.clipped = records.limits.any();
  const std::vector<Parameter> before = std::exchange(model.parameters, {});
  for (const Parameter& p : before) {
    if (p.role != Parameter::term || p.freedom != Parameter::optional || p.factors.empty() ||
        !is_angle(p.factors[0], vocabulary)) {
      model.parameters.push_back(p);
      continue;
    }
    for (const Variable::Kind kind : {Variable::sine, Variable::cosine})
      model.add_term(p.row, {{kind, p.factors[0].index}}, 0, Parameter::optional);
  }
  if (!model.is_linear()) fit_grown(model, records, kInfinity);
  return model;
}

}  // namespace

StateSpace with_products(StateSpace model, const Records& records, const Vocabulary& vocabulary) {
  if (std::isfinite(model.score))
    model = with_angles_and_stops(std::move(model), records, vocabulary);
  for (double first_gain = 0; std::isfinite(model.score);) {
    StateSpace grown = model;
    if (!add_products(grown, records, vocabulary)) break;
    fit_grown(grown, records, kInfinity);
    const double gain = model.score - grown.score;
    if (!(gain > 0)) break;
    model = std::move(grown);
    first_gain = std::max(first_gain, gain);
    if (gain < tuning::kDiminishingReturn * first_gain ||
        is_accurate(rollout_errors(model, records)))
      break;
  }
  return model;
}

StateSpace with_all_units(StateSpace model, const Records& records, const Vocabulary& vocabulary,
                          std::uint64_t seed) {
  Random random(seed);
  add_units(model, tuning::kMostUnits - model.units(), vocabulary, random);
  wake(model, records);
  return model;
}

StateSpace with_units(StateSpace model, const Records& records, const Vocabulary& vocabulary,
                      double to_beat, std::uint64_t seed) {
  if (std::isfinite(model.score))
    model = with_angles_and_stops(std::move(model), records, vocabulary);
  for (int units = 2; std::isfinite(model.score) && model.units() < tuning::kMostUnits;
       units *= 2) {
    // Where a unit starts decides where it ends, so short logs spend their time on several tries.
    std::vector<StateSpace> tries(
        std::clamp(tuning::kSearchSamples / (records.samples() * model.outputs), 1, 4), model);
    parallel_for(count(tries), [&](int t) {
      Random random(seed, count(tries) * units + t);
      add_units(tries[t], std::min(units, tuning::kMostUnits - model.units()), vocabulary, random);
      // Pruning may yet win back the charge for most of the new parameters.
      const int added = count(tries[t].parameters) - count(model.parameters);
      fit_grown(tries[t], records, model.score + complexity_charge(added, records) / 2);
    });
    StateSpace& grown = *std::ranges::min_element(tries, {}, &StateSpace::score);
    const double gain = model.score - grown.score;
    if (!(gain > 0)) break;
    model = std::move(grown);
    if (gain < clear_gain(records) || model.score - 2 * gain > to_beat ||
        is_accurate(rollout_errors(model, records)))
      break;
  }
  return model;
}

}  // namespace keedmd::detail
