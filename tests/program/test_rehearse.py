"""From logs to a verdict, on the command line."""

import json

import numpy as np
import pytest

COLUMNS = "--time time --episode episode --position theta --velocity theta_dot --input torque"


@pytest.fixture
def fitted(cli, here):
    cli("simulate", "pendulum", "--episodes", "10", "-o", "logs.csv")
    cli("fit", "logs.csv", *COLUMNS.split(), "--dynamics", "nonlinear", "-o", "m.json")
    (here / "mpc.toml").write_text(cli("inspect", "m.json", "--mpc-template").stdout)
    return ["m.json", "logs.csv", "--mpc", "mpc.toml"]


def test_the_template_rehearses_well_and_the_run_is_that_of_the_figures(cli, fitted, here):
    (here / "ref.csv").write_text("theta,theta_dot\n" + "0.5,0\n" * 150)
    task = ["--reference", "ref.csv", "--start=-0.5,0"]
    result = json.loads(cli("rehearse", *fitted, *task, "--json", "-o", "run.csv").stdout)
    assert result["verdict"] == "good"
    assert result["reasons"]
    run = np.genfromtxt("run.csv", delimiter=",", names=True)
    first = run[run["stand_in"] == 1]
    assert len(first) == result["steps"] == 150
    assert first["theta"][[0, -1]] == pytest.approx([-0.5, 0.5], abs=0.01)
    assert first["torque"][-1] == pytest.approx(-9.81 * np.sin(0.5), abs=0.1)
    error = np.sqrt(np.mean((first["theta"][1:] - 0.5) ** 2))
    assert result["stand_ins"][0]["tracking_error"][0] == pytest.approx(error, rel=0.01)


def test_mistakes_are_refused_by_name(cli, fitted):
    assert "the start is 1 x 3" in cli("rehearse", *fitted, "--start", "1,2,3", status=2).stderr
    assert "also an input" in cli("rehearse", *fitted, "-o", "logs.csv", status=2).stderr
    words = ["report", "m.json", "logs.csv", "--start", "0,0", "-o", "r.html"]
    assert "add --mpc" in cli(*words, status=2).stderr
