#include "identify/state_space/assemble.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "identify/state_space/likelihood/refine.hpp"
#include "identify/state_space/tuning.hpp"
#include "model/filter.hpp"
#include "model/observer.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

using SparseRow = NonlinearMap::Row;

void add_to(SparseRow& row, double factor, const SparseRow& part) {
  for (const auto& [entry, value] : part) row[entry] += factor * value;
}

// Writes a model's f as a map on the extended state. The map's scaled variables are the model's
// own.
class MapWriter {
 public:
  MapWriter(const StateSpace& model, const Records& records, const ModelData& target)
      : model_(model), records_(records), target_(target), e_(target.embedding) {
    set_scales();
    const auto lifting = target.lifting.view();
    for (const Parameter& p : model.parameters) {
      for (const Variable& v : p.factors) {
        const int feature =
            e_.size() + lifting.principal + 2 * lifting.angles + lifting.radial + v.index;
        if ((v.kind == Variable::sine || v.kind == Variable::cosine) &&
            !contains(map_.angles, v.index))
          map_.angles.push_back(v.index);
        if (v.kind == Variable::custom &&
            places_of_custom_.emplace(v.index, count(map_.borrowed)).second)
          map_.borrowed.push_back(feature);
      }
    }
    map_.row_starts.resize(e_.size() + 1);
    map_.unit_weights = Matrix(map_.view().arguments() + 1, model.units());
    shape_ = map_.view();
  }

  NonlinearMap write() {
    std::vector<SparseRow> own(model_.states);
    for (const Parameter& p : model_.parameters) {
      if (p.role == Parameter::term) add_to(own[p.row], p.value, expand(p.factors));
      if (p.role != Parameter::weight) continue;
      for (const auto& [entry, value] : expand(p.factors))
        map_.unit_weights(entry == 0 ? shape_.arguments() : entry - shape_.scaled_at(), p.row) +=
            p.value * value;
    }
    for (const Sum& sum : model_.sums) add_to(own[sum.to], sum.factor, own[sum.from]);
    set_clipping();
    continue_linearly(own);

    std::vector<SparseRow> rows(e_.size());
    for (int i = 0; i < model_.states; ++i) {
      const int at = place_of_state(i);
      add_to(rows[at], 1 / map_.gain[at], own[i]);
      if (map_.centre[at] != 0) rows[at][0] += map_.centre[at];
    }
    for (int i = e_.measured + model_.velocities; i < e_.hidden_at(); ++i) {
      const int past_input = i - e_.past_inputs_at();
      if (i < e_.states()) {
        add_to(rows[i], 1 / target_.dt, rows[i - e_.measured]);
        rows[i][1 + i - e_.measured] -= 1 / target_.dt;
      } else if (past_input < 0) {
        rows[i][1 + i - e_.measured] = 1;
      } else {
        rows[i][1 + (past_input < e_.inputs ? e_.size() + past_input : i - e_.inputs)] = 1;
      }
    }
    if (model_.units() == 0) map_.unit_weights = {};
    map_.set_rows(rows);
    return map_;
  }

  // Takes a change of the model's state to that of the extended state.
  [[nodiscard]] Matrix placement() const {
    Matrix place(e_.size(), model_.states);
    for (int i = 0; i < model_.states; ++i) {
      const int at = place_of_state(i);
      place(at, i) = 1 / map_.gain[at];
      if (i < e_.measured && e_.derive_velocity && model_.velocities == 0)
        place(e_.measured + i, i) = place(at, i) / target_.dt;
    }
    return place;
  }

 private:
  [[nodiscard]] int place_of_state(int i) const {
    const int given = model_.outputs + model_.velocities;
    return i < given ? i : e_.hidden_at() + i - given;
  }

  [[nodiscard]] int place_of_input(int input, int lag) const {
    const int age = lag - (target_.dead_time.empty() ? 0 : target_.dead_time[input]);
    return input + (age == 0 ? e_.size() : e_.past_inputs_at() + (age - 1) * e_.inputs);
  }

