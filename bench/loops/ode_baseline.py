"""A baseline for machines with encoders: a sparse differential equation, under the yardstick's MPC.

Accelerations are regressed on products of positions, sines, velocities and inputs. Both sides pass
through one short low-pass filter, which removes most of the noise and biases nothing. The marginal
likelihood gives each term a prior of its own (Tipping, 2001). Each acceleration also has a load,
which is a random walk.
"""

import math
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from common import Array
from scipy.signal import lfilter

from .exact_mpc import filtered_mpc
from .plant import Dynamics, Noise, Plant, Run

DEGREE = 4
FILTER_WIDTH = 5
LOAD_WIDTH = 60  # What is left of the residuals after a mean of this many is put down to the load.


class Regression(NamedTuple):
    weights: dict[int, float]  # Of the terms that are kept.
    residuals: Array


def sparse_regression(terms: Array, target: Array, degrees: Array) -> Regression:
    """The first term is the constant, which is always kept."""
    scale = np.r_[1, terms[:, 1:].std(axis=0)] + 1e-12
    F, y = terms / scale, target / target.std()
    gram, moment = F.T @ F, F.T @ y
    kept, precision, variance = np.arange(len(scale)), 4.0**degrees, 0.01
    for _ in range(60):
        alive = (precision < 1e7) | (kept == 0)
        kept, precision = kept[alive], np.fmin(precision[alive], 1e9)
        noise = variance * FILTER_WIDTH / 2  # Filtered samples are not independent.
        covariance = np.linalg.inv(gram[np.ix_(kept, kept)] / noise + np.diag(precision))
        w = covariance @ moment[kept] / noise
        determined = 1 - precision * np.diag(covariance)
        residuals = y - F[:, kept] @ w
        variance = max(residuals @ residuals / (len(y) - determined.sum()), 1e-9)
        precision = np.fmax(determined, 1e-12) / (w * w + 1e-300) * (1 + degrees[kept] / 4)
    weights = (w * target.std() / scale[kept]).tolist()
    return Regression(dict(zip(kept.tolist(), weights, strict=True)), residuals * target.std())


def smoothed(rows: Array) -> Array:
    taps = np.hanning(FILTER_WIDTH + 2)[1:-1]
    return np.asarray(lfilter(taps / taps.sum(), 1, rows, axis=0))[FILTER_WIDTH:]


def noise_of(y: Array, regressions: list[Regression], dt: float) -> Noise:
    # Fifth differences leave little but the noise, whose variance they multiply by 252.
    sensor = np.median(abs(np.diff(y, 5, axis=0)), axis=0) / 0.6745 / np.sqrt(252)
    mean = np.ones(LOAD_WIDTH) / LOAD_WIDTH
    velocities = [dt * r.residuals.std() for r in regressions]
    loads = [np.convolve(r.residuals, mean, "valid").std() / 8 for r in regressions]
    return Noise(np.r_[np.zeros(len(loads)), velocities, loads], sensor + 1e-5 * y.std(axis=0))


def fit(plant: Plant, logs: Run) -> Plant:
    """The model, as a plant whose state is the positions, the velocities and the loads."""
    y, u, dt = logs.readings[..., 0], logs.inputs[..., 0], plant.dynamics.dt
    p, m = y.shape[1], u.shape[1]
    turning = [name in plant.angles for name in plant.measured]

    def variables(x: Any, inputs: Any) -> list[Any]:
        positions = [[np.sin(x[i]), np.cos(x[i])] if turning[i] else [x[i]] for i in range(p)]
        flat = [value for values in positions for value in values]
        return flat + [x[p + i] for i in range(p)] + [inputs[j] for j in range(m)]

    states = np.hstack([y, np.gradient(y, dt, axis=0)])[1:-1]
    logged = np.column_stack(variables(states.T, (u[1:-1] + u[:-2]).T / 2))
    circular = [angle for angle in turning for _ in range(1 + angle)] + [False] * (p + m)
    centre = np.where(circular, 0, logged.mean(axis=0))
    spread = np.where(circular, 1, logged.std(axis=0))
    # Mechanics is quadratic in the velocities, and affine in the forces.
    order = [0] * (len(centre) - p - m) + [1] * p + [2] * m
    terms = [
        list(term)
        for degree in range(DEGREE + 1)
        for term in combinations_with_replacement(range(len(centre)), degree)
        if sum(order[j] for j in term) <= 2
    ]
    scaled = (logged - centre) / spread
    products = smoothed(np.column_stack([scaled[:, term].prod(axis=1) for term in terms]))
    degrees = np.array([len(term) for term in terms], float)
    accelerations = smoothed(np.diff(y, 2, axis=0) / dt**2)
    regressions = [sparse_regression(products, column, degrees) for column in accelerations.T]

    def rates(x: Any, inputs: Any, _d: Any) -> Any:
        z = [(v - c) / s for v, c, s in zip(variables(x, inputs), centre, spread, strict=True)]
        forces = [
            sum(math.prod((z[j] for j in terms[t]), start=w) for t, w in r.weights.items())
            for r in regressions
        ]
        velocities = [x[p + i] for i in range(p)]
        return velocities + [forces[i] + x[2 * p + i] for i in range(p)] + [0 * x[0]] * p

    return replace(plant, dynamics=Dynamics(rates, dt, 1), noise=noise_of(y, regressions, dt))


def cost(plant: Plant, seed: int) -> float:
    model, total = fit(plant, plant.logs(np.random.default_rng(seed))), 0.0
    for task in plant.tasks:
        start = np.r_[np.asarray(task.start)[plant.sensed], np.zeros(2 * len(plant.measured))]
        total += plant.score(task, filtered_mpc(model, replace(task, start=start)))[0]
    return total
