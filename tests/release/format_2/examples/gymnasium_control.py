"""keedmd on MuJoCo, through Gymnasium's public API alone.

For each task: collect noisy runs, fit with no nominal model, and close the loop. DMDc, the default
lifted model and the automatic method get the same logs, the same MPC weights and the same starts
and references.

    python examples/gymnasium_control.py [--episodes 20] [--seed 0] [--json] [TASK ...]
"""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import keedmd
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Run = tuple[Array, Array, float]  # The states, the inputs and the mean cost of a step.
Policy = Callable[[Array, Array], Array]  # From the state, and the reference from now on.


@dataclass
class Task:
    environment: str
    state: Callable[[Array], Array]  # Positions and then velocities, from an observation.
    reach: list[float]  # How far the reference swings each position.
    pace: float  # Its greatest angular frequency.
    Q: list[float]
    R: list[float]
    horizon: int
    noise: float  # Of the exploration, as a share of the input's range.
    steps: int = 200


def double_pendulum_state(seen: Array) -> Array:
    return np.concatenate([seen[:1], np.arctan2(seen[1:3], seen[3:5]), seen[5:8]])


def reacher_state(seen: Array) -> Array:
    return np.concatenate([np.arctan2(seen[2:4], seen[0:2]), seen[6:8]])


TASKS = {
    "pendulum": Task(
        "InvertedPendulum-v5", lambda seen: seen, reach=[0.6, 0], pace=1.6,
        Q=[100, 10, 1, 1], R=[1], horizon=15, noise=0.05,
    ),
    "double-pendulum": Task(
        "InvertedDoublePendulum-v5", double_pendulum_state, reach=[0.5, 0, 0], pace=1.6,
        Q=[100, 10, 10, 1, 1, 1], R=[10], horizon=8, noise=0.03,
    ),
    "reacher": Task(
        "Reacher-v5", reacher_state, reach=[2, 2], pace=6,
        Q=[100, 100, 0.1, 0.1], R=[10, 10], horizon=15, noise=0.1,
    ),
}  # fmt: skip


METHODS: dict[str, dict[str, str]] = {
    "DMDc": {"method": "dmdc"},
    "lifted": {},
    "auto": {"method": "auto"},
}


class Plant:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.env = gym.make(task.environment, max_episode_steps=task.steps)
        self.dt = float(self.env.get_wrapper_attr("dt"))
        assert isinstance(self.env.action_space, gym.spaces.Box)
        self.limit = self.env.action_space.high.astype(np.float64)

    def reference(self, rng: np.random.Generator) -> Array:
        """A swing of each position that fades in, with its velocity."""
        task = self.task
        t = self.dt * np.arange(task.steps + task.horizon + 1)[:, None]
        size = rng.uniform(0.5, 1, len(task.reach)) * rng.choice([-1, 1], len(task.reach))
        pace = task.pace * rng.uniform(0.5, 1, len(task.reach))
        positions = size * task.reach * np.sin(pace * t) * np.tanh(pace * t / 2)
        return np.hstack([positions, np.gradient(positions, self.dt, axis=0)])

    def run(self, policy: Policy, rng: np.random.Generator, steps: int) -> Run:
        """It ends early if the pole falls."""
        reference = self.reference(rng)
        states = [self.task.state(self.env.reset(seed=int(rng.integers(2**31)))[0])]
        inputs = []
        for k in range(steps):
            inputs.append(np.clip(policy(states[-1], reference[k:]), -self.limit, self.limit))
            seen, _, fell, _, _ = self.env.step(inputs[-1])
            states.append(self.task.state(seen))
            if fell:
                break
        x, u = np.array(states), np.array(inputs)
        cost = (x - reference[: len(x)])[1:] ** 2 @ self.task.Q + u**2 @ self.task.R
        return x, u, float(cost.mean())

    def policy(self, model: keedmd.Model) -> Policy:
        task = self.task
        return keedmd.Mpc(
            model, horizon=task.horizon, Q=task.Q, R=task.R, u_min=-self.limit, u_max=self.limit,
            riccati_terminal=True,
        ).step  # fmt: skip

    def fit(self, runs: list[Run], **options: Any) -> keedmd.Model:
        half = len(self.task.reach)
        return keedmd.fit(
            [x for x, _, _ in runs], [u for _, u, _ in runs], dt=self.dt,
            position=range(half), velocity=range(half, 2 * half), **options,
        )  # fmt: skip

    def collect(self, rng: np.random.Generator) -> list[Run]:
        """Noise alone gives a rough linear model. Its MPC gives logs, and so a better one."""

        def noise() -> Array:
            return np.asarray(self.task.noise * self.limit * rng.normal(size=len(self.limit)))

        def linear_policy(runs: list[Run], horizon: int) -> Policy:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", keedmd.FitWarning)  # It is known to be rough.
                return self.policy(self.fit(runs, method="dmdc", horizon=horizon))

        def log(policy: Policy, lengths: list[int]) -> list[Run]:
            runs = [self.run(lambda x, r: policy(x, r) + noise(), rng, n) for n in lengths]
            # A fall, or a bump against the end of the rail, is another regime.
            return [
                (x, u, cost)
                for (x, u, cost), steps in zip(runs, lengths, strict=True)
                if len(u) == steps and abs(x[:, 0]).max() < 1.8 * self.task.reach[0]
            ]

        falls = [self.run(lambda _x, _reference: noise(), rng, 6) for _ in range(60)]
        # Long runs cover the references, and many short ones the disturbed starts. Only the better
        # controller survives the worst of those, and a lifted model is unsafe where it has no data.
        runs = log(linear_policy(falls, 2), [self.task.steps] * 30 + [40] * 80)
        return runs + log(linear_policy(runs, self.task.horizon), [20] * 400)


def compare(task: Task, episodes: int, seed: int) -> dict[str, dict[str, Any]]:
    plant = Plant(task)
    logs = plant.collect(np.random.default_rng([seed, 0]))
    results = {}
    for name, options in METHODS.items():
        model = plant.fit(logs, horizon=task.horizon, **options)
        policy = plant.policy(model)
        rng = np.random.default_rng([seed, 1])
        runs = [plant.run(policy, rng, task.steps) for _ in range(episodes)]
        results[name] = {
            "survived": sum(len(u) == task.steps for _, u, _ in runs),
            "cost": float(np.mean([cost for _, _, cost in runs])),
            "model": model.summary["description"],
        }
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description="keedmd on MuJoCo, beside DMDc")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(TASKS))
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.tasks) - set(TASKS):
        parser.error(f"there is no task {unknown.pop()}")
    results = {}
    for name in arguments.tasks or TASKS:
        results[name] = compare(TASKS[name], arguments.episodes, arguments.seed)
        for method, result in results[name].items() if not arguments.json else ():
            print(
                f"{name:16} {method:7} survived {result['survived']}/{arguments.episodes}, "
                f"cost {result['cost']:.4f}   ({result['model']})"
            )
    if arguments.json:
        print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