  void set_scales() {
    const int variables = e_.size() + e_.inputs;
    map_.lower.assign(variables, -kInfinity);
    map_.upper.assign(variables, kInfinity);
    map_.centre.assign(variables, 0);
    map_.gain.assign(variables, 1);
    const auto take = [&](int at, int signal) {
      map_.centre[at] = records_.centre[signal];
      map_.gain[at] = records_.gain[signal];
    };
    for (int i = 0; i < e_.measured; ++i) take(i, i);
    for (int i = 0; i < model_.velocities; ++i)
      map_.gain[e_.measured + i] = target_.dt * records_.gain[i] / model_.sums[i].factor;
    for (int j = 0; j < e_.inputs; ++j) {
      take(e_.size() + j, e_.measured + j);
      for (int at = e_.past_inputs_at() + j; at < e_.hidden_at(); at += e_.inputs)
        take(at, e_.measured + j);
    }
  }

  [[nodiscard]] SparseRow entries_of(const Variable& v) const {
    if (v.kind == Variable::state) return {{shape_.scaled_at() + place_of_state(v.index), 1}};
    if (v.kind == Variable::unit) return {{shape_.units_at() + v.index, 1}};
    if (v.kind == Variable::custom)
      return {{shape_.borrowed_at() + places_of_custom_.at(v.index), 1}};
    if (v.kind == Variable::tap) {
      const Tap& tap = model_.taps[v.index];
      const int first = shape_.scaled_at() + place_of_input(tap.input, tap.lag);
      if (!tap.averaged) return {{first, 1}};
      return {{first, 0.5}, {shape_.scaled_at() + place_of_input(tap.input, tap.lag + 1), 0.5}};
    }
    const auto angle =
        static_cast<int>(std::ranges::find(map_.angles, v.index) - map_.angles.begin());
    return {{shape_.angles_at() + 2 * angle + (v.kind == Variable::cosine ? 1 : 0), 1}};
  }

  // A product as a sum of entries of the pool, which grows as far as that needs.
  SparseRow expand(const Factors& factors) {
    SparseRow sum{{0, 1}};
    for (const Variable& factor : factors) {
      SparseRow next;
      for (const auto& [left, a] : sum) {
        for (const auto& [right, b] : entries_of(factor))
          next[left == 0 ? right : product(left, right)] += a * b;
      }
      sum = std::move(next);
    }
    return sum;
  }

  int product(int left, int right) {
    const auto [found, is_new] = products_.try_emplace(
        {std::min(left, right), std::max(left, right)}, shape_.products_at() + count(products_));
    if (is_new) map_.factors.insert(map_.factors.end(), {left, right});
    return found->second;
  }

  // A variable that acts nonlinearly is clipped a little beyond the logs, and an output at its hard
  // stops.
  void set_clipping() {
    std::map<Variable, double> powers;
    for (const Parameter& p : model_.parameters) {
      for (const Variable& v : p.factors) {
        const bool bends = p.role == Parameter::weight;  // A unit counts as a cube.
        if ((count(p.factors) > 1 || bends) && v.kind <= Variable::tap)
          powers[v] = std::max<double>(powers[v], bends ? 3 : std::ranges::count(p.factors, v));
      }
    }
    Factors variables;
    for (const auto& [variable, power] : powers) variables.push_back(variable);
    const Matrix values =
        variables.empty() ? Matrix() : Likelihood(model_, records_).trace(model_, variables).values;
    // A model that is far more accurate than it need be holds until its error has grown that much,
    // which no polynomial's does sooner than Chebyshev's.
    const double error = max_abs(row_range(rollout_errors(model_, records_), 0, 1));
    const double leeway =
        std::acosh(std::max(1.0, 10 * tuning::kAmpleAccuracy / (error + tuning::kFinestNoise)));
    for (int c = 0; c < count(variables); ++c) {
      const Variable& v = variables[c];
      auto [least, most] = std::ranges::minmax(column(values, c));
      if (v.kind == Variable::tap || v.index < model_.outputs)
        std::tie(least, most) = std::pair(-1, 1);
      const double reach =
          std::max(tuning::clipping_reach(powers[v]), std::cosh(leeway / powers[v])) *
          (most - least) / 2;
      for (const auto& [entry, share] : entries_of(v)) {
        const int at = entry - shape_.scaled_at();
        map_.lower[at] = map_.centre[at] + ((least + most) / 2 - reach) / map_.gain[at];
        map_.upper[at] = map_.centre[at] + ((least + most) / 2 + reach) / map_.gain[at];
      }
    }
    for (int i = 0; i < model_.outputs && model_.clipped; ++i) {
      map_.lower[i] = std::max(map_.lower[i], records_.unscaled(i, records_.limits.lower[i]));
      map_.upper[i] = std::min(map_.upper[i], records_.unscaled(i, records_.limits.upper[i]));
    }
  }

