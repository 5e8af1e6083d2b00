/* Runs the chain's closed loop on HPIPM's interior point, with one real-time iteration a step.
 *
 *   hpipm_loop NUMBERS SECONDS SETTING...
 *
 * The settings are the fields of `Settings`, in order. The measured state is eliminated. If rates
 * are bounded, they are the QP's inputs and the last input joins its state, so that every bound
 * is a box. */
#include <blasfeo_common.h>
#include <hpipm_d_ocp_qp_ipm.h>
#include <hpipm_d_part_cond.h>

#include "chain.h"

/* hpipm_tuning.py explains them. */
typedef struct {
  int block, absolute, square_root, start, shift, signed_slacks, corrector;
  double floor, barrier, tolerance;
} Settings;

enum { kMostBlocks = 16, kWidth = 2 * kMostStates, kMostIterations = 100 };

typedef struct {
  struct d_ocp_qp_dim dim;
  struct d_ocp_qp qp;
  struct d_ocp_qp_sol solution;
} Program;

typedef struct {
  const Chain* chain;
  Settings settings;
  int width; /* Of the QP's state. */
  Program full, condensed;
  Program* solved;
  struct d_part_cond_qp_arg condensing;
  struct d_part_cond_qp_ws condensing_work;
  struct d_ocp_qp_ipm_arg options;
  struct d_ocp_qp_ipm_ws work;
  double last_input[kMostStates];
  const double* set_point;
  void* blocks[kMostBlocks];
  int block_count;
} Controller;

static void* take(Controller* c, size_t bytes) {
  return c->blocks[c->block_count++] = memset(malloc(bytes), 0, bytes);
}

static void create_program(Controller* c, Program* p) {
  d_ocp_qp_create(&p->dim, &p->qp, take(c, d_ocp_qp_memsize(&p->dim)));
  d_ocp_qp_sol_create(&p->dim, &p->solution, take(c, d_ocp_qp_sol_memsize(&p->dim)));
}

static void set_sizes(Controller* c) {
  const Chain* chain = c->chain;
  const int horizon = chain->horizon;
  struct d_ocp_qp_dim* dim = &c->full.dim;
  d_ocp_qp_dim_create(horizon, dim, take(c, d_ocp_qp_dim_memsize(horizon)));
  for (int k = 0; k < horizon; ++k) {
    d_ocp_qp_dim_set_nu(k, chain->inputs, dim);
    d_ocp_qp_dim_set_nbu(k, chain->inputs, dim);
    d_ocp_qp_dim_set_nx(k + 1, c->width, dim);
    if (chain->du_max == 0) continue;
    d_ocp_qp_dim_set_nbx(k + 1, chain->states / 2 + chain->inputs, dim);
    d_ocp_qp_dim_set_ns(k + 1, chain->states / 2, dim);
  }
}

/* The linear chain's dynamics and the weights, of which only the springs' entries ever change. */
static void set_matrices(Controller* c) {
  const Chain* chain = c->chain;
  const int n = chain->states, m = chain->inputs, w = c->width;
  double A[w * w], B[w * m], Q[w * w], R[m * m];
  memset(A, 0, sizeof A), memset(B, 0, sizeof B), memset(Q, 0, sizeof Q), memset(R, 0, sizeof R);
  for (int j = 0; j < n; ++j) {
    memcpy(A + j * w, chain->A + j * n, n * sizeof(double));
    Q[j * w + j] = chain->Q[j];
  }
  for (int j = 0; j < m; ++j) {
    memcpy(B + j * w, chain->B + j * n, n * sizeof(double));
    if (w == n) {
      R[j * m + j] = chain->R[j];
    } else {
      B[j * w + n + j] = 1;
      memcpy(A + (n + j) * w, B + j * w, w * sizeof(double));
      Q[(n + j) * w + n + j] = chain->R[j];
    }
  }
  int diagonal = 1;
  for (int k = 0; k < chain->horizon; ++k) {
    if (k > 0) d_ocp_qp_set_A(k, A, &c->full.qp);
    d_ocp_qp_set_B(k, B, &c->full.qp);
    d_ocp_qp_set_R(k, R, &c->full.qp);
    d_ocp_qp_set_Q(k + 1, Q, &c->full.qp);
    d_ocp_qp_set_diag_H_flag(k, &diagonal, &c->full.qp);
  }
}

