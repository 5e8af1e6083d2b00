"""Machines with the short log and the sensors that their owners would have."""

from dataclasses import replace
from typing import Any

import numpy as np
from common import Array

from . import textbook
from .experiments import FromRest, Levels, Pid, feedback, step_test
from .plant import Dynamics, Noise, Plant, Task, staircase


def servo() -> Plant:
    """A flexible shaft with friction, and one encoder on the load. 15 s under its PID loop."""

    def rates(x: Any, u: Any, _d: Any) -> Any:
        twist = 900 * (x[1] - x[0]) + 1.5 * (x[3] - x[2])
        load = twist - 0.5 * x[2] - 1.2 * np.tanh(x[2] / 0.1) - x[4]
        return [x[2], x[3], load, (30 * u[0] - twist - x[3]) / 0.5, -x[4] / 5]

    loop = Pid(Levels([-1], [1], (40, 110)), [0], kp=[3], ki=[3], kd=[0.35], ramp=5)
    return Plant(
        Dynamics(rates, 0.01, substeps=4),
        measured={"angle": 0},
        positions=1,
        inputs=["current"],
        dead_time=1,
        noise=Noise(shocks=[0, 0, 0, 0, 0.03], resolution=2 * np.pi / 4096),
        mpc={
            "horizon": 30,
            "Q": [1000],
            "R": [0],
            "R_rate": [3],
            "u_min": [-2],
            "u_max": [2],
            "offset_free": True,
        },
        experiment=FromRest(np.zeros(5), [0], 1500, loop),
        tasks=[Task(np.zeros(5), [0], 0.6 * np.sin(np.arange(500)[:, None] ** 2 / 9000))],
    )


def crane() -> Plant:
    """A gantry crane in the wind, with speed drives and three encoders. 200 s of ordinary moves."""

    def rates(x: Any, u: Any, _d: Any) -> Any:
        rope, sway, wind = x[1], x[2], x[6]
        push, hoist = (u[0] - x[3]) / 0.25, (u[1] - x[4]) / 0.25
        swing = (wind - 9.81 * np.sin(sway) - push * np.cos(sway) - 2 * x[4] * x[5]) / rope
        return [x[3], x[4], x[5], push, hoist, swing - 0.03 * x[5], -wind / 5]

    start = [0, 2, 0, 0, 0, 0, 0]
    loops = Pid(Levels([-3, 0.8], [3, 3.2], (50, 130)), [0, 0], kp=[0.6, 1], ramp=15)
    targets = staircase([[0, 2, 0], [2, 1, 0], [-2, 3, 0], [1, 1.2, 0]], 100)
    return Plant(
        Dynamics(rates, 0.1),
        measured={"trolley": 0, "rope": 1, "sway": 2},
        positions=3,
        inputs=["travel", "hoist"],
        noise=Noise([0] * 6 + [0.01], sensor=[0, 0, 0.002], resolution=[0.002, 0.002, 0.0015]),
        mpc={
            "horizon": 35,
            "Q": [1, 3, 100],
            "R": [0, 0],
            "R_rate": [3, 3],
            "u_min": [-1, -0.4],
            "u_max": [1, 0.4],
        },
        experiment=FromRest(start, [0, 0], 2000, loops),
        tasks=[Task(start, [0, 0], targets)],
    )


def encoder_arm() -> Plant:
    """The textbook arm with encoders alone. 30 s under its PD loops."""
    arm = textbook.arm()
    levels = Levels.around_zero([2, 1.8], (20, 60))
    loops = Pid(levels, [0, 0], kp=[25, 12], kd=[4, 0.8], dither=[3, 1])
    return replace(
        arm,
        measured={"q1": 0, "q2": 1},
        noise=Noise(resolution=2 * np.pi / 4096),
        mpc=arm.mpc | {"Q": [500, 500], "R_rate": [0.02, 0.02]},
        experiment=FromRest(np.zeros(4), [0, 0], 1500, loops),
        tasks=[replace(task, reference=task.reference[:, :2]) for task in arm.tasks],
    )


