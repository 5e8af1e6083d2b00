"""Experiments on the stored models of format 2, with any keedmd program."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments import FAULTS, output_of

from . import plants
from .fits import FITS

HERE = Path(__file__).resolve().parent
MODELS = {name: HERE / "models" / f"{name}.json" for name in FITS}
MODELS["heater"] = HERE.parents[1] / "fixtures/v2/heater.json"
PLANTS = {name: fit[0] or plants.Upright for name, fit in FITS.items()} | {"heater": plants.Heater}
STEPS = 64
SENSOR_NOISE = 0.002
WORN = 0.55  # The share of their effect that the inputs keep, where the controller adapts.


def predictions(program, model, folder):
    plants.write_log(PLANTS[model], folder / "log.csv", 120, SENSOR_NOISE)
    command = [program, "predict", MODELS[model], folder / "log.csv", "--json"]
    results = {"predict": json.loads(output_of(*command))}
    for name, flags in {"rollouts": "--stride 50", "free_run": "--free-run --skip 90"}.items():
        errors = json.loads(output_of(*command, *flags.split(), "-o", folder / "out.csv"))
        header, *rows = (folder / "out.csv").read_text().split()
        results[name] = {**errors, "header": header, "rows": [json.loads(f"[{r}]") for r in rows]}
    return results


def settings(plant):
    """Between them, these use every key of mpc.toml that the release added."""

    def each_input(value):
        return [value] * len(plant.inputs)

    def first_state(value, others):
        return "[" + ", ".join([str(value), *[others] * (len(plant.names) - 1)]) + "]"

    plain = (
        f"horizon = 12\nQ = {first_state(100, '1')}\nR = {each_input(0.05)}\n"
        f"R_rate = {each_input(0.5)}\nu_min = {each_input(plant.trim - plant.reach)}\n"
        f"u_max = {each_input(plant.trim + plant.reach)}\n"
    )
    bounded = f"{plain}x_min = {first_state(plant.target - 0.2, '-inf')}\nsoft_weight = 300\n"
    return {
        "plain": plain,
        "offset_free": f"{plain}offset_free = true\ndisturbance_gain = 0.1\n",
        "adapt": f"{plain}adapt = true\n",
        "adapt_offset_free": f"{plain}adapt = true\noffset_free = true\n",
        "bound_confidence": f"{bounded}bound_confidence = 0.99\n",
        "riccati": f"{plain}riccati_terminal = true\n",
        "iterated": f"{plain}sqp_iterations = 2\nsearch_iterations = 1\n",
        "shortest_turn": f"{plain}shortest_turn = true\n",
        "applied_input": plain,
    }


def write_schedule(plant, case, file):
    """The targets, and in the plain case the inputs' reference and a forecast too."""
    turn = -6.283185 if case == "shortest_turn" else 0
    others = [0 if name.endswith("_dot") else plant.target for name in plant.names[1:]]
    header, rows = [*plant.names], []
    for k in range(STEPS):
        rows.append([plant.target + turn + (0.3 if k // 16 % 2 == 0 else -0.3), *others])
        if case == "plain":
            rows[-1] += [plant.trim + 0.2] * len(plant.inputs) + plants.disturbances(plant, k)
    header += [*plant.inputs, *plant.disturbances] if case == "plain" else []
    plants.write_table(file, header, rows)


def closed_loop(program, model, case, folder, more=""):
    """The inputs and the status at each step. Some measurements are missed."""
    plant = PLANTS[model]
    (folder / "mpc.toml").write_text(settings(plant)[case] + more * (case != "iterated"))
    write_schedule(plant, case, folder / "reference.csv")
    command = [program, "control", MODELS[model], "--mpc", folder / "mpc.toml"]
    command += ["--reference", folder / "reference.csv"]
    applied = []
    if case == "adapt":
        command += ["--save-adapted", folder / "adapted.json"]
    if case == "applied_input":
        applied = [plant.trim + 0.25] * len(plant.inputs)
        command += ["--applied-input", "--initial-input", ",".join(map(str, applied))]
    answers, run = [], plants.Run(plant, SENSOR_NOISE, WORN if "adapt" in case else 1)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as controller:
        for k in range(STEPS):
            line = ",".join(map(repr, run.measure() + plants.disturbances(plant, k) + applied))
            print(FAULTS.get(k, line), file=controller.stdin, flush=True)
            *numbers, status = controller.stdout.readline().strip().split(",")
            u = [float(number) for number in numbers]
            answers.append([*u, status])
            if applied:
                u = applied = [0.8 * value for value in u]
            run.apply(u)
    return answers


def record(program, model, folder, more=""):
    described = json.loads(output_of(program, "inspect", MODELS[model], "--json"))
    del described["version"]  # That of the format which it would be saved in.
    cases = [
        c for c in settings(PLANTS[model]) if c != "shortest_turn" or described["columns"]["angle"]
    ]
    results = {"inspect": described, **predictions(program, model, folder)}
    results |= {case: closed_loop(program, model, case, folder, more) for case in cases}
    adapted = output_of(program, "predict", folder / "adapted.json", folder / "log.csv", "--json")
    return {**results, "adapted": json.loads(adapted)}


def firmware(program, model, folder, *flags):
    """What firmware.c prints with this model's exported controller."""
    toml = settings(PLANTS[model])["adapt_offset_free"] + "search_iterations = 1\n"
    (folder / "mpc.toml").write_text(toml)
    export = [program, "export", MODELS[model], "--mpc", folder / "mpc.toml", "--name", "loop"]
    output_of(*export, *flags, "-o", folder / "out")
    c = ["cc", "-std=c99", "-Wall", "-Werror", f"-I{folder / 'out'}", HERE / "firmware.c"]
    cpp = ["c++", "-std=c++17", "-fno-exceptions", "-fno-rtti", folder / "out/loop.cpp"]
    output_of(*cpp, "-c", "-o", folder / "loop.o")
    output_of(*c, folder / "loop.o", "-lm", "-o", folder / "firmware")
    return output_of(folder / "firmware")


def write_records(program, folder):
    for name in MODELS:
        exact = json.dumps(record(program, name, folder))
        rounded = json.loads(exact, parse_float=lambda text: float(f"{float(text):.10g}"))
        lines = ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in rounded.items())
        (HERE / "recorded" / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
    for name in ["process", "heater"]:
        (HERE / "recorded" / f"{name}_firmware.txt").write_text(firmware(program, name, folder))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_records(sys.argv[1], Path(scratch))
