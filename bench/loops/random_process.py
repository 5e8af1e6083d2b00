"""Linear processes drawn at random. There are as many as one likes, so no rule fits just one."""

from typing import NamedTuple

import numpy as np
from common import Array
from numpy.random import Generator
from scipy.linalg import block_diag, expm

from .experiments import FromRest, Levels, Operator, Pid, step_test
from .plant import Dynamics, Noise, Plant, Task, staircase

LONGEST_DELAY = 10


class Path(NamedTuple):
    """From an input to an output, which is the first of its two states."""

    A: Array
    b: Array
    time_constant: float  # The slower one.


def draw_path(rng: Generator, integrates: bool) -> Path:
    """An integrator with a lag; a resonance; or two lags, perhaps with an inverse response."""
    slow = rng.uniform(5, 30)
    quick = rng.uniform(0.5, slow / 2)
    rates = np.array([[0, 1 / slow, 0], [0, -1 / quick, 1 / quick], [0, 0, 0]])
    if not integrates and rng.uniform() < 0.25:
        frequency, damping = 3 / slow, rng.uniform(0.2, 0.7)
        rates[:2] = [[0, frequency, 0], [-frequency, -2 * damping * frequency, frequency]]
    elif not integrates:
        inverse = rng.uniform(0.1, 0.5) * (rng.uniform() < 0.2)
        rates[0] = [-1 / slow, (1 + inverse) / slow, -inverse / slow]
    period = expm(rates)
    return Path(period[:2, :2], period[:2, 2], slow)


def assemble(paths: list[Path], gains: Array, delays: Array) -> tuple[Array, Array, list[int]]:
    """A, B and the places of the loads.

    The state is the outputs, the paths' states, a load on each input, and each input's past.
    """
    m = len(gains)
    queues = [np.eye(LONGEST_DELAY, k=-1)] * m
    A = block_diag(np.zeros((m, m)), *(path.A for path in paths), 0.995 * np.eye(m), *queues)
    B = np.zeros((len(A), m))
    loads = m + 2 * len(paths) + np.arange(m)
    newest = loads[-1] + 1 + LONGEST_DELAY * np.arange(m)
    B[newest, np.arange(m)] = 1
    for number, (i, j) in enumerate(np.ndindex(m, m)):
        rows, drive = m + 2 * number + np.arange(2), gains[i, j] * paths[number].b
        A[rows, loads[j]] = drive
        if delays[i, j]:
            A[rows, newest[j] + int(delays[i, j]) - 1] = drive
        else:
            B[rows, j] = drive
        A[i] += A[rows[0]]
        B[i] += B[rows[0]]
    return A, B, loads.tolist()


def draw(seed: int) -> Plant:
    """Up to three inputs and as many outputs, logged under PI loops or in a step test."""
    rng = np.random.default_rng([seed, 1])
    m = int(rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15]))
    integrates = m == 1 and rng.uniform() < 0.25
    gains = np.eye(m) + (1 - np.eye(m)) * rng.uniform(-0.7, 0.7, (m, m)) / max(1, m - 1)
    delays = rng.integers(0, LONGEST_DELAY + 1, (m, m)).astype(float)
    paths = [draw_path(rng, integrates) for _ in range(m * m)]
    A, B, loads = assemble(paths, gains, delays)

    samples, rest, ones = int(rng.choice([500, 1000, 2000])), [0] * m, [1] * m
    operator: Operator = step_test(Levels.around_zero(ones, (8, 70)))
    if integrates or rng.uniform() < 0.5:
        slow = np.array([path.time_constant for path in paths[:: m + 1]])
        kp = np.fmin(0.25 * slow / (np.diag(delays) + slow / 2), 0.4 if integrates else 0.25)
        ki = kp / slow / (12 if integrates else 1)
        operator = Pid(Levels.around_zero(ones, (30, 120)), rest, kp, ki)
    targets = staircase([rest, *rng.uniform(-0.7, 0.7, (3, m))], 90)
    shocks = np.isin(np.arange(len(A)), loads) * rng.uniform(0, 0.02)
    return Plant(
        Dynamics(lambda x, u, _d: A @ x + B @ u, 1, substeps=0),
        measured={f"y{i + 1}": i for i in range(m)},
        inputs=[f"u{j + 1}" for j in range(m)],
        noise=Noise(shocks, sensor=rng.uniform(0.002, 0.03)),
        mpc={
            "horizon": 45,
            "Q": ones,
            "R": rest,
            "R_rate": [2] * m,
            "offset_free": True,
            "u_min": [-2] * m,
            "u_max": [2] * m,
        },
        experiment=FromRest(np.zeros(len(A)), rest, samples, operator),
        tasks=[Task(np.zeros(len(A)), rest, targets)],
    )