def encoder_swing_up() -> Plant:
    """The textbook swing-up with an encoder alone. 50 s under random torques."""
    pendulum = textbook.swing_up()
    return replace(
        pendulum,
        measured={"theta": 0},
        noise=Noise(shocks=[0, 0.01], resolution=2 * np.pi / 1024),
        mpc=pendulum.mpc | {"Q": [10], "R_rate": [0.02]},
        experiment=FromRest([np.pi, 0], [0], 1000, step_test(Levels([-5], [5], (2, 16)))),
        tasks=[Task([np.pi, 0], [0], np.zeros((200, 1)))],
    )


def drone_rates(x: Any, u: Any, _d: Any) -> Any:
    """The state is the position, roll, pitch and yaw, the velocity, the body rates, and gusts."""
    sr, sp, sy = (np.sin(x[i]) for i in (3, 4, 5))
    cr, cp, cy = (np.cos(x[i]) for i in (3, 4, 5))
    p, q, r = x[9], x[10], x[11]
    thrust, turning = u[0] + u[1] + u[2] + u[3], q * sr + r * cr
    return [
        *(x[6], x[7], x[8]),
        *(p + turning * sp / cp, q * cr - r * sr, turning / cp),
        thrust * (cr * sp * cy + sr * sy) - 0.3 * x[6] + x[12],
        thrust * (cr * sp * sy - sr * cy) - 0.3 * x[7] + x[13],
        thrust * cr * cp - 9.81 - 0.3 * x[8],
        15 * (u[1] - u[3]) - 0.8 * q * r,
        15 * (u[2] - u[0]) + 0.8 * p * r,
        1.5 * (u[0] - u[1] + u[2] - u[3]),
        *(-x[12] / 5, -x[13] / 5),
    ]


def autopilot(y: Array, target: Array) -> list[Array]:
    """From a position and a yaw to the four thrusts."""
    push = np.clip(3 * (target[:3] - y[:3]) - 2.5 * y[6:9], -6, 6)
    forward = push[0] * np.cos(y[5]) + push[1] * np.sin(y[5])
    left = push[1] * np.cos(y[5]) - push[0] * np.sin(y[5])
    roll = (60 * (-left / 9.81 - y[3]) - 11 * y[9]) / 30
    pitch = (60 * (forward / 9.81 - y[4]) - 11 * y[10]) / 30
    yaw = (4 * (target[3] - y[5]) - 3.5 * y[11]) / 6
    lift = (9.81 + push[2]) / np.cos(y[3]) / np.cos(y[4]) / 4
    return [lift - pitch + yaw, lift + roll - yaw, lift + pitch + yaw, lift - roll - yaw]


def drone() -> Plant:
    """A quadrotor in gusts, with twelve noisy states. Three minutes under its autopilot."""
    dt, hover = 0.04, [9.81 / 4] * 4
    names = ["x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "p", "q", "r"]
    operator = feedback(autopilot, Levels.around_zero([2, 2, 1, 1.2], (30, 90)), dither=[0.15] * 4)
    t = dt * np.arange(300)[:, None]
    sizes, rates = np.array([1.5, 0.8, 0.4, 0, 0, 0.8]), np.array([1.1, 2.2, 1.1, 0, 0, 0.6])
    pose = np.tanh(t / 2) ** 2 * (sizes * np.sin(rates * t))
    figure_eight = np.hstack([pose, np.gradient(pose[:, :3], dt, axis=0), np.zeros((300, 3))])
    return Plant(
        Dynamics(drone_rates, dt, substeps=1),
        measured={name: i for i, name in enumerate(names)},
        angles=["roll", "pitch", "yaw"],
        inputs=["m1", "m2", "m3", "m4"],
        noise=Noise([0] * 12 + [0.03] * 2, sensor=np.repeat([0.003, 0.005, 0.02, 0.03], 3)),
        mpc={
            "horizon": 25,
            "Q": [100, 100, 100, 0, 0, 20, 2, 2, 2, 0.05, 0.05, 0.2],
            "R": [0.5] * 4,
            "u_reference": hover,
            "u_min": [0] * 4,
            "u_max": [6] * 4,
        },
        experiment=FromRest(np.zeros(14), hover, 1500, operator, episodes=3),
        tasks=[Task(np.zeros(14), hover, figure_eight)],
    )
