"""Fits a plant's logs with `keedmd fit`, and closes its loop through `keedmd control`."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import Array, RefusedError, call, write_csv
from numpy.random import Generator

from .plant import Plant, Task


class Outcome(NamedTuple):
    cost: float  # Over all the tasks. It is infinite if the program refuses.
    excess: float  # The worst, over a bound on a state.
    failed_steps: int
    seconds: float  # Of the fit.
    model: str  # Its description, or the reason for a refusal.


def write_logs(plant: Plant, file: Path, rng: Generator, noise: float = 0) -> Array:
    """Adds `noise` times each measured column's spread, and returns those standard deviations."""
    _, y, u, d = plant.logs(rng)
    deviations = noise * y.std(axis=(0, 2))
    y = y + deviations[:, None] * rng.standard_normal(y.shape)
    steps, _, episodes = y.shape
    stamps = np.meshgrid(np.arange(episodes), plant.dynamics.dt * np.arange(steps))
    columns = np.concatenate([np.stack(stamps, axis=1), y, u, *([] if d is None else [d])], axis=1)
    names = ["run", "t", *plant.measured, *plant.inputs, *plant.disturbances]
    write_csv(file, names, columns.transpose(2, 0, 1).reshape(steps * episodes, -1))
    return np.asarray(deviations)


def fit(program: Path, plant: Plant, folder: Path, flags: Sequence[object]) -> float:
    """From logs.csv to model.json, and returns the seconds."""
    names, split = list(plant.measured), plant.positions
    roles: dict[str, Sequence[str]] = (
        {"position": names[:split], "velocity": names[split:]} if split else {"state": names}
    )
    roles |= {"angle": plant.angles, "input": plant.inputs, "disturbance": plant.disturbances}
    words = [f"--{role}={','.join(columns)}" for role, columns in roles.items() if columns]
    words += ["--time=t", "--episode=run", f"--horizon={plant.mpc['horizon']}"]
    start = time.perf_counter()
    call(program, "fit", folder / "logs.csv", *words, *flags, "-o", folder / "model.json")
    return time.perf_counter() - start


def write_settings(file: Path, keys: dict[str, Any]) -> None:
    file.write_text("".join(f"{key} = {str(value).lower()}\n" for key, value in keys.items()))


@contextmanager
def controller(
    program: Path, folder: Path, statuses: list[str], *flags: object
) -> Iterator[Callable[[Array], Array]]:
    """From a measurement to the inputs. It reads model.json, mpc.toml and reference.csv."""
    files = ["--mpc", folder / "mpc.toml", "--reference", folder / "reference.csv"]
    command = list(map(str, [program, "control", folder / "model.json", *files, *flags]))
    call(*command)  # With no input, so that a refusal shows here and with its reason.
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True
    ) as process:

        def step(measurement: Array) -> Array:
            assert process.stdout
            print(*measurement, sep=",", file=process.stdin, flush=True)
            *inputs, status = process.stdout.readline().strip().split(",")
            if not status:
                raise RefusedError("the controller stopped")
            statuses.append(status)
            return np.array(inputs, float)

        yield step


def trial(
    program: Path, plant: Plant, folder: Path, seed: int, noise: float = 0, method: str = "auto"
) -> Outcome:
    """One log, its fit, and every task. The noise is added in the loop too."""
    rng = np.random.default_rng(seed)
    deviations = write_logs(plant, folder / "logs.csv", rng, noise)
    write_settings(folder / "mpc.toml", plant.mpc)
    statuses: list[str] = []

    def score(task: Task) -> tuple[float, float]:
        known = np.empty((len(task.reference), 0)) if task.forecast is None else task.forecast
        names = [*plant.measured, *plant.disturbances]
        write_csv(folder / "reference.csv", names, np.hstack([task.reference, known]))
        held = f"--initial-input={','.join(map(str, task.held))}"
        with controller(program, folder, statuses, held) as step:
            return plant.score(
                task,
                lambda k, y: step(np.r_[y + deviations * rng.standard_normal(len(y)), known[k]]),
            )

    seconds = np.inf
    try:
        seconds = fit(program, plant, folder, ["--method", method])
        costs, excesses = zip(*map(score, plant.tasks), strict=True)
        model = json.loads(call(program, "inspect", folder / "model.json", "--json"))
    except RefusedError as error:
        return Outcome(np.inf, 0.0, 0, seconds, f"refused: {error}")
    failed = len(statuses) - statuses.count("ok")
    return Outcome(sum(costs), max(excesses), failed, seconds, model["description"])
