"""Experiments on the models that release 0.1 stored, with any keedmd program.

`recorded/` holds what that release's own program answered. It was written, once, by

    python tests/release/experiments.py PROGRAM
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
MODELS = {
    path.stem: path for path in [*HERE.glob("../fixtures/v1/*.json"), *HERE.glob("models/*.json")]
}
STEPS = 50
FAULTS = {20: "nan", 21: "", 35: "1e30"}  # Lines that stand in for those steps' measurements.


class Pendulum:
    names = ("theta", "theta_dot")
    inputs = ("torque",)
    dt = 0.01
    start = (0.6, -0.4)

    @staticmethod
    def rates(x, u):
        return x[1], 9.81 * math.sin(x[0]) - 0.1 * x[1] + u[0] + 0.5  # Under a load.

    @staticmethod
    def excitation(k, x):
        return [-26 * x[0] - 8 * x[1] + 9 * math.sin(0.05 * k) + 3 * math.sin(0.7 * k)]


class Tanks:
    """Two levels, and a third that is not measured."""

    names = ("a", "b")
    inputs = ("p", "q")
    dt = 0.1
    start = (1.6, 0.6, 0)

    @staticmethod
    def rates(x, u):
        flow = math.tanh(x[0] - x[1])
        return 1 - x[0] - flow + x[2], flow - x[1] * (1 + 0.3 * u[1]) + 1 + u[1], 4 * (u[0] - x[2])

    @staticmethod
    def excitation(k, _x):
        return [math.sin(0.11 * k) + math.sin(0.05 * k * k), math.cos(0.07 * k) + math.sin(k * k)]


def plant_of(model):
    return Tanks if model.startswith("tanks") else Pendulum


def advance(plant, x, u):
    for _ in range(4):
        x = [value + plant.dt / 4 * rate for value, rate in zip(x, plant.rates(x, u), strict=True)]
    return x


def write_log(plant, file, samples):
    lines, x = [",".join(["time", *plant.names, *plant.inputs])], plant.start
    for k in range(samples):
        u = plant.excitation(k, x)
        lines.append(",".join(f"{value:.6f}" for value in [k * plant.dt, *x[:2], *u]))
        x = advance(plant, x, u)
    file.write_text("\n".join(lines) + "\n")


def output_of(*words):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


def predictions(program, model, folder):
    write_log(plant_of(model), folder / "log.csv", 150)
    command = [program, "predict", MODELS[model], folder / "log.csv", "--json"]
    flags = ["--horizon", 12, "--stride", 50, "--relift", 5, "-o", folder / "rollouts.csv"]
    results = {
        "predict": json.loads(output_of(*command)),
        "relifted": json.loads(output_of(*command, *flags)),
    }
    header, *rows = (folder / "rollouts.csv").read_text().split()
    return {**results, "header": header, "rollouts": [json.loads(f"[{row}]") for row in rows]}


def settings(model, lifted):
    """Between them, these use every key of the release's mpc.toml."""
    plant = plant_of(model)
    first, second = plant.names

    def each_input(value):
        return [value] * len(plant.inputs)

    most, floor, speed = (1.5, 1.15, 0.75) if plant is Tanks else (12, 0.45, -0.9)
    plain = f"Q = [300, 10]\nR = {each_input(0.5)}\n"
    bounded = f"{plain}horizon = 12\nu_min = {each_input(-most)}\nu_max = {each_input(most)}\n"
    row = [1, 0.2, *[0.01] * (lifted - 2)]
    return {
        "plain": plain,
        "rates": f"{bounded}control_horizon = 6\nR_rate = {each_input(2)}\n"
        f"du_min = {each_input(-most / 4)}\ndu_max = {each_input(most / 8)}\n"
        f"u_reference = {each_input(0.3)}\nQ_terminal = [[900, 20], [20, 30]]\n",
        "soft": f"{bounded}x_min = [{floor}, {speed}]\nx_max = [3, inf]\nsoft_weight = 300\n",
        "hard": f"{bounded}x_min = [{floor}, {speed}]\nx_hard = true\n",
        "outputs": f"{bounded}[[outputs]]\nterms = {{ {first} = 1, {second} = 0.3 }}\nweight = 40\n"
        f"target = 0.1\nmin = 0.2\n[[outputs]]\nrow = {row}\nmax = 0.9\nhard = true\n",
        "offset_free": f"{bounded}offset_free = true\ndisturbance_gain = 0.1\n",
        "riccati": f"{bounded}riccati_terminal = true\n",
        "hurried": f"{bounded}max_iterations = 1\n",
    }


def closed_loop(program, model, toml, folder, measured):
    """The inputs and the status at each step."""
    plant = plant_of(model)
    (folder / "mpc.toml").write_text(toml)
    level = 1 if plant is Tanks else 0
    ramp = [[level + 0.005 * k, level + 0.1][:measured] for k in range(30)]
    rows = [plant.names[:measured], *ramp]
    (folder / "reference.csv").write_text("".join(",".join(map(str, r)) + "\n" for r in rows))
    command = [program, "control", MODELS[model], "--mpc", folder / "mpc.toml"]
    command += [] if "horizon" not in toml else ["--reference", folder / "reference.csv"]
    answers, x = [], plant.start
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as controller:
        for k in range(STEPS):
            line = FAULTS.get(k, ",".join(map(repr, x[:measured])))
            print(line, file=controller.stdin, flush=True)
            *numbers, status = controller.stdout.readline().strip().split(",")
            answers.append([*map(float, numbers), status])
            x = advance(plant, x, answers[-1][:-1])
    return answers


def record(program, model, folder):
    described = json.loads(output_of(program, "inspect", MODELS[model], "--json"))
    roles = described["columns"]
    measured = len(roles["state"] + roles["position"] + roles["velocity"])
    loops = {
        name: closed_loop(program, model, toml, folder, measured)
        for name, toml in settings(model, described["lifted"]).items()
    }
    return {"inspect": described, **predictions(program, model, folder), **loops}


if __name__ == "__main__":
    for name in MODELS:
        with tempfile.TemporaryDirectory() as scratch:
            exact = json.dumps(record(sys.argv[1], name, Path(scratch)))
        rounded = json.loads(exact, parse_float=lambda text: float(f"{float(text):.11g}"))
        lines = ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in rounded.items())
        (HERE / "recorded" / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
