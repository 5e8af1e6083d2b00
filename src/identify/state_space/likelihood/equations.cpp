#include "identify/state_space/likelihood/equations.hpp"

#include <algorithm>
#include <cmath>

#include "runtime/dense.hpp"

namespace keedmd::detail {

Equations::Equations(const StateSpace& model, const Records& records, const Factors& extra)
    : model_(model),
      records_(records),
      fixed_(1 + model.states + count(model.taps)),
      nodes_(fixed_),
      entries_(model.parameters.size()),
      rows_(model.states),
      units_(model.units()),
      outputs_(model.outputs),
      lifted_(records.custom.size()),
      scratch_(records.custom.view().scratch_size()) {
  places_[{}] = 0;
  for (int i = 0; i < model.states; ++i) places_[{{Variable::state, i}}] = 1 + i;
  for (int j = 0; j < count(model.taps); ++j) places_[{{Variable::tap, j}}] = 1 + model.states + j;
  // A unit's arguments must come before it in the pool.
  for (const Parameter::Role role : {Parameter::weight, Parameter::term}) {
    for (int i = 0; i < count(model.parameters); ++i) {
      const Parameter& p = model.parameters[i];
      if (p.role != role) continue;
      entries_[i] = place(p.factors);
      (role == Parameter::term ? rows_ : units_)[p.row].push_back({entries_[i], p.value});
    }
  }
  for (const Variable& variable : extra) place({variable});
  pool_.resize(nodes_.size());
  pool_[0] = 1;
  const int directions = fixed_ - 1 + count(units_);
  slopes_ = Sensitivity(count(nodes_), directions);
  jacobian_ = Sensitivity(model.states, directions);
  for (int e = 1; e < fixed_; ++e) slopes_.row(e)[e - 1] = 1;
}

int Equations::place(const Factors& factors) {
  if (const auto found = places_.find(factors); found != places_.end()) return found->second;
  Node node{factors.back()};
  if (count(factors) > 1) {
    node.left = place(Factors(factors.begin(), factors.end() - 1));
    node.right = place({factors.back()});
  }
  has_custom_ |= node.variable.kind == Variable::custom;
  nodes_.push_back(node);
  return places_[factors] = count(nodes_) - 1;
}

void Equations::read_taps(const Run& run, int k, Values before) {
  double* to = pool_.data() + 1 + model_.states;
  for (const Tap& tap : model_.taps) {
    const auto at = [&](int sample) {
      return sample < 0 ? before[tap.input] : run.u(sample, tap.input);
    };
    *to++ = tap.averaged ? (at(k - tap.lag) + at(k - tap.lag - 1)) / 2 : at(k - tap.lag);
  }
}

void Equations::evaluate_custom(int nudged, double nudge) {
  for (int i = 0; i < model_.outputs; ++i)
    outputs_[i] = records_.unscaled(i, pool_[1 + i] + (i == nudged ? nudge : 0));
  runtime::lift(records_.custom.view(), outputs_.data(), lifted_.data(), scratch_.data());
}

double Equations::value_of(Variable variable, const double* s) {
  const int i = variable.index;
  if (variable.kind == Variable::sine) return std::sin(records_.unscaled(i, s[i]));
  if (variable.kind == Variable::cosine) return std::cos(records_.unscaled(i, s[i]));
  if (variable.kind == Variable::custom) return lifted_[model_.outputs + i];
  double sum = 0;
  for (const Share& share : units_[i]) sum += share.coefficient * pool_[share.entry];
  return runtime::activation(sum);
}

void Equations::advance(double* s) {
  std::copy_n(s, model_.states, &pool_[1]);
  for (int i = 0; i < model_.outputs && model_.clipped; ++i) {
    pool_[1 + i] = std::clamp(s[i], records_.limits.lower[i], records_.limits.upper[i]);
    slopes_.row(1 + i)[i] = pool_[1 + i] == s[i] ? 1 : 0;
  }
  if (has_custom_) evaluate_custom(0, 0);
  for (int e = fixed_; e < count(nodes_); ++e) {
    const Node& node = nodes_[e];
    pool_[e] = node.left >= 0 ? pool_[node.left] * pool_[node.right] : value_of(node.variable, s);
  }
  for (int i = 0; i < model_.states; ++i) {
    double sum = 0;
    for (const Share& share : rows_[i]) sum += share.coefficient * pool_[share.entry];
    s[i] = sum;
  }
  for (const Sum& sum : model_.sums) s[sum.to] += sum.factor * s[sum.from];
}

void Equations::differentiate(int entry, Variable variable) {
  const int i = variable.index;
  float* slopes = slopes_.row(entry);
  if (variable.kind == Variable::unit) {
    const double slope = 1 - pool_[entry] * pool_[entry];
    slopes_.clear_row(entry);
    for (const Share& share : units_[i])
      slopes_.add_row(entry, slope * share.coefficient, slopes_, share.entry);
    slopes[fixed_ - 1 + i] = static_cast<float>(slope);
  } else if (variable.kind == Variable::custom) {
    // By central differences, since the user's features come with no derivatives.
    constexpr double kNudge = runtime::kNudge<double>;
    for (int j = 0; j < model_.outputs; ++j) {
      evaluate_custom(j, kNudge);
      const double above = lifted_[model_.outputs + i];
      evaluate_custom(j, -kNudge);
      slopes[j] = static_cast<float>((above - lifted_[model_.outputs + i]) / (2 * kNudge));
    }
  } else {
    const double angle = records_.unscaled(i, pool_[1 + i]);
    const double slope = variable.kind == Variable::sine ? std::cos(angle) : -std::sin(angle);
    slopes[i] = static_cast<float>(slope / records_.gain[i]);
  }
}

void Equations::differentiate() {
  for (int e = fixed_; e < count(nodes_); ++e) {
    const Node& node = nodes_[e];
    if (node.left < 0) {
      differentiate(e, node.variable);
    } else {
      slopes_.clear_row(e);
      slopes_.add_row(e, pool_[node.right], slopes_, node.left);
      slopes_.add_row(e, pool_[node.left], slopes_, node.right);
    }
  }
  for (int i = 0; i < model_.states; ++i) jacobian_.set_combination(i, rows_[i], slopes_);
}

}  // namespace keedmd::detail
