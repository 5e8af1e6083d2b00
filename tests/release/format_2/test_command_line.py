"""The flags and the keys of fit.toml that format 2's release added are still taken, and still act.

Those of `control`, of `predict --free-run` and of mpc.toml are among the recorded trials.
"""

import json

import pytest

from . import plants
from .trials import MODELS, settings


@pytest.fixture
def keedmd(cli, here):
    plants.write_log(plants.Heater, here / "log.csv", 400, 0.002)
    (here / "mpc.toml").write_text(settings(plants.Heater)["plain"])
    (here / "heater.json").write_text(MODELS["heater"].read_text())
    return lambda line: cli(*line.split()).stdout


def split_log(here, outlet):
    """The log as two files, the first of which calls the outlet by this name."""
    rows = [line.split(",") for line in (here / "log.csv").read_text().split()]
    rows[0][1] = outlet
    (here / "a.csv").write_text("".join(f"{t},{y}\n" for t, y, _, _ in rows))
    (here / "b.csv").write_text("".join(f"{t},{u},{d}\n" for t, _, u, d in rows))


def test_the_flags_and_keys_of_a_fit(keedmd, here):
    split_log(here, "outlet")
    (here / "fit.toml").write_text("dead_time = [5, 0]\nhidden_states = 1\n")
    keedmd(
        "fit a.csv b.csv --join --time time --state outlet --input power --disturbance flow "
        "--method auto --dynamics nonlinear --mpc mpc.toml --config fit.toml -o model.json"
    )
    model = json.loads(keedmd("inspect model.json --json"))
    keys = ["dynamics", "dead_time", "hidden_states", "horizon"]
    assert [model[key] for key in keys] == ["nonlinear", [5, 0], 1, 12]
    assert model["columns"]["disturbance"] == ["flow"]


def test_logs_under_other_names(keedmd, here):
    split_log(here, "T")
    renamed = "heater.json a.csv b.csv --join --rename outlet=T,time=time"
    assert keedmd(f"predict {renamed} --json") == keedmd("predict heater.json log.csv --json")
    (here / "reference.csv").write_text("outlet\n1\n1.1\n")
    task = "--mpc mpc.toml --reference reference.csv --start 1"
    rehearsal = json.loads(keedmd(f"rehearse {renamed} {task} --seed 1 -o run.csv --json"))
    assert rehearsal["verdict"] in {"good", "poor", "unknown"}
    assert rehearsal.keys() >= {"reasons", "stand_ins", "disagreement"}
    assert (here / "run.csv").read_text().startswith("stand_in,time,outlet,")
    keedmd(f"report {renamed} {task} -o report.html")
    assert "verdict" in (here / "report.html").read_text()


def test_the_other_commands(keedmd, cli, here):
    listed = json.loads(keedmd("columns log.csv --time time --time-unit d --json"))
    assert listed["columns"][-1]["name"] == "flow"
    assert listed["columns"][-1]["rate"] == pytest.approx(1 / 86400, 1e-4)
    (here / "start.toml").write_text(keedmd("inspect heater.json --mpc-template"))
    answer = cli("control", "heater.json", "--mpc", "start.toml", input="1,1\n").stdout
    assert answer.endswith(",ok\n")
    for system, column in [("swing-up", "torque"), ("reactor", "coolant")]:
        assert column in keedmd(f"simulate {system} --episodes 1 -o -").split()[0]
