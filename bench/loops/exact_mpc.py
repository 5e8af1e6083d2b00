"""The yardstick: a plant's own MPC on its true equations, solved to convergence by IPOPT."""

import warnings
from typing import Any

import casadi
import numpy as np
from common import Array

from .plant import Law, Plant, Task, window

# The equations call NumPy's functions on symbols, so that one definition serves both.
warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
SOFT_WEIGHT = 1e5


def symbolic_step(plant: Plant, states: int) -> tuple[list[Any], Any]:
    """Symbols for the state, the inputs and the disturbances; and the next state."""
    sizes = {"x": states, "u": len(plant.inputs), "d": len(plant.disturbances)}
    x, u, d = (casadi.SX.sym(name, size) for name, size in sizes.items())
    return [x, u, d], plant.dynamics.step(x, u, d, casadi.vcat)


class ExactMpc:
    """A law that takes the whole state."""

    def __init__(self, plant: Plant, task: Task) -> None:
        self.plant, self.task = plant, task
        keys, horizon, late = plant.mpc, plant.mpc["horizon"], plant.dead_time
        n, m = np.size(task.start), len(plant.inputs)
        self.sent = [np.array(task.held, float)] * (late + 1)
        self.plan: list[Array] = []

        self.problem = problem = casadi.Opti()
        self.x, self.u = problem.variable(n, horizon + 1), problem.variable(m, horizon)
        self.start, self.past = problem.parameter(n), problem.parameter(m, late + 1)
        self.target = problem.parameter(len(plant.measured), horizon)
        self.forecast = problem.parameter(len(plant.disturbances), horizon)
        arguments, after = symbolic_step(plant, n)
        steps = casadi.Function("step", arguments, [after]).map(horizon)
        inputs, y = casadi.horzcat(self.past, self.u), self.x[plant.sensed, 1:]
        problem.subject_to(self.x[:, 0] == self.start)
        acting = inputs[:, 1 : horizon + 1]
        problem.subject_to(self.x[:, 1:] == steps(self.x[:, :-1], acting, self.forecast))
        for j in range(m):
            problem.subject_to(problem.bounded(keys["u_min"][j], self.u[j, :], keys["u_max"][j]))

        terms = {
            "Q": y - self.target,
            "R": self.u - casadi.DM(keys.get("u_reference", [0] * m)),
            "R_rate": self.u - inputs[:, late:-1],
        }
        cost = sum(casadi.sum2(casadi.DM(keys[w]).T @ terms[w] ** 2) for w in terms if w in keys)
        for i, most in enumerate(keys.get("x_max", [])):
            if np.isfinite(most):
                slack = problem.variable(1, horizon)
                problem.subject_to(y[i, :] - most <= slack)
                cost += SOFT_WEIGHT * casadi.sumsqr(slack)
        problem.minimize(cost)
        problem.solver(
            "ipopt",
            {"print_time": False, "expand": True, "show_eval_warnings": False},
            {"print_level": 0, "sb": "yes", "max_iter": 300},
        )

    def solve(self, states: Array, inputs: Array) -> tuple[float, list[Array]]:
        """From a guess to the cost and the plan."""
        self.problem.set_initial(self.x, states)
        self.problem.set_initial(self.u, inputs)
        answer = self.problem.solve_limited()
        plan = [np.reshape(answer.value(rows), rows.shape) for rows in (self.x, self.u)]
        return answer.value(self.problem.f), plan

    def __call__(self, k: int, state: Array) -> Array:
        keys, task, horizon = self.plant.mpc, self.task, self.plant.mpc["horizon"]
        self.problem.set_value(self.start, state)
        self.problem.set_value(self.past, np.transpose(self.sent))
        self.problem.set_value(self.target, window(task.reference, k + 1, horizon).T)
        if task.forecast is not None:
            self.problem.set_value(self.forecast, window(task.forecast, k, horizon).T)
        if self.plan:
            guesses = [[window(rows.T, 1, rows.shape[1]).T for rows in self.plan]]
        else:  # The first problem may have several minima.
            still = np.tile(state, (horizon + 1, 1)).T
            constants = task.held, keys["u_min"], keys["u_max"]
            guesses = [[still, np.tile(u, (horizon, 1)).T] for u in constants]
        _, self.plan = min((self.solve(*guess) for guess in guesses), key=lambda answer: answer[0])
        self.sent = [*self.sent[1:], self.plan[1][:, 0]]
        return self.sent[-1]


def filtered_mpc(plant: Plant, task: Task) -> Law:
    """That MPC behind an extended Kalman filter, which knows the plant's noise and its start."""
    assert plant.noise
    mpc, mean = ExactMpc(plant, task), np.array(task.start, float)
    arguments, after = symbolic_step(plant, len(mean))
    linearise = casadi.Function("step", arguments, [after, casadi.jacobian(after, arguments[0])])
    C = np.eye(len(mean))[plant.sensed]
    Q = np.eye(len(mean)) * (np.square(plant.noise.shocks) + 1e-12)
    R = np.eye(len(C)) * (np.square(plant.noise.sensor) + np.square(plant.noise.resolution) / 12)
    P, sent = Q, [np.array(task.held, float)] * plant.dead_time

    def law(k: int, y: Array) -> Array:
        nonlocal mean, P
        gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        mean, P = mean + gain @ (y - C @ mean), P - gain @ C @ P
        sent.append(plant.clip(mpc(k, mean)))
        d = [] if task.forecast is None else task.forecast[k]
        predicted, A = map(np.array, linearise(mean, sent[k], d))
        mean, P = predicted.ravel(), A @ (P + P.T) / 2 @ A.T + Q
        return sent[-1]

    return law


def optimum(plant: Plant) -> float:
    """The tasks' cost. Where the plant has noise, the yardstick has only its sensors too."""
    if plant.noise:
        return sum(plant.score(task, filtered_mpc(plant, task))[0] for task in plant.tasks)
    return sum(plant.score(t, ExactMpc(plant, t), whole_state=True)[0] for t in plant.tasks)
