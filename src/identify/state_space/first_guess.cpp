#include "identify/state_space/first_guess.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "base/parallel.hpp"
#include "identify/state_space/lags.hpp"
#include "identify/state_space/terms.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

// White sensor noise gives consecutive one-step errors a correlation of up to −1/2, whereas the
// errors of a model alone vary smoothly.
constexpr double kNoisyCorrelation = -0.1;

// Mallows' weights, which bound the influence of a sample that lies far out in any column. A few
// violent samples would otherwise bend a polynomial where all the others are.
Vector sample_weights(const Matrix& columns) {
  const Matrix spread = centred(columns);
  const Matrix standard =
      scaled({}, spread, equilibration((1.0 / spread.rows()) * transposed_times(spread, spread)));
  Vector weights;
  for (int k = 0; k < standard.rows(); ++k) {
    weights.push_back(1 / (1 + std::pow(max_abs(row_range(standard, k, 1)) / tuning::kFarOut, 4)));
  }
  return weights;
}

// The steady Kalman gain for the first p states measured, with the regression's residuals for the
// process noise. Unlike a regression of one residual on another, it always gives a stable observer.
Matrix kalman_gain(const Matrix& A, Matrix noise, int p) {
  constexpr double kIndependentShare = 0.1;  // Of each residual, and so of the sensors' noise.
  constexpr int kIterations = 100;
  const Matrix independent = kIndependentShare * Matrix::diagonal(diagonal_of(noise));
  noise += independent;
  Matrix covariance = noise;
  Matrix gain;
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    const Matrix seen = row_range(covariance, 0, p);
    gain =
        transpose(solve_ridge(column_range(seen, 0, p) + block(independent, 0, 0, p, p), seen, 0));
    covariance = symmetrized(times_transposed(A * (covariance - gain * seen), A)) + noise;
  }
  return gain;
}

// The variables of the monomials are the pool's entries from `scaled_at` on, up to the products.
class Regressions {
 public:
  Regressions(const Runs& runs, const std::vector<Span>& steps, const Structure& structure,
              const Vocabulary& vocabulary)
      : steps_(steps),
        structure_(structure),
        n_(structure.outputs + structure.hidden),
        w_(side_by_side(gather(runs, steps, &Run::x, 0, n_),
                        gather(runs, steps, &Run::u, 0, runs.front().u.cols()))),
        next_(gather(runs, steps, &Run::x, 1, n_)),
        change_(next_ - column_range(w_, 0, n_)),
        rows_(n_) {
    model_.lifting = vocabulary.lifting;
    model_.lifting.extended = n_;
    if (structure.nonlinear) {
      periodic_ = vocabulary.angles;
      limits_ = vocabulary.limits;
      model_.map.angles = vocabulary.angles + vocabulary.possible_angles;
      for (const int feature : vocabulary.features) {
        if (structure.borrows) model_.map.borrowed.push_back(n_ + feature);
      }
    }
    scale_variables();
    for (const Reversal& reversal : vocabulary.reversals) {
      for (const double sharpness : tuning::kFrictionSharpness) {
        if (structure.friction)
          frictions_.push_back({reversal, sharpness * model_.map.gain[reversal.output]});
      }
    }
    list_variables(vocabulary.positions);
  }

  StateSpace run() {
    Matrix outside = linear_fit();
    const Matrix unexplained = beyond(outside);
    const double radius = spectral_radius(column_range(outside, 0, n_));
    // A state with a limit acts through its clipped value alone, so it cannot wind up beyond that.
    for (int j = 0; j < count(limits_.lower); ++j) {
      if (std::isfinite(limits_.lower[j]) || std::isfinite(limits_.upper[j]))
        set_block(outside, 0, j, Matrix(n_, 1));
    }
    // What the linear part leaves, since that acts beside the terms.
    Matrix rest = beyond(outside);
    problem_.weights = sample_weights(side_by_side(w_, unexplained));
    censor();
    rest = scaled(problem_.weights, rest, {});
    const Matrix change = scaled(problem_.weights, change_, {});
    parallel_for(n_, [&](int i) {
      rows_[i] = problem_.kept + choose_terms(problem_, column(change, i), structure_.terms);
    });
    Matrix residuals = change_;
    std::vector<Matrix> coefficients(n_);
    for (int i = 0; i < n_; ++i) {
      const Matrix values = weighted_terms(problem_, rows_[i]);
      coefficients[i] =
          solve_ridge(times_transposed(values, values), values * column_range(rest, i, 1), 0);
      set_block(residuals, 0, i,
                column_range(rest, i, 1) - transposed_times(values, coefficients[i]));
    }
    if (structure_.stable) shrink(outside, coefficients);
    clip_variables(radius);
    write_map(outside, coefficients);
    set_observer(column_range(outside, 0, n_), residuals);
    model_.feedthrough = Matrix(structure_.outputs, w_.cols() - n_);
    model_.step_size =
        reciprocal(equilibration((1.0 / w_.rows()) * transposed_times(change_, change_)));
    return std::move(model_);
  }

