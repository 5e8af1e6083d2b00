"""From logs to a rehearsed controller, on a simulator that others wrote: pcgym's four tanks.

    pip install pcgym "numpy<2.4"  # Its controller fails with a later NumPy.
    python examples/pcgym_four_tank.py [--seed N]

Two pumps fill two measured tanks, mostly by way of two upper tanks that we do not measure, so a
level first moves the wrong way. Our sensors have 1 % of noise. pcgym's own controller, its
"oracle", is nonlinear MPC with the true equations and all four levels, free of noise. Both have the
same horizon and bounds, and neither sees a set point before it applies.
"""

import argparse
from typing import Any

import keedmd
import numpy as np
from numpy.typing import NDArray
from pcgym import make_env
from pcgym.oracle import oracle

Array = NDArray[np.float64]

PERIOD = 20.0
HORIZON = 40
STEPS = 3 * HORIZON
LOW, HIGH = np.full(2, 1.0), np.full(2, 10.0)  # Volts on the pumps.
MPC = {
    "horizon": HORIZON,
    "Q": [1, 1],
    "R": [0, 0],
    "R_rate": [1e-5, 1e-5],
    "u_min": LOW,
    "u_max": HIGH,
}
# The pumps that hold the start, and those that hold the target.
TASKS = [((4, 4), (7, 7)), ((7, 6), (4, 5)), ((5, 6.5), (6.5, 5))]


def settings(start: Array, target: Array, steps: int, noise: float) -> dict[str, Any]:
    return {
        "model": "four_tank",
        "N": steps + 1,
        "tsim": PERIOD * (steps + 1),
        "x0": np.concatenate([start, target]),
        "SP": {"h1": [target[0]] * (steps + 2), "h2": [target[1]] * (steps + 2)},
        "a_space": {"low": LOW, "high": HIGH},
        "o_space": {"low": np.zeros(6), "high": np.ones(6)},
        "normalise_a": False,
        "normalise_o": False,
        "noise": noise > 0,
        "noise_percentage": noise,
    }


def respond(start: Array, pumps: Array, noise: float) -> Array:
    """The four levels before each row of `pumps`."""
    env = make_env(settings(start, start[:2], len(pumps), noise))
    levels = [env.reset()[0][:4].copy()]
    levels += [env.step(u)[0][:4] for u in pumps[:-1]]
    return np.array(levels)


def rest(pumps: tuple[float, float]) -> Array:
    return np.array(respond(np.full(4, 0.1), np.tile(pumps, (300, 1)), 0)[-1])


def collect(rng: np.random.Generator) -> tuple[list[Array], list[Array]]:
    """Ten runs under random levels of the pumps, each held for a minute to a quarter of an hour."""
    start, levels, pumps = rest((5, 5)), [], []
    for _ in range(10):
        held = [np.repeat(rng.uniform(1, 10, 400), rng.integers(3, 45, 400))[:400] for _ in LOW]
        pumps.append(np.column_stack(held))
        levels.append(respond(start, pumps[-1], 0.01)[:, :2])
    return levels, pumps


def miss(levels: Array, target: Array) -> float:
    return float(np.sqrt(np.mean((levels[:STEPS, :2] - target) ** 2)))


def control(model: keedmd.Model, start: Array, held: tuple[float, float], target: Array) -> Array:
    """The true levels after each step of our controller."""
    env = make_env(settings(start, target, STEPS, 0.01))
    mpc = keedmd.Mpc(model, **MPC)
    mpc.set_initial_input(held)
    seen, levels = env.reset()[0], []
    for _ in range(STEPS):
        seen = env.step(mpc.step(seen[:2], target))[0]
        levels.append(env.state[:4].copy())
    return np.array(levels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    np.random.seed(seed)  # pcgym draws its noise from NumPy's global generator.

    levels, pumps = collect(np.random.default_rng(seed))
    model = keedmd.fit(levels, pumps, dt=PERIOD, method="auto", mpc=MPC)
    print(model.summary["description"])
    print("RMS error of the levels (mm)\ntask  verdict  rehearsed  happened  pcgym's oracle")
    for number, (held, holding) in enumerate(TASKS, 1):
        start, target = rest(held), rest(holding)[:2]
        rehearsal = keedmd.rehearse(
            model, levels, pumps, mpc=MPC, reference=target, start=start[:2]
        )
        rehearsed = np.sqrt(np.mean([run.tracking_error**2 for run in rehearsal.stand_ins]))
        happened = miss(control(model, start, held, target), target)
        peer = oracle(make_env, settings(start, target, STEPS, 0), {"N": HORIZON}).mpc()[0].T
        figures = [1000 * value for value in (rehearsed, happened, miss(peer, target))]
        print(f"{number:4}  {rehearsal.verdict:7}", *(f"{value:9.2f}" for value in figures))


if __name__ == "__main__":
    main()
