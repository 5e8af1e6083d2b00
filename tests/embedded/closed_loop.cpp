// Drives a simulated plant with an exported controller named cart. It prints the cost in
// thousandths, and then the mean and the largest number of instructions in a step. It builds for
// the host, where it counts none, and for a bare board, where it first prints the stack's depth.
//
// PLANT names a header that gives the plant's `advance` and the task's constants. Without
// `kPreview`, a step sees only its own row of `kReference`, and is judged by that row.
#include <cmath>
#include <cstdio>

#include "cart.h"

#if defined(PLANT)
#include PLANT
#elif defined(SWING_UP)
#include "swing_up.hpp"
#else
#include "cart_pole.hpp"
#endif

#ifdef __arm__
void print_text(const char* text);
unsigned long instructions();
unsigned long stack_depth();
#else
static void print_text(const char* text) { std::fputs(text, stdout); }
static unsigned long instructions() { return 0; }
static unsigned long stack_depth() { return 0; }
#endif

namespace {

cart_state controller;

constexpr int kRows = sizeof kReference / sizeof(cart_real) / CART_STATES;

int row_at(int k) { return k < kRows ? k : kRows - 1; }

void print_number(unsigned long number) {
  char digits[] = "0000000000\n";
  for (int i = 9; i >= 0; --i, number /= 10) digits[i] = static_cast<char>('0' + number % 10);
  print_text(digits);
}

double stage_cost(const double* x, const cart_real* u, const cart_real* target) {
  double cost = 0;
  for (int j = 0; j < CART_INPUTS; ++j) cost += kInputWeights[j] * u[j] * u[j];
  for (int i = 0; i < CART_STATES; ++i) {
    double error = x[i] - target[i];
    if (i == kAngle) error = std::remainder(error, 2 * std::acos(-1.0));
    cost += kWeights[i] * error * error;
  }
  return cost;
}

}  // namespace

int run_closed_loop() {
  cart_init(&controller);
  double x[CART_STATES];
  for (int i = 0; i < CART_STATES; ++i) x[i] = kStart[i];
  unsigned long long total = 0;
  unsigned long worst = 0;
  double cost = 0;
  for (int k = 0; k < kSteps; ++k) {
    cart_real measurement[CART_STATES];
    cart_real u[CART_INPUTS] = {};
    for (int i = 0; i < CART_STATES; ++i) measurement[i] = static_cast<cart_real>(x[i]);
    const cart_real* reference = kReference + CART_STATES * row_at(k);
    const int rows = kPreview ? kRows - row_at(k) : 1;
    const unsigned long before = instructions();
    const cart_status status = cart_step(&controller, measurement, reference, rows, u);
    const unsigned long spent = instructions() - before;
    if (status != CART_OK) {
      print_text("a step ended with ");
      print_text(cart_status_word(status));
      print_text("\n");
      return 1;
    }
    total += spent;
    if (spent > worst) worst = spent;
    advance(x, u);
    cost += stage_cost(x, u, kPreview ? kReference + CART_STATES * row_at(k + 1) : reference);
  }
  if (const unsigned long depth = stack_depth()) print_number(depth);
  print_number(std::lround(1000 * cost));
  print_number(total / kSteps);
  print_number(worst);
  return 0;
}

#ifndef __arm__
int main() { return run_closed_loop(); }
#endif
