// Simulates a period of a plant that has one input.
#pragma once

#include "cart.h"

// The midpoint rule, in small steps.
inline void integrate(void (*slope)(const double* x, double u, double* dx), double u, double* x) {
  constexpr int kParts = 200;
  for (int part = 0; part < kParts; ++part) {
    double dx[CART_STATES];
    double middle[CART_STATES];
    slope(x, u, dx);
    for (int i = 0; i < CART_STATES; ++i) middle[i] = x[i] + CART_PERIOD / kParts / 2 * dx[i];
    slope(middle, u, dx);
    for (int i = 0; i < CART_STATES; ++i) x[i] += CART_PERIOD / kParts * dx[i];
  }
}
