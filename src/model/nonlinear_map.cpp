#include "model/nonlinear_map.hpp"

#include "linalg/algebra.hpp"
#include "model/reach.hpp"

namespace keedmd::detail {

std::vector<NonlinearMap::Row> NonlinearMap::rows() const {
  std::vector<Row> result(row_starts.size() - 1);
  for (int i = 0; i < count(result); ++i) {
    for (int t = row_starts[i]; t < row_starts[i + 1]; ++t) result[i][entries[t]] = coefficients[t];
  }
  return result;
}

void NonlinearMap::set_rows(const std::vector<Row>& rows) {
  row_starts = {0};
  entries.clear();
  coefficients.clear();
  for (const Row& row : rows) {
    for (const auto& [entry, coefficient] : row) {
      entries.push_back(entry);
      coefficients.push_back(coefficient);
    }
    row_starts.push_back(count(entries));
  }
}

Matrix NonlinearMap::tangent_at_origin(const runtime::Lifting<double>& lifting) const {
  runtime::NonlinearMap<double> f = view();
  const std::vector<int> reach = find_reach(f);
  f.reach = reach.data();
  Vector memory(runtime::NonlinearStep<double>::memory_size(f, lifting));
  runtime::NonlinearStep<double> step(f, lifting, memory.data());
  const Vector origin(f.variables());
  Matrix next(f.states, 1);
  Matrix jacobian(f.states, f.variables());
  step.advance(origin.data(), origin.data(), next.data());
  step.differentiate(jacobian.data());
  return side_by_side(next, jacobian);
}

}  // namespace keedmd::detail
