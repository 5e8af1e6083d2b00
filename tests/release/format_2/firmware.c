/* A user's program for what the release of format 2 added to the C API, with --name loop. Its model
 * has one disturbance. It calls all of that, and prints the answers. */
#include <stdio.h>

#include "loop.h"

static loop_state state;

static void show(const char* name, const loop_real* values, int count) {
  printf("%s", name);
  for (int i = 0; i < count; ++i) printf(" %.12g", (double)values[i]);
  printf("\n");
}

static void show_correction(void) {
  loop_real gain[LOOP_INPUTS], bias[LOOP_INPUTS], drift[LOOP_STATES * LOOP_DRIFT_TERMS];
  loop_correction(&state, gain, bias, NULL);
  show("gain", gain, LOOP_INPUTS);
  loop_correction(&state, gain, bias, drift);
  show("bias", bias, LOOP_INPUTS);
  show("drift", drift, LOOP_STATES * LOOP_DRIFT_TERMS);
}

int main(void) {
  const loop_real forecast[3 * LOOP_DISTURBANCES] = {1, 1.125, 1.25};
  loop_real x[LOOP_MEASURED + LOOP_DISTURBANCES], reference[LOOP_STATES];
  loop_real held[LOOP_INPUTS], u[LOOP_INPUTS];
  for (int i = 0; i < LOOP_MEASURED + LOOP_DISTURBANCES; ++i) x[i] = 1;
  for (int i = 0; i < LOOP_STATES; ++i) reference[i] = 1.125;
  for (int i = 0; i < LOOP_INPUTS; ++i) held[i] = 0.5;
  printf("%d %d\n", LOOP_DISTURBANCES, LOOP_DRIFT_TERMS);

  loop_init(&state);
  printf("%d\n", loop_set_initial_input(&state, held));
  /* The plant is not the model's, so the monitor complains and the controller adapts. */
  for (int k = 0; k < 36; ++k) {
    const loop_status status =
        loop_step_with_forecast(&state, k == 5 ? NULL : x, reference, 1, held, 1, forecast, 3, u);
    const loop_monitor monitor = loop_read_monitor(&state);
    show(loop_status_word(status), u, LOOP_INPUTS);
    printf("%.3g %d %d %d %d\n", (double)monitor.error, monitor.error_lasts, monitor.outside,
           monitor.outside_lasts, monitor.long_turn);
    x[0] += (u[0] + 1 - 2 * x[0]) / 32;
  }
  show_correction();
  loop_reset_correction(&state);
  show_correction();
  return 0;
}
