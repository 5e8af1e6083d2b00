import ast
import json
import pickle
import sys
from pathlib import Path

import keedmd
import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy.signal import cont2discrete

import control

A, B = np.array([[0, 1], [-4, -0.8]]), np.array([[0], [2.0]])
AD, BD, *_ = cont2discrete((A, B, np.eye(2), 0), 0.1)
DMDC = {"method": "dmdc", "horizon": 5, "nominal": {"x_equilibrium": [0, 0], "u_equilibrium": [0]}}


def episode(samples, seed):
    u = np.random.default_rng(seed).normal(size=(samples, 1))
    x = np.zeros((samples, 2))
    for k in range(samples - 1):
        x[k + 1] = AD @ x[k] + BD @ u[k]
    return x, u


def frame_of(x, u, **more):
    return pd.DataFrame({"v": x[:, 1], "p": x[:, 0], "u": u[:, 0], "note": "text", **more})


def assert_is_the_plant(model, tolerance=1e-9):
    np.testing.assert_allclose(model.A, AD, atol=tolerance)
    np.testing.assert_allclose(model.B, BD, atol=tolerance)
    assert model.dt == pytest.approx(0.1)


@pytest.mark.filterwarnings("ignore:.*outside the training range")
def test_fits_from_every_form_of_data(here):
    x, u = episode(200, 0)
    xs, us = zip(*(episode(60 + 10 * i, i) for i in range(4)), strict=True)
    stamps = 1_700_000_000_000_000_001 + 100_000_000 * np.arange(200)
    frame = frame_of(x, u, t=0.1 * np.arange(200), ns=stamps, date=pd.to_datetime(stamps))
    frame.to_csv("log.csv")
    joined = pd.concat(
        frame_of(a, b, run=f"r{i}") for i, (a, b) in enumerate(zip(xs, us, strict=True))
    )
    named = {"position": "p", "velocity": "v", "input": "u"}
    for data, inputs, options in [
        (x, u, {"dt": 0.1}),
        (np.asfortranarray(x), u[:-1, 0], {"dt": 0.1}),
        (x.tolist(), u.tolist(), {"dt": np.float64(0.1)}),
        (np.c_[u, x], None, {"dt": 0.1, "input": 0}),
        (np.c_[x, u], None, {"dt": 0.1, **named}),
        (list(xs), [v[:, 0] for v in us], {"dt": 0.1}),
        (np.stack([x, x]), np.stack([u, u]), {"dt": 0.1}),
        (frame, None, {"time": "t", **named}),
        (frame, None, {"time": "ns", **named}),
        (frame, None, {"time": "date", **named}),
        (joined, None, {"dt": 0.1, "episode": "run", **named}),
        ("log.csv", None, {"time": "date", **named}),
        ([here / "log.csv"], None, {"time": "t", "state": [2, 1], "input": 3}),
    ]:
        model = keedmd.fit(data, inputs, **options, **DMDC)
        assert_is_the_plant(model)
        assert keedmd.predict(model, x, u).rmse.max() < 1e-9
    assert_is_the_plant(keedmd.fit(x.astype("f4"), u.astype(">f8"), dt=0.1, **DMDC), 1e-5)
    assert_is_the_plant(keedmd.fit((1e6 * x).astype(int), 1e6 * u, dt=0.1, **DMDC), 1e-4)


def test_a_frames_names_match_as_a_files_do():
    x, u = episode(200, 0)
    frame = frame_of(x, u, t=100 * np.arange(200), RUN="a").rename(
        columns={"p": "P [deg]", "v": "v (m/s)", "u": "U", "t": "t [ms]"}
    )
    named = {"position": "p", "velocity": "v", "input": "u", "time": "t", "episode": "run"}
    model = keedmd.fit(frame, **named, **DMDC)
    assert_is_the_plant(model)
    for tables in [[frame], [frame.drop(columns="U"), frame[["t [ms]", "U"]]]]:
        assert keedmd.predict(model, *tables).rmse.max() < 1e-9
    with pytest.raises(ValueError, match="in degrees"):
        keedmd.fit(frame, **named, angle="p", **DMDC)
    with pytest.raises(ValueError, match="several columns 'v'"):
        keedmd.fit(frame.assign(**{"v [rpm]": 0}), **named, **DMDC)


