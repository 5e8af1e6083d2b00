// Choosing the products that a state's change depends on.
#pragma once

#include <vector>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// A product of variables, listed ascending and with repeats. The empty one is the constant.
using Monomial = std::vector<int>;

struct TermProblem {
  Matrix variables;            ///< variables × samples
  Vector trust;                ///< For each variable: what a term's gain counts with it in.
  Vector weights;              ///< Of each sample's error.
  std::vector<Monomial> kept;  ///< Terms that are there in any case.
};

/// The terms that explain `target` (one weighted value a sample), after the kept ones, by
/// orthogonal forward regression (Chen, Billings and Luo, 1989) and then backward elimination. The
/// candidates are the monomials of low degree and, as in Friedman's MARS (1991), each chosen term
/// times a variable. So high degrees are reached without listing them all.
std::vector<Monomial> choose_terms(const TermProblem& problem, const Vector& target, int most);

/// terms × samples
Matrix weighted_terms(const TermProblem& problem, const std::vector<Monomial>& terms);

}  // namespace keedmd::detail
