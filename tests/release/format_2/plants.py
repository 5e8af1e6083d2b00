"""The plants behind the stored models."""

import math
import random

from experiments import Pendulum, Tanks, advance


def noise(k, channel):
    """Uniform in [-1, 1]. Python promises to keep the sequence of `random()`."""
    return 2 * random.Random(100 * k + channel).random() - 1


def level(k, hold, channel):
    """A random level in [-1, 1] that changes every `hold` steps."""
    return noise(k // hold, 10 + channel)


class Plain:
    disturbances = ()
    late = (0, 0, 0)  # The dead time of each input and disturbance.
    direct = 0  # The feedthrough from the first input to the first output.
    trim, reach = 0, 1.5  # The inputs' bounds are the one, plus or minus the other.
    target = 1


class Upright(Plain, Pendulum):
    reach, target = 12, 0


class Swinging(Upright):
    """Logged over whole turns, with friction."""

    dt = 0.05
    start = (2.6, 0.3)
    reach, target = 5, 2.8

    @staticmethod
    def rates(x, u):
        return x[1], 9.81 * math.sin(x[0]) - 0.3 * x[1] - 0.8 * math.tanh(3 * x[1]) + u[0]

    @staticmethod
    def excitation(k, x):
        return [5 * level(k, 9, 0) + 2 * math.tanh(x[1]) * math.sin(0.01 * k)]


class Encoder(Swinging):
    names = ("theta",)


class Coupled(Plain, Tanks):
    pass


class Saturating(Plain):
    names, inputs = ("y",), ("u",)
    dt, start = 0.2, (1.4,)

    @staticmethod
    def rates(x, u):
        return (u[0] - 0.5 * (x[0] - 1) - 0.6 * math.tanh(3 * (x[0] - 1) + 0.5 * u[0]),)

    @staticmethod
    def excitation(k, _x):
        return [1.5 * level(k, 4, 0)]


class Sticky(Saturating):
    """Its kink is too sharp for products, so a learned eigenfunction earns its place."""

    dt = 0.05

    @staticmethod
    def rates(x, u):
        return (-(x[0] - 1) - math.tanh(8 * (x[0] - 1)) + u[0],)

    @staticmethod
    def excitation(k, _x):
        return [2.5 * level(k, 12, 0)]


class Process(Plain):
    """Linear, with a hidden lag, unequal dead times, feedthrough and a measured load."""

    names, inputs, disturbances = ("a", "b"), ("p", "q"), ("load",)
    dt, start = 0.25, (1.3, 0.8, 0)
    late, direct = (0, 4, 2), 0.6

    @staticmethod
    def rates(x, u):
        return 1 - x[0] + x[2] + 0.3 * u[1], 0.5 * (x[0] - x[1] + u[1] + u[2] - 1), u[0] - x[2]

    @staticmethod
    def excitation(k, _x):
        return [1.5 * level(k, 5, 0), 1.5 * level(k, 7, 1)]


class Heater(Plain):
    """Close to the plant of tests/fixtures/v2."""

    names, inputs, disturbances = ("outlet",), ("power",), ("flow",)
    dt, start = 1, (0.9, 1)
    late, trim, reach = (5, 0), 1, 1

    @staticmethod
    def rates(x, u):
        return 0.1 * (x[1] - u[1] * x[0]), 0.35 * (u[0] - x[1])

    @staticmethod
    def excitation(k, _x):
        return [1 + level(k, 8, 0)]


def disturbances(plant, k):
    return [1 + 0.4 * level(k, 11, 2) for _ in plant.disturbances]


class Run:
    """A plant in motion. Its inputs have `gain` of their effect."""

    def __init__(self, plant, sensor_noise=0, gain=1):
        self.plant, self.sensor_noise, self.gain = plant, sensor_noise, gain
        self.x, self.k = plant.start, 0
        self.past = [[plant.trim] * len(plant.inputs) + disturbances(plant, 0)] * 10

    def measure(self, u=None):
        """A log sees the feedthrough of the new input `u`, and a controller that of the last."""
        seen = self.x[: len(self.plant.names)]
        y = [value + self.sensor_noise * noise(self.k, i) for i, value in enumerate(seen)]
        y[0] += self.plant.direct * (u or self.past[-1])[0]
        return y

    def apply(self, u):
        self.past.append([self.gain * value for value in u] + disturbances(self.plant, self.k))
        acting = [self.past[-1 - self.plant.late[j]][j] for j in range(len(self.past[-1]))]
        self.x, self.k = advance(self.plant, self.x, acting), self.k + 1


def write_table(file, header, rows):
    lines = [header, *([f"{value:.6f}" for value in row] for row in rows)]
    file.write_text("".join(",".join(line) + "\n" for line in lines))


def write_log(plant, file, samples, sensor_noise=0):
    run, rows = Run(plant, sensor_noise), []
    for k in range(samples):
        u = plant.excitation(k, run.x)
        rows.append([k * plant.dt, *run.measure(u), *u, *disturbances(plant, k)])
        run.apply(u)
    write_table(file, ["time", *plant.names, *plant.inputs, *plant.disturbances], rows)