 private:
  // tanh(slope · velocity), the usual smooth form of Coulomb friction. No polynomial is that sharp.
  struct Friction : Reversal {
    double slope;
  };

  // What the linear map [A B] leaves of each next state.
  [[nodiscard]] Matrix beyond(const Matrix& linear) const {
    return change_ - times_transposed(w_, linear - row_range(Matrix::identity(w_.cols()), 0, n_));
  }

  // A step that ends on a limit does not show where it would have gone.
  void censor() {
    for (int k = 0; k < w_.rows(); ++k) {
      for (int i = 0; i < structure_.outputs; ++i) {
        if (limits_.holds(i, next_(k, i))) problem_.weights[k] = 0;
      }
    }
  }

  // To ±1 over the logs.
  void scale_variables() {
    for (int j = 0; j < w_.cols(); ++j) {
      const Vector values = column(w_, j);
      const auto [least, most] = std::minmax_element(values.begin(), values.end());
      // About zero where the logs surround it, so that a symmetric plant needs half the terms.
      const bool surrounds = std::min(-*least, *most) > (*most - *least) / 4;
      const double centre = surrounds ? 0 : (*least + *most) / 2;
      model_.map.centre.push_back(centre);
      model_.map.gain.push_back(*most > *least ? 1 / std::max(*most - centre, centre - *least) : 1);
    }
  }

  void list_variables(int positions) {
    const NonlinearMap& map = model_.map;
    std::vector<Matrix> parts{transpose(scaled({}, shifted(w_, map.centre, -1), map.gain))};
    problem_.kept = {{}};
    for (int j = 0; j < w_.cols(); ++j) {
      problem_.trust.push_back(contains(periodic_, j) ? tuning::kDoubtfulFactor : 1);
      if (!contains(periodic_, j)) problem_.kept.push_back({j});
    }
    for (const int angle : map.angles) {
      Matrix& pair = parts.emplace_back(2, w_.rows());
      for (int k = 0; k < w_.rows(); ++k) {
        pair(0, k) = std::sin(w_(k, angle));
        pair(1, k) = std::cos(w_(k, angle));
      }
      if (structure_.terms == 0 && contains(periodic_, angle)) {
        problem_.kept.insert(problem_.kept.end(),
                             {{count(problem_.trust)}, {count(problem_.trust) + 1}});
      }
      problem_.trust.insert(
          problem_.trust.end(), 2,
          contains(periodic_, angle) || angle < positions ? 1 : tuning::kDoubtfulFactor);
    }
    if (!map.borrowed.empty()) {
      parts.push_back(picked_rows(transpose(lift_rows(model_.lifting, w_)), map.borrowed));
      problem_.trust.insert(problem_.trust.end(), map.borrowed.size(), tuning::kDoubtfulFactor);
    }
    for (const Friction& friction : frictions_) {
      Matrix& values = parts.emplace_back(1, w_.rows());
      for (int k = 0; k < w_.rows(); ++k)
        values(0, k) = std::tanh(friction.slope * (w_(k, friction.output) - friction.zero));
      problem_.trust.push_back(tuning::kDoubtfulFactor);
    }
    problem_.variables = stacked(parts);
  }

  // [A B] of the linear fit, by which the model goes on where its variables are clipped.
  [[nodiscard]] Matrix linear_fit() const {
    Matrix causes = centred(w_);
    for (const int angle : periodic_) set_block(causes, 0, angle, Matrix(w_.rows(), 1));
    return row_range(Matrix::identity(w_.cols()), 0, n_) +
           transpose(
               solve_ridge(transposed_times(causes, causes), transposed_times(causes, change_), 0));
  }

  // The kept terms are the constant and then the variables, so term 1 + j corrects column j.
  void shrink(const Matrix& outside, std::vector<Matrix>& coefficients) const {
    constexpr double kInside = 0.999;
    const double factor = std::min(1.0, kInside / spectral_radius(column_range(outside, 0, n_)));
    for (int i = 0; i < n_; ++i) {
      for (int j = 0; j < n_; ++j)
        coefficients[i](1 + j, 0) += (factor - 1) * outside(i, j) / model_.map.gain[j];
    }
  }

  // With every variable clipped the terms are bounded, so a stable linear part bounds any free run.
  // Where that part is not clearly stable, a variable that enters linearly is left alone.
  void clip_variables(double radius) {
    const bool settles = structure_.nonlinear && std::pow(radius, tuning::kLongRollout) < 0.5;
    NonlinearMap& map = model_.map;
    for (int j = 0; j < w_.cols(); ++j) {
      double power = settles && !contains(periodic_, j) ? 1 : 0;
      for (const std::vector<Monomial>& row : rows_) {
        for (const Monomial& term : row) {
          if (count(term) > 1)
            power = std::max<double>(power, std::count(term.begin(), term.end(), j));
        }
      }
      const double reach = power > 0 ? tuning::clipping_reach(power) / map.gain[j] : kInfinity;
      map.lower.push_back(map.centre[j] - reach);
      map.upper.push_back(map.centre[j] + reach);
      if (j >= count(limits_.lower)) continue;
      map.lower[j] = std::max(map.lower[j], limits_.lower[j]);
      map.upper[j] = std::min(map.upper[j], limits_.upper[j]);
    }
  }

