#include "identify/state_space/terms.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/cancellation.hpp"
#include "base/check.hpp"
#include "base/vectorize.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/products.hpp"
#include "runtime/dense.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostSeeds = 300;
constexpr int kMostCandidates = 2500;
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

Vector values_of(const Matrix& variables, const Monomial& term) {
  Vector values(variables.cols(), 1.0);
  for (const int factor : term) {
    const Values row = variables.row(factor);
    for (int k = 0; k < count(values); ++k) values[k] *= row[k];
  }
  return values;
}

Monomial times_variable(Monomial term, int variable) {
  term.insert(std::upper_bound(term.begin(), term.end(), variable), variable);
  return term;
}

class ForwardRegression {
 public:
  ForwardRegression(const TermProblem& problem, const Vector& target)
      : problem_(problem),
        residual_(target),
        floor_(std::pow(tuning::kStepErrorFloor, 2) * long_dot(target, target)) {
    for (int i = 0; i < count(problem.trust); ++i) {
      if (problem.trust[i] > 0) usable_.push_back(i);
    }
    for (const Monomial& term : problem.kept) {
      seen_.insert(term);
      orthogonalize(values_of(problem.variables, term));
    }
    linear_residual_ = residual_;
    kept_ = count(basis_);
    std::vector<Monomial> level{{}};
    for (int degree = 1;
         degree == 1 || (degree <= 3 && monomial_count(count(usable_), degree) <= kMostSeeds);
         ++degree) {
      std::set<Monomial> next;
      for (const Monomial& term : level) {
        for (const int i : usable_) next.insert(times_variable(term, i));
      }
      level.assign(next.begin(), next.end());
      for (const Monomial& term : level) offer(term);
    }
    for (const Monomial& term : problem.kept) offer_multiples(term);
  }

  std::vector<Monomial> run(int most) {
    // Early terms often stand in for later ones and then go again, so there is room for more.
    while (count(chosen_) < most + most / 3 && error() > floor_) {
      checkpoint();
      const auto best =
          std::max_element(candidates_.begin(), candidates_.end(),
                           [](const auto& a, const auto& b) { return a.merit() < b.merit(); });
      if (best == candidates_.end() || !(best->gain() > least_gain() * error())) break;
      const Candidate winner = std::move(*best);
      candidates_.erase(best);
      orthogonalize(winner.values);
      chosen_.push_back(winner.term);
      offer_multiples(winner.term);
    }
    eliminate(most);
    return chosen_;
  }

 private:
  struct Candidate {
    Monomial term;
    Vector values;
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
    return std::max(tuning::kLeastTermGain, 4 * std::log(2.0 + count(seen_)) / count(residual_));
  }

  [[nodiscard]] double weight_of(const Monomial& term) const {
    double trust = 1;
    for (const int factor : term) trust = std::min(trust, problem_.trust[factor]);
    return trust / (1 + tuning::kDegreeHandicap * count(term));
  }

  void offer(const Monomial& term) {
    if (count(term) > tuning::kHighestDegree || count(candidates_) >= kMostCandidates ||
        !seen_.insert(term).second)
      return;
    Vector values = values_of(problem_.variables, term);
    const double size = long_dot(values, values);
    double novelty = size;
    for (const Vector& unit : basis_) novelty -= std::pow(long_dot(unit, values), 2);
    const double correlation = long_dot(values, residual_);
    candidates_.push_back({term, std::move(values), weight_of(term), size, novelty, correlation});
  }

  // Times a square too, since symmetric machines have terms of every other degree only.
  void offer_multiples(const Monomial& term) {
    for (const int i : usable_) {
      offer(times_variable(term, i));
      if (count(term) > 1) offer(times_variable(times_variable(term, i), i));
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
    for (Candidate& candidate : candidates_) {
      const double overlap = long_dot(candidate.values, values);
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
      const Vector values = values_of(problem_.variables, chosen_[t]);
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
  std::vector<int> usable_;
  Vector residual_;
  Vector linear_residual_;  // After the kept terms alone.
  double floor_;
  std::vector<Vector> basis_;  // Orthonormal. The first `kept_` span the kept terms.
  int kept_ = 0;
  std::set<Monomial> seen_;
  std::vector<Candidate> candidates_;
  std::vector<Monomial> chosen_;
};

}  // namespace

std::vector<Monomial> choose_terms(const TermProblem& problem, const Vector& target, int most) {
  return most > 0 ? ForwardRegression(problem, target).run(most) : std::vector<Monomial>();
}

Matrix term_values(const Matrix& variables, const std::vector<Monomial>& terms) {
  Matrix values(count(terms), variables.cols());
  for (int t = 0; t < count(terms); ++t)
    set_block(values, t, 0, as_row(values_of(variables, terms[t])));
  return values;
}

}  // namespace keedmd::detail
