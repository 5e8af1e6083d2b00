// For closed_loop.cpp: the cart-pole, along reference.inc.
#pragma once

#include <cmath>

#include "integrate.hpp"

constexpr int kSteps = 200;
constexpr cart_real kReference[] = {
#include "reference.inc"
};
constexpr bool kPreview = true;
constexpr double kStart[] = {2, 0.25, 0, 0};
constexpr double kWeights[] = {5000, 3000, 100, 100};
constexpr double kInputWeights[] = {1};
constexpr int kAngle = 1;

inline void slope(const double* x, double force, double* dx) {
  const double sine = std::sin(x[1]);
  const double cosine = std::cos(x[1]);
  dx[0] = x[2];
  dx[1] = x[3];
  dx[2] =
      (force + 0.08 * x[3] * x[3] * sine - 0.2 * 9.81 * sine * cosine) / (0.5 + 0.2 * sine * sine);
  dx[3] = (9.81 * sine - dx[2] * cosine) / 0.4;
}

inline void advance(double* x, const cart_real* u) { integrate(slope, u[0], x); }
