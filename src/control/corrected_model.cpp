#include "control/corrected_model.hpp"

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// The gain of each entry of [state, inputs], for a state of this size: that of its control if it is
// one or a past sample of one, and otherwise 1.
Vector entry_gains(const Embedding& embedding, int size, Values gains) {
  Vector entries(size + embedding.inputs, 1.0);
  for (int i = 0; i < count(gains); ++i) {
    entries[size + i] = gains[i];
    for (int k = 0; k < embedding.input_delays; ++k) {
      entries[embedding.past_inputs_at() + k * embedding.inputs + i] = gains[i];
    }
  }
  return entries;
}

void add_constant_feature(ModelData& model) {
  const int n = model.lifting.size();
  const int m = model.embedding.inputs;
  Matrix wider(n + 1, (1 + model.multipliers) * (n + 1) + m);
  set_block(wider, 0, 0, column_range(model.transition, 0, n));
  set_block(wider, 0, n + 1, column_range(model.transition, n, m));
  for (int j = 0; j < model.multipliers; ++j) {
    set_block(wider, 0, (1 + j) * (n + 1) + m, column_range(model.transition, (1 + j) * n + m, n));
  }
  wider(n, n) = 1;
  model.transition = std::move(wider);
  model.lifting.constant = true;
  model.lifting.feature_names.emplace_back("1");
}

void correct_lifted(ModelData& model, Values gains, const Matrix& drift) {
  if (!model.lifting.constant) add_constant_feature(model);
  const int n = model.lifting.size();
  const int m = model.embedding.inputs;
  const Vector entries = entry_gains(model.embedding, n, gains);
  Vector columns = entries;
  for (int j = 0; j < model.multipliers; ++j) {
    for (int i = 0; i < n; ++i) columns.push_back(entries[n + j % m] * entries[i]);
  }
  model.transition = scaled(reciprocal(Values(entries).first(n)), model.transition, columns);
  for (int i = 0; i < drift.rows(); ++i) {
    model.transition(i, n - 1) += drift(i, 0);
    for (int j = 0; j < drift.rows(); ++j) model.transition(i, j) += drift(i, 1 + j);
  }
}

void correct_map(NonlinearMap& map, const Vector& entries, const Matrix& drift) {
  const runtime::NonlinearMap<double> shape = map.view();
  Vector factor(shape.pool_size(), 1.0);
  for (int i = 0; i < shape.variables(); ++i) {
    factor[1 + i] = entries[i];
    map.lower[i] /= entries[i];
    map.upper[i] /= entries[i];
    map.centre[i] /= entries[i];
    map.gain[i] *= entries[i];
  }
  for (int p = 0; p < shape.products; ++p) {
    factor[shape.products_at() + p] = factor[map.factors[2 * p]] * factor[map.factors[2 * p + 1]];
  }
  std::vector<NonlinearMap::Row> rows = map.rows();
  for (int i = 0; i < shape.states; ++i) {
    NonlinearMap::Row& terms = rows[i];
    for (auto& [entry, coefficient] : terms) coefficient = coefficient * factor[entry] / entries[i];
    const int linear = 1 + drift.rows();
    for (int j = 0; j < drift.cols() && i < drift.rows(); ++j) {
      if (drift(i, j) != 0) terms[j < linear ? j : shape.angles_at() + j - linear] += drift(i, j);
    }
  }
  map.set_rows(rows);
}

}  // namespace

ModelData corrected_model(ModelData model,
                          const runtime::Correction<double, HostTarget>& correction) {
  if (!correction.learned) return model;
  const Embedding& embedding = model.embedding;
  const int n = embedding.states();
  const Values gains(correction.gain, embedding.controls());
  const Matrix drift(n, correction.terms,
                     Vector(correction.drift, correction.drift + n * correction.terms));
  for (int i = 0; i < count(gains); ++i) {
    model.nominal.u_equilibrium[i] -= correction.bias[i] / gains[i];
  }
  const Vector entries = entry_gains(embedding, embedding.size(), gains);
  const Vector per_row = reciprocal(Values(entries).first(embedding.size()));
  const Values per_input = Values(entries).subspan(embedding.size());
  if (!model.riccati_transition.empty()) {
    ModelData other = model;
    other.transition = model.riccati_transition;
    correct_lifted(other, gains, drift);
    model.riccati_transition = std::move(other.transition);
  }
  correct_lifted(model, gains, drift);
  if (!model.nonlinear.empty()) correct_map(model.nonlinear, entries, drift);
  if (!model.observer.empty()) model.observer = scaled(per_row, model.observer, {});
  if (!model.process_noise.empty())
    model.process_noise = scaled(per_row, model.process_noise, per_row);
  if (!model.dmdc.empty()) model.dmdc = scaled(per_row, model.dmdc, entries);
  if (!model.feedthrough.empty()) model.feedthrough = scaled({}, model.feedthrough, per_input);
  model.nominal.B = scaled({}, model.nominal.B, per_input);
  model.nominal.K = scaled(reciprocal(per_input), model.nominal.K, {});
  model.summary.notes.emplace_back(
      "A controller has corrected this model on line. The held-out errors are from before that.");
  return model;
}

}  // namespace keedmd::detail
