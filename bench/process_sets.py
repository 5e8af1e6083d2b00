"""The real data sets, their targets, and how predictions on them are scored."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import Array
from process_baselines import SKIP, Record

HORIZON = 40
FIRST_START = 100  # Of the rollouts that count, so that every model has the past that it needs.
DIVERGED = 3  # A free run's RMSE, in spreads of the test data. A constant would score about 1.


class DataSet(NamedTuple):
    """With no `stride`, the figures are each output's RMSE in a free run.

    With one, they are the errors of free runs and of rollouts that start so many samples apart.
    Both are percentages of the test data's spread, averaged over the outputs.
    """

    inputs: list[str]
    outputs: list[str]
    target: list[float]
    stride: int = 0
    skip: int = SKIP
    disturbances: tuple[str, ...] = ()


SETS = {
    "silverbox": DataSet(["u"], ["y"], [0.0006]),
    "wiener_hammerstein": DataSet(["u"], ["y"], [0.0008]),
    "cascaded_tanks": DataSet(["u"], ["y"], [0.45]),
    "dryer": DataSet(["u"], ["y"], [0.128]),
    "tclab": DataSet(["Q1", "Q2"], ["T1", "T2"], [1.8, 0.5]),
    "soft_robot": DataSet(["u1", "u2", "u3"], ["y1", "y2"], [0.21, 0.15]),
    "mirror": DataSet(["u1", "u2", "u3"], ["y1", "y2", "y3"], [5.7, 4.5], stride=100, skip=100),
    "cd_arm": DataSet(["u1", "u2"], ["y1", "y2"], [25, 22], stride=5),
    "evaporator": DataSet(["u1", "u2", "u3"], ["y1", "y2", "y3"], [40, 33], stride=5),
    "battery": DataSet(["current"], ["voltage"], [35, 7.7], stride=50),
    "house": DataSet(["boiler"], ["indoor"], [76, 59], stride=5, disturbances=("ambient", "sun")),
    "emps": DataSet(["u"], ["q"], [20, 1], stride=5),
    "actuator": DataSet(["u"], ["p"], [29, 29], stride=5, skip=20),
}


class Misses(NamedTuple):
    """The errors on one test file, with a column for each output."""

    free_run: Array
    rollouts: Array  # Of all their steps.


def files(folder: Path, part: str) -> list[Path]:
    return sorted(folder.glob(f"{part}*.csv")) or sys.exit(f"{folder} has no {part}*.csv")


def read_columns(file: Path) -> dict[str, Array]:
    header, *rows = file.read_text().splitlines()
    return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))


def read_record(file: Path, data: DataSet) -> Record:
    columns, roles = read_columns(file), ([*data.inputs, *data.disturbances], data.outputs)
    return Record(*(np.column_stack([columns[name] for name in names]) for names in roles))


def rms(errors: Array) -> Array:
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.mean(errors**2, axis=0))
    return np.where(np.isnan(sizes), np.inf, sizes)


def score(data: DataSet, tests: list[Record], misses: list[Misses]) -> tuple[list[float], bool]:
    """The figures, and whether a free run diverged."""
    spread = np.vstack([y for _, y in tests]).std(axis=0)
    free_run = rms(np.vstack([m.free_run for m in misses]))
    diverged = bool(np.any(free_run > DIVERGED * spread))
    if not data.stride:
        return free_run.tolist(), diverged
    each = [
        rms(m.free_run) / y[data.skip :].std(axis=0)
        for m, (_, y) in zip(misses, tests, strict=True)
    ]
    ahead = rms(np.vstack([m.rollouts for m in misses])) / spread
    return [100 * float(np.mean(shares)) for shares in (each, ahead)], diverged
