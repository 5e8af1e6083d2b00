"""Each method's cut of the paper's cart-pole cost, from a few runs and the nominal model."""

import json
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from common import RefusedError, call, chosen, parser_for, positive, publish, seeds_of
from loops.plant import Dynamics
from loops.program import controller

COLUMNS = (
    "--time time --episode episode --position x,theta --velocity x_dot,theta_dot --input force "
    "--reference x_ref,theta_ref,x_dot_ref,theta_dot_ref --horizon 40"
)
PAPER = f'recipe = "paper"\nbox = [3, {np.pi / 3}, 2, 2]'
# The text of fit.toml.
METHODS = {
    "auto": 'method = "auto"',
    "keedmd": 'method = "keedmd"',
    "edmd": 'method = "edmd"',
    "dmdc": 'method = "dmdc"',
    "paper_keedmd": f'method = "keedmd"\n{PAPER}',
    "paper_edmd": f'method = "edmd"\n{PAPER}',
}
Q = np.array([5000, 3000, 100, 100])
LEAST_CUT = 95  # For auto, on every seed.


def cart_pole(x: Any, u: Any, _d: Any) -> Any:
    cart, bob, length, sin, cos = 0.5, 0.2, 0.4, np.sin(x[1]), np.cos(x[1])
    push = (u[0] + bob * sin * (length * x[3] ** 2 - 9.81 * cos)) / (cart + bob * sin**2)
    return [x[2], x[3], push, (9.81 * sin - push * cos) / length]


def task_cost(program: Path, folder: Path) -> float:
    plant = Dynamics(cart_pole, 0.01, substeps=4)
    x, *targets = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1)
    cost = 0.0
    with controller(program, folder, []) as step:
        for target in targets:
            u = step(x)
            x = plant.step(x, u)
            cost += float(u @ u + Q @ (x - target) ** 2)
    return cost


def fitted_cost(program: Path, folder: Path, method: str, runs: int, seed: int) -> float:
    logs, settings = folder / "logs.csv", folder / "fit.toml"
    call(program, "simulate", "cart-pole", "--episodes", runs, "--seed", seed, "-o", logs)
    settings.write_text(f"{METHODS[method]}\nseed = {seed}\n")
    files = [
        "--config",
        settings,
        "--nominal",
        folder / "nominal.toml",
        "-o",
        folder / "model.json",
    ]
    try:
        call(program, "fit", logs, *COLUMNS.split(), *files)
        return task_cost(program, folder)
    except RefusedError as error:
        print(f"  seed {seed}: refused: {error}", file=sys.stderr)
        return np.inf


def main() -> None:
    parser = parser_for(__doc__, seeds=10)
    parser.add_argument("--runs", type=positive, nargs="+", default=[2, 5], help="the paper has 40")
    parser.add_argument("--methods")
    options = parser.parse_args()
    methods, results = chosen(options.methods, METHODS), {}
    table: list[list[object]] = [["runs", "method", "cost cut (%), median", "worst", "target"]]
    with tempfile.TemporaryDirectory() as scratch:
        # The demonstration writes the nominal model, the controller's settings and the reference.
        demo = json.loads(call(options.program, "demo", "cart-pole", "--json", "-o", scratch))
        nominal = demo["models"]["nominal"]["cost"]
        for runs, method in product(options.runs, methods):
            print(f"{runs} runs, {method}", file=sys.stderr)
            costs = [
                fitted_cost(options.program, Path(scratch), method, runs, seed)
                for seed in seeds_of(options)
            ]
            cuts = [100 * (1 - cost / nominal) for cost in costs]
            results[f"{method}, {runs} runs"] = {"cost": costs, "cost_cut_percent": cuts}
            met = sum(cut >= LEAST_CUT for cut in cuts)
            aim = f"{LEAST_CUT}: met on {met} of {len(cuts)} seeds" if method == "auto" else ""
            table.append([runs, method, f"{np.median(cuts):.2f}", f"{min(cuts):.2f}", aim])
    publish(results, table)


if __name__ == "__main__":
    main()
