"""Counts the instructions of exported controllers, in float, on an emulated Cortex-M4F.

Each drives its simulated plant, as in tests/embedded. The count is that of the step's call alone.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import publish

PROGRAM = Path("build/keedmd").resolve()
BOARD = Path("tests/embedded").resolve()
COMPILER = "arm-none-eabi-g++ -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
FLAGS = "-std=c++17 -O2 -fno-exceptions -fno-rtti"
EMULATOR = "qemu-system-arm -M mps2-an386 -nographic -semihosting -nic none -icount shift=0"
SWING_UP = "horizon = 50\nQ = [10, 0.1]\nR = [0.05]\nu_reference = [0]\nu_min = [-5]\nu_max = [5]\n"


def run(folder: Path, *words: object) -> str:
    command = [str(word) for word in words]
    done = subprocess.run(command, cwd=folder, input="", capture_output=True, text=True, check=True)
    return done.stdout + done.stderr


def count(folder: Path, *defines: str) -> dict[str, float]:
    """Of the model.json and mpc.toml in a folder."""
    export = [PROGRAM, "export", "model.json", "--mpc", "mpc.toml", "--name", "cart"]
    sources = ["-I.", "-Iout", *defines, BOARD / "closed_loop.cpp", "out/cart.cpp"]
    run(folder, *export, "-o", "out")
    run(folder, "c++", *FLAGS.split(), *sources, "-o", "host")
    in_double = int(run(folder, "./host").split()[0])

    run(folder, *export, "--float32", "-o", "out")
    bare = ["-nostartfiles", "-T", BOARD / "board.ld", BOARD / "startup.cpp"]
    run(folder, *COMPILER.split(), *FLAGS.split(), *bare, *sources, "-o", "loop.elf")
    cost, mean, worst = map(int, run(folder, *EMULATOR.split(), "-kernel", "loop.elf").split()[-3:])
    text, data, bss = map(int, run(folder, "arm-none-eabi-size", "loop.elf").split()[6:9])
    return {
        "mean_instructions": mean,
        "worst_instructions": worst,
        "image_kb": (text + data) / 1024,
        "static_ram_kb": (data + bss) / 1024,
        "cost_over_double": cost / in_double,
    }


def cart_pole(folder: Path) -> dict[str, float]:
    run(folder, PROGRAM, "demo", "cart-pole", "-o", ".")
    reference = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1)
    (folder / "reference.inc").write_text(",\n".join(map(repr, reference.ravel().tolist())))
    return count(folder)


def swing_up(folder: Path) -> dict[str, float]:
    run(folder, PROGRAM, "simulate", "swing-up", "--episodes", 60, "-o", "logs.csv")
    columns = "--time time --episode episode --position theta --velocity theta_dot --angle theta"
    options = "--input torque --dynamics nonlinear --horizon 50 -o model.json"
    run(folder, PROGRAM, "fit", "logs.csv", *columns.split(), *options.split())
    (folder / "mpc.toml").write_text(SWING_UP)
    return count(folder, "-DSWING_UP")


def main() -> None:
    results = {}
    for name, case in [("linear cart-pole", cart_pole), ("nonlinear swing-up", swing_up)]:
        with tempfile.TemporaryDirectory() as folder:
            results[name] = case(Path(folder))
    keys = [key.replace("_", " ") for key in results["linear cart-pole"]]
    publish(results, [["", *keys], *([name, *row.values()] for name, row in results.items())])


if __name__ == "__main__":
    main()
