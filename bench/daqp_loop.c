/* Replays a sequence of QPs through DAQP in a plain loop. Only the gradient and the bounds change.
 */
#include <string.h>

#include "api.h"
#include "microseconds.h"
#include "utils.h"

/* `times` gets each step's time in daqp_solve, or with `updating` in daqp_update_ldp too. A
 * tolerance of zero leaves the default. Returns 0 unless the set-up fails. */
int replay(int steps, int n, int rows, double* H, double* C, double* g, double* lower,
           double* upper, int updating, double tolerance, double* solutions, double* times) {
  DAQPProblem qp = {
      .n = n, .m = rows, .ms = n, .H = H, .f = g, .A = C, .bupper = upper, .blower = lower};
  DAQPWorkspace work;
  memset(&work, 0, sizeof work);
  if (setup_daqp(&qp, &work, NULL) < 0) return 1;
  if (tolerance > 0) work.settings->primal_tol = tolerance;
  for (int k = 0; k < steps; ++k) {
    DAQPResult result = {.x = solutions + k * n};
    qp.f = g + k * n;
    qp.blower = lower + k * rows;
    qp.bupper = upper + k * rows;
    double start = microseconds();
    daqp_update_ldp(DAQP_UPDATE_v | DAQP_UPDATE_d, &work, &qp);
    if (!updating) start = microseconds();
    daqp_solve(&result, &work);
    times[k] = microseconds() - start;
  }
  free_daqp_workspace(&work);
  free_daqp_ldp(&work);
  return 0;
}
