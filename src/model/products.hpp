// Products of principal eigenfunctions, which are eigenfunctions too.
#pragma once

#include <limits>
#include <vector>

#include "keedmd/logs.hpp"
#include "model/modes.hpp"
#include "runtime/lifting.hpp"

namespace keedmd::detail {

struct ProductLimits {
  int degree = std::numeric_limits<int>::max();  ///< The total degree.
  int power = std::numeric_limits<int>::max();   ///< The degree within each group of modes.
  int budget = 0;  ///< Functions in all. Low degrees come first, then slow decay.
};

/// A real function: Π ψ_j^powers[j], or its real or imaginary part.
struct Term {
  enum class Part { whole, real, imaginary };
  std::vector<int> powers;
  Part part = Part::whole;
  Complex eigenvalue;  ///< Σ powers[j] λ_j
};

/// The functions are the coordinates themselves and then their products.
struct Products {
  std::vector<Term> terms;
  std::vector<runtime::Product> table;  ///< For the terms after the coordinates.
  Matrix generator;  ///< Λ in dφ/dt = Λ φ. A conjugate pair is a 2 × 2 block.
};

/// The coordinates lie at `pool` in the lifting's pool, and their products will from `next` on.
/// The work grows with the budget, not with the number of products that the limits allow.
Products build_products(const Modes& modes, const ProductLimits& limits,
                        const std::vector<int>& pool, int next);

/// Such as "Re(a^2*b)".
std::string term_name(const Term& term, const Names& coordinates);

/// How many monomials of n variables have a total degree from 1 to `degree`.
double monomial_count(int n, int degree);

}  // namespace keedmd::detail
