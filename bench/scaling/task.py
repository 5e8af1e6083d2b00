"""A control task whose model is exactly its plant, as the files that keedmd reads."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from common import Array

Monomial = tuple[int, int, int]  # The states that it multiplies, in ascending order.
UNCLIPPED = 20  # Times the logged range.


@dataclass
class Task:
    """The plant is x⁺ = A x + B u + Σ cubic[a, b, c] x_a x_b x_c. Bounds are symmetric."""

    period: float
    A: Array
    B: Array
    logged: Array  # How far the model's logs are said to reach in each state.
    Q: Array  # Its diagonal.
    R: Array
    horizon: int
    u_max: Array
    start: Array
    set_points: Array  # One for each step. The controller does not see the next one coming.
    cubic: dict[Monomial, Array] = field(default_factory=dict)
    du_max: Array | None = None
    x_max: Array | None = None

    def write(self, model: Path, settings: Path) -> None:
        model.write_text(json.dumps(model_of(self)) + "\n")
        lines = [f"horizon = {self.horizon}", f"Q = {self.Q.tolist()}", f"R = {self.R.tolist()}"]
        for name, most in [("u", self.u_max), ("du", self.du_max), ("x", self.x_max)]:
            if most is not None:
                lines += [f"{name}_min = {(-most).tolist()}", f"{name}_max = {most.tolist()}"]
        settings.write_text("\n".join(lines) + "\n")


def empty(keys: str) -> dict[str, Any]:
    return {key: [] for key in keys.split()}


def map_of(task: Task) -> dict[str, Any]:
    """As in a fitted model, the products are of the clipped variables, and share their factors."""
    keys = "lower upper centre gain angles borrowed unit_weights factors row_starts entries"
    result = empty(f"{keys} coefficients")
    if not task.cubic:
        return result
    variables = sum(task.B.shape)
    scaled_at, products_at = 1 + variables, 1 + 2 * variables
    products: dict[tuple[int, int], int] = {}

    def product(a: int, b: int) -> int:
        return products.setdefault((a, b), products_at + len(products))

    columns = dict(enumerate(np.hstack([task.A, task.B]).T, 1))
    for (a, b, c), column in task.cubic.items():
        first, second, third = (b, c, a) if b == c else (a, b, c)
        columns[product(product(scaled_at + first, scaled_at + second), scaled_at + third)] = column
    result["row_starts"].append(0)
    for i in range(len(task.A)):
        entries = sorted(entry for entry, column in columns.items() if column[i] != 0)
        result["entries"] += entries
        result["coefficients"] += [columns[entry][i] for entry in entries]
        result["row_starts"].append(len(result["entries"]))
    reach = UNCLIPPED * np.concatenate([task.logged, task.u_max])
    return result | {
        "lower": (-reach).tolist(),
        "upper": reach.tolist(),
        "centre": [0] * variables,
        "gain": [1] * variables,
        "factors": [factor for pair in products for factor in pair],
    }


def model_of(task: Task) -> dict[str, Any]:
    """In version 2 of the format, which every release reads."""
    n, m = task.B.shape
    dynamics = {"A": task.A.tolist(), "B": task.B.tolist()}
    return {
        "format": "keedmd-model",
        "version": 2,
        "columns": {
            "state": [f"x{i}" for i in range(n)],
            "input": [f"u{j}" for j in range(m)],
            **dict.fromkeys(["time", "time_unit", "episode"], ""),
            **empty("position velocity reference angle disturbance"),
        },
        "dt": task.period,
        **dict.fromkeys(["output_delays", "input_delays", "hidden_states"], 0),
        "nominal": {
            **dynamics,
            "K": np.zeros((m, n)).tolist(),
            "x_equilibrium": [0] * n,
            "u_equilibrium": [0] * m,
        },
        "training_range": [(-task.logged).tolist(), task.logged.tolist()],
        "input_range": [(-task.u_max).tolist(), task.u_max.tolist()],
        "summary": {
            **dict.fromkeys(["method", "recipe", "description"], ""),
            **dict.fromkeys(["seed", "samples", "held_out_windows"], 0),
            "horizon": task.horizon,
            "invertible_fraction": 1,
            **empty("held_out candidates eigenfunctions training_loss noise notes warnings"),
        },
        "lifting": {
            "lower": (-UNCLIPPED * task.logged).tolist(),
            "upper": (UNCLIPPED * task.logged).tolist(),
            "scale": [1] * n,
            "network": {"hidden_layers": 0, "width": 0, "weights": []},
            "constant": False,
            **empty("feature_names projection angles centres sharpness custom products"),
        },
        **dynamics,
        **empty("N dmdc riccati_transition dead_time feedthrough observer error_by_step frontiers"),
        "nonlinear": map_of(task),
    }
