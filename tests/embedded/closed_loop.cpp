// Drives a simulated cart-pole with an exported controller, and prints the cost in thousandths.
// It builds for the host and for a bare board.
#include <cmath>
#include <cstdio>

#include "cart.h"

#ifdef __arm__
void print_text(const char* text);
#else
static void print_text(const char* text) { std::fputs(text, stdout); }
#endif

namespace {

constexpr cart_real kReference[] = {
#include "reference.inc"
};
constexpr int kSteps = 200;
constexpr double kWeights[] = {5000, 3000, 100, 100};

cart_state controller;

void slope(const double* x, double force, double* dx) {
  const double sine = std::sin(x[1]);
  const double cosine = std::cos(x[1]);
  dx[0] = x[2];
  dx[1] = x[3];
  dx[2] =
      (force + 0.08 * x[3] * x[3] * sine - 0.2 * 9.81 * sine * cosine) / (0.5 + 0.2 * sine * sine);
  dx[3] = (9.81 * sine - dx[2] * cosine) / 0.4;
}

// The midpoint rule, in small steps.
void advance(double* x, double force) {
  constexpr int kParts = 200;
  for (int part = 0; part < kParts; ++part) {
    double dx[4];
    double middle[4];
    slope(x, force, dx);
    for (int i = 0; i < 4; ++i) middle[i] = x[i] + CART_PERIOD / kParts / 2 * dx[i];
    slope(middle, force, dx);
    for (int i = 0; i < 4; ++i) x[i] += CART_PERIOD / kParts * dx[i];
  }
}

}  // namespace

int run_closed_loop() {
  cart_init(&controller);
  double x[4] = {2, 0.25, 0, 0};
  double cost = 0;
  for (int k = 0; k < kSteps; ++k) {
    cart_real measurement[4];
    cart_real u = 0;
    for (int i = 0; i < 4; ++i) measurement[i] = static_cast<cart_real>(x[i]);
    if (cart_step(&controller, measurement, kReference + 4 * k, kSteps + 1 - k, &u) != CART_OK)
      return 1;
    advance(x, u);
    cost += u * u;
    for (int i = 0; i < 4; ++i) {
      const double error = x[i] - kReference[4 * (k + 1) + i];
      cost += kWeights[i] * error * error;
    }
  }
  char digits[] = "0000000000\n";
  auto rest = static_cast<unsigned long>(std::lround(1000 * cost));
  for (int i = 9; i >= 0; --i, rest /= 10) digits[i] = static_cast<char>('0' + rest % 10);
  print_text(digits);
  return 0;
}

#ifndef __arm__
int main() { return run_closed_loop(); }
#endif
