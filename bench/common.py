"""What the benchmarks' scripts share. bench/run starts them."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
BENCH = "build/bench/keedmd_bench"
ROOT = Path(__file__).resolve().parent.parent
OPTIMA = ROOT / "bench/optima.json"


class Finished(NamedTuple):
    output: str
    seconds: float
    megabytes: float  # The process's peak.


def execute(*words: object) -> Finished:
    start = time.perf_counter()
    # Old OpenBLAS builds are sometimes held to a slow kernel this way, which would flatter us.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    # A child's own peak counts ours too, so GNU time stands between.
    with tempfile.NamedTemporaryFile("r") as peak:
        command = ["time", "--format=%M", f"--output={peak.name}", *map(str, words)]
        done = subprocess.run(
            command, stdout=subprocess.PIPE, text=True, env=environment, check=True
        )
        return Finished(done.stdout, time.perf_counter() - start, int(peak.read()) / 1024)


class RefusedError(Exception):
    """A program failed. The message is the last line that it wrote."""


def call(*words: object) -> str:
    done = subprocess.run(list(map(str, words)), input="", capture_output=True, text=True)
    if done.returncode != 0:
        raise RefusedError(done.stderr.strip().split("\n")[-1] or f"status {done.returncode}")
    return done.stdout


def write_csv(file: Path, names: Sequence[str], rows: Array) -> None:
    np.savetxt(file, rows, "%.10g", ",", header=",".join(names), comments="")


def program_at(text: str) -> Path:
    if not (Path(text).is_file() and os.access(text, os.X_OK)):
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return Path(text).resolve()


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def parser_for(description: str | None, seeds: int) -> argparse.ArgumentParser:
    """The flags of every benchmark that drives a keedmd program."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--program", type=program_at, default=str(ROOT / "build/keedmd"))
    parser.add_argument("--seeds", type=positive, default=seeds, help="how many")
    parser.add_argument("--first-seed", type=int, default=0, help="tune on those from 100")
    parser.add_argument("--json", action="store_true")
    return parser


def seeds_of(options: argparse.Namespace) -> range:
    return range(options.first_seed, options.first_seed + options.seeds)


def chosen(names: str | None, known: Iterable[str]) -> list[str]:
    """Those of a comma-separated list, or else all."""
    every = list(known)
    wanted = names.split(",") if names else every
    for name in wanted:
        if name not in every:
            sys.exit(f'error: there is no "{name}"; there are {", ".join(every)}')
    return wanted


def verdict(value: float, most: float | None) -> str:
    return "" if most is None else f"{most:g}: {'met' if value <= most else 'missed'}"


def publish(result: dict[str, Any], *tables: Sequence[Sequence[object]]) -> None:
    """Prints the tables; or, if the script's arguments say so, the JSON."""
    as_json = sys.argv[1:2] == ["json"] or "--json" in sys.argv
    for table in tables:
        cells = [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in table]
        widths = [max(len(row[j]) for row in cells) for j in range(len(cells[0]))]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        print(*lines, "", sep="\n", file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print(json.dumps(result, indent=2))
