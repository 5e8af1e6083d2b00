#include "sim/integrate.hpp"

#include "base/check.hpp"

namespace keedmd::detail {

Vector runge_kutta(const System::Derivative& derivative, Values x, Values u, double dt,
                   int substeps) {
  constexpr double kWeights[] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
  constexpr double kReaches[] = {0.5, 0.5, 1, 0};
  const double h = dt / substeps;
  const int n = count(x);
  Vector next(x.begin(), x.end());
  Vector base(n);
  Vector probe(n);
  Vector slope(n);
  for (int substep = 0; substep < substeps; ++substep) {
    base = probe = next;
    for (int stage = 0; stage < 4; ++stage) {
      derivative(probe, u, slope);
      for (int i = 0; i < n; ++i) {
        next[i] += h * kWeights[stage] * slope[i];
        probe[i] = base[i] + h * kReaches[stage] * slope[i];
      }
    }
  }
  return next;
}

}  // namespace keedmd::detail
