"""The closed-loop cost of a fitted model on each textbook or field plant, over the optimum."""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import OPTIMA, chosen, parser_for, program_at, publish, seeds_of, verdict
from loops import arx_baseline, field, ode_baseline, textbook
from loops.plant import Plant
from loops.program import trial

BASELINES = {"ARX": arx_baseline.cost, "ODE": ode_baseline.cost}
MOST_LOSS = 1.02  # Against the other program.
Figures = dict[str, Any]  # Each has a value for each seed.


def measure(
    program: Path, name: str, plant: Plant, noise: float, options: argparse.Namespace
) -> Figures:
    optimum, outcomes = json.loads(OPTIMA.read_text())[name], []
    for seed in seeds_of(options):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            if options.keep and program is options.program:
                folder = options.keep / f"{name}_{seed}_{noise:g}"
                folder.mkdir(parents=True, exist_ok=True)
            found = trial(program, plant, folder, seed, noise, options.method)
        figures = f"{found.cost / optimum:.3f} in {found.seconds:.1f} s"
        print(f"{name}, seed {seed}: {figures}; {found.model}", file=sys.stderr)
        outcomes.append(found)
    return {
        "cost_ratio": [found.cost / optimum for found in outcomes],
        "bound_excess": [found.excess for found in outcomes],
        "failed_steps": [found.failed_steps for found in outcomes],
        "fit_seconds": [found.seconds for found in outcomes],
        "model": [found.model for found in outcomes],
    }


def ratio(value: float) -> str:
    return f"{value:.3f}" if value < 10 else f"{value:.3g}"


def compare(
    name: str, plant: Plant, noise: float, options: argparse.Namespace
) -> tuple[Figures, Figures]:
    """The figures, and the cells that both tables have."""
    found = measure(options.program, name, plant, noise, options)
    median, worst = np.median(found["cost_ratio"]), max(found["cost_ratio"])
    cells: Figures = {"plant": name, "cost / optimum, median": ratio(median), "worst": ratio(worst)}
    if options.against:
        found["against"] = measure(options.against, name, plant, noise, options)
        theirs = found["against"]["cost_ratio"]
        loss = max(median / np.median(theirs), worst / max(theirs))
        cells["the other program"] = f"{ratio(np.median(theirs))}, {ratio(max(theirs))}"
        cells["over it"] = f"{ratio(loss)} ({verdict(loss, MOST_LOSS)})"
    cells["excess over a bound"] = max(found["bound_excess"])
    cells["failed steps"] = max(found["failed_steps"])
    cells["longest fit, s"] = f"{max(found['fit_seconds']):.1f}"
    return found, cells


def field_row(name: str, options: argparse.Namespace) -> tuple[Figures, Figures]:
    case = field.CASES[name]
    plant = case.make()
    found, cells = compare(name, plant, 0, options)
    cells["its target"] = verdict(max(found["fit_seconds"]), case.seconds)
    cells["target for the worst cost"] = verdict(max(found["cost_ratio"]), case.target)
    cells["baseline's worst"] = ""
    if case.baseline and not options.no_baselines:
        optimum = json.loads(OPTIMA.read_text())[name]
        costs = [BASELINES[case.baseline](plant, seed) / optimum for seed in seeds_of(options)]
        found["baseline_cost_ratio"] = costs
        cells["baseline's worst"] = f"{ratio(max(costs))} ({case.baseline})"
    return found, cells


def textbook_row(name: str, noise: float, options: argparse.Namespace) -> tuple[Figures, Figures]:
    found, cells = compare(name, textbook.PLANTS[name](), noise, options)
    return found, {"noise": noise, **cells}


def main() -> None:
    parser = parser_for(__doc__, seeds=5)
    parser.add_argument("suite", choices=["field", "textbook"])
    parser.add_argument("--plants")
    parser.add_argument("--method", default="auto")
    parser.add_argument(
        "--noise", type=float, nargs="+", default=[0, 0.01], help="for textbook plants"
    )
    parser.add_argument("--against", type=program_at, help="another program, to measure beside it")
    parser.add_argument("--no-baselines", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the logs, models and settings")
    options = parser.parse_args()
    if options.suite == "field":
        rows = {name: field_row(name, options) for name in chosen(options.plants, field.CASES)}
    else:
        rows = {
            f"{name}, noise {noise:g}": textbook_row(name, noise, options)
            for noise in options.noise
            for name in chosen(options.plants, textbook.PLANTS)
        }
    table = [cells for _, cells in rows.values()]
    results = {key: found for key, (found, _) in rows.items()}
    publish(results, [list(table[0]), *(list(cells.values()) for cells in table)])


if __name__ == "__main__":
    main()
