"""Plants with about 8,000 clean samples over their whole range. Each is hard in its own way.

bench/plants.cpp repeats them for the benchmarks that must run inside the library's process.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from common import Array

from .experiments import FromAnywhere, Levels, feedback, step_test
from .plant import Dynamics, Plant, Task, staircase


def van_der_pol() -> Plant:
    """A limit cycle around an unstable origin (Korda and Mezić, 2018)."""

    def rates(x: Any, u: Any, _d: Any) -> Any:
        return [2 * x[1], -0.8 * x[0] + 2 * x[1] - 10 * x[0] ** 2 * x[1] + u[0]]

    return Plant(
        Dynamics(rates, 0.02),
        measured={"x1": 0, "x2": 1},
        inputs=["u"],
        mpc={
            "horizon": 30,
            "Q": [10, 10],
            "R": [0.1],
            "u_reference": [0],
            "u_min": [-1],
            "u_max": [1],
        },
        experiment=FromAnywhere([-1, -1], [1, 1], 200, 40, step_test(Levels([-1], [1], (1, 15)))),
        tasks=[Task(x, [0], np.zeros((200, 2))) for x in ([0.8, 0.3], [-0.5, 0.5], [0.2, -0.7])],
    )


def motor() -> Plant:
    """A field-controlled DC motor (the same paper). The input multiplies the hidden current."""

    def rates(x: Any, u: Any, _d: Any) -> Any:
        current, speed = x[0], x[1]
        return [
            (60 - 12.345 * current - 0.253 * speed * u[0]) / 0.314,
            (0.253 * current * u[0] - 0.00732 * speed - 1.47) / 0.00441,
        ]

    dynamics = Dynamics(rates, 0.01)
    return Plant(
        dynamics,
        measured={"speed": 1},
        inputs=["field"],
        mpc={"horizon": 20, "Q": [0.01], "R": [0], "R_rate": [1], "u_min": [-1], "u_max": [2.5]},
        experiment=FromAnywhere(
            [0, -100], [8, 60], 200, 40, step_test(Levels([-1], [2.5], (1, 20)))
        ),
        tasks=[Task(dynamics.settled([5, 0], [1]), [1], staircase([[-20], [15], [-70], [0]], 70))],
    )


def reactor_rates(x: Any, u: Any, _d: Any) -> Any:
    reaction = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    heat = 350 - x[1] + 5e4 / 239 * reaction + 500 / 239 * (u[0] - x[1])
    return [(1 - x[0] - reaction) / 60, heat / 60]


def reactor() -> Plant:
    """An exothermic stirred tank (Henson and Seborg, 1997), taken to its unstable steady state."""

    def cooling(y: Array, target: Array) -> list[Array]:
        return [297 + 6 * (np.minimum(target[0], 385 - 55 * y[0]) - y[1])]

    dynamics = Dynamics(reactor_rates, 3, substeps=6)
    operator = feedback(cooling, Levels([320], [368], (30, 70)), dither=[8])
    targets = staircase([[0.88, 324], [0.5, 350], [0.35, 359], [0.75, 335]], 50)
    return Plant(
        dynamics,
        measured={"concentration": 0, "temperature": 1},
        inputs=["coolant"],
        mpc={
            "horizon": 20,
            "Q": [1000, 0],
            "R": [0],
            "R_rate": [0.01],
            "u_min": [250],
            "u_max": [340],
            "x_max": [np.inf, 365],
        },
        experiment=FromAnywhere([0.4, 320], [0.9, 335], 200, 40, operator),
        tasks=[Task(dynamics.settled([0.9, 320], [300]), [300], targets)],
    )


def tanks() -> Plant:
    """The quadruple tank (Johansson, 2000), with an inverse response and hidden upper levels."""

    def rates(x: Any, u: Any, _d: Any) -> Any:
        holes = [0.071, 0.057, 0.071, 0.057]
        out = [hole * np.sqrt(2 * 981 * np.fmax(x[i], 1e-6)) for i, hole in enumerate(holes)]
        return [
            (out[2] - out[0] + 0.43 * 3.14 * u[0]) / 28,
            (out[3] - out[1] + 0.34 * 3.29 * u[1]) / 32,
            (0.66 * 3.29 * u[1] - out[2]) / 28,
            (0.57 * 3.14 * u[0] - out[3]) / 32,
        ]

    dynamics = Dynamics(rates, 10)
    operator = step_test(Levels([1, 1], [5, 5], (3, 40)))
    targets = staircase([[11.5, 12], [17, 16], [7, 8.5], [14, 14]], 70)
    return Plant(
        dynamics,
        measured={"level1": 0, "level2": 1},
        inputs=["pump1", "pump2"],
        mpc={
            "horizon": 40,
            "Q": [1, 1],
            "R": [0, 0],
            "R_rate": [1, 1],
            "u_min": [1, 1],
            "u_max": [5, 5],
        },
        experiment=FromAnywhere([4, 4, 0.5, 0.5], [22, 22, 9, 9], 400, 20, operator),
        tasks=[Task(dynamics.settled([12, 12, 2, 2], [3, 3]), [3, 3], targets)],
    )


def swing_up() -> Plant:
    """A pendulum, at zero when upright, with too little torque to be lifted in one swing."""
    operator = step_test(Levels([-5], [5], (1, 10)))
    return Plant(
        Dynamics(lambda x, u, _d: [x[1], 9.81 * np.sin(x[0]) - 0.1 * x[1] + u[0]], 0.05),
        measured={"theta": 0, "omega": 1},
        positions=1,
        angles=["theta"],
        inputs=["torque"],
        mpc={
            "horizon": 50,
            "Q": [10, 0.1],
            "R": [0.05],
            "u_reference": [0],
            "u_min": [-5],
            "u_max": [5],
        },
        experiment=FromAnywhere([-np.pi, -5], [np.pi, 5], 80, 100, operator),
        tasks=[Task([angle, 0], [0], np.zeros((140, 2))) for angle in (3.0, -2.6)],
    )


def arm_rates(x: Any, u: Any, _d: Any) -> Any:
    cos, sin = np.cos(x[1]), np.sin(x[1])
    inner, shared, outer = 0.75 + 0.5 * cos, 0.25 + 0.25 * cos, 0.25  # The inertia's entries.
    weight = 4.905 * np.sin(x[0] + x[1])
    whirl = 0.25 * sin * x[3] * (2 * x[2] + x[3])
    shoulder = u[0] + whirl - 9.81 * np.sin(x[0]) - weight - 0.2 * x[2]
    elbow = u[1] - 0.25 * sin * x[2] ** 2 - weight - 0.2 * x[3]
    determinant = inner * outer - shared**2
    return [
        x[2],
        x[3],
        (outer * shoulder - shared * elbow) / determinant,
        (inner * elbow - shared * shoulder) / determinant,
    ]


def arm() -> Plant:
    """Two links of 0.5 m under gravity, with 1 kg at the end of each. Logged under a PD law."""

    def pd(y: Array, target: Array) -> list[Array]:
        return [25 * (target[0] - y[0]) - 6 * y[2], 12 * (target[1] - y[1]) - 2 * y[3]]

    operator = feedback(pd, Levels.around_zero([2, 1.8], (20, 60)), dither=[6, 3])
    size, rate = np.array([1.3, -1.2]), np.array([2.0, 3.0])
    phase = rate * (0.02 * np.arange(314)[:, None])
    path = np.hstack([size * np.sin(phase), size * rate * np.cos(phase)])
    return Plant(
        Dynamics(arm_rates, 0.02),
        measured={"q1": 0, "q2": 1, "w1": 2, "w2": 3},
        positions=2,
        angles=["q1", "q2"],
        inputs=["tau1", "tau2"],
        mpc={
            "horizon": 20,
            "Q": [500, 500, 2, 2],
            "R": [0.01, 0.01],
            "u_reference": [0, 0],
            "u_min": [-25, -12],
            "u_max": [25, 12],
        },
        experiment=FromAnywhere([-1.5, -1.5, -1, -1], [1.5, 1.5, 1, 1], 200, 50, operator),
        tasks=[Task(np.zeros(4), [0, 0], path)],
    )


def rough_arm() -> Plant:
    """That arm with Stribeck friction: it peaks at breakaway, which no tanh of the speed does."""

    def friction(speed: Any) -> Any:
        return (1 + 0.6 * np.exp(-4 * speed**2)) * speed / np.sqrt(speed**2 + 0.15**2)

    def rates(x: Any, u: Any, d: Any) -> Any:
        return arm_rates(x, [u[0] - 2 * friction(x[2]), u[1] - 0.8 * friction(x[3])], d)

    return replace(arm(), dynamics=Dynamics(rates, 0.02, substeps=4))


def unicycle() -> Plant:
    """A wheeled robot that drives round a circle. No linearisation at rest is controllable."""
    operator = step_test(Levels.around_zero([1, 1.5], (2, 20)))
    heading = 0.05 * np.arange(200)
    circle = np.column_stack([1.5 * np.sin(heading), -1.5 * np.cos(heading), heading])
    return Plant(
        Dynamics(lambda x, u, _d: [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]], 0.1),
        measured={"x": 0, "y": 1, "heading": 2},
        angles=["heading"],
        inputs=["speed", "turn"],
        mpc={
            "horizon": 20,
            "Q": [10, 10, 1],
            "R": [0.1, 0.1],
            "u_reference": [0, 0],
            "u_min": [-1, -1.5],
            "u_max": [1, 1.5],
        },
        experiment=FromAnywhere([-2, -2, -np.pi], [2, 2, np.pi], 100, 80, operator),
        tasks=[Task([0.3, -1.9, 0.4], [0, 0], circle)],
    )


def heater() -> Plant:
    """A water heater whose valve acts late. The flow is known ahead, and the element is hidden."""

    def rates(x: Any, u: Any, d: Any) -> Any:
        transfer = 0.5 * (x[1] - x[0])
        return [(transfer - 0.4 * d[0] * (x[0] - 15)) / 8, (0.25 * u[0] - transfer) / 4]

    dynamics = Dynamics(rates, 1)
    operator, flows = step_test(Levels([0], [100], (3, 40))), Levels([0.6], [1.6], (20, 90))
    targets = staircase([[40], [40], [40], [48], [48], [35]], 70)
    forecast = staircase([[1], [1.5], [0.7], [0.7], [1.3], [1]], 70)
    return Plant(
        dynamics,
        measured={"outlet": 0},
        inputs=["power"],
        disturbances=["flow"],
        dead_time=15,
        mpc={"horizon": 45, "Q": [1], "R": [0], "R_rate": [0.02], "u_min": [0], "u_max": [100]},
        experiment=FromAnywhere([30, 40], [55, 80], 800, 10, operator, flows),
        tasks=[Task(dynamics.settled([40, 40], [40], [1]), [40], targets, forecast)],
    )


def worn(new: Plant, gain: float) -> Plant:
    """Logged when new. Its inputs now have `gain` of their effect, and it does each task thrice."""
    sound = new.dynamics.equations
    return replace(
        new,
        dynamics=replace(new.dynamics, equations=lambda x, u, d: sound(x, gain * u, d)),
        mpc=new.mpc | {"adapt": True},
        tasks=[replace(task, reference=np.tile(task.reference, (3, 1))) for task in new.tasks],
        logged_as=new,
    )


PLANTS: dict[str, Callable[[], Plant]] = {
    make.__name__: make
    for make in [van_der_pol, reactor, swing_up, arm, rough_arm, unicycle, motor, tanks, heater]
}
PLANTS |= {"worn_arm": lambda: worn(arm(), 0.7), "worn_motor": lambda: worn(motor(), 0.75)}