static void set_bounds(Controller* c) {
  const Chain* chain = c->chain;
  const int masses = chain->states / 2, m = chain->inputs;
  struct d_ocp_qp* qp = &c->full.qp;
  int places[kWidth], slacks[kWidth];
  double lower[kWidth], upper[kWidth], weights[kWidth], kept[kWidth];
  for (int j = 0; j < m; ++j) {
    places[j] = j;
    upper[j] = chain->du_max > 0 ? chain->du_max : chain->u_max;
    lower[j] = -upper[j];
  }
  for (int k = 0; k < chain->horizon; ++k) {
    d_ocp_qp_set_idxbu(k, places, qp);
    d_ocp_qp_set_lbu(k, lower, qp);
    d_ocp_qp_set_ubu(k, upper, qp);
  }
  if (chain->du_max == 0) return;

  for (int i = 0; i < masses + m; ++i) {
    places[i] = masses + i;
    upper[i] = i < masses ? chain->v_max : chain->u_max;
    lower[i] = -upper[i];
  }
  for (int i = 0; i < masses; ++i) {
    weights[i] = chain->slack_weights[masses + i];
    kept[i] = !c->settings.signed_slacks;
  }
  for (int k = 1; k <= chain->horizon; ++k) {
    for (int i = 0; i < masses; ++i) slacks[i] = c->full.dim.nbu[k] + i;
    d_ocp_qp_set_idxbx(k, places, qp);
    d_ocp_qp_set_lbx(k, lower, qp);
    d_ocp_qp_set_ubx(k, upper, qp);
    d_ocp_qp_set_idxs(k, slacks, qp);
    d_ocp_qp_set_Zl(k, weights, qp);
    d_ocp_qp_set_Zu(k, weights, qp);
    d_ocp_qp_set_lls_mask(k, kept, qp);
    d_ocp_qp_set_lus_mask(k, kept, qp);
  }
}

static void set_up_condensing(Controller* c) {
  const int horizon = c->chain->horizon;
  const int stages = (horizon + c->settings.block - 1) / c->settings.block;
  int* sizes = take(c, (stages + 1) * sizeof(int));
  struct d_ocp_qp_dim *full = &c->full.dim, *dim = &c->condensed.dim;
  d_part_cond_qp_compute_block_size(horizon, stages, sizes);
  d_ocp_qp_dim_create(stages, dim, take(c, d_ocp_qp_dim_memsize(stages)));
  d_part_cond_qp_compute_dim(full, sizes, dim);
  create_program(c, &c->condensed);
  struct d_part_cond_qp_arg* options = &c->condensing;
  d_part_cond_qp_arg_create(stages, options, take(c, d_part_cond_qp_arg_memsize(stages)));
  d_part_cond_qp_arg_set_default(options);
  d_part_cond_qp_arg_set_ric_alg(0, options); /* The other cannot use a diagonal Hessian. */
  d_part_cond_qp_arg_set_comp_dual_sol_eq(0, options);
  d_part_cond_qp_arg_set_comp_dual_sol_ineq(c->settings.shift && c->settings.start > 1, options);
  void* memory = take(c, d_part_cond_qp_ws_memsize(full, sizes, dim, options));
  d_part_cond_qp_ws_create(full, sizes, dim, options, &c->condensing_work, memory);
  d_part_cond_qp_cond(&c->full.qp, &c->condensed.qp, options, &c->condensing_work);
  c->solved = &c->condensed;
}

static void set_up_solver(Controller* c) {
  Settings* s = &c->settings;
  struct d_ocp_qp_dim* dim = &c->solved->dim;
  struct d_ocp_qp_ipm_arg* options = &c->options;
  int most = kMostIterations, no = 0, yes = 1;
  d_ocp_qp_ipm_arg_create(dim, options, take(c, d_ocp_qp_ipm_arg_memsize(dim)));
  d_ocp_qp_ipm_arg_set_default(s->absolute ? SPEED_ABS : SPEED, options);
  d_ocp_qp_ipm_arg_set_iter_max(&most, options);
  d_ocp_qp_ipm_arg_set_ric_alg(&s->square_root, options);
  d_ocp_qp_ipm_arg_set_pred_corr(s->corrector > 0 ? &yes : &no, options);
  d_ocp_qp_ipm_arg_set_cond_pred_corr(s->corrector > 1 ? &yes : &no, options);
  d_ocp_qp_ipm_arg_set_update_fact_exit(&no, options);
  d_ocp_qp_ipm_arg_set_mu0(&s->barrier, options);
  d_ocp_qp_ipm_arg_set_lam0_min(&s->floor, options);
  d_ocp_qp_ipm_arg_set_t0_min(&s->floor, options);
  d_ocp_qp_ipm_arg_set_tol_stat(&s->tolerance, options);
  d_ocp_qp_ipm_arg_set_tol_eq(&s->tolerance, options);
  d_ocp_qp_ipm_arg_set_tol_ineq(&s->tolerance, options);
  d_ocp_qp_ipm_arg_set_tol_comp(&s->tolerance, options);
  d_ocp_qp_ipm_ws_create(dim, options, &c->work, take(c, d_ocp_qp_ipm_ws_memsize(dim, options)));
}

