// For closed_loop.cpp: a plant whose next state is a polynomial, given with its task in task.inc.
#pragma once

#include "cart.h"

// A term of one state. Its factors are entries of [1, x, u].
struct Term {
  int state;
  int factors[3];
  double coefficient;
};

#include "task.inc"

constexpr bool kPreview = false;
constexpr int kAngle = -1;

inline void advance(double* x, const cart_real* u) {
  double entries[1 + CART_STATES + CART_INPUTS] = {1};
  for (int j = 0; j < CART_INPUTS; ++j) entries[1 + CART_STATES + j] = u[j];
  for (int i = 0; i < CART_STATES; ++i) {
    entries[1 + i] = x[i];
    x[i] = 0;
  }
  for (const Term& term : kTerms) {
    const auto [a, b, c] = term.factors;
    x[term.state] += term.coefficient * entries[a] * entries[b] * entries[c];
  }
}