def test_columns_keep_their_roles_in_every_form(here):
    x, u = episode(200, 0)
    array = np.c_[u, x[:, 1], 100 * np.arange(200), x[:, 0]]
    roles = {"position": 3, "velocity": 1, "input": 0, "time": 2, "time_unit": "ms"}
    pd.DataFrame(array).to_csv("numbered.csv", index=False)
    for data in [array, "numbered.csv"]:
        model = keedmd.fit(data, **roles, **DMDC)
        assert_is_the_plant(model)
        assert keedmd.predict(model, data).rmse.max() < 1e-9

    frame = frame_of(x, u, time_ms=100 * np.arange(200), run=["a"] + [None] * 199)
    named = {"state": ["p", "v"], "input": "u", "time": "time_ms", "episode": "run"}
    assert_is_the_plant(keedmd.fit(frame, **named, **DMDC))
    with pytest.raises(ValueError, match="sort the rows by time"):
        keedmd.fit(frame[::-1].assign(run="a"), **named, **DMDC)

    inputs = pd.DataFrame({"idle": np.cos(np.arange(200)), "u": u[:, 0]})
    assert_is_the_plant(keedmd.fit(x, inputs, input="u", dt=0.1, **DMDC))
    with pytest.raises(ValueError, match="leave out angle"):
        keedmd.fit(keedmd.System("pendulum").simulate(2), angle="theta")
    with pytest.raises(ValueError, match="also an input"):
        keedmd.write_report(model, "numbered.csv", file=here / "numbered.csv")


def test_wrong_shapes_and_options_say_what_is_expected():
    x, u = episode(200, 0)
    model = keedmd.fit(x, u, dt=0.1, **DMDC)
    mpc = keedmd.Mpc(model, Q=[1, 1], R=1)
    for call, message in [
        (lambda: keedmd.fit(x.T, u.T, dt=0.1), r"\(samples, columns\)"),
        (lambda: keedmd.fit(x, u[:50], dt=0.1), r"\(200, inputs\)"),
        (lambda: keedmd.fit(x + 0j, u, dt=0.1), "real numbers"),
        (lambda: keedmd.fit(x, u, dt=0.1, horizn=3), 'did you mean "horizon"'),
        (lambda: keedmd.fit(frame_of(x, u), state="q"), "no column 'q'"),
        (lambda: keedmd.predict(model, x), r"\(samples, 3\)"),
        (lambda: model.lift(np.zeros((4, 3))), r"\(4, 3\), but \(samples, 2\)"),
        (lambda: model.simulate([0, 0, 0], u), r"\(3,\), but \(2,\)"),
        (lambda: mpc.step([1]), r"\(2,\) is expected"),
        (lambda: mpc.step([1, 0], np.zeros((2, 5))), r"\(samples, 2\)"),
        (lambda: mpc.step("ab"), "real numbers"),
        (lambda: keedmd.Mpc(model, Q=[1, 1], R=1, horizon=2.5), "horizon cannot be 2.5"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_model_is_the_same_in_the_program_and_in_a_pickle(cli, here):
    logs = keedmd.System("pendulum").simulate(8)
    logs.save("logs.csv")
    model = keedmd.fit(logs, degree=2, network={"steps": 100, "penalty": 1}, ridge=1e-4)
    model.save("model.json")
    own = keedmd.predict(model, "logs.csv", stride=7)
    other = json.loads(cli("predict", "model.json", "logs.csv", "--stride", "7", "--json").stdout)
    assert list(other["rmse"].values()) == own.rmse.tolist()
    x = logs.states[0]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).lift(x), model.lift(x))
    assert "degree 2" in repr(model)
    assert model.summary["held_out"][1]["name"] == "DMDc"


def test_simulate_agrees_with_python_control(fixtures):
    model = keedmd.Model.load(fixtures / "keedmd.json")
    u = np.sin(np.arange(31))
    expected = control.forced_response(model.to_control(), None, u, model.lift([0.5, 0])).outputs.T
    np.testing.assert_allclose(model.simulate([0.5, 0], u[:-1]), expected[1:], atol=1e-10)
    np.testing.assert_allclose(
        np.sort(abs(model.eigenvalues)), np.sort(abs(np.linalg.eigvals(model.A)))
    )


