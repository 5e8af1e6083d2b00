// Drives a simulated plant with an exported controller named cart: the cart-pole along
// reference.inc or, with SWING_UP defined, a pendulum from below. It prints the cost in
// thousandths, and then the mean and the largest number of instructions in a step. It builds for
// the host, where it counts none, and for a bare board.
#include <cmath>
#include <cstdio>

#include "cart.h"

#ifdef __arm__
void print_text(const char* text);
unsigned long instructions();
#else
static void print_text(const char* text) { std::fputs(text, stdout); }
static unsigned long instructions() { return 0; }
#endif

namespace {

cart_state controller;

#ifdef SWING_UP

constexpr int kSteps = 140;
constexpr cart_real kReference[CART_STATES] = {};
constexpr double kStart[] = {3, 0};
constexpr double kWeights[] = {10, 0.1};
constexpr double kInputWeight = 0.05;
constexpr int kAngle = 0;

void slope(const double* x, double torque, double* dx) {
  dx[0] = x[1];
  dx[1] = 9.81 * std::sin(x[0]) - 0.1 * x[1] + torque;
}

#else

constexpr int kSteps = 200;
constexpr cart_real kReference[] = {
#include "reference.inc"
};
constexpr double kStart[] = {2, 0.25, 0, 0};
constexpr double kWeights[] = {5000, 3000, 100, 100};
constexpr double kInputWeight = 1;
constexpr int kAngle = 1;

void slope(const double* x, double force, double* dx) {
  const double sine = std::sin(x[1]);
  const double cosine = std::cos(x[1]);
  dx[0] = x[2];
  dx[1] = x[3];
  dx[2] =
      (force + 0.08 * x[3] * x[3] * sine - 0.2 * 9.81 * sine * cosine) / (0.5 + 0.2 * sine * sine);
  dx[3] = (9.81 * sine - dx[2] * cosine) / 0.4;
}

#endif

constexpr int kRows = sizeof kReference / sizeof(cart_real) / CART_STATES;

int row_at(int k) { return k < kRows ? k : kRows - 1; }

void print_number(unsigned long number) {
  char digits[] = "0000000000\n";
  for (int i = 9; i >= 0; --i, number /= 10) digits[i] = static_cast<char>('0' + number % 10);
  print_text(digits);
}

// The midpoint rule, in small steps.
void advance(double* x, double force) {
  constexpr int kParts = 200;
  for (int part = 0; part < kParts; ++part) {
    double dx[CART_STATES];
    double middle[CART_STATES];
    slope(x, force, dx);
    for (int i = 0; i < CART_STATES; ++i) middle[i] = x[i] + CART_PERIOD / kParts / 2 * dx[i];
    slope(middle, force, dx);
    for (int i = 0; i < CART_STATES; ++i) x[i] += CART_PERIOD / kParts * dx[i];
  }
}

}  // namespace

int run_closed_loop() {
  cart_init(&controller);
  double x[CART_STATES];
  for (int i = 0; i < CART_STATES; ++i) x[i] = kStart[i];
  unsigned long total = 0;
  unsigned long worst = 0;
  double cost = 0;
  for (int k = 0; k < kSteps; ++k) {
    cart_real measurement[CART_STATES];
    cart_real u = 0;
    for (int i = 0; i < CART_STATES; ++i) measurement[i] = static_cast<cart_real>(x[i]);
    const unsigned long before = instructions();
    const cart_status status = cart_step(
        &controller, measurement, kReference + CART_STATES * row_at(k), kRows - row_at(k), &u);
    const unsigned long spent = instructions() - before;
    if (status != CART_OK) return 1;
    total += spent;
    if (spent > worst) worst = spent;
    advance(x, u);
    cost += kInputWeight * u * u;
    for (int i = 0; i < CART_STATES; ++i) {
      double error = x[i] - kReference[CART_STATES * row_at(k + 1) + i];
      if (i == kAngle) error = std::remainder(error, 2 * std::acos(-1.0));
      cost += kWeights[i] * error * error;
    }
  }
  print_number(std::lround(1000 * cost));
  print_number(total / kSteps);
  print_number(worst);
  return 0;
}

#ifndef __arm__
int main() { return run_closed_loop(); }
#endif
