"""Free-run error on six identification benchmarks, beside ARX and, if asked, two peers.

python bench/processes.py table|json DATA SEEDS [peers]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from common import Array, publish
from process_baselines import SKIP, Record, arx, free_run_rmse, n4sid, narx

PROGRAM = "build/keedmd"
# The inputs, the outputs, and the target for each output's RMSE.
SETS = {
    "silverbox": (["u"], ["y"], [0.0012]),
    "wiener_hammerstein": (["u"], ["y"], [0.0017]),
    "cascaded_tanks": (["u"], ["y"], [0.58]),
    "dryer": (["u"], ["y"], [0.128]),
    "tclab": (["Q1", "Q2"], ["T1", "T2"], [1.8, 0.5]),
    "soft_robot": (["u1", "u2", "u3"], ["y1", "y2"], [0.21, 0.15]),
}
PEER_MODULES = ["sippy_unipi.OLSims_methods", "sysidentpy.model_structure_selection"]
Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[Result, dict[str, float]]:
    def clocks() -> Array:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        processor = time.process_time() + children.ru_utime + children.ru_stime
        return np.array([time.perf_counter(), processor])

    start = clocks()
    result = work()
    return result, dict(zip(["seconds", "cpu_seconds"], (clocks() - start).tolist(), strict=True))


def keedmd(*words: object) -> str:
    done = subprocess.run([PROGRAM, *map(str, words)], capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(done.stderr)
    return done.stdout


def files(folder: Path, part: str) -> list[Path]:
    return sorted(folder.glob(f"{part}*.csv")) or sys.exit(f"{folder} has no {part}*.csv")


def ours(folder: Path, seed: int) -> dict[str, Any]:
    inputs, outputs, _ = SETS[folder.name]
    flags = ["--time", "t", "--state", ",".join(outputs), "--input", ",".join(inputs)]
    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch, "model.json")
        flags += ["--method", "auto", "--seed", str(seed), "-o", str(model)]
        _, times = timed(lambda: keedmd("fit", *files(folder, "train"), *flags))
        free_run = ["--free-run", "--skip", str(SKIP), "--json"]
        rmse = json.loads(keedmd("predict", model, *files(folder, "test"), *free_run))["rmse"]
        description = json.loads(keedmd("inspect", model, "--json"))["description"]
    return {"rmse": [float(rmse[name]) for name in outputs], **times, "model": description}


def records(folder: Path, part: str) -> list[Record]:
    inputs, outputs, _ = SETS[folder.name]
    tables = [np.genfromtxt(file, delimiter=",", names=True) for file in files(folder, part)]
    return [
        Record(*(np.column_stack([table[name] for name in names]) for names in (inputs, outputs)))
        for table in tables
    ]


def theirs(folder: Path, identify: Callable[[list[Record]], Any]) -> dict[str, Any]:
    training = records(folder, "train")
    (simulate, description), times = timed(lambda: identify(training))
    rmse = free_run_rmse(simulate, records(folder, "test"))
    return {"rmse": rmse.tolist(), **times, "model": description}


def over_seeds(runs: list[dict[str, Any]], pick: Callable[..., Any]) -> dict[str, Any]:
    figures = ["rmse", "seconds", "cpu_seconds"]
    return {key: pick([run[key] for run in runs], axis=0).tolist() for key in figures}


def main() -> None:
    data, seeds = Path(sys.argv[2]), int(sys.argv[3])
    others = {"ARX": arx, **({"SIPPY": n4sid, "SysIdentPy": narx} if sys.argv[4:] else {})}
    for module in PEER_MODULES if sys.argv[4:] else []:
        import_module(module)  # Now, so that it is not timed.
    results: dict[str, Any] = {}
    table: list[list[object]] = [["", "", "free-run RMSE", "target", "fit, s", "CPU, s", "model"]]
    for name, (_, _, target) in SETS.items():
        print(name, file=sys.stderr)
        runs = [ours(data / name, seed) for seed in range(seeds)]
        rows = {"keedmd": runs[0]} if seeds == 1 else {}
        if seeds > 1:
            rows["keedmd, median"] = {**over_seeds(runs, np.median), "model": runs[0]["model"]}
            rows["keedmd, worst"] = {**over_seeds(runs, np.max), "model": ""}
        rows |= {who: theirs(data / name, identify) for who, identify in others.items()}
        results[name] = {"target": target, "seeds": runs, **rows}
        for who, row in rows.items():
            verdict = "met" if np.all(np.less_equal(row["rmse"], target)) else "missed"
            aim = f"{', '.join(map(str, target))}: {verdict}" if who.startswith("keedmd") else ""
            rmse = ", ".join(f"{value:.3g}" for value in row["rmse"])
            table.append([name, who, rmse, aim, row["seconds"], row["cpu_seconds"], row["model"]])
    publish(results, table)


if __name__ == "__main__":
    main()
