"""A simulated plant, the tasks that it is controlled through, and their cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from common import Array
from numpy.random import Generator
from numpy.typing import ArrayLike

#: From the state, the inputs and the disturbances. They are arrays, or CasADi's symbols.
Equations = Callable[[Any, Any, Any], Any]
#: From the step and the measurements to the inputs.
Law = Callable[[int, Array], Array]

TASK_SEED = 2024  # Every controller meets the same noise and loads.


@dataclass(frozen=True)
class Dynamics:
    equations: Equations
    dt: float
    substeps: int = 2  # Of the Runge-Kutta method. With none, the equations give the next state.

    def step(self, x: Any, u: Any, d: Any = None, stack: Callable[[Any], Any] = np.array) -> Any:
        if not self.substeps:
            return stack(self.equations(x, u, d))
        h = self.dt / self.substeps
        for _ in range(self.substeps):
            first = stack(self.equations(x, u, d))
            second = stack(self.equations(x + h / 2 * first, u, d))
            third = stack(self.equations(x + h / 2 * second, u, d))
            fourth = stack(self.equations(x + h * third, u, d))
            x = x + h / 6 * (first + 2 * second + 2 * third + fourth)
        return x

    def settled(self, guess: ArrayLike, u: ArrayLike, d: ArrayLike | None = None) -> Array:
        """Where a stable plant comes to rest under a constant input."""
        x = np.array(guess, float)
        for _ in range(3000):
            x = self.step(x, u, d)
        return x


@dataclass(frozen=True)
class Noise:
    """Each is one number, or one for each state or sensor."""

    shocks: ArrayLike = 0  # The standard deviation that a state gains in a step.
    sensor: ArrayLike = 0  # That of a reading.
    resolution: ArrayLike = 0

    def read(self, y: Array, rng: Generator) -> Array:
        size = np.fmax(self.resolution, 1e-12)
        noisy = y.T + np.asarray(self.sensor) * rng.standard_normal(y.T.shape)
        return np.asarray(np.round(noisy / size) * size).T

    def shake(self, x: Array, rng: Generator) -> Array:
        return np.asarray(x.T + np.asarray(self.shocks) * rng.standard_normal(x.T.shape)).T


@dataclass(frozen=True)
class Task:
    start: ArrayLike  # The whole state.
    held: Sequence[float]  # The inputs that were applied for all time before.
    reference: Array  # A row of measured columns for each step. The last row is held.
    forecast: Array | None = None  # Likewise, of the disturbances.


class Run(NamedTuple):
    """The axes are steps, columns and, if several episodes are simulated at once, episodes."""

    states: Array  # With one more row than the others.
    readings: Array
    inputs: Array
    disturbances: Array | None


class Experiment(Protocol):
    def run(self, plant: "Plant", rng: Generator) -> Run: ...


@dataclass(frozen=True)
class Plant:
    dynamics: Dynamics
    measured: dict[str, int]  # Each column's place in the state.
    inputs: Sequence[str]
    mpc: dict[str, Any]  # The keys of mpc.toml. Weights are diagonals.
    experiment: Experiment
    tasks: Sequence[Task]
    disturbances: Sequence[str] = ()
    positions: int = 0  # If any, the columns start with these and go on with any velocities.
    angles: Sequence[str] = ()
    dead_time: int = 0  # Samples by which the inputs act late.
    noise: Noise | None = None
    logged_as: "Plant | None" = None  # The plant as it was then, if it has changed since.

    @property
    def sensed(self) -> list[int]:
        return list(self.measured.values())

    def clip(self, u: Array) -> Array:
        return np.asarray(np.clip(u.T, self.mpc["u_min"], self.mpc["u_max"])).T

    def logs(self, rng: Generator) -> Run:
        return self.experiment.run(self.logged_as or self, rng)

    def simulate(
        self, x: Array, steps: int, law: Law, d: Array | None, held: Array | None, rng: Generator
    ) -> Run:
        """With no `held`, the first input stands for the earlier ones too."""
        states, readings, inputs = [x], [], []
        for k in range(steps):
            readings.append(self.noise.read(x[self.sensed], rng) if self.noise else x[self.sensed])
            inputs.append(self.clip(law(k, readings[-1])))
            late = k - self.dead_time
            acting = held if late < 0 and held is not None else inputs[max(late, 0)]
            x = self.dynamics.step(x, acting, None if d is None else d[k])
            x = self.noise.shake(x, rng) if self.noise else x
            states.append(x)
        return Run(np.array(states), np.array(readings), np.array(inputs), d)

    def score(self, task: Task, law: Law, whole_state: bool = False) -> tuple[float, float]:
        """The MPC's own cost on the true plant, and the worst excess over an upper bound.

        With `whole_state`, the law is given that in place of the measurements.
        """
        start, held = np.array(task.start, float), np.array(task.held, float)
        steps, rng = len(task.reference), np.random.default_rng(TASK_SEED)
        every_state = {str(i): i for i in range(len(start))}
        shown = replace(self, measured=every_state) if whole_state else self
        with np.errstate(all="ignore"):  # A bad controller may let the plant overflow.
            run = shown.simulate(start, steps, law, task.forecast, held, rng)
            y = run.states[1:, self.sensed]
            error = y - window(task.reference, 1, steps)
            turning = [name in self.angles for name in self.measured]
            error[:, turning] = (error[:, turning] + np.pi) % (2 * np.pi) - np.pi
            terms = {
                "Q": error,
                "R": run.inputs - self.mpc.get("u_reference", 0),
                "R_rate": np.diff(run.inputs, axis=0, prepend=[held]),
            }
            cost = sum(np.sum(self.mpc.get(key, 0) * term**2) for key, term in terms.items())
            excess = max(0, np.max(y - self.mpc.get("x_max", np.inf)))
        return float(cost) if np.isfinite(cost) else np.inf, float(excess)


def window(rows: Array, first: int, count: int) -> Array:
    """`count` rows from `first` on. The last row is held."""
    return rows[np.minimum(np.arange(first, first + count), len(rows) - 1)]


def staircase(rows: Sequence[Sequence[float]], each: int) -> Array:
    return np.repeat(np.array(rows, float), each, axis=0)
