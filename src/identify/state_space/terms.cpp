#include "identify/state_space/terms.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <set>

#include "base/cancellation.hpp"
#include "base/check.hpp"
#include "base/vectorize.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/gemm.hpp"
#include "model/products.hpp"
#include "runtime/dense.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostQuadraticParents = 160;
// A candidate of which less is new would need large coefficients that cancel, and a float
// could not evaluate those.
constexpr double kLeastNovelty = 1e-7;

// Long sums, in enough lanes to keep the vector units busy.
double long_dot(const Vector& a, const Vector& b) {
  constexpr int kLanes = 16;
  double sums[kLanes] = {};
  const int whole = count(a) / kLanes * kLanes;
  vectorized([&](auto) {
    for (int i = 0; i < whole; i += kLanes) {
#pragma GCC unroll 16
      for (int lane = 0; lane < kLanes; ++lane) sums[lane] += a[i + lane] * b[i + lane];
    }
  });
  double sum = runtime::dot(a.data() + whole, b.data() + whole, count(a) - whole);
  for (const double part : sums) sum += part;
  return sum;
}

Vector times_term(Vector values, const Matrix& variables, const Monomial& term) {
  for (const int factor : term) {
    const Values row = variables.row(factor);
    for (int k = 0; k < count(values); ++k) values[k] *= row[k];
  }
  return values;
}

Vector values_of(const TermProblem& problem, const Monomial& term) {
  return times_term(problem.weights, problem.variables, term);
}

Monomial product(const Monomial& a, const Monomial& b) {
  Monomial result;
  std::merge(a.begin(), a.end(), b.begin(), b.end(), std::back_inserter(result));
  return result;
}

// A candidate is a parent term times a multiplier, which is a variable or its square. None is ever
// stored: their inner products with a vector come from one matrix product.
class ForwardRegression {
 public:
  ForwardRegression(const TermProblem& problem, const Vector& target)
      : problem_(problem),
        residual_(target),
        floor_(std::pow(tuning::kStepErrorFloor, 2) * long_dot(target, target)) {
    std::vector<Monomial> trusted;
    for (int i = 0; i < count(problem.trust); ++i) {
      multipliers_.push_back({i});
      if (problem.trust[i] == 1) trusted.push_back({i});
    }
    std::vector<Monomial> parents = multipliers_;
    parents.emplace_back();
    const bool cubic = monomial_count(count(trusted), 2) <= kMostQuadraticParents;
    for (int a = 0; a < count(trusted); ++a) {
      // Symmetric machines have terms of every other degree only.
      multipliers_.push_back(product(trusted[a], trusted[a]));
      for (int b = 0; b <= a && cubic; ++b) parents.push_back(product(trusted[a], trusted[b]));
    }
    std::vector<Matrix> rows;
    rows.reserve(multipliers_.size());
    for (const Monomial& term : multipliers_)
      rows.push_back(as_row(times_term(Vector(target.size(), 1.0), problem.variables, term)));
    multiplier_values_ = transpose(stacked(rows));
    for (const Monomial& term : problem.kept) orthogonalize(values_of(problem, term));
    linear_residual_ = residual_;
    kept_ = count(basis_);
    for (const Monomial& term : parents) add_parent(term);
  }

  std::vector<Monomial> run(int most) {
    // Early terms often stand in for later ones and then go again, so there is room for more.
    while (count(chosen_) < most + most / 3 && error() > floor_) {
      checkpoint();
      const Candidate* best = nullptr;
      for (const Candidate& candidate : candidates_) {
        if (best == nullptr || candidate.merit() > best->merit()) best = &candidate;
      }
      if (!(best->gain() > least_gain() * error())) break;
      chosen_.push_back(best->term);
      orthogonalize(values_of(problem_, chosen_.back()));
      add_parent(chosen_.back());
    }
    eliminate(most);
    return chosen_;
  }

 private:
  struct Candidate {
    Monomial term;
    double weight;
    double size;         // Its sum of squares,
    double novelty;      // and that of its part outside the basis.
    double correlation;  // With the residual.

    [[nodiscard]] double gain() const {
      return novelty > kLeastNovelty * size ? correlation * correlation / novelty : 0;
    }
    [[nodiscard]] double merit() const { return weight * gain(); }
  };

  [[nodiscard]] double error() const { return long_dot(residual_, residual_); }

  // The best of C useless candidates gains about 2 ln C / samples (Foster and George, 1994).
  // Twice that is asked, since neighbouring samples are not independent.
  [[nodiscard]] double least_gain() const {
    return std::max(tuning::kLeastTermGain,
                    4 * std::log(2.0 + count(candidates_)) / count(residual_));
  }

  [[nodiscard]] double weight_of(const Monomial& term) const {
    double trust = 1;
    for (const int factor : term) trust = std::min(trust, problem_.trust[factor]);
    return trust / (1 + tuning::kDegreeHandicap * count(term));
  }

