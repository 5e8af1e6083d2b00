// The optimum of a condensed linear problem with no bounds, as a linear function of its parameters.
#pragma once

#include "arena.hpp"
#include "dense.hpp"
#include "design.hpp"

namespace keedmd::runtime {

/// The references are split into their last rows and the differences from row to row, so that a set
/// point costs only one row. `Design::response` has a row for each of these terms:
///
///   z, last input, 1, offset, last state reference, last input reference, forecast,
///   the state references' differences, the input references' differences
///
/// The differences take most of the table. With `Design::pulses` they are left out of it, and act
/// through the cost's gradient and the Gram matrix.
template <class T, class Target>
class Response : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  Response(const Design<T>& design, Arena<T>& arena)
      : Designed<T, Target>(design),
        terms_(arena.reals(d_.is_linear() ? p_.parameters() : 0)),
        gradient_(arena.reals(d_.pulses != nullptr ? p_.variables() : 0)) {}

  /// Where the differences start among the terms.
  static constexpr int differences_at(const Problem<T>& p) {
    return p.reference_at() + p.states + p.inputs + p.horizon * p.disturbances;
  }

  void evaluate(const T* parameters, T* values) const {
    const int rows = p_.rows();
    const int n = p_.states;
    const int earlier = p_.horizon - 1;
    T* const differences = terms_ + differences_at(p_);
    copy(parameters, p_.reference_at(), terms_);
    copy(parameters + p_.forecast_at(), p_.horizon * p_.disturbances,
         terms_ + p_.reference_at() + n + p_.inputs);
    split(parameters + p_.reference_at(), n, terms_ + p_.reference_at(), differences);
    split(parameters + p_.input_reference_at(), p_.inputs, terms_ + p_.reference_at() + n,
          differences + earlier * n);
    fill(values, rows, T(0));
    add_rows(terms_, d_.pulses == nullptr ? p_.parameters() : differences_at(p_), d_.response, rows,
             rows, values);
    if (d_.pulses == nullptr) return;
    int moving = earlier * (n + p_.inputs);
    while (moving > 0 && differences[moving - 1] == 0) --moving;
    if (moving == 0) return;
    write_gradient(differences);
    add_rows(gradient_, p_.variables(), d_.gram, rows, rows, values);
  }

 private:
  void split(const T* rows, int width, T* __restrict last, T* __restrict differences) const {
    const int count = (p_.horizon - 1) * width;
    copy(rows + count, width, last);
    for (int at = 0; at < count; ++at) differences[at] = rows[at] - rows[at + width];
  }

  // Each input has a row of `pulses`: its row of R, and then Q times the states that a pulse gives.
  void write_gradient(T* differences) const {
    const int n = p_.states;
    const int m = p_.inputs;
    const int earlier = p_.horizon - 1;
    const int moves = p_.control_horizon;
    // From here on they are differences from the last row.
    for (int at = (earlier - 1) * n - 1; at >= 0; --at) differences[at] += differences[at + n];
    for (int at = earlier * n + (earlier - 1) * m - 1; at >= earlier * n; --at)
      differences[at] += differences[at + m];
    fill(gradient_, p_.variables(), T(0));
    for (int i = 0; i < m; ++i) {
      const T* const row = d_.pulses + i * (m + earlier * n);
      for (int k = 0; k < earlier; ++k) {
        T sum = dot(row, differences + earlier * n + k * m, m);
        const T* const later = differences + k * n;
#pragma GCC unroll 8
        for (int j = 0; j < (earlier - k) * n; ++j) sum += row[m + j] * later[j];
        gradient_[i * moves + smaller(k, moves - 1)] += sum;
      }
    }
  }

  T* terms_;
  T* gradient_;
};

}  // namespace keedmd::runtime