  // Beyond its clip a variable acts by the model's mean slope, and beyond a hard stop not at all.
  // So if the mean tangent is stable, no free run can diverge.
  void continue_linearly(std::vector<SparseRow>& rows) const {
    const Matrix tangent = Likelihood(model_, records_).tangent(model_);
    for (int i = 0; i < model_.states; ++i) {
      SparseRow slopes;
      for (int j = 0; j < tangent.cols(); ++j) {
        const bool state = j < model_.states;
        if (tangent(i, j) == 0) continue;
        add_to(
            slopes, tangent(i, j),
            entries_of({state ? Variable::state : Variable::tap, state ? j : j - model_.states}));
      }
      SparseRow& row = rows[i];
      for (int at = 0; at < shape_.variables(); ++at) {
        const int entry = shape_.scaled_at() + at;
        if (at < model_.outputs && model_.clipped && records_.limits.has(at)) continue;
        const SparseRow& source = std::isfinite(map_.lower[at]) ? slopes : row;
        const double slope = source.contains(entry) ? source.at(entry) : 0;
        if (slope == 0) continue;
        add_to(row, slope,
               {{entry, -1}, {1 + at, map_.gain[at]}, {0, -map_.gain[at] * map_.centre[at]}});
      }
      std::erase_if(row, [](const auto& term) { return term.second == 0; });
    }
  }

  const StateSpace& model_;
  const Records& records_;
  const ModelData& target_;
  const Embedding& e_;
  NonlinearMap map_;
  runtime::NonlinearMap<double> shape_;  // For the places in its pool alone.
  std::map<int, int> places_of_custom_;
  std::map<std::pair<int, int>, int> products_;
};

// A linear transition with further states at `at`, which it ignores and leaves at zero.
Matrix with_idle_states(const Matrix& transition, int at, int idle) {
  const int lifted = transition.rows();
  const Matrix identity = Matrix::identity(lifted);
  const Matrix place = stacked(
      {row_range(identity, 0, at), Matrix(idle, lifted), row_range(identity, at, lifted - at)});
  const Matrix rows = place * transition;
  return side_by_side(times_transposed(column_range(rows, 0, lifted), place),
                      column_range(rows, lifted, transition.cols() - lifted));
}

