"""A quadrotor of 35 grams, linearised at hover.

Its state is the position, the attitude, and then their rates. Each input is a rotor's thrust less
that at hover, as a share of its range.
"""

import math

import numpy as np

from .task import Task

PERIOD = 0.05
STEPS = 50
GRAVITY = 9.81
MASS = 0.035
INERTIA = np.array([1.7e-5, 1.7e-5, 2.9e-5])
THRUST = 0.15  # A rotor's range, in newtons.
LEVERS = np.array([0.033, 0.033, 0.0008])  # Torque for each newton.
SIDES = np.array([[-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]])


def quadrotor(states_bounded: bool) -> Task:
    """It starts 4 m off, so at first the rotors saturate, and bounds on tilt and speed bite."""
    slopes = np.zeros((16, 16))  # Of the state and the held input.
    slopes[:6, 6:12] = np.eye(6)
    slopes[6, 4], slopes[7, 3] = GRAVITY, -GRAVITY
    slopes[8, 12:] = THRUST / MASS
    slopes[9:12, 12:] = (THRUST * LEVERS / INERTIA)[:, None] * SIDES
    # The fifth power is zero, so the series is exact.
    step = np.sum(
        [np.linalg.matrix_power(PERIOD * slopes, k) / math.factorial(k) for k in range(5)], axis=0
    )
    return Task(
        period=PERIOD,
        A=step[:12, :12],
        B=step[:12, 12:],
        logged=np.repeat([5.0, 1.5, 6, 10], 3),
        Q=np.repeat([100.0, 4, 4, 2], 3),
        R=np.full(4, 4.0),
        horizon=10,
        u_max=np.full(4, 0.5),
        x_max=np.repeat([5.0, 1, 4, 10], 3) if states_bounded else None,
        start=np.array([0, 3, -3, 0.2, 0, 0, 0.1, 0, 0, 0, 0, 0]),
        set_points=np.zeros((STEPS, 12)),
    )
