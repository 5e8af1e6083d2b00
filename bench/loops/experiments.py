"""How the plants are logged. All the episodes of an experiment are simulated at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from common import Array
from numpy.random import Generator
from numpy.typing import ArrayLike

from .plant import Law, Plant, Run

#: Draws a law for this many steps and episodes.
Operator = Callable[[Plant, Generator, int, int], Law]


def upright(values: ArrayLike) -> Array:
    return np.array(values, float)[:, None]


@dataclass(frozen=True)
class Levels:
    """Random levels, each kept for a random number of steps in the range `hold`."""

    low: Sequence[float]
    high: Sequence[float]
    hold: tuple[int, int]

    @staticmethod
    def around_zero(sizes: Sequence[float], hold: tuple[int, int]) -> "Levels":
        return Levels([-size for size in sizes], sizes, hold)

    def draw(self, rng: Generator, steps: int, episodes: int) -> Array:
        signals = np.empty((steps, len(self.low), episodes))
        for episode, column in np.ndindex(episodes, len(self.low)):
            values = rng.uniform(self.low[column], self.high[column], steps)
            lengths = rng.integers(self.hold[0], self.hold[1] + 1, steps)
            signals[:, column, episode] = np.repeat(values, lengths)[:steps]
        return signals


def step_test(levels: Levels) -> Operator:
    def draw(_plant: Plant, rng: Generator, steps: int, episodes: int) -> Law:
        inputs = levels.draw(rng, steps, episodes)
        return lambda k, _y: inputs[k]

    return draw


def feedback(
    law: Callable[[Array, Array], ArrayLike], targets: Levels, dither: Sequence[float]
) -> Operator:
    """A static law of the measurements and random targets, with a test signal added."""

    def draw(_plant: Plant, rng: Generator, steps: int, episodes: int) -> Law:
        wanted = targets.draw(rng, steps, episodes)
        added = Levels.around_zero(dither, (1, 4)).draw(rng, steps, episodes)
        return lambda k, y: np.array(law(y, wanted[k])) + added[k]

    return draw


@dataclass(frozen=True)
class Pid:
    """A loop for each input, whose set point moves now and then."""

    targets: Levels
    bias: Sequence[float]
    kp: ArrayLike
    ki: ArrayLike | None = None
    kd: ArrayLike | None = None
    first_column: int = 0  # The loops act on the measured columns from this one on.
    ramp: int = 1  # Samples over which a set point moves.
    dither: Sequence[float] = ()

    def __call__(self, plant: Plant, rng: Generator, steps: int, episodes: int) -> Law:
        wanted = self.targets.draw(rng, steps, episodes)
        added = Levels.around_zero(self.dither, (2, 10)).draw(rng, steps, episodes)
        kp, ki, kd = (0.0 if g is None else upright(g) for g in (self.kp, self.ki, self.kd))
        dt, bias, rate = plant.dynamics.dt, upright(self.bias), np.zeros(1)
        past: list[Array] = []

        def law(k: int, measured: Array) -> Array:
            nonlocal bias, rate
            y = measured[self.first_column :][: len(self.bias)]
            rate = 0.3 * rate + 0.7 * (y - (past[-1] if past else y)) / dt
            past.append(y)
            recent = wanted[max(0, k + 1 - self.ramp) : k + 1]
            error = (recent.sum(axis=0) + (self.ramp - len(recent)) * past[0]) / self.ramp - y
            bias = plant.clip(bias + ki * dt * error)
            return np.asarray(bias + kp * error - kd * rate + (added[k] if self.dither else 0))

        return law


@dataclass(frozen=True)
class FromAnywhere:
    """Many episodes, from random starts in a box."""

    low: Sequence[float]
    high: Sequence[float]
    steps: int
    episodes: int
    operator: Operator
    disturbances: Levels | None = None

    def run(self, plant: Plant, rng: Generator) -> Run:
        law = self.operator(plant, rng, self.steps, self.episodes)
        d = self.disturbances.draw(rng, self.steps, self.episodes) if self.disturbances else None
        starts = rng.uniform(self.low, self.high, (self.episodes, len(self.low))).T
        return plant.simulate(starts, self.steps, law, d, None, rng)


@dataclass(frozen=True)
class FromRest:
    """An episode or a few, from one steady state."""

    start: ArrayLike
    held: Sequence[float]
    steps: int
    operator: Operator
    disturbances: Levels | None = None
    episodes: int = 1

    def run(self, plant: Plant, rng: Generator) -> Run:
        d = self.disturbances.draw(rng, self.steps, self.episodes) if self.disturbances else None
        law = self.operator(plant, rng, self.steps, self.episodes)
        start, held = (np.tile(upright(v), self.episodes) for v in (self.start, self.held))
        return plant.simulate(start, self.steps, law, d, held, rng)
