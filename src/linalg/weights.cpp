#include "linalg/weights.hpp"

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {

void check_weight(std::string_view name, const Matrix& matrix, int size, std::string_view signals) {
  constexpr double kRounding = 1e-9;  // A weight may have been computed, or typed to ten digits.
  check_matrix(name, matrix, size, size, signals);
  if (max_abs(matrix - transpose(matrix)) > kRounding * max_abs(matrix)) {
    fail("{} must be symmetric", name);
  }
  if (size > 0 && symmetric_eigen(unit_diagonal(matrix)).values.front() < -kRounding) {
    fail("{} has a negative eigenvalue, but must be positive semidefinite", name);
  }
}

}  // namespace keedmd::detail