  // rows × multipliers: the inner products of each row with `values` times each multiplier.
  [[nodiscard]] Matrix overlaps(const std::vector<Vector>& rows, const Vector& values) const {
    Matrix result(count(rows), count(multipliers_));
    constexpr int kChunk = 256;
    Matrix left(count(rows), kChunk);
    for (int first = 0; first < count(values); first += kChunk) {
      const int size = std::min(kChunk, count(values) - first);
      for (int r = 0; r < count(rows); ++r) {
        for (int k = 0; k < size; ++k) left(r, k) = rows[r][first + k] * values[first + k];
      }
      gemm<double>(count(rows), result.cols(), size, {left.data(), kChunk},
                   {multiplier_values_.row(first).data(), result.cols()}, result.data(),
                   result.cols(), Into::add);
    }
    return result;
  }

  void add_parent(const Monomial& parent) {
    if (!seen_.insert(parent).second) return;
    const Vector& values = parents_.emplace_back(values_of(problem_, parent));
    const Matrix explained = overlaps(basis_, values);
    const Matrix correlations = overlaps({residual_}, values);
    Vector sizes(multipliers_.size());
    for (int k = 0; k < count(values); ++k) {
      for (int j = 0; j < count(sizes); ++j)
        sizes[j] += std::pow(values[k] * multiplier_values_(k, j), 2);
    }
    for (int j = 0; j < count(sizes); ++j) {
      const Monomial term = product(parent, multipliers_[j]);
      const Vector part = column(explained, j);
      candidates_.push_back({term, count(term) > tuning::kHighestDegree ? 0 : weight_of(term),
                             sizes[j], sizes[j] - dot(part, part), correlations(0, j)});
    }
  }

  void orthogonalize(Vector values) {
    const double size = long_dot(values, values);
    for (int pass = 0; pass < 2; ++pass) {  // Twice is enough (Kahan and Parlett).
      for (const Vector& unit : basis_) {
        runtime::add_scaled(-long_dot(unit, values), unit.data(), count(unit), values.data());
      }
    }
    const double length = std::sqrt(long_dot(values, values));
    if (!(length * length > kLeastNovelty * kLeastNovelty * size)) return;
    for (double& value : values) value /= length;
    const double share = long_dot(values, residual_);
    runtime::add_scaled(-share, values.data(), count(values), residual_.data());
    const Matrix all = overlaps(parents_, values);
    for (int c = 0; c < count(candidates_); ++c) {
      Candidate& candidate = candidates_[c];
      const double overlap = all.values()[c];
      candidate.novelty -= overlap * overlap;
      candidate.correlation -= share * overlap;
    }
    basis_.push_back(std::move(values));
  }

  // Drops the term that is missed least, for as long as it is hardly missed.
  void eliminate(int most) {
    Matrix coordinates(count(chosen_), count(basis_) - kept_);
    Matrix target(1, coordinates.cols());
    for (int t = 0; t < count(chosen_); ++t) {
      const Vector values = values_of(problem_, chosen_[t]);
      for (int b = 0; b < coordinates.cols(); ++b)
        coordinates(t, b) = long_dot(values, basis_[kept_ + b]);
    }
    for (int b = 0; b < target.cols(); ++b)
      target(0, b) = long_dot(linear_residual_, basis_[kept_ + b]);
    double left = error();
    while (!chosen_.empty()) {
      const Matrix root = whitener(times_transposed(coordinates, coordinates), 0);
      const Matrix coefficients =
          transposed_times(root, root * times_transposed(coordinates, target));
      Vector missed = diagonal_of(transposed_times(root, root));
      Vector merit(missed.size());
      for (int t = 0; t < count(missed); ++t) {
        missed[t] = std::pow(coefficients(t, 0), 2) / missed[t];
        merit[t] = weight_of(chosen_[t]) * missed[t];
      }
      const auto worst =
          static_cast<int>(std::min_element(merit.begin(), merit.end()) - merit.begin());
      const bool needed = missed[worst] > least_gain() * left && left + missed[worst] > floor_;
      if (needed && count(chosen_) <= most) return;
      left += missed[worst];
      chosen_.erase(chosen_.begin() + worst);
      coordinates = stacked({row_range(coordinates, 0, worst),
                             row_range(coordinates, worst + 1, count(chosen_) - worst)});
    }
  }

  const TermProblem& problem_;
  std::vector<Monomial> multipliers_;
  Matrix multiplier_values_;  // samples × multipliers
  Vector residual_;
  Vector linear_residual_;  // After the kept terms alone.
  double floor_;
  std::vector<Vector> basis_;  // Orthonormal. The first `kept_` span the kept terms.
  int kept_ = 0;
  std::set<Monomial> seen_;
  std::vector<Vector> parents_;
  std::vector<Candidate> candidates_;  // For each parent, one with each multiplier.
  std::vector<Monomial> chosen_;
};

}  // namespace

std::vector<Monomial> choose_terms(const TermProblem& problem, const Vector& target, int most) {
  return most > 0 ? ForwardRegression(problem, target).run(most) : std::vector<Monomial>();
}

Matrix weighted_terms(const TermProblem& problem, const std::vector<Monomial>& terms) {
  Matrix values(count(terms), problem.variables.cols());
  for (int t = 0; t < count(terms); ++t)
    set_block(values, t, 0, as_row(values_of(problem, terms[t])));
  return values;
}

}  // namespace keedmd::detail
