/* One real-time iteration a step, from code that nonlinear_speed.py has CasADi generate, with DAQP.
 * The plant has one input and STATES states, and the horizon is HORIZON. */
#include <math.h>
#include <string.h>

#include "api.h"
#include "microseconds.h"
#include "utils.h"

/* The approximation that keedmd uses, which is several times as fast as the C library's. */
static inline double quick_tanh(double x) {
  const double y = 0.25 * (x < -18 ? -18 : x > 18 ? 18 : x);
  const double s = y * y;
  const double p = y * (135135 + s * (17325 + s * (378 + s)));
  const double q = 135135 + s * (62370 + s * (3150 + s * 28));
  const double p2 = 2 * p * q;
  const double q2 = p * p + q * q;
  return 2 * p2 * q2 / (p2 * p2 + q2 * q2);
}

#define tanh quick_tanh
#include "generated.c"

enum { TANGENT = STATES * (STATES + 2) };

#define CALL(function, result, ...) \
  function((const double*[]){__VA_ARGS__}, (double*[]){result}, NULL, NULL, 0)

/* `references` has HORIZON rows more than there are steps. Returns how many QPs failed. */
int replay(int steps, const double* states, const double* references, double least, double most,
           double* applied, double* times) {
  static double nodes[(HORIZON + 1) * STATES], inputs[HORIZON], tangents[HORIZON * TANGENT];
  static double pulls[HORIZON * (STATES + 1)], H[HORIZON * HORIZON], g[HORIZON];
  static double lower[HORIZON], upper[HORIZON];
  int sense[HORIZON] = {0};
  memset(H, 0, sizeof H);
  for (int k = 0; k < HORIZON; ++k) {
    memcpy(nodes + k * STATES, states, sizeof(double[STATES]));
    inputs[k] = 0;
    H[k * (HORIZON + 1)] = 1 + k;
    lower[k] = least;
    upper[k] = most;
  }
  H[1] = H[HORIZON] = 0.5; /* So that the set-up does not take it for diagonal. */
  DAQPProblem qp = {.n = HORIZON,
                    .m = HORIZON,
                    .ms = HORIZON,
                    .H = H,
                    .f = g,
                    .bupper = upper,
                    .blower = lower,
                    .sense = sense};
  DAQPWorkspace work;
  memset(&work, 0, sizeof work);
  if (setup_daqp(&qp, &work, NULL) < 0) return steps;

  int failures = 0;
  for (int step = 0; step < steps; ++step) {
    const double start = microseconds();
    const double* x = states + step * STATES;
    memcpy(nodes, x, sizeof(double[STATES]));
    for (int k = 0; k < HORIZON; ++k)
      CALL(tangent, tangents + k * TANGENT, nodes + k * STATES, inputs + k);
    CALL(gradient, g, tangents, x, references + (step + 1) * STATES);
    CALL(cost_to_go, pulls, tangents);
    for (int j = 0; j < HORIZON; ++j) {
      CALL(kHessianRows[j], H + j * (HORIZON + 1), tangents, pulls);
      for (int i = j + 1; i < HORIZON; ++i) H[i * HORIZON + j] = H[j * HORIZON + i];
    }
    /* This leaves out the inverse of the Cholesky factor whenever no bound is active. */
    daqp_update_ldp(DAQP_UPDATE_Rinv | DAQP_UPDATE_v | DAQP_UPDATE_d | DAQP_UPDATE_sense |
                        DAQP_UPDATE_unconstrained,
                    &work, &qp);
    DAQPResult result = {.x = inputs};
    daqp_solve(&result, &work);
    failures += result.exitflag < 0;
    applied[step] = inputs[0];
    /* The warm start: the plan and the working set, moved on by a stage. */
    CALL(expand, nodes, tangents, x, inputs);
    memmove(inputs, inputs + 1, sizeof(double[HORIZON - 1]));
    for (int k = 0; k < HORIZON; ++k) {
      sense[k] = inputs[k] > most - 1e-9    ? DAQP_ACTIVE
                 : inputs[k] < least + 1e-9 ? DAQP_ACTIVE | DAQP_LOWER
                                            : 0;
    }
    times[step] = microseconds() - start;
  }
  free_daqp_workspace(&work);
  free_daqp_ldp(&work);
  return failures;
}