  [[nodiscard]] bool is_used(int variable) const {
    return std::any_of(rows_.begin(), rows_.end(), [&](const std::vector<Monomial>& row) {
      return std::any_of(row.begin(), row.end(),
                         [&](const Monomial& term) { return contains(term, variable); });
    });
  }

  // Gives each variable that is used its entry of the pool, and drops the others.
  void place_variables() {
    NonlinearMap& map = model_.map;
    int entry = 1 + w_.cols();
    int variable = 0;
    const auto take = [&](int width, bool keep) {
      for (int i = 0; i < width; ++i) keep |= is_used(variable + i);
      for (int i = 0; i < width; ++i, ++variable) {
        if (keep) places_[{variable}] = entry++;
      }
      return keep;
    };
    take(w_.cols(), true);
    for (const int angle : std::exchange(map.angles, {})) {
      // A layer may yet want a declared angle.
      if (take(2, contains(periodic_, angle))) map.angles.push_back(angle);
    }
    for (const int feature : std::exchange(map.borrowed, {})) {
      if (take(1, false)) map.borrowed.push_back(feature);
    }
    for (const Friction& friction : frictions_) {
      if (!take(1, false)) continue;
      Matrix unit(w_.cols() + 2 * count(map.angles) + 1, 1);
      unit(friction.output, 0) = friction.slope / map.gain[friction.output];
      unit(unit.rows() - 1, 0) = friction.slope * (map.centre[friction.output] - friction.zero);
      map.unit_weights = map.unit_weights.empty() ? unit : side_by_side(map.unit_weights, unit);
    }
    places_[{}] = 0;
    products_at_ = entry;
  }

  // As one product with a term that is already there, if possible.
  int place(const Monomial& term) {
    if (const auto found = places_.find(term); found != places_.end()) return found->second;
    Monomial rest;
    int factor = 0;
    for (int i = 0; i < count(term) && (i == 0 || !places_.contains(rest)); ++i) {
      rest = term;
      factor = rest[i];
      rest.erase(rest.begin() + i);
    }
    const int first = place(rest);
    std::vector<int>& factors = model_.map.factors;
    factors.insert(factors.end(), {first, places_.at({factor})});
    return places_[term] = products_at_ + count(factors) / 2 - 1;
  }

  void write_map(const Matrix& outside, const std::vector<Matrix>& coefficients) {
    place_variables();
    for (int degree = 2; degree <= tuning::kHighestDegree; ++degree) {
      for (const std::vector<Monomial>& row : rows_) {
        for (const Monomial& term : row) {
          if (count(term) == degree) place(term);
        }
      }
    }
    std::vector<NonlinearMap::Row> rows(n_);
    for (int i = 0; i < n_; ++i) {
      NonlinearMap::Row& row = rows[i];
      for (int j = 0; j < w_.cols(); ++j) row[1 + j] = outside(i, j);
      for (int t = 0; t < count(rows_[i]); ++t) row[place(rows_[i][t])] = coefficients[i](t, 0);
    }
    model_.map.set_rows(rows);
  }

  void set_observer(const Matrix& A, const Matrix& residuals) {
    const int p = structure_.outputs;
    const Matrix gram = transposed_times(residuals, residuals);
    model_.observer = n_ > p ? kalman_gain(A, gram, p) : Matrix::identity(p);
    model_.filters = n_ > p;
    for (int i = 0; i < p; ++i) {
      double lagged = 0;
      double square = 0;
      for (int k = 1; k < count(steps_); ++k) {
        if (steps_[k].run != steps_[k - 1].run || steps_[k].start != steps_[k - 1].start + 1)
          continue;
        lagged += residuals(k, i) * residuals(k - 1, i);
        square += residuals(k, i) * residuals(k, i);
      }
      const double size = std::sqrt(gram(i, i) / residuals.rows()) * model_.map.gain[i];
      model_.filters |= lagged < kNoisyCorrelation * square && size > tuning::kNegligibleError;
    }
    constexpr double kNoisyGain = 0.6;
    if (model_.filters && n_ == p) model_.observer = kNoisyGain * model_.observer;
  }

  const std::vector<Span>& steps_;
  const Structure& structure_;
  int n_;
  Matrix w_;  // samples × [s, u]
  Matrix next_;
  Matrix change_;  // s⁺ − s
  std::vector<int> periodic_;
  std::vector<Friction> frictions_;
  Limits limits_;
  TermProblem problem_;
  std::vector<std::vector<Monomial>> rows_;
  std::map<Monomial, int> places_;
  int products_at_ = 0;
  StateSpace model_;
};

}  // namespace

StateSpace first_guess(const Runs& runs, const std::vector<Span>& steps, const Structure& structure,
                       const Vocabulary& vocabulary) {
  return Regressions(runs, steps, structure, vocabulary).run();
}

}  // namespace keedmd::detail
