"""Builds the programs that run the chain's closed loop, and sums up what they print."""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import RefusedError

HERE = Path(__file__).resolve().parent
Loop = dict[str, Any]  # A line of chain.h's print_loop.


class Timing(NamedTuple):
    mean_us: float
    worst_us: float
    set_up_ms: float
    megabytes: float
    cost: float
    excess: float  # The worst, over the soft bound.
    iterations: float  # In the mean step.
    failures: int


def build(*words: object) -> None:
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(f"{done.stdout}{done.stderr}error: a driver could not be built")


def keedmd_driver(place: Path, folder: Path) -> Path:
    """`place` is a checkout with its build/, or the prefix of an installed keedmd."""
    if (place / "build/cmake_install.cmake").exists():
        build("cmake", "--install", place / "build", "--prefix", folder / "installed")
        place = folder / "installed"
    package = next(place.glob("lib*/**/keedmd-config.cmake"), None)
    if package is None:
        sys.exit(f"error: {place} is neither a checkout with a build/ nor an installed keedmd")
    options = [f"-Dkeedmd_DIR={package.parent}", "-DCMAKE_BUILD_TYPE=Release"]
    build("cmake", "-S", HERE, "-B", folder, *options)
    build("cmake", "--build", folder)
    return folder / "keedmd_loop"


def hpipm_driver(prefix: Path, program: Path) -> Path:
    """Either library may have a folder of its own in the prefix, as its Makefile installs it."""
    flags: list[object] = []
    for name in ["hpipm", "blasfeo"]:
        home = prefix / name if (prefix / name).is_dir() else prefix
        library = home / f"lib/lib{name}.a"
        if not library.exists():
            sys.exit(f"error: there is no {library}")
        flags += [f"-I{home}/include", library]
    build("cc", "-O3", "-march=native", HERE / "hpipm_loop.c", *flags, "-lm", "-o", program)
    return program


def loops_of(words: Sequence[object], limit: float) -> list[Loop]:
    """Raises `TimeoutExpired` after `limit` seconds, and `RefusedError` if the driver fails."""
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=limit)
    if done.returncode != 0:
        raise RefusedError(done.stderr.strip() or f"status {done.returncode}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def timing_of(loops: Sequence[Loop]) -> Timing:
    """Each step's time is its median over the loops, which leaves interruptions out."""
    times = np.median([loop["times"] for loop in loops], axis=0)
    first = loops[0]
    return Timing(
        mean_us=float(times.mean()),
        worst_us=float(times.max()),
        set_up_ms=float(np.median([loop["set_up"] for loop in loops])) / 1e3,
        megabytes=first["bytes"] / 1e6,
        cost=float(first["cost"]),
        excess=float(first["excess"]),
        iterations=first["iterations"] / len(times),
        failures=first["failures"],
    )
