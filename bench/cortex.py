"""Counts the instructions of exported controllers, in float, on an emulated Cortex-M4F.

Each drives its simulated plant, as in tests/embedded. The count is that of the step's call alone.
The flash is that of the controller and of what it takes from the C library, without the plant. The
RAM is its state and the deepest stack. A KB is 1024 bytes.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import ROOT, RefusedError, chosen, program_at, publish, verdict
from scaling.chain import Cell, chain
from scaling.quadrotor import quadrotor
from scaling.task import Task

BOARD = ROOT / "tests/embedded"
COMPILER = "arm-none-eabi-g++ -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
FLAGS = "-std=c++17 -O2 -fno-exceptions -fno-rtti -ffunction-sections -fdata-sections"
LINKING = "-nostartfiles -Wl,--gc-sections,--defsym=roomy=1"
EMULATOR = "qemu-system-arm -M mps2-an386 -nographic -semihosting -nic none -icount shift=0"
SWING_UP = "horizon = 50\nQ = [10, 0.1]\nR = [0.05]\nu_reference = [0]\nu_min = [-5]\nu_max = [5]\n"
MOST_SECONDS = 600


class Counts(NamedTuple):
    mean_instructions: int
    worst_instructions: int
    flash_kb: float
    ram_kb: float
    cost_over_double: float


def run(folder: Path, *words: object) -> str:
    command = [str(word) for word in words]
    done = subprocess.run(
        command, cwd=folder, input="", capture_output=True, text=True, timeout=MOST_SECONDS
    )
    if done.returncode != 0:
        raise RefusedError(f"{command[0]}: {(done.stdout + done.stderr).strip()}")
    return done.stdout + done.stderr


def sizes(folder: Path, image: str) -> tuple[int, int]:
    """Its bytes of flash and of static RAM."""
    text, data, bss = map(int, run(folder, "arm-none-eabi-size", image).split()[6:9])
    return text + data, data + bss


def count(program: Path, folder: Path, plant: str) -> Counts:
    """Of the model.json and mpc.toml in a folder, on the plant of a header in tests/embedded."""
    export = [program, "export", "model.json", "--mpc", "mpc.toml", "--name", "cart"]
    loop = ["-I.", "-Iout", f'-DPLANT="{plant}"', BOARD / "closed_loop.cpp"]
    run(folder, *export, "-o", "out")
    run(folder, "c++", *FLAGS.split(), *loop, "out/cart.cpp", "-o", "host")
    in_double = int(run(folder, "./host").split()[0])

    run(folder, *export, "--float32", "-o", "out")
    compiler = [*COMPILER.split(), *FLAGS.split()]
    run(folder, *compiler, "-c", "out/cart.cpp")
    linker = [*compiler, *LINKING.split(), "-T", BOARD / "board.ld", "cart.o"]
    run(folder, *linker, "-Wl,--entry=cart_step,--require-defined=cart_init", "-o", "alone.elf")
    run(folder, *linker, BOARD / "startup.cpp", *loop, "-o", "loop.elf")
    printed = run(folder, *EMULATOR.split(), "-kernel", "loop.elf").split()
    stack, cost, mean, worst = map(int, printed[-4:])
    flash, ram = sizes(folder, "alone.elf")[0], sizes(folder, "loop.elf")[1] + stack
    return Counts(mean, worst, flash / 1024, ram / 1024, cost / in_double)


def cart_pole(program: Path, folder: Path) -> Counts:
    run(folder, program, "demo", "cart-pole", "-o", ".")
    reference = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1)
    (folder / "reference.inc").write_text(",\n".join(map(repr, reference.ravel().tolist())))
    return count(program, folder, "cart_pole.hpp")


def swing_up(program: Path, folder: Path) -> Counts:
    run(folder, program, "simulate", "swing-up", "--episodes", 60, "-o", "logs.csv")
    columns = "--time time --episode episode --position theta --velocity theta_dot --angle theta"
    options = "--input torque --dynamics nonlinear --horizon 50 -o model.json"
    run(folder, program, "fit", "logs.csv", *columns.split(), *options.split())
    (folder / "mpc.toml").write_text(SWING_UP)
    return count(program, folder, "swing_up.hpp")


def polynomial(task: Task, program: Path, folder: Path) -> Counts:
    task.write(folder / "model.json", folder / "mpc.toml")
    columns = {(j, 0, 0): column for j, column in enumerate(np.hstack([task.A, task.B]).T, 1)}
    columns |= {(a + 1, b + 1, c + 1): column for (a, b, c), column in task.cubic.items()}
    terms = [
        f"{{{i}, {{{a}, {b}, {c}}}, {column[i]}}}"
        for (a, b, c), column in columns.items()
        for i in np.flatnonzero(column)
    ]
    tables = {
        "Term kTerms": terms,
        "cart_real kReference": task.set_points.ravel().tolist(),
        "double kStart": task.start.tolist(),
        "double kWeights": task.Q.tolist(),
        "double kInputWeights": task.R.tolist(),
    }
    lines = [f"constexpr {name}[] = {{{', '.join(map(str, t))}}};\n" for name, t in tables.items()]
    steps = f"constexpr int kSteps = {len(task.set_points)};\n"
    (folder / "task.inc").write_text("".join([steps, *lines]))
    return count(program, folder, "polynomial.hpp")


CASES: dict[str, Callable[[Path, Path], Counts]] = {
    "cart-pole": cart_pole,
    "swing-up": swing_up,
    "quadrotor": partial(polynomial, quadrotor(states_bounded=False)),
    "bounded-quadrotor": partial(polynomial, quadrotor(states_bounded=True)),
    "chain": partial(polynomial, chain(Cell("nonlinear", "all", states=12, horizon=20))),
}
TARGETS = {
    "quadrotor": {"mean_instructions": 21_000, "flash_kb": 32},
    "bounded-quadrotor": {"flash_kb": 48},
    "chain": {"mean_instructions": 3_000_000, "ram_kb": 150},
}


def main() -> None:
    parser = argparse.ArgumentParser("bench/run cortex", description=__doc__, allow_abbrev=False)
    parser.add_argument("--program", type=program_at, default=str(ROOT / "build/keedmd"))
    parser.add_argument("--cases", help=",".join(CASES))
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the exports and images")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()

    results: dict[str, dict[str, float]] = {}
    failures: dict[str, str] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in chosen(options.cases, CASES):
            folder = (options.keep or Path(scratch)) / name
            folder.mkdir(parents=True, exist_ok=True)
            try:
                results[name] = CASES[name](options.program, folder)._asdict()
            except (RefusedError, subprocess.TimeoutExpired, FileNotFoundError) as error:
                failures[name] = str(error)

    counts: list[list[object]] = [["", *(key.replace("_", " ") for key in Counts._fields)]]
    targets: list[list[object]] = [["target", "", "", "at most"]]
    for name, row in results.items():
        *others, cost = row.values()
        counts.append([name, *others, f"{cost:.4f}"])
        for key, most in TARGETS.get(name, {}).items():
            targets.append([name, key.replace("_", " "), row[key], verdict(row[key], most)])
    publish(results, *(table for table in [counts, targets] if len(table) > 1))
    if failures:
        raise SystemExit("\n".join(f"{name} failed: {why}" for name, why in failures.items()))


if __name__ == "__main__":
    main()
