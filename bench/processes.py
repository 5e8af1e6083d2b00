"""Prediction on thirteen real data sets, beside ARX and, if asked, two peers."""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from common import Array, RefusedError, call, chosen, parser_for, publish, seeds_of, write_csv
from process_baselines import Record, Simulate, arx, n4sid, narx
from process_sets import (
    FIRST_START,
    HORIZON,
    SETS,
    DataSet,
    Misses,
    files,
    read_columns,
    read_record,
    score,
)

PEER_MODULES = ["sippy_unipi.OLSims_methods", "sysidentpy.model_structure_selection"]
Result = TypeVar("Result")
Identify = Callable[[list[Record]], tuple[Simulate, str]]


def timed(work: Callable[[], Result]) -> tuple[Result, dict[str, float]]:
    def clocks() -> Array:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        processor = time.process_time() + children.ru_utime + children.ru_stime
        return np.array([time.perf_counter(), processor])

    start = clocks()
    result = work()
    return result, dict(zip(["seconds", "cpu_seconds"], (clocks() - start).tolist(), strict=True))


def our_misses(program: Path, model: Path, test: Path, data: DataSet) -> Misses:
    columns, blind, output = (
        read_columns(test),
        model.with_name("blind.csv"),
        model.with_name("out.csv"),
    )
    truth = np.column_stack([columns[name] for name in data.outputs])

    def misses(log: Path, first_start: int, *flags: object) -> Array:
        call(program, "predict", model, log, *flags, "-o", output)
        rows = read_columns(output)
        errors = np.column_stack([rows[name] for name in data.outputs])
        errors -= truth[(rows["start"] + rows["step"]).astype(int)]
        return errors[rows["start"] >= first_start]

    for name in data.outputs:  # So that a free run cannot read them.
        columns[name][data.skip :] = columns[name][data.skip - 1]
    write_csv(blind, list(columns), np.column_stack(list(columns.values())))
    free_run = misses(blind, 0, "--free-run", "--skip", data.skip)
    if len(free_run) < len(truth) - data.skip - 1:
        raise RefusedError("the free run ends early")
    if not data.stride:
        return Misses(free_run, np.empty(0))
    return Misses(
        free_run, misses(test, FIRST_START, "--horizon", HORIZON, "--stride", data.stride)
    )


def ours(program: Path, folder: Path, tests: list[Record], seed: int) -> dict[str, Any]:
    data = SETS[folder.name]
    roles = {"state": data.outputs, "input": data.inputs, "disturbance": data.disturbances}
    flags = [f"--{role}={','.join(names)}" for role, names in roles.items() if names]
    flags += ["--time=t", "--method=auto", f"--seed={seed}"]
    times = {"seconds": 0.0, "cpu_seconds": 0.0}
    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch, "model.json")
        try:
            _, times = timed(
                lambda: call(program, "fit", *files(folder, "train"), *flags, "-o", model)
            )
            description = json.loads(call(program, "inspect", model, "--json"))["description"]
            misses = [our_misses(program, model, test, data) for test in files(folder, "test")]
            errors, diverged = score(data, tests, misses)
        except RefusedError as error:
            errors, diverged, description = [np.inf] * len(data.target), True, f"refused: {error}"
    print(f"{folder.name}, seed {seed}: {listed(errors)}; {description}", file=sys.stderr)
    return {"errors": errors, "diverged": diverged, **times, "model": description}


def their_misses(simulate: Simulate, test: Record, data: DataSet) -> Misses:
    def misses(first: int, known: int, end: int) -> Array:
        with np.errstate(all="ignore"):
            return simulate(test.u[first:end], test.y[first:known]) - test.y[known:end]

    starts = range(0, len(test.y) - HORIZON, data.stride) if data.stride else []
    rollouts = [
        misses(k + 1 - data.skip, k + 1, k + 1 + HORIZON) for k in starts if k >= FIRST_START
    ]
    return Misses(misses(0, data.skip, len(test.y)), np.vstack(rollouts or [np.empty(0)]))


def theirs(identify: Identify, folder: Path, tests: list[Record]) -> dict[str, Any]:
    data = SETS[folder.name]
    training = [read_record(file, data) for file in files(folder, "train")]
    (simulate, description), times = timed(lambda: identify(training))
    errors, diverged = score(data, tests, [their_misses(simulate, test, data) for test in tests])
    return {"errors": errors, "diverged": diverged, **times, "model": description}


def over_seeds(runs: list[dict[str, Any]], pick: Callable[..., Any]) -> dict[str, Any]:
    figures = ["errors", "seconds", "cpu_seconds"]
    return {key: pick([run[key] for run in runs], axis=0).tolist() for key in figures}


def listed(values: list[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def main() -> None:
    parser = parser_for(__doc__, seeds=3)
    parser.add_argument("--data", type=Path, required=True, help="holds a folder for each set")
    parser.add_argument("--sets")
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--no-baselines", action="store_true")
    options = parser.parse_args()
    peers: dict[str, Identify] = {"SIPPY": n4sid, "SysIdentPy": narx} if options.peers else {}
    for module in PEER_MODULES if peers else []:
        import_module(module)  # Now, so that it is not timed.
    results: dict[str, Any] = {}
    rest = ["target", "diverged", "fit, s", "CPU, s", "model"]
    absolute: list[list[object]] = [["", "", "free-run RMSE", *rest]]
    relative: list[list[object]] = [["", "", f"free run, {HORIZON} steps (%)", *rest]]
    for name in chosen(options.sets, SETS):
        data, folder = SETS[name], options.data / name
        tests = [read_record(file, data) for file in files(folder, "test")]
        runs = [ours(options.program, folder, tests, seed) for seed in seeds_of(options)]
        diverged = f"{sum(run['diverged'] for run in runs)} of {len(runs)}"
        rows = {
            "keedmd, median": {**over_seeds(runs, np.median), "model": runs[0]["model"]},
            "keedmd, worst": {**over_seeds(runs, np.max), "diverged": diverged},
        }
        if not options.no_baselines:
            rows["ARX"] = theirs(partial(arx, longest=data.skip), folder, tests)
        rows |= {who: theirs(identify, folder, tests) for who, identify in peers.items()}
        results[name] = {"target": data.target, "seeds": runs, **rows}
        for who, row in rows.items():
            verdict = "met" if np.all(np.less_equal(row["errors"], data.target)) else "missed"
            aim = f"{listed(data.target)}: {verdict}" if who.startswith("keedmd") else ""
            cells = [row.get(key) or "" for key in ["diverged", "seconds", "cpu_seconds", "model"]]
            (relative if data.stride else absolute).append(
                [name, who, listed(row["errors"]), aim, *cells]
            )
    publish(results, *(table for table in (absolute, relative) if table[1:]))


if __name__ == "__main__":
    main()
