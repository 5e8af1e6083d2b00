"""A linear baseline: regularised ARX on increments, under generalised predictive control.

The lags of each signal have a smooth, decaying prior, which the marginal likelihood tunes (Chen,
Ohlsson and Ljung, 2012), so no order or dead time is chosen. Increments make the loads random walks
(Clarke, Mohtadi and Tuffs, 1987). The controller knows only Q, R_rate and the inputs' bounds.
"""

import numpy as np
from common import Array
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.optimize import lsq_linear, minimize

from .plant import Law, Plant, Run, Task, window

LAGS = 30


def prior_root(size: float, decay: float, smoothness: float) -> Array:
    """A square root of the covariance of one signal's weights."""
    lags = np.arange(LAGS)[:, None]
    correlation = np.tanh(smoothness) ** abs(lags - lags.T) + 1e-9 * np.eye(LAGS)
    envelope = np.exp(size) * (1 + np.exp(-decay)) ** -lags
    return np.asarray(envelope * np.linalg.cholesky(correlation))


def regress(past: Array, target: Array) -> Array:
    signals, gram, moment = past.shape[1] // LAGS, past.T @ past, past.T @ target

    def posterior(priors: Array) -> tuple[float, Array]:
        """The negative log of the evidence, and the mean."""
        root = block_diag(*(prior_root(*prior) for prior in priors.reshape(3, signals).T))
        factor = cho_factor(root.T @ gram @ root + np.eye(len(root)))
        mean = root @ cho_solve(factor, root.T @ moment)
        misfit = len(target) / 2 * np.log(target @ target - moment @ mean)
        return misfit + np.log(np.diag(factor[0])).sum(), mean

    best = minimize(
        lambda priors: posterior(priors)[0],
        np.repeat([0, 2, 0.5], signals),
        method="L-BFGS-B",
        bounds=np.repeat([(-8, 7), (-2, 5), (-2, 3)], signals, axis=0),
        options={"maxiter": 25},
    )
    return posterior(best.x)[1]


def fit(logs: Run) -> Array:
    """The weights of the past increments, newest first: outputs by signals by lags."""
    parts = [part for part in (logs.readings, logs.inputs, logs.disturbances) if part is not None]
    changes = np.diff(np.hstack(parts)[..., 0], axis=0)
    past = sliding_window_view(changes[:-1], LAGS, axis=0)[..., ::-1]
    spread = changes.std(axis=0)[:, None]
    scaled = (past / spread).reshape(len(past), -1)
    targets = changes[LAGS:, : logs.readings.shape[1]].T
    return np.array(
        [regress(scaled, y / y.std()).reshape(-1, LAGS) * y.std() / spread for y in targets]
    )


def respond(weights: Array, past: Array, coming: Array) -> Array:
    """How far the outputs move, under these increments of the inputs and the disturbances."""
    outputs, past, changes = len(weights), past.copy(), []
    for row in coming:
        past[outputs:, 0] = row
        changes.append(np.tensordot(weights, past))
        past = np.roll(past, 1, axis=1)
        past[:outputs, 0] = changes[-1]
    return np.array(changes, float).cumsum(axis=0)


def controller(plant: Plant, weights: Array, task: Task) -> Law:
    (p, signals, _), m, horizon = weights.shape, len(plant.inputs), plant.mpc["horizon"]
    past = np.zeros((signals, LAGS))
    effects = np.zeros((horizon, p, horizon, m))  # Of each move, on each later output.
    for j in range(m):
        step = respond(weights, past, np.outer(np.eye(horizon)[0], np.eye(signals - p)[j]))
        for k in range(horizon):
            effects[k:, :, k, j] = step[: horizon - k]
    # The unknowns are the inputs less the last one applied, so that their bounds are a box.
    moves = np.eye(horizon * m) - np.eye(horizon * m, k=-m)
    q, r = (np.sqrt(np.tile(plant.mpc[key], horizon)) for key in ("Q", "R_rate"))
    A = np.vstack([q[:, None] * effects.reshape(horizon * p, -1) @ moves, r[:, None] * moves])
    u, last = np.array(task.held, float), np.zeros(p)

    def law(k: int, y: Array) -> Array:
        nonlocal past, u, last
        past[:p, 0], last = y - last if k else 0, y
        coming = np.zeros((horizon, signals - p))
        if task.forecast is not None:
            before = task.forecast[[max(k - 1, 0)]]
            coming[:, m:] = np.diff(window(task.forecast, k, horizon), axis=0, prepend=before)
        error = window(task.reference, k + 1, horizon) - y - respond(weights, past, coming)
        room = [np.tile(plant.mpc[key] - u, horizon) for key in ("u_min", "u_max")]
        wanted = np.r_[q * error.ravel(), np.zeros(horizon * m)]
        move = lsq_linear(A, wanted, room, method="bvls").x[:m]
        past[p:, 0] = np.r_[move, coming[0, m:]]
        past, u = np.roll(past, 1, axis=1), u + move
        return np.asarray(u)

    return law


def cost(plant: Plant, seed: int) -> float:
    weights = fit(plant.logs(np.random.default_rng(seed)))
    return sum(plant.score(task, controller(plant, weights, task))[0] for task in plant.tasks)
