"""Processes with the one short log that their owners would have. A load is a state under shocks."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import textbook
from .experiments import FromRest, Levels, Pid, step_test
from .plant import Dynamics, Noise, Plant, Task, staircase


def lag(x: Any, u: Any, gain: float, periods: float) -> Any:
    """One period of a first-order lag, whose time constant is `periods` of them."""
    kept = np.exp(-1 / periods)
    return kept * x + (1 - kept) * gain * u


def column() -> Plant:
    """A distillation column (Wood and Berry, 1973), with a dead time on each path.

    The feed wanders. The log is a day under two PI loops, with no test signal.
    """

    def advance(x: Any, u: Any, _d: Any) -> Any:
        # The state is the outputs, six paths, the feed, and the past of each input.
        feed = x[8]
        reflux = [u[0], *(x[i] for i in range(9, 16))]
        steam = [u[1], *(x[i] for i in range(16, 19))]
        top = [(reflux[1], 12.8, 16.7), (steam[3], -18.9, 21), (feed, 3.8, 14.9)]
        bottom = [(reflux[7], 6.6, 10.9), (steam[3], -19.4, 14.4), (feed, 4.9, 13.2)]
        paths = [lag(x[2 + i], *path) for i, path in enumerate(top + bottom)]
        return [sum(paths[:3]), sum(paths[3:]), *paths, 0.995 * feed, *reflux[:-1], *steam[:-1]]

    levels = Levels.around_zero([1, 1], (60, 150))
    loops = Pid(levels, [0, 0], kp=[0.375, -0.075], ki=[0.375 / 497, -0.075 / 1416])
    targets = staircase([[0, 0], [0.8, 0], [0.8, 0.8], [-0.5, 0.3], [0, 0], [0, 0]], 100)
    return Plant(
        Dynamics(advance, 60, substeps=0),
        measured={"top": 0, "bottom": 1},
        inputs=["reflux", "steam"],
        noise=Noise(shocks=0.01 * np.eye(19)[8], sensor=0.03),
        mpc={
            "horizon": 40,
            "Q": [1, 1],
            "R": [0, 0],
            "R_rate": [20, 20],
            "offset_free": True,
            "u_min": [-0.5, -0.5],
            "u_max": [0.5, 0.5],
        },
        experiment=FromRest(np.zeros(19), [0, 0], 1440, loops),
        tasks=[Task(np.zeros(19), [0, 0], targets)],
    )


def drum() -> Plant:
    """A boiler drum: an integrator with an inverse response. The blowdown is not measured."""

    def rates(x: Any, u: Any, d: Any) -> Any:
        surplus, swell, blowdown = x[1] - d[0], x[2], x[3]
        level = (surplus - blowdown) / 20 - 3 * (surplus - swell) / 15
        return [level, (u[0] - x[1]) / 5, (surplus - swell) / 15, -blowdown / 2000]

    loop = Pid(Levels([-25], [25], (100, 250)), [50], kp=[0.1], ki=[1e-4])
    targets = staircase([[0], [0], [20], [20], [-10], [-10]], 100)
    steam = staircase([[50], [54], [54], [47], [47], [51]], 100)
    return Plant(
        Dynamics(rates, 3),
        measured={"level": 0},
        inputs=["feedwater"],
        disturbances=["steam"],
        noise=Noise(shocks=[0, 0, 0, 0.1], sensor=0.3),
        mpc={
            "horizon": 60,
            "Q": [1],
            "R": [0],
            "R_rate": [10],
            "u_min": [20],
            "u_max": [80],
            "offset_free": True,
        },
        experiment=FromRest([0, 50, 0, 0], [50], 1500, loop, Levels([46], [54], (60, 200))),
        tasks=[Task([0, 50, 0, 0], [50], targets, steam)],
    )


def oven() -> Plant:
    """It radiates, and has a hidden element, a coarse sensor and a draught. One step test."""

    def rates(x: Any, u: Any, _d: Any) -> Any:
        transfer, radiated = 0.6 * (x[1] - x[0]), 4e-10 * ((x[0] + 273) ** 4 - 293.0**4)
        net = transfer - 0.12 * (x[0] - 20 - x[2]) - radiated
        return [net / 60, (u[0] - transfer) / 25, -x[2] / 5000]

    dynamics = Dynamics(rates, 10)
    targets = staircase([[205], [260], [260], [180], [180], [230]], 80)
    return Plant(
        dynamics,
        measured={"temperature": 0},
        inputs=["power"],
        dead_time=2,
        noise=Noise(shocks=[0, 0, 0.6], sensor=0.2, resolution=0.25),
        mpc={
            "horizon": 40,
            "Q": [1],
            "R": [0],
            "R_rate": [0.5],
            "u_min": [0],
            "u_max": [100],
            "offset_free": True,
        },
        experiment=FromRest([20, 20, 0], [0], 600, step_test(Levels([10], [100], (50, 90)))),
        tasks=[Task(dynamics.settled([200, 250, 0], [40]), [40], targets)],
    )


def heaters() -> Plant:
    """Two coupled heaters, with the parameters of the TCLab kit. The log has 240 samples."""

    def rates(x: Any, u: Any, _d: Any) -> Any:
        room, across = 21 + x[4], (x[2] - x[3]) / 100
        return [
            (x[2] - x[0]) / 140,
            (x[3] - x[1]) / 140,
            u[0] / 28.6 + (room - x[2]) / 20 - across,
            u[1] / 57.2 + (room - x[3]) / 20 + across,
            -x[4] / 3000,
        ]

    dynamics = Dynamics(rates, 5)
    operator = step_test(Levels([0, 0], [100, 100], (35, 80)))
    targets = staircase([[40, 33], [50, 33], [50, 40], [45, 36], [45, 36]], 100)
    return Plant(
        dynamics,
        measured={"T1": 0, "T2": 1},
        inputs=["Q1", "Q2"],
        noise=Noise(shocks=[0, 0, 0, 0, 0.05], sensor=0.045, resolution=0.32),
        mpc={
            "horizon": 40,
            "Q": [1, 1],
            "R": [0, 0],
            "R_rate": [0.02, 0.02],
            "offset_free": True,
            "u_min": [0, 0],
            "u_max": [100, 100],
        },
        experiment=FromRest([21, 21, 21, 21, 0], [0, 0], 240, operator),
        tasks=[Task(dynamics.settled([40, 32, 40, 32, 0], [30, 30]), [30, 30], targets)],
    )


def two_paths() -> Plant:
    """One input reaches one output at once, and the other 20 samples late."""

    def advance(x: Any, u: Any, _d: Any) -> Any:
        return [
            lag(x[0], x[21], 2, 10),
            lag(x[1], u[0], 10, 4),
            u[0],
            *(x[i] for i in range(2, 21)),
        ]

    return Plant(
        Dynamics(advance, 1, substeps=0),
        measured={"late": 0, "prompt": 1},
        inputs=["u"],
        noise=Noise(resolution=1e-6),
        mpc={"horizon": 40, "Q": [1, 0], "R": [0], "R_rate": [0.1], "u_min": [-4], "u_max": [4]},
        experiment=FromRest(np.zeros(22), [0], 1500, step_test(Levels([-4], [4], (8, 16)))),
        tasks=[Task(np.zeros(22), [0], staircase([[0, 0], [5, 0], [-2, 0]], 80))],
    )


def ph() -> Plant:
    """A pH loop, whose gain varies eightfold. The acid wanders. Logged under a cautious PI loop."""

    def advance(x: Any, u: Any, _d: Any) -> Any:
        excess, acid = x[1], x[2]
        titration = 7 + 1.6 * np.tanh(excess / 0.5) + 0.45 * excess
        return [lag(x[0], titration, 1, 2), lag(excess, u[0] - 15 - acid, 1, 12), 0.998 * acid]

    loop = Pid(Levels([4], [10], (50, 120)), [15], kp=[0.4], ki=[0.007])
    return Plant(
        Dynamics(advance, 5, substeps=0),
        measured={"pH": 0},
        inputs=["base"],
        dead_time=3,
        noise=Noise(shocks=[0, 0, 0.015], sensor=0.02, resolution=0.01),
        mpc={
            "horizon": 30,
            "Q": [1],
            "R": [0],
            "R_rate": [1],
            "u_min": [9],
            "u_max": [21],
            "offset_free": True,
        },
        experiment=FromRest([7, 0, 0], [15], 1500, loop),
        tasks=[Task([7, 0, 0], [15], staircase([[7], [9.3], [7], [7], [4.8], [6.5]], 90))],
    )


def noisy_reactor() -> Plant:
    """The textbook's, with a wandering feed. Ignition lies just outside its PI loop's log."""

    def rates(x: Any, u: Any, d: Any) -> Any:
        concentration, temperature = textbook.reactor_rates(x, u, d)
        return [concentration, temperature + x[2] / 60, -x[2] / 600]

    clean, start = textbook.reactor(), [0.877, 324.5, 0]
    levels = Levels([322], [360], (50, 110))
    loop = Pid(levels, [300], kp=[6], ki=[0.02], first_column=1, ramp=40, dither=[3])
    targets = staircase([[0.88, 324], [0.5, 350], [0.42, 355], [0.75, 335]], 60)
    return replace(
        clean,
        dynamics=replace(clean.dynamics, equations=rates),
        noise=Noise(shocks=[0, 0, 0.1], sensor=[0.003, 0.15]),
        mpc=clean.mpc | {"x_max": [np.inf, 360]},
        experiment=FromRest(start, [300], 2000, loop),
        tasks=[Task(start, [300], targets)],
    )


def cautious_reactor() -> Plant:
    """The same, with a margin on its bound. The yardstick takes none."""
    plant = noisy_reactor()
    return replace(plant, mpc=plant.mpc | {"bound_confidence": 0.99})
