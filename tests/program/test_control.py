"""`keedmd control` on a process: disturbances, inputs that were applied, and its warnings."""

import json

import numpy as np
import pytest


@pytest.fixture
def heater(cli, here):
    """y⁺ = 0.8 y + 0.2 (power three samples ago - load), and the words that control it."""
    rng = np.random.default_rng(0)
    power, load = (np.repeat(rng.uniform(0, 10, 200), 3) for _ in range(2))
    y = np.zeros(600)
    for k in range(3, 599):
        y[k + 1] = 0.8 * y[k] + 0.2 * (power[k - 3] - load[k])
    rows = np.column_stack([y + 1e-3 * rng.standard_normal(600), power, load])[4:]
    np.savetxt("logs.csv", rows, delimiter=",", header="y,power,load", comments="")
    columns = ["--state", "y", "--input", "power", "--disturbance", "load", "--dt", 1]
    cli("fit", "logs.csv", *columns, "--method", "auto", "--horizon", 10, "-o", "model.json")
    assert json.loads((here / "model.json").read_text())["dead_time"] == [3, 0]
    (here / "mpc.toml").write_text("Q = [1]\nR = [0]\nR_rate = [1e-6]\n")
    (here / "reference.csv").write_text("y\n1\n")
    return ["control", "model.json", "--mpc", "mpc.toml", "--reference", "reference.csv"]


def first_input(done):
    value, status = done.stdout.split()[0].split(",")
    assert status == "ok"
    return float(value)


def test_the_past_input_the_load_and_its_forecast_all_count(cli, here, heater):
    at_rest = first_input(cli(*heater, "--initial-input=5", input="1,4\n"))
    assert at_rest == pytest.approx(5, abs=0.05)
    applied = first_input(cli(*heater, "--applied-input", input="1,4,5\n"))
    assert applied == pytest.approx(at_rest)

    (here / "reference.csv").write_text("y,load\n1,4\n1,4\n1,4\n1,6\n")
    warned = first_input(cli(*heater, "--initial-input=5", input="1,4\n"))
    assert warned == pytest.approx(7, abs=0.05)

    lacking = cli(*heater, input="1\n")
    assert "bad_measurement" in lacking.stdout
    assert "y, load" in lacking.stderr
    assert "initial input" in cli(*heater, "--initial-input=1,2", input="", status=2).stderr


def test_a_lasting_error_is_reported_and_the_adapted_model_saved(cli, here, heater):
    stuck = 80 * "1,4\n"  # Whatever is applied.
    assert "adapt = true" in cli(*heater, "--save-adapted", "a.json", input="", status=2).stderr
    (here / "mpc.toml").write_text("Q = [1]\nR = [1]\nu_reference = [9]\nadapt = true\n")
    done = cli(*heater, "--save-adapted", "a.json", input=stuck)
    assert done.stderr.count("one-step error has stayed large") == 1
    assert "set adapt" not in done.stderr
    assert "corrected" in (here / "a.json").read_text()


def test_loads_are_not_counted_among_the_hidden_states(cli, fixtures):
    model = fixtures.parent / "v3" / "kalman.json"
    described = json.loads(cli("inspect", model, "--json").stdout)
    assert (described["hidden_states"], described["loads"]) == (0, 1)
    assert "2 states, 1 load, 1 input" in cli("inspect", model).stdout
