"""Times peers from C, in turns with keedmd_bench."""

import ctypes
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from common import BENCH, Array

FOLDER = Path("build/peers/c")
DAQP = "0.11.0"  # The loops are written against this version's C interface.
# Its own build's flags, for this machine, and with its clock left out.
FLAGS = "-O3 -march=native -fassociative-math -fno-signed-zeros -fno-trapping-math -fno-math-errno"
SECONDS = 5  # For each case, in rounds. A machine's speed may drift, so all take turns.


def compiled_with_daqp(source: str, *flags: str) -> Callable[..., int]:
    """The `replay` of a C file in bench/. It takes ints, floats and arrays of doubles."""
    daqp = FOLDER / f"daqp-{DAQP}" / "csrc"
    if not daqp.exists():
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "-d", str(FOLDER)]
        subprocess.run(
            [*pip, "--no-binary", "daqp", f"daqp=={DAQP}"], check=True, stdout=sys.stderr
        )
        with tarfile.open(FOLDER / f"daqp-{DAQP}.tar.gz") as archive:
            archive.extractall(FOLDER)
    library = FOLDER / f"{source}.so"
    sources = [f"bench/{source}.c", *map(str, sorted(daqp.glob("src/*.c")))]
    shared = ["-shared", "-fPIC", "-fno-semantic-interposition", "-Wl,-Bsymbolic"]
    includes = [f"-I{daqp}/include", f"-I{FOLDER}"]
    command = [
        "cc",
        *FLAGS.split(),
        *shared,
        *includes,
        *flags,
        *sources,
        "-lm",
        "-o",
        str(library),
    ]
    subprocess.run(command, check=True)
    replay = ctypes.CDLL(str(library.resolve())).replay

    def for_c(value: int | float | Array) -> Any:
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous
            return ctypes.c_void_p(value.ctypes.data)
        return ctypes.c_double(value) if isinstance(value, float) else value

    return lambda *arguments: int(replay(*map(for_c, arguments)))


@contextmanager
def serving(*words: str) -> Iterator[tuple[dict[str, Any], Callable[[str], Any]]]:
    """keedmd_bench's cases, and a function that has it replay one."""
    pipe = subprocess.PIPE
    with subprocess.Popen([BENCH, *words], stdin=pipe, stdout=pipe, text=True) as ours:

        def ask(question: str) -> Any:
            assert ours.stdin is not None
            assert ours.stdout is not None
            print(question, end="", file=ours.stdin, flush=True)
            return json.loads(ours.stdout.readline())

        cases = ask("")
        # Cores of a shared machine differ in speed, so all solvers take their turns on one.
        core = {max(os.sched_getaffinity(0))}
        for process in [ours.pid, 0]:
            os.sched_setaffinity(process, core)
        yield cases, lambda name: ask(f"{name}\n")


def in_rounds(one_round: Callable[[], dict[str, Any]]) -> dict[str, dict[str, float]]:
    """Each step's time is its median over the rounds, which leaves interruptions out."""
    rounds: list[dict[str, Any]] = []
    start = time.perf_counter()
    while len(rounds) < 3 or time.perf_counter() - start < SECONDS:
        rounds.append(one_round())
    medians = {name: np.median([times[name] for times in rounds], axis=0) for name in rounds[0]}
    return {
        name: {
            "mean": float(np.mean(times)),
            "p99": float(np.quantile(times, 0.99)),
            "worst": float(np.max(times)),
        }
        for name, times in medians.items()
    }


def times_of(case: dict[str, Any], solver: str) -> str:
    if solver not in case:
        return ""
    return " / ".join(f"{case[solver][key]:.1f}" for key in ["mean", "p99", "worst"])
