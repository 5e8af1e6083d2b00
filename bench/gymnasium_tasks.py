"""Gymnasium's Pendulum-v1 beside MPC on its true equations, and MuJoCo's Reacher beside DMDc."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import keedmd
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

DT, TORQUE, SPEED, STEPS = 0.05, 2.0, 8.0, 200
Q, R = np.array([1, 0.1]), 0.001  # The environment's own reward.
HORIZON = 40
LOGGED_EPISODES, TEST_EPISODES = 50, 100
FIRST_TEST_SEED = 1000


def state_of(seen: Array) -> Array:
    return np.array([np.arctan2(seen[1], seen[0]), seen[2]], dtype=np.float64)


def wrapped(x: Array) -> Array:
    """States are columns."""
    return np.stack([(x[0] + np.pi) % (2 * np.pi) - np.pi, x[1]])


def true_step(x: Array, u: Array) -> Array:
    speed = np.clip(x[1] + DT * (15 * np.sin(x[0]) + 3 * u), -SPEED, SPEED)
    return np.stack([x[0] + DT * speed, speed])


def roll_out(start: Array, plan: Array, path: Array, gains: Array) -> tuple[Array, Array, Array]:
    """The states, inputs and cost of following `plan`, with feedback on the distance to `path`."""
    x, u = [start], []
    for k in range(HORIZON):
        u.append(np.clip(plan[k] + (gains[k] * (x[k] - path[k])).sum(0), -TORQUE, TORQUE))
        x.append(true_step(x[k], u[k]))
    cost = sum(Q @ wrapped(after) ** 2 + R * v**2 for after, v in zip(x[1:], u, strict=True))
    return np.array(x), np.array(u), np.asarray(cost)


def backward_pass(x: Array, u: Array) -> tuple[Array, Array]:
    """The steps and gains of iterative LQR. With one input, clipping solves each stage's QP."""
    count = x.shape[2]
    slope, curvature = np.zeros((2, count)), np.zeros((2, 2, count))
    steps, gains = np.zeros_like(u), np.zeros((HORIZON, 2, count))
    for k in reversed(range(HORIZON)):
        slope = slope + Q[:, None] * wrapped(x[k + 1])
        curvature = curvature + np.diag(Q)[:, :, None]
        free = abs(x[k + 1, 1]) < SPEED
        rate = free * np.stack([15 * DT * np.cos(x[k, 0]), np.ones(count), np.full(count, 3 * DT)])
        jacobian = np.stack([np.array([[1.0], [0], [0]]) + DT * rate, rate])
        g = np.einsum("ijn,in->jn", jacobian, slope)
        h = np.einsum("ijn,iln->jln", jacobian, np.einsum("ikn,kln->iln", curvature, jacobian))
        g[2] += R * u[k]
        h[2, 2] += R
        wanted = u[k] - g[2] / h[2, 2]
        steps[k] = np.clip(wanted, -TORQUE, TORQUE) - u[k]
        gains[k] = (abs(wanted) < TORQUE) * -h[2, :2] / h[2, 2]
        slope = g[:2] + h[2, :2] * steps[k]
        curvature = h[:2, :2] + h[2, :2, None] * gains[k][None]
    return steps, gains


def optimize(start: Array, plan: Array, iterations: int) -> tuple[Array, Array]:
    """Improves each column's plan from its start. Returns the plans and their costs."""
    nothing = np.zeros((HORIZON, *start.shape))
    x, u, cost = roll_out(start, plan, nothing, nothing)
    length = np.ones_like(cost)
    for _ in range(iterations):
        steps, gains = backward_pass(x, u)
        new_x, new_u, new_cost = roll_out(start, u + length * steps, x, gains)
        better = new_cost < cost
        x, u = np.where(better, new_x, x), np.where(better, new_u, u)
        cost = np.minimum(cost, new_cost)
        length = np.where(better, np.minimum(1, 2 * length), length / 4)
    return u, cost


def true_model_returns() -> Array:
    """All episodes at once. Every tenth step also starts afresh, from rest and from each bound."""
    envs = [gym.make("Pendulum-v1") for _ in range(TEST_EPISODES)]
    seen = [env.reset(seed=FIRST_TEST_SEED + e)[0] for e, env in enumerate(envs)]
    plan, returns = np.zeros((HORIZON, TEST_EPISODES)), np.zeros(TEST_EPISODES)
    for k in range(STEPS):
        x = np.array([state_of(one) for one in seen]).T
        fresh = (0, -TORQUE, TORQUE) if k % 10 == 0 else ()
        guesses = np.hstack([plan, *(np.full_like(plan, level) for level in fresh)])
        plans, costs = optimize(np.tile(x, 1 + len(fresh)), guesses, 40 if fresh else 6)
        best = costs.reshape(-1, TEST_EPISODES).argmin(0)
        plan = plans[:, best * TEST_EPISODES + np.arange(TEST_EPISODES)]
        for e, env in enumerate(envs):
            seen[e], reward, *_ = env.step(plan[0, e : e + 1])
            returns[e] += float(reward)
        plan = np.vstack([plan[1:], plan[-1:]])
    return returns


def random_logs() -> tuple[list[Array], list[Array]]:
    env = gym.make("Pendulum-v1")
    env.action_space.seed(0)
    states, inputs = [], []
    for episode in range(LOGGED_EPISODES):
        u = np.array([env.action_space.sample() for _ in range(STEPS)], dtype=np.float64)
        first = env.reset(seed=episode)[0]
        states.append(np.array([state_of(first), *(state_of(env.step(v)[0]) for v in u)]))
        inputs.append(u)
    return states, inputs


def learned_returns(method: str) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", keedmd.FitWarning)  # DMDc is known to be poor here.
        model = keedmd.fit(
            *random_logs(), dt=DT, position=[0], velocity=[1], angle=[0], horizon=HORIZON,
            method=method,
        )  # fmt: skip
    print(f"Pendulum-v1, {method}: {model.summary['description']}", file=sys.stderr)
    mpc = keedmd.Mpc(
        model, horizon=HORIZON, Q=Q, R=[R], u_min=[-TORQUE], u_max=[TORQUE], u_reference=[0],
        shortest_turn=True,
    )  # fmt: skip
    env = gym.make("Pendulum-v1")
    returns = np.zeros(TEST_EPISODES)
    for e in range(TEST_EPISODES):
        mpc.reset()
        seen = env.reset(seed=FIRST_TEST_SEED + e)[0]
        for _ in range(STEPS):
            seen, reward, *_ = env.step(mpc.step(state_of(seen), np.zeros(2)))
            returns[e] += float(reward)
    return returns


def main(as_json: bool) -> None:
    pendulum = {method: float(learned_returns(method).mean()) for method in ("dmdc", "auto")}
    pendulum["true equations"] = float(true_model_returns().mean())
    example = Path(__file__).parent.parent / "examples" / "gymnasium_control.py"
    output = subprocess.check_output([sys.executable, example, "reacher", "--json"])
    reacher = {name: result["cost"] for name, result in json.loads(output)["reacher"].items()}
    if as_json:
        print(json.dumps({"pendulum_return": pendulum, "reacher_cost": reacher}, indent=2))
        return
    for title, figures in (("Pendulum-v1, mean return", pendulum), ("Reacher, cost", reacher)):
        print(f"{title}: " + ", ".join(f"{name} {value:.4g}" for name, value in figures.items()))


if __name__ == "__main__":
    main(sys.argv[1:] == ["json"])
