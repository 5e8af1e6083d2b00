"""Labelled values are matched by name at every entry, and masked ones are missing."""

from collections import namedtuple

import keedmd
import numpy as np
import pandas as pd
import pytest
from test_package import DMDC, episode

NAMES = {"state": ["p", "v"], "input": ["push", "pull"]}
WEIGHTS = {"Q": [30, 1], "R": [1, 2]}


@pytest.fixture(scope="module")
def log():
    (x, u), (more, w) = episode(200, 0), episode(200, 1)
    return pd.DataFrame(np.c_[x - 0.5 * more, u, w], columns=["p", "v", "push", "pull"])


@pytest.fixture(scope="module")
def model(log):
    return keedmd.fit(log, **NAMES, dt=0.1, method="dmdc", horizon=5)


def state(p, v):
    return pd.Series({"v": v, "p": p})


def inputs(push, pull):
    return pd.Series({"pull": pull, "push": push})


def step(model, *arguments, **options):
    return keedmd.Mpc(model, **{**WEIGHTS, **options}).step(*arguments).tolist()


@pytest.mark.parametrize(
    "measurement",
    [
        state(1, 2),
        state(1, 2).astype("Float64"),
        pd.Series({"note": "text", "V (m/s)": 2, "p": 1}),
        {"v": 2, "p": 1},
        namedtuple("Row", "v p")(2, 1),
        np.array([(2, 1)], dtype=[("v", "f8"), ("p", "i4")])[0],
        pd.Series([1, 2]),
        np.ma.array([1, 2]),
    ],
)
def test_a_measurement(model, measurement):
    assert step(model, measurement) == step(model, [1, 2]) != step(model, [2, 1])


def test_references(model):
    rows = [[1, 2], [3, 4]]
    expected = step(model, [0, 0], rows, [5, 6])
    frame = pd.DataFrame(rows, columns=["p", "v"]).assign(time=0).iloc[:, ::-1]
    for reference in [frame, [state(1, 2), state(3, 4)], frame.to_dict("list"), frame.to_records()]:
        assert step(model, [0, 0], reference, inputs(5, 6)) == expected
    assert step(model, [0, 0], state(1, 2)) == step(model, [0, 0], [1, 2])


def test_derived_velocities_may_be_named_or_left_out(fixtures):
    model = keedmd.Model.load(fixtures / "bilinear.json")
    for named, plain in [({"theta": 0.2}, [0.2]), ({"theta_dot": 1, "theta": 0.2}, [0.2, 1])]:
        assert step(model, [0], pd.Series(named), R=1) == step(model, [0], plain, R=1)


def test_settings(model):
    table = pd.DataFrame([[2, 1], [30, 2]], index=["v", "p"], columns=["p", "v"])
    named = {"Q": table, "R": inputs(1, 2), "u_min": inputs(-9, -0.1), "x_max": state(9, 1)}
    plain = {"Q": [[30, 2], [2, 1]], "R": [1, 2], "u_min": [-9, -0.1], "x_max": [9, 1]}
    assert step(model, [-1, 0], **named) == step(model, [-1, 0], **plain)
    plans = [
        keedmd.Planner(model, **named).plan(state(-1, 0), state(0.5, 0)),
        keedmd.Planner(model, **plain).plan([-1, 0], [0.5, 0]),
    ]
    np.testing.assert_array_equal(plans[0][1], plans[1][1])


def test_setters(model):
    def after(x, u):
        mpc = keedmd.Mpc(model, **WEIGHTS)
        mpc.set_input_bounds(u(-9, -0.1), u(9, 8))
        mpc.set_rate_bounds(u(-0.5, -7), u(0.5, 7))
        mpc.set_state_bounds(x(-9, -0.2), x(9, 0.2))
        mpc.set_applied_input(u(1, 2))
        return mpc.step([-1, 0]).tolist()

    assert after(state, inputs) == after(lambda *x: x, lambda *u: u)


def test_a_models_functions_and_a_fit(model, log):
    np.testing.assert_array_equal(model.lift(log.iloc[:3, ::-1]), model.lift(log.values[:3, :2]))
    np.testing.assert_array_equal(model.eigenfunctions(state(1, 2)), model.eigenfunctions([1, 2]))
    np.testing.assert_array_equal(
        model.simulate(state(1, 2), log.iloc[:, ::-1]), model.simulate([1, 2], log.values[:, 2:])
    )
    gain = pd.DataFrame([[0, -0.2], [-0.1, 0]], index=["pull", "push"], columns=["v", "p"])
    nominal = {"x_equilibrium": state(0.1, 0), "u_equilibrium": inputs(0.2, 0), "K": gain}
    fitted = keedmd.fit(log, **NAMES, dt=0.1, **{**DMDC, "nominal": nominal}).nominal
    assert [fitted[key].tolist() for key in nominal] == [[0.1, 0], [0.2, 0], [[0, -0.1], [-0.2, 0]]]


def test_a_system():
    plant = keedmd.System("pendulum")
    x = pd.Series({"theta_dot": 0.5, "theta": 1})
    np.testing.assert_array_equal(plant.step(x, {"torque": 2}), plant.step([1, 0.5], [2]))
    reference = plant.reference_from(x)
    np.testing.assert_array_equal(reference, plant.reference_from([1, 0.5]))
    mpc = keedmd.Mpc(keedmd.Model.linear(plant.dt, **plant.nominal), **plant.controller)
    frame = pd.DataFrame(reference[:, ::-1], columns=x.index)
    assert plant.track(frame, mpc)["cost"] == plant.track(reference, mpc)["cost"]


def test_names_that_do_not_fit_are_refused(model):
    for call, message in [
        (lambda: step(model, pd.Series({"a": 1, "b": 2})), "no label 'p'; it has a, b"),
        (lambda: step(model, [0, 0], pd.Series({"p": 1, "w": 2})), "reference has no label 'v'"),
        (lambda: step(model, pd.Series([1, 2, 3], ["p", "v", "v"])), "several labels 'v'"),
        (lambda: step(model, [0, 0], x_max={"p": 1, "v": 1, "q": 1}), "has the label 'q'"),
        (lambda: step(model, [0, 0], R=state(1, 1)), "R has no label 'push'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    "missing", [np.ma.array([1.0, 2], mask=[0, 1]), state(1, pd.NA), {"p": 1, "v": np.ma.masked}]
)
def test_a_masked_value_is_missing(model, missing):
    mpc = keedmd.Mpc(model, **WEIGHTS)
    mpc.step(missing)
    assert mpc.status == "bad_measurement"
    mpc.step([0, 0], [missing])
    assert mpc.status == "bad_reference"
