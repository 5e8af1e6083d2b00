/* The closed loop that both drivers run, on the chain that chain.py writes. It is C and C++. */
#pragma once

#include <malloc.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../microseconds.h"

enum { kMostStates = 64, kMostSteps = 100 };

typedef struct {
  int states, inputs, horizon, steps, nonlinear;
  double period, u_max, du_max, v_max; /* The last two are zero unless all bounds apply. */
  double A[kMostStates * kMostStates], B[kMostStates * kMostStates]; /* By columns. */
  double Q[kMostStates], R[kMostStates], slack_weights[kMostStates];
  double start[kMostStates], set_points[kMostSteps * kMostStates];
} Chain;

static inline void read_numbers(FILE* file, int count, double* numbers) {
  for (int i = 0; i < count; ++i) {
    if (!file || fscanf(file, "%lf", numbers + i) != 1) {
      fputs("the chain's numbers cannot be read\n", stderr);
      exit(1);
    }
  }
}

static inline void read_chain(const char* path, Chain* chain) {
  FILE* file = fopen(path, "r");
  double number;
  int* sizes[] = {&chain->states, &chain->inputs, &chain->horizon, &chain->steps,
                  &chain->nonlinear};
  for (int i = 0; i < 5; ++i) {
    read_numbers(file, 1, &number);
    *sizes[i] = (int)number;
  }
  const int n = chain->states;
  if (n > kMostStates || chain->steps > kMostSteps) {
    fputs("the chain is too large for chain.h\n", stderr);
    exit(1);
  }
  double* scalars[] = {&chain->period, &chain->u_max, &chain->du_max, &chain->v_max};
  for (int i = 0; i < 4; ++i) read_numbers(file, 1, scalars[i]);
  read_numbers(file, n * n, chain->A);
  read_numbers(file, n * chain->inputs, chain->B);
  read_numbers(file, n, chain->Q);
  read_numbers(file, chain->inputs, chain->R);
  read_numbers(file, n, chain->slack_weights);
  read_numbers(file, n, chain->start);
  read_numbers(file, n * chain->steps, chain->set_points);
  fclose(file);
}

/* Of the spring before mass i. The last spring ends on the wall. */
static inline double stretch(const double* x, int masses, int i) {
  return (i < masses ? x[i] : 0) - (i > 0 ? x[i - 1] : 0);
}

static inline void advance(const Chain* chain, const double* x, const double* u, double* next) {
  const int n = chain->states;
  const int masses = n / 2;
  for (int i = 0; i < n; ++i) next[i] = 0;
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < n; ++i) next[i] += chain->A[j * n + i] * x[j];
  }
  for (int j = 0; j < chain->inputs; ++j) {
    for (int i = 0; i < n; ++i) next[i] += chain->B[j * n + i] * u[j];
  }
  for (int i = 0; i < masses && chain->nonlinear; ++i) {
    const double before = stretch(x, masses, i);
    const double after = stretch(x, masses, i + 1);
    const double gain = chain->period * (after * after * after - before * before * before);
    next[i] += chain->period * gain;
    next[masses + i] += gain;
  }
}

typedef struct {
  double x[kMostStates];
  double times[kMostSteps];
  double set_up, bytes, cost, excess;
  int step, iterations, failures;
} Loop;

static inline double heap_bytes(void) {
  const struct mallinfo2 heap = mallinfo2();
  return (double)(heap.uordblks + heap.hblkhd);
}

/* The controller is to be made between these two calls. */
static inline void begin_set_up(const Chain* chain, Loop* loop) {
  memset(loop, 0, sizeof *loop);
  memcpy(loop->x, chain->start, sizeof loop->x);
  loop->bytes = heap_bytes();
  loop->set_up = microseconds();
}

static inline void end_set_up(Loop* loop) {
  loop->set_up = microseconds() - loop->set_up;
  loop->bytes = heap_bytes() - loop->bytes;
}

static inline const double* set_point(const Chain* chain, const Loop* loop) {
  return chain->set_points + loop->step * chain->states;
}

/* Ends a step that took `time`. */
static inline void apply(const Chain* chain, const double* u, double time, Loop* loop) {
  double next[kMostStates];
  advance(chain, loop->x, u, next);
  for (int j = 0; j < chain->inputs; ++j) loop->cost += chain->R[j] * u[j] * u[j];
  for (int i = 0; i < chain->states; ++i) {
    const double error = next[i] - set_point(chain, loop)[i];
    loop->cost += chain->Q[i] * error * error;
    if (chain->v_max > 0 && 2 * i >= chain->states)
      loop->excess = fmax(loop->excess, fabs(next[i]) - chain->v_max);
    loop->x[i] = next[i];
  }
  loop->times[loop->step++] = time;
}

/* As one line of JSON. */
static inline void print_loop(const char* kind, const Loop* loop) {
  const int finite = isfinite(loop->cost);
  printf("{\"kind\": \"%s\", \"set_up\": %.3f, \"bytes\": %.0f, ", kind, loop->set_up, loop->bytes);
  printf("\"cost\": %.12g, \"excess\": %.12g, ", finite ? loop->cost : 0,
         finite ? loop->excess : 0);
  printf("\"iterations\": %d, \"failures\": %d, ", loop->iterations, loop->failures + !finite);
  printf("\"times\": [");
  for (int k = 0; k < loop->step; ++k) printf("%s%.3f", k > 0 ? ", " : "", loop->times[k]);
  puts("]}");
}
