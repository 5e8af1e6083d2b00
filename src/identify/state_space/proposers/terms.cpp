#include "identify/state_space/proposers/terms.hpp"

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

// How a term with these values acts on the errors. Each row of `values` is a sample of `width`
// terms.
void respond(const TermProblem& problem, double* values, int width) {
  for (int k = 0, age = 0; k < count(problem.weights); ++k) {
    for (int j = 0; j < std::min(age, count(problem.recursion)); ++j)
      runtime::add_scaled(problem.recursion[j], values + (k - 1 - j) * width, width,
                          values + k * width);
    age = problem.weights[k] == 0 ? 0 : age + 1;
  }
  for (int k = 0; k < count(problem.weights); ++k) {
    for (int j = 0; j < width; ++j) values[k * width + j] *= problem.weights[k];
  }
}

// What the samples after k, within its stretch, hand back through the recursion.
double from_later(const TermProblem& problem, Values values, int k) {
  double sum = 0;
  for (int j = 0; j < count(problem.recursion) && k + j + 1 < count(values); ++j) {
    if (problem.weights[k + j] == 0) break;
    sum += problem.recursion[j] * values[k + j + 1];
  }
  return sum;
}

// The adjoint of `respond`.
Vector pulls_of(const TermProblem& problem, Vector errors) {
  for (int k = count(errors) - 1; k >= 0; --k)
    errors[k] = problem.weights[k] * errors[k] + from_later(problem, errors, k);
  return errors;
}

// Its inverse.
Vector errors_of(const TermProblem& problem, Values pulls) {
  Vector errors(pulls.size());
  for (int k = 0; k < count(errors); ++k) {
    if (problem.weights[k] > 0)
      errors[k] = (pulls[k] - from_later(problem, pulls, k)) / problem.weights[k];
  }
  return errors;
}

Vector values_of(const TermProblem& problem, const Monomial& term) {
  return times_term(Vector(problem.weights.size(), 1.0), problem.variables, term);
}

Vector response_of(const TermProblem& problem, const Monomial& term) {
  Vector values = values_of(problem, term);
  respond(problem, values.data(), 1);
  return values;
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
      : problem_(problem), residual_(target), floor_(kLeastNovelty * long_dot(target, target)) {
    std::vector<Monomial> trusted;
    for (int i = 0; i < count(problem.doubtful); ++i) {
      multipliers_.push_back({i});
      if (!problem.doubtful[i]) trusted.push_back({i});
    }
    std::vector<Monomial> parents = multipliers_;
    parents.emplace_back();
    const bool cubic = monomial_count(count(trusted), 2) <= tuning::kMostLaggedValues / 2.0;
    for (int a = 0; a < count(trusted); ++a) {
      // Symmetric machines have terms of every other degree only.
      multipliers_.push_back(product(trusted[a], trusted[a]));
      for (int b = 0; b <= a && cubic; ++b) parents.push_back(product(trusted[a], trusted[b]));
    }
    std::vector<Matrix> rows;
    rows.reserve(multipliers_.size());
    for (const Monomial& term : multipliers_) rows.push_back(as_row(values_of(problem, term)));
    multiplier_values_ = transpose(stacked(rows));
    for (const Monomial& term : problem.kept) orthogonalize(response_of(problem, term));
    linear_residual_ = residual_;
    kept_ = count(basis_);
    for (const Monomial& term : concatenated(parents, problem.kept)) add_parent(term);
  }

  std::vector<ChosenTerm> run(int most) {
    // Early terms often stand in for later ones and then go again, so there is room for more.
    while (count(chosen_) < most + most / 3 && error() > floor_) {
      checkpoint();
      const Candidate* best = nullptr;
      for (const Candidate& candidate : candidates_) {
        if (best == nullptr || candidate.merit() > best->merit()) best = &candidate;
      }
      if (!(best->merit() > error())) break;
      chosen_.push_back(best->term);
      orthogonalize(response_of(problem_, chosen_.back()));
      add_parent(chosen_.back());
    }
    eliminate(most);
    std::vector<ChosenTerm> result;
    for (const Monomial& term : chosen_) result.push_back({term, surprise_of(term)});
    return result;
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

  // The logarithm of how many terms have its degree, as in the extended criterion of Chen and Chen
  // (2008). So high degrees, which extrapolate badly, must gain more.
  [[nodiscard]] double surprise_of(const Monomial& term) const {
    double surprise = 0;
    for (int i = 0; i < count(term); ++i)
      surprise += std::log((count(problem_.doubtful) + i) / (i + 1.0));
    const auto doubtful = [&](int factor) { return problem_.doubtful[factor]; };
    return std::ranges::any_of(term, doubtful) ? 2 * surprise + problem_.charge : surprise;
  }

  [[nodiscard]] bool is_allowed(const Monomial& term) const {
    return count(term) <= tuning::kHighestDegree &&
           std::ranges::count_if(term, [&](int factor) { return problem_.doubtful[factor]; }) < 2;
  }

  // A term pays if its gain, times this, exceeds the error that is left.
  [[nodiscard]] double weight_of(const Monomial& term) const {
    return count(residual_) / (2 * (problem_.charge + surprise_of(term)));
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
    const Matrix explained = overlaps(pulls_, values);
    const Matrix correlations = overlaps({pulls_of(problem_, residual_)}, values);
    Vector sizes(multipliers_.size());
    Matrix responses = scaled(values, multiplier_values_, {});
    vectorized([&](auto) {
      respond(problem_, responses.data(), responses.cols());
      for (int k = 0; k < count(values); ++k) {
        const double* __restrict row = responses.row(k).data();
        double* __restrict to = sizes.data();
        for (int j = 0; j < count(sizes); ++j) to[j] += row[j] * row[j];
      }
    });
    for (int j = 0; j < count(sizes); ++j) {
      const Monomial term = product(parent, multipliers_[j]);
      const Vector part = column(explained, j);
      candidates_.push_back({term, is_allowed(term) ? weight_of(term) : 0, sizes[j],
                             sizes[j] - dot(part, part), correlations(0, j)});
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
    const Matrix all = overlaps(parents_, pulls_.emplace_back(pulls_of(problem_, values)));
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
      const Vector values = response_of(problem_, chosen_[t]);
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
      const bool needed = merit[worst] > left && left + missed[worst] > floor_;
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
  std::vector<Vector> pulls_;  // Of each of those.
  int kept_ = 0;
  std::set<Monomial> seen_;
  std::vector<Vector> parents_;
  std::vector<Candidate> candidates_;  // For each parent, one with each multiplier.
  std::vector<Monomial> chosen_;
};

}  // namespace

std::vector<ChosenTerm> choose_terms(const TermProblem& problem, Values pulls, int most) {
  const Vector errors = errors_of(problem, pulls);
  if (most <= 0 || !all_finite(errors) || !all_finite(problem.variables.values())) return {};
  return ForwardRegression(problem, errors).run(most);
}

}  // namespace keedmd::detail