static void set_up(const Chain* chain, Settings settings, Controller* c) {
  *c = (Controller){.chain = chain, .settings = settings, .solved = &c->full};
  c->width = chain->states + (chain->du_max > 0 ? chain->inputs : 0);
  set_sizes(c);
  create_program(c, &c->full);
  set_matrices(c);
  set_bounds(c);
  if (settings.block > 1) set_up_condensing(c);
  set_up_solver(c);
}

static double* planned_state(Controller* c, int k) {
  return c->full.solution.ux[k].pa + c->full.dim.nu[k];
}

/* Writes stage k's entries that depend on the positions x. */
static void linearise(Controller* c, int k, const double* x) {
  const Chain* chain = c->chain;
  const int n = chain->states, masses = n / 2;
  const double h = chain->period;
  struct blasfeo_dmat* transposed = c->full.qp.BAbt + k;
  double offset[kWidth];
  double before = stretch(x, masses, 0);
  for (int i = 0; i < masses; ++i) {
    const double after = stretch(x, masses, i + 1);
    const double left = 3 * h * before * before, right = 3 * h * after * after;
    const double slopes[] = {left, -left - right, right};
    for (int j = i > 0 ? i - 1 : 0; j <= i + 1 && j < masses; ++j) {
      const double slope = slopes[j - i + 1];
      const double* linear = chain->A + j * n;
      BLASFEO_DMATEL(transposed, chain->inputs + j, i) = linear[i] + h * slope;
      BLASFEO_DMATEL(transposed, chain->inputs + j, masses + i) = linear[masses + i] + slope;
    }
    /* A cube less its tangent is −2 times the cube. */
    offset[masses + i] = -2.0 / 3 * (right * after - left * before);
    offset[i] = h * offset[masses + i];
    before = after;
  }
  for (int i = n; i < c->width; ++i) offset[i] = 0;
  d_ocp_qp_set_b(k, offset, &c->full.qp);
}

static void shift_stages(struct blasfeo_dvec* stages, int count) {
  for (int k = 0; k + 1 < count; ++k) {
    if (stages[k].m == stages[k + 1].m)
      memcpy(stages[k].pa, stages[k + 1].pa, stages[k].m * sizeof(double));
  }
}

/* The first stage has no state, and so takes only its inputs' share of the second's vector. */
static void shift_first_bounds(const struct d_ocp_qp_dim* dim, struct blasfeo_dvec* stages) {
  const size_t bytes = dim->nbu[0] * sizeof(double);
  memcpy(stages[0].pa, stages[1].pa, bytes);
  memcpy(stages[0].pa + dim->nb[0], stages[1].pa + dim->nb[1], bytes);
}

static void shift_solution(Controller* c) {
  const int horizon = c->chain->horizon;
  struct d_ocp_qp_sol* s = &c->full.solution;
  memcpy(s->ux[0].pa, s->ux[1].pa, c->chain->inputs * sizeof(double));
  shift_stages(s->ux + 1, horizon - 1);
  if (c->settings.start > 1) {
    shift_first_bounds(&c->full.dim, s->lam);
    shift_first_bounds(&c->full.dim, s->t);
    shift_stages(s->lam + 1, horizon - 1);
    shift_stages(s->t + 1, horizon - 1);
    if (c->solved == &c->full) shift_stages(s->pi, horizon);
  }
  if (c->solved == &c->full) return;
  d_part_cond_qp_cond_sol(&c->full.qp, &c->condensed.qp, s, &c->condensed.solution, &c->condensing,
                          &c->condensing_work);
}