def test_mpc_agrees_with_python_controls_lqr():
    Q, R = np.diag([10.0, 1]), np.eye(1)
    mpc = keedmd.Mpc(keedmd.Model.linear(0.1, A=A, B=B), horizon=4, Q=Q, R=R, riccati_terminal=True)
    np.testing.assert_allclose(
        mpc.step(np.array([1, 2])), -control.dlqr(AD, BD, Q, R)[0] @ [1, 2], atol=1e-7
    )
    assert mpc.status == "ok"
    assert mpc.plan()[0].shape == (5, 2)
    mpc.set_input_bounds([-0.1], [0.1])
    assert mpc.step([np.nan, 0]) == pytest.approx(-0.1)
    assert (mpc.status, mpc.plan()) == ("bad_measurement", None)


def test_a_reference_may_leave_derived_velocities_out(fixtures):
    model = keedmd.Model.load(fixtures / "bilinear.json")
    for short, whole in [([0.2], [0.2, 0]), ([[0], [0.01]], [[0, 0], [0.01, 1], [0.01, 0]])]:
        first, second = (keedmd.Mpc(model, Q=[100, 1], R=1).step([0.1], r) for r in (short, whole))
        assert first == pytest.approx(second)


def test_the_planner_and_the_systems():
    system = keedmd.System("cart-pole")
    model = keedmd.Model.linear(system.dt, **system.nominal)
    mpc = keedmd.Mpc(model, **system.controller)
    assert system.track(system.reference_from(system.task_start), mpc)["cost"] == pytest.approx(
        146106, rel=1e-3
    )
    planner = keedmd.Planner(
        model, horizon=200, Q=[0] * 4, R=1, Q_terminal=[1e9] * 4, x_max=[2, 1, 9, 9]
    )
    np.testing.assert_allclose(
        planner.plan([0, 0, 0, 0], [1, 0, 0, 0])[0][-1], [1, 0, 0, 0], atol=1e-4
    )
    assert keedmd.Planner(model, **system.controller, x_max=[2, 1, 9, 9]).plan([3, 0, 0, 0]) is None


def test_a_poor_model_warns():
    rng = np.random.default_rng(0)
    with pytest.warns(keedmd.FitWarning, match="predicts poorly"):
        keedmd.fit(rng.normal(size=(500, 2)), dt=1, method="dmdc")


def test_the_plots_show_the_models_numbers(fixtures, here):
    matplotlib.use("Agg")
    from keedmd import plot

    model = keedmd.Model.load(fixtures / "keedmd.json")
    logs = keedmd.System("pendulum").simulate(2, seed=1)
    np.testing.assert_allclose(
        plot.predictions(model, logs).axes[1].lines[1].get_ydata(), logs.states[0][:, 1]
    )
    own, linear = (line.get_ydata()[-1] for line in plot.error(model, logs).lines[:2])
    assert own < linear
    np.testing.assert_array_equal(plot.spectrum(model).lines[0].get_xdata(), model.eigenvalues.real)
    assert plot.eigenfunction(model, 1).get_ylabel() == "theta_dot"
    keedmd.write_report(model, logs, file="report.html")
    assert "better than a linear one" in (here / "report.html").read_text()


def test_the_stub_lists_what_the_module_has_and_all_of_it_has_a_docstring():
    stub = ast.parse(Path(keedmd.__file__).with_name("_core.pyi").read_text())
    for node in (n for n in stub.body if isinstance(n, ast.ClassDef)):
        actual = getattr(keedmd, node.name)
        names = {name for name in vars(actual) if not name.startswith("_")}
        assert names == {item.name for item in node.body if not item.name.startswith("_")}
        assert all(getattr(actual, name).__doc__.splitlines()[-1].endswith(".") for name in names)


def test_the_install_provides_the_command(run, fixtures):
    command = Path(sys.executable).with_name("keedmd")
    assert "lifted states" in run(command, "inspect", fixtures / "edmd.json").stdout
    assert "cannot read" in run(command, "inspect", "absent.json", status=2).stderr