void become_linear(ModelData& model) {
  const int size = model.embedding.size();
  const int inputs = model.embedding.inputs;
  const Matrix tangent = extended_tangent(model);
  model.nonlinear = {};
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

bool is_noisy(const StateSpace& model, const Records& records) {
  const Vector noise = model.sensor_noise();
  for (int i = 0; i < model.outputs; ++i) {
    const bool shows = noise[i] > tuning::kFirstNoiseShare * std::sqrt(model.innovation(i, i));
    // A derived velocity is a difference, beside which the same noise is far larger.
    const double size = model.velocities > 0 ? model.sums[i].factor : records.spread[i];
    if (shows && noise[i] > 0.1 * tuning::kAmpleAccuracy * size) return true;
  }
  return false;
}

std::vector<int> dead_time_of(const StateSpace& model, int inputs) {
  std::vector<int> dead_time(inputs, kMaxDeadTime);
  for (const Tap& tap : model.taps) dead_time[tap.input] = std::min(dead_time[tap.input], tap.lag);
  for (int& samples : dead_time) samples %= kMaxDeadTime;
  return dead_time;
}

ModelData assemble(const StateSpace& state_space, const Records& records, ModelData companion) {
  ModelData model = std::move(companion);
  Embedding& e = model.embedding;
  const int before = e.size();
  const std::vector<int> dead_time = dead_time_of(state_space, e.inputs);
  model.dead_time = std::ranges::count(dead_time, 0) == e.inputs ? std::vector<int>() : dead_time;
  for (const Tap& tap : state_space.taps)
    e.input_delays =
        std::max(e.input_delays, tap.lag + (tap.averaged ? 1 : 0) - dead_time[tap.input]);
  e.hidden = state_space.hidden() + state_space.loads;
  e.loads = state_space.loads;
  model.lifting.extended = e.size();
  model.transition = with_idle_states(model.transition, before, e.size() - before);
  if (!model.dmdc.empty()) model.dmdc = with_idle_states(model.dmdc, before, e.size() - before);
  model.riccati_transition = {};

  MapWriter writer(state_space, records, model);
  model.nonlinear = writer.write();
  const Values gains(records.gain.data(), e.measured);
  Vector noise = state_space.sensor_noise();
  for (int i = 0; i < e.measured; ++i) noise[i] /= gains[i];
  // Student's distribution fits normal errors with a scale that is smaller by about this much.
  const double freedom = tuning::kDegreesOfFreedom + e.measured;
  model.summary.noise = noise;
  for (double& size : model.summary.noise) size *= std::sqrt((freedom + 2) / freedom);
  if (e.hidden > 0 || is_noisy(state_space, records)) {
    const Matrix place = writer.placement();
    model.observer = scaled({}, place * state_space.gain, gains);
    model.process_noise = symmetrized(times_transposed(place * state_space.process_noise(), place));
    model.sensor_noise = noise;
  }
  model.feedthrough = {};
  for (const Parameter& p : state_space.parameters) {
    if (p.role != Parameter::feedthrough) continue;
    if (model.feedthrough.empty()) model.feedthrough = Matrix(e.measured, e.inputs);
    model.feedthrough(p.row, p.column) =
        p.value * records.gain[e.measured + p.column] / gains[p.row];
  }
  if (state_space.is_linear()) become_linear(model);
  model.summary.description =
      state_space.describe() + (model.observer.empty() ? "" : ", Kalman filter");
  return model;
}

Errors fold_errors(const ModelData& model, const TrainingSet& set, const Records& records, int fold,
                   int horizon) {
  const Runs truth =
      embed(acting_runs(set.logged, model.dead_time, model.feedthrough), model.embedding, model.dt,
            model.nominal.x_equilibrium, model.nominal.u_equilibrium, 0);
  const int warm_up = ModelData::wrap(model).warm_up();
  std::vector<Span> spans;
  for (const int skip : {warm_up, 0}) {
    for (int r = 0; r < count(truth); ++r) {
      for (int k = skip, held = 0; k < truth[r].samples(); ++k) {
        held = records.fold[r][k] == fold ? held + 1 : 0;
        if (held > horizon) spans.push_back({r, k - horizon, horizon});
      }
    }
    if (!spans.empty()) break;
  }
  if (spans.empty()) spans = some_windows(truth, horizon, tuning::kSearchSamples);
  std::vector<Span> taken;
  for (int i = 0; i < count(spans); i += 1 + count(spans) / tuning::kSearchSamples)
    taken.push_back(spans[i]);
  return {squared_errors(model, estimated_runs(model, truth), truth, taken), count(taken)};
}

}  // namespace keedmd::detail