static void condense(Controller* c, int new_set_point) {
  if (c->chain->nonlinear) {
    d_part_cond_qp_cond(&c->full.qp, &c->condensed.qp, &c->condensing, &c->condensing_work);
    return;
  }
  /* The measurement enters the first block alone, so the others are passed over if they can be. */
  struct d_ocp_qp_dim dim = c->condensed.dim;
  struct d_ocp_qp head = c->condensed.qp;
  if (!new_set_point) dim.N = 0;
  head.dim = &dim;
  d_part_cond_qp_cond_rhs(&c->full.qp, &head, &c->condensing, &c->condensing_work);
}

/* Returns whether it has changed. */
static int take_set_point(Controller* c, const double* target) {
  const Chain* chain = c->chain;
  if (c->set_point && !memcmp(target, c->set_point, chain->states * sizeof(double))) return 0;
  double gradient[kWidth] = {0};
  for (int i = 0; i < chain->states; ++i) gradient[i] = -chain->Q[i] * target[i];
  for (int k = 1; k <= chain->horizon; ++k) d_ocp_qp_set_q(k, gradient, &c->full.qp);
  c->set_point = target;
  return 1;
}

static void take_measurement(Controller* c, const double* x) {
  const Chain* chain = c->chain;
  double offset[kWidth], nothing[kMostStates] = {0};
  advance(chain, x, chain->du_max > 0 ? c->last_input : nothing, offset);
  memcpy(offset + chain->states, c->last_input, chain->inputs * sizeof(double));
  d_ocp_qp_set_b(0, offset, &c->full.qp);
}

static double clip(double value, double most) { return fmin(fmax(value, -most), most); }

/* The input is left in `last_input`. Returns HPIPM's status. */
static int step(Controller* c, const double* x, const double* target) {
  const Chain* chain = c->chain;
  const int first = !c->set_point;
  const int shifts = c->settings.shift && c->settings.start > 0;
  const int new_set_point = take_set_point(c, target);
  take_measurement(c, x);
  for (int k = 1; k < chain->horizon && chain->nonlinear; ++k)
    linearise(c, k, first ? target : planned_state(c, k + 1));
  if (c->solved != &c->full) condense(c, new_set_point);
  if (shifts && !first) shift_solution(c);

  int start = first ? 0 : c->settings.start;
  d_ocp_qp_ipm_arg_set_warm_start(&start, &c->options);
  d_ocp_qp_ipm_solve(&c->solved->qp, &c->solved->solution, &c->options, &c->work);
  if (c->solved != &c->full && (chain->nonlinear || shifts)) {
    d_part_cond_qp_expand_sol(&c->full.qp, &c->condensed.solution, &c->full.solution,
                              &c->condensing, &c->condensing_work);
  }
  /* A block lists its inputs from the last to the first. A loose solve may break their bounds. */
  const double* move = c->solved->solution.ux[0].pa + c->solved->dim.nu[0] - chain->inputs;
  for (int j = 0; j < chain->inputs; ++j) {
    const double u = chain->du_max > 0 ? c->last_input[j] + clip(move[j], chain->du_max) : move[j];
    c->last_input[j] = clip(u, chain->u_max);
  }
  return c->work.status;
}

static void run(const Chain* chain, Settings settings) {
  Controller c;
  Loop loop;
  begin_set_up(chain, &loop);
  set_up(chain, settings, &c);
  end_set_up(&loop);
  while (loop.step < chain->steps) {
    const double start = microseconds();
    const int status = step(&c, loop.x, set_point(chain, &loop));
    apply(chain, c.last_input, microseconds() - start, &loop);
    loop.iterations += c.work.iter;
    loop.failures += status != SUCCESS;
  }
  print_loop("plain", &loop);
  while (c.block_count > 0) free(c.blocks[--c.block_count]);
}

int main(int count, char** words) {
  if (count != 13) return 2;
  static Chain chain;
  read_chain(words[1], &chain);
  char** s = words + 3;
  const Settings settings = {atoi(s[0]), atoi(s[1]), atoi(s[2]), atoi(s[3]), atoi(s[4]),
                             atoi(s[5]), atoi(s[6]), atof(s[7]), atof(s[8]), atof(s[9])};
  const double end = microseconds() + 1e6 * atof(words[2]);
  do {
    run(&chain, settings);
  } while (microseconds() < end);
  return 0;
}
