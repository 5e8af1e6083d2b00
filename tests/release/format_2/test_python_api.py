"""Programs for the Python package of format 2's release still run."""

import copy
import json
import pickle
import sys

import keedmd
import matplotlib as mpl
import numpy as np
import pytest
import test_python_api as earlier

from . import plants
from .trials import HERE, MODELS, PLANTS, SENSOR_NOISE

# Those that are new, or have grown.
SIGNATURES = {
    "fit": "data, inputs=None, *, join=False, progress=None, mpc=None, **options",
    "predict": f"{earlier.SIGNATURES['predict']}, free_run=False, skip=None, "
    "join=False, rename=None",
    "write_report": f"{earlier.SIGNATURES['write_report']}, mpc=None, reference=None, start=None, "
    "join=False, rename=None",
    "read_logs": "files, *, join=False, rename=None, **columns",
    "list_columns": "log, *, time='', time_unit=''",
    "ColumnSummary": "name, unit, samples, rate, least, most",
    "rehearse": "model, data, inputs=None, *, mpc, reference=None, input_reference=None, "
    "forecast=None, start=None, seed=0, join=False, rename=None, progress=None",
    "Estimator": f"{earlier.SIGNATURES['Estimator']}, disturbance=None, dead_time=None, "
    "hidden_states=None",
    "plot.rehearsal": "result",
}
MPC = {"horizon": 12, "Q": [100], "R": [0.05], "u_min": [0], "u_max": [2]}


@pytest.fixture
def heater(here):
    plants.write_log(plants.Heater, here / "log.csv", 400, 0.002)
    return keedmd.Model.load(MODELS["heater"])


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_has_only_grown(name, monkeypatch):
    monkeypatch.setitem(earlier.SIGNATURES, name, SIGNATURES[name])
    earlier.test_a_signature_has_only_grown(name)


@pytest.mark.parametrize("name", sorted(MODELS))
def test_a_model_that_is_saved_again_predicts_the_same(here, name):
    keedmd.Model.load(MODELS[name]).save("again.json")
    model = pickle.loads(pickle.dumps(keedmd.Model.load("again.json")))
    then = json.loads((HERE / "recorded" / f"{name}.json").read_text())
    assert model.dynamics == then["inspect"]["dynamics"]
    assert model.disturbances == then["inspect"]["columns"]["disturbance"]
    plants.write_log(PLANTS[name], here / "log.csv", 120, SENSOR_NOISE)
    found = keedmd.predict(model, "log.csv", free_run=True, skip=90).rmse
    assert found == pytest.approx(list(then["free_run"]["rmse"].values()), 1e-6)


def test_logs(heater):
    assert [column.name for column in keedmd.list_columns("log.csv")][-1] == "flow"
    columns = {"state": "y", "input": "power", "disturbance": "flow", "time": "time"}
    logs = copy.deepcopy(keedmd.read_logs("log.csv", rename={"y": "outlet"}, **columns))
    assert (logs.disturbances[0].shape, logs.warnings) == ((400, 1), [])
    assert keedmd.fit(logs, method="dmdc", dead_time=[5, 0], mpc=MPC).dead_time == [5, 0]


def test_a_controller(heater, here):
    (here / "reference.csv").write_text("outlet,power,flow\n1.1,1,1\n1.1,1,1.2\n")
    schedule = keedmd.read_schedule(file="reference.csv", model=heater)
    new_keys = {"sqp_iterations": 2, "search_iterations": 0, "shortest_turn": False}
    mpc = keedmd.Mpc(heater, **MPC, **new_keys, adapt=True, bound_confidence=0.9)
    mpc.set_initial_input(u=[1])
    twin = pickle.loads(pickle.dumps(mpc))
    rows = schedule["reference"], schedule["input_reference"]
    u = mpc.step({"outlet": 1}, *rows, disturbance=schedule["disturbance"])
    assert (mpc.status, u) == ("ok", twin.step([1], *rows, [[1], [1.2]]))
    assert mpc.monitor.keys() >= {"error", "error_lasts", "outside", "outside_lasts", "long_turn"}
    mpc.reset_correction()
    assert mpc.correction.keys() >= {"gain", "bias", "drift"}
    inputs = np.ones((9, 2))
    np.testing.assert_allclose(
        mpc.adapted_model().simulate([1], inputs), heater.simulate([1], inputs)
    )
    assert "Q = " in keedmd.mpc_template(heater)


def test_a_rehearsal(heater):
    result = keedmd.rehearse(heater, "log.csv", mpc=MPC, reference=[1.1], start=[1], forecast=[1])
    assert isinstance(result, keedmd.Rehearsal)
    assert result.verdict in str(result)
    fields = "reasons disagreement mean_step_seconds longest_step_seconds reference model"
    assert set(fields.split()) <= set(dir(result))
    fields = (
        "model held_out_error cost own_cost tracking_error bound_excess saturated chatter "
        "own_chatter outside failed_steps states inputs own_states"
    )
    assert isinstance(result.stand_ins[0], keedmd.StandInRun)
    assert set(fields.split()) <= set(dir(result.stand_ins[0]))
    mpl.use("Agg")
    assert keedmd.plot.rehearsal(result).axes


def test_the_manuals_example(run, here):
    assert "DMDc" in run(sys.executable, HERE / "examples/manual.py").stdout


def test_the_mujoco_example(run):
    example = HERE / "examples/gymnasium_control.py"
    done = run(sys.executable, example, "pendulum", "--episodes", "1", "--json")
    assert json.loads(done.stdout)["pendulum"]["auto"]["survived"] == 1


def test_the_pcgym_example(run):
    pytest.importorskip("pcgym")  # It needs an older NumPy than the other tests get.
    assert "oracle" in run(sys.executable, HERE / "examples/pcgym_four_tank.py").stdout
