"""Hidden states, dead time and feedthrough, as the fronts show them."""

import json

import keedmd
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import control


@pytest.fixture(scope="module")
def process():
    """Two lags in series, a flow that acts 12 samples late, and a bypass that acts at once."""
    rng = np.random.default_rng(0)
    flow, bypass = np.repeat(rng.normal(size=(2, 400)), 4, axis=1)
    drive = np.append(np.zeros(12), flow[:-12]) + 0.3 * bypass
    level = lfilter([0, 0.05], np.poly([0.9, 0.6]), drive) + 0.5 * bypass
    level += 1e-3 * rng.normal(size=len(level))
    frame = pd.DataFrame({"tank.level": level, "flow": flow, "bypass": bypass})
    model = keedmd.fit(
        frame, input=["flow", "bypass"], dt=1, method="auto", dynamics="linear",
        dead_time={"bypass": 0, "flow": 12}, hidden_states=2,
    )  # fmt: skip
    return frame, model


def test_a_free_run(process, cli, here):
    frame, model = process
    assert (model.dynamics, model.dead_time, model.disturbances) == ("linear", [12, 0], [])
    run = keedmd.predict(model, frame, free_run=True, skip=30, keep_rollouts=True)
    assert (run.windows, run.horizon, run.rollouts[0].start) == (1, 1570, 29)
    assert run.rmse[0] < 0.01
    with pytest.raises(ValueError, match="add free_run"):
        keedmd.predict(model, frame, skip=30)


def test_inspect_shows_the_structure(process, cli, here):
    process[1].save("model.json")
    described = json.loads(cli("inspect", "model.json", "--json").stdout)
    assert (described["hidden_states"], described["dead_time"]) == (2, [12, 0])
    np.testing.assert_allclose(described["feedthrough"], [[0, 0.5]], atol=0.01)
    text = cli("inspect", "model.json").stdout
    for words in ["2 hidden state", "dead time 12 samples or 12 s", "feedthrough of bypass"]:
        assert words in text


def test_the_state_space_has_the_plants_response_and_names(process):
    system = process[1].to_control()
    assert (system.input_labels, system.output_labels) == (["flow", "bypass"], ["tank_level"])
    np.testing.assert_allclose(system.dcgain(), [[1.25, 0.875]], atol=0.01)
    pulse = np.eye(1, 40)[0]
    lags = lfilter([0, 0.05], np.poly([0.9, 0.6]), pulse)
    for j, expected in enumerate([np.append(np.zeros(12), lags[:-12]), 0.3 * lags + 0.5 * pulse]):
        response = control.forced_response(system, None, np.outer(np.eye(2)[j], pulse))
        np.testing.assert_allclose(response.outputs[0], expected, atol=0.005)


def test_nonlinear_dynamics(here):
    logs = keedmd.System("pendulum").simulate(6)
    model = keedmd.fit(logs, dynamics="nonlinear", horizon=10)
    assert model.dynamics == "nonlinear"
    with pytest.raises(ValueError, match="only a linear model"):
        model.to_control()
    keedmd.write_report(model, logs, file="report.html")
    assert "better than a linear one" in (here / "report.html").read_text()
