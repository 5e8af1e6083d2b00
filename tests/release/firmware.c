/* A user's program for the C API that release 0.1 exported, with --name arm. It calls all of it,
 * and prints the answers. */
#include <stdio.h>

#include "arm.h"

static arm_state state;

static void show(arm_status status, const arm_real* u) {
  printf("%d %s %.12g\n", (int)status, arm_status_word(status), (double)u[0]);
}

int main(void) {
  const arm_status all[] = {ARM_OK,         ARM_BAD_MEASUREMENT, ARM_BAD_REFERENCE,
                            ARM_INFEASIBLE, ARM_ITERATION_LIMIT, ARM_NUMERICAL_FAILURE};
  const arm_real x[ARM_MEASURED] = {0.25};
  const arm_real reference[2 * ARM_STATES] = {0.125, 0, 0.5, 0};
  const arm_real low[ARM_STATES] = {-0.5, -0.25}, high[ARM_STATES] = {0.75, 2}, feedforward = 1;
  arm_real u[ARM_INPUTS], states[(ARM_HORIZON + 1) * ARM_STATES], inputs[ARM_HORIZON * ARM_INPUTS];
  for (int i = 0; i < 6; ++i) show(all[i], x);
  printf("%d %d %d %d %g\n", ARM_MEASURED, ARM_STATES, ARM_INPUTS, ARM_HORIZON, (double)ARM_PERIOD);

  arm_init(&state);
  printf("%d\n", arm_plan(&state, states, inputs));
  show(arm_step(&state, x, NULL, 0, u), u);
  show(arm_step(&state, x, reference, 2, u), u);
  show(arm_step(&state, NULL, reference, 2, u), u);
  printf("%d\n", arm_set_applied_input(&state, &feedforward));
  show(arm_step_with_feedforward(&state, x, reference, 2, &feedforward, 1, u), u);
  printf("%d\n", arm_plan(&state, states, inputs));
  printf("%.12g %.12g\n", (double)states[ARM_HORIZON * ARM_STATES], (double)inputs[ARM_HORIZON - 1]);

  printf("%d\n", arm_set_state_bounds(&state, low, high));
  show(arm_step(&state, x, NULL, 0, u), u);
  printf("%d\n", arm_set_rate_bounds(&state, low, high));
  show(arm_step(&state, x, reference, 2, u), u);
  printf("%d\n", arm_set_input_bounds(&state, high, low));
  printf("%d\n", arm_set_input_bounds(&state, low, high));
  arm_reset(&state);
  show(arm_step(&state, x, NULL, 0, u), u);
  printf("%d\n", arm_iterations(&state) > 0);
  return 0;
}
