// Choosing the products that a state's change depends on.
#pragma once

#include <vector>

#include "linalg/algebra.hpp"

namespace keedmd::detail {

/// A product of variables, listed ascending and with repeats. The empty one is the constant.
using Monomial = std::vector<int>;

/// A term acts on the errors through z_k = term_k + Σ recursion[j] z_{k−1−j}, times `weights`.
struct TermProblem {
  const Matrix& variables;  ///< variables × samples
  std::vector<bool>
      doubtful;    ///< For each variable: a term may have one such, at twice the charge.
  Values weights;  ///< A zero ends a stretch of samples.
  Values recursion;
  std::vector<Monomial> kept;  ///< Terms that are there in any case.
  double charge = 0;           ///< For a parameter, in the logarithm of the likelihood.
};

struct ChosenTerm {
  Monomial factors;
  double surprise;  ///< What it is charged beyond a parameter, for being one of many.
};

/// The terms that pay their charge, by orthogonal forward regression (Chen, Billings and Luo, 1989)
/// and then backward elimination. The inner product of `pulls` with a term's values is the slope of
/// the likelihood. The candidates are the monomials of low degree and, as in Friedman's MARS
/// (1991), each chosen term times a variable. So high degrees are reached without listing them all.
std::vector<ChosenTerm> choose_terms(const TermProblem& problem, Values pulls, int most);

}  // namespace keedmd::detail
