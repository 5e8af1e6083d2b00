"""Programs for the Python package of release 0.1 still run."""

import inspect
import json
import pickle
import sys

import keedmd
import numpy as np
import pytest
from experiments import HERE, MODELS

# Parameters may be added after these, if they have defaults.
SIGNATURES = {
    "fit": "data, inputs=None, *, progress=None, **options",
    "predict": "model, data, inputs=None, *, horizon=None, stride=1, relift=None, "
    "keep_rollouts=False",
    "write_report": "model, data, inputs=None, *, file, horizon=None",
    "read_logs": "files, **columns",
    "Prediction": "horizon, windows, rmse, rmse_by_step, rollouts, notes",
    "Rollout": "episode, start, states",
    "Estimator": "*, state=None, position=None, velocity=None, input=None, reference=None, "
    "angle=None, time=None, time_unit=None, episode=None, dt=None, horizon=None, method='keedmd', "
    "recipe='default', dynamics=None, nominal=None, seed=0, threads=None, output_delays=None, "
    "input_delays=None, degree=None, max_power=None, polynomial=None, radial=None, budget=None, "
    "box=None, network=None, regression=None, ridge=None, rollout=None, smooth=None, despike=None",
    "Estimator.fit": "self, X, y=None",
    "Estimator.predict": "self, X, y=None",
    "Estimator.score": "self, X, y=None",
    "plot.predictions": "model, data, inputs=None, *, horizon=None",
    "plot.error": "model, data, inputs=None, *, horizon=None, ax=None",
    "plot.spectrum": "model, *, ax=None",
    "plot.eigenfunction": "model, index=0, states=(0, 1), *, ax=None",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_has_only_grown(name):
    then = inspect.signature(eval(f"lambda {SIGNATURES[name]}: 0")).parameters
    now = inspect.signature(eval(f"keedmd.{name}")).parameters
    for place, (key, old) in enumerate(then.items()):
        assert (now[key].kind, now[key].default) == (old.kind, old.default)
        assert old.kind != old.POSITIONAL_OR_KEYWORD or list(now)[place] == key
    assert all(new.default is not new.empty for key, new in now.items() if key not in then)


def test_a_model(here):
    keedmd.Model.load(file=MODELS["keedmd"]).save(file="model.json")
    model = pickle.loads(pickle.dumps(keedmd.Model.load("model.json")))
    then = json.loads((HERE / "recorded/keedmd.json").read_text())["inspect"]
    assert (model.dt, model.state_names, model.N) == (0.01, then["states"], [])
    assert model.lifted_names == then["lifted_names"]
    assert then["columns"].items() <= model.columns.items()
    assert model.summary["description"] == then["description"]
    np.testing.assert_allclose(model.training_range, then["training_range"])
    np.testing.assert_allclose(model.nominal["K"], then["nominal"]["K"])
    np.testing.assert_allclose(model.eigenvalues.real, np.array(then["eigenvalues"])[:, 0])
    z = model.lift(x=[0.1, 0.2])
    np.testing.assert_allclose(
        model.simulate(x=[0.1, 0.2], inputs=[[1]])[0], model.C @ (model.A @ z + model.B[:, 0])
    )
    assert model.eigenfunctions(x=[0.1, 0.2]).shape == (2,)
    np.testing.assert_array_equal(model.to_control().A, model.A)
    assert issubclass(keedmd.FitWarning, UserWarning)
    assert keedmd.__version__


def test_a_plant_its_logs_and_a_controller(here):
    assert {"analytic", "pendulum", "cart-pole", "quadrotor"} <= set(keedmd.system_names())
    plant = keedmd.System(name="pendulum")
    logs = plant.simulate(episodes=2, seed=1, sensor_noise=[0, 0])
    logs.save(file="log.csv")
    again = keedmd.read_logs("log.csv", **logs.columns)
    assert (len(again), again.notes) == (2, [])
    for field in ["times", "states", "inputs", "references"]:
        np.testing.assert_allclose(getattr(again, field), getattr(logs, field))

    model = keedmd.Model.linear(dt=plant.dt, **plant.nominal)
    mpc = keedmd.Mpc(model=model, **plant.controller)
    run = plant.track(reference=plant.reference_from(start=plant.task_start), mpc=mpc)
    assert run.keys() >= {"cost", "failures", "states", "inputs"}
    np.testing.assert_allclose(plant.step(x=run["states"][0], u=run["inputs"][0]), run["states"][1])
    states, inputs = keedmd.Planner(model=model, **plant.controller).plan(start=[1, 0], goal=[0, 0])
    assert (states.shape, inputs.shape) == ((41, 2), (40, 1))

    mpc = keedmd.Mpc.from_file(model=model, file=HERE / "firmware.toml")
    (here / "reference.csv").write_text("x0,x1\n0.1,0\n")
    reference = keedmd.read_reference(file="reference.csv", model=model)
    mpc.set_input_bounds(min=[-1], max=[1])
    mpc.set_rate_bounds(min=[-0.5], max=[0.5])
    mpc.set_state_bounds(min=[-3, -3], max=[3, 3])
    mpc.reset()
    mpc.set_applied_input(u=[0.25])
    assert mpc.step(measurement=[1, 0], reference=reference, input_reference=[0]) == pytest.approx(
        -0.25
    )
    assert mpc.step([1, 0], reference, [0]) == pytest.approx(-0.75) == mpc.plan()[1][0]
    assert (mpc.status, type(mpc.iterations)) == ("ok", int)
    assert mpc.export(directory="out", name="arm", float32=True).keys() >= {"flash", "ram"}


def test_the_manuals_example(run, here):
    assert "DMDc" in run(sys.executable, HERE / "examples/manual.py").stdout


def test_the_mujoco_example(run):
    example = HERE / "examples/gymnasium_control.py"
    done = run(sys.executable, example, "pendulum", "--episodes", "1", "--json")
    assert json.loads(done.stdout)["pendulum"]["lifted"]["survived"] == 1
