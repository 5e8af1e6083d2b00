// For closed_loop.cpp: a pendulum that starts from below.
#pragma once

#include <cmath>

#include "integrate.hpp"

constexpr int kSteps = 140;
constexpr cart_real kReference[CART_STATES] = {};
constexpr bool kPreview = true;
constexpr double kStart[] = {3, 0};
constexpr double kWeights[] = {10, 0.1};
constexpr double kInputWeights[] = {0.05};
constexpr int kAngle = 0;

inline void slope(const double* x, double torque, double* dx) {
  dx[0] = x[1];
  dx[1] = 9.81 * std::sin(x[0]) - 0.1 * x[1] + torque;
}

inline void advance(double* x, const cart_real* u) { integrate(slope, u[0], x); }
