"""A chain of unit masses between two walls. Its state is the positions, and then the velocities."""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import Array

from .task import Monomial, Task

PERIOD = 0.1
STIFFNESS = 2  # A spring pulls with 2 e + e³, or in the linear chain with 2 e.
DAMPING = 0.1
STEPS = 60
SOFT_WEIGHT = 1e5  # The default of mpc.toml.


class Cell(NamedTuple):
    model: str  # "linear" or "nonlinear"
    bounds: str  # "inputs" or "all"
    states: int
    horizon: int

    @property
    def name(self) -> str:
        return f"{self.model}_{self.states}_{self.horizon}_{self.bounds}"


def chain(cell: Cell) -> Task:
    masses = cell.states // 2
    pushed = [0] if masses == 2 else [i for i in range(masses) if i % 3 != 1]
    one, none = np.eye(masses), np.zeros((masses, masses))
    stretch = np.eye(masses + 1, masses) - np.eye(masses + 1, masses, -1)
    # A step of the semi-implicit Euler method takes forces to these changes of the state.
    kick = np.vstack([PERIOD**2 * one, PERIOD * one])
    forces = np.hstack([-STIFFNESS * stretch.T @ stretch, -DAMPING * one])
    cubic: dict[Monomial, Array] = {}
    for spring in stretch if cell.model == "nonlinear" else []:
        for ends in product(np.flatnonzero(spring).tolist(), repeat=3):
            a, b, c = sorted(ends)
            term = -spring[[a, b, c]].prod() * kick @ spring
            cubic[a, b, c] = cubic.get((a, b, c), 0) + term

    half_sine = np.sin(np.pi * np.arange(1, masses + 1) / (masses + 1))
    shape = np.concatenate([half_sine, np.zeros(masses)])
    inputs, bounded = np.ones(len(pushed)), cell.bounds == "all"
    return Task(
        period=PERIOD,
        A=np.block([[one, PERIOD * one], [none, one]]) + kick @ forces,
        B=kick[:, pushed],
        cubic=cubic,
        logged=np.ones(cell.states),
        Q=np.repeat([10.0, 1.0], masses),
        R=0.1 * inputs,
        horizon=cell.horizon,
        u_max=0.5 * inputs,
        du_max=0.15 * inputs if bounded else None,
        x_max=np.repeat([np.inf, 0.35], masses) if bounded else None,
        start=0.6 * shape,
        set_points=np.outer(0.2 * (np.arange(STEPS) >= STEPS // 2), shape),
    )


def slack_weights(task: Task) -> Array:
    """What keedmd charges for the square of each state's excess over a soft bound.

    That is `soft_weight` times the least that the cost charges for moving the state at any stage:
    the inverse of its largest variance, if the cost is read as a negative log-likelihood.
    """
    A, B, Q = task.A, task.B, np.diag(task.Q)
    to_go, stages = Q, []
    for _ in range(task.horizon):
        spread = B @ np.linalg.solve(np.diag(task.R) + B.T @ to_go @ B, B.T)
        closed = A - spread @ to_go @ A
        stages.append((closed, spread))
        to_go = Q + A.T @ to_go @ closed
    covariance, largest = np.zeros_like(A), np.zeros(len(A))
    for closed, spread in reversed(stages):
        covariance = closed @ covariance @ closed.T + spread
        largest = np.maximum(largest, covariance.diagonal())
    return SOFT_WEIGHT / largest


class Files(NamedTuple):
    model: Path
    settings: Path
    numbers: Path  # For chain.h.


def write_cell(cell: Cell, folder: Path) -> Files:
    files = Files(*(folder / f"{cell.name}.{kind}" for kind in ["json", "toml", "txt"]))
    task = chain(cell)
    task.write(files.model, files.settings)
    rate, speed = (0 if most is None else most[-1] for most in [task.du_max, task.x_max])
    sizes = [*task.B.shape, task.horizon, len(task.set_points), bool(task.cubic)]
    scalars = [task.period, task.u_max[0], rate, speed]
    tables = [task.A.T, task.B.T, task.Q, task.R, slack_weights(task), task.start, task.set_points]
    np.savetxt(files.numbers, np.concatenate([sizes, scalars, *map(np.ravel, tables)]), "%.17g")
    return files
