"""A stored model of format 2 opens whole, and still describes the plant that it was fitted to."""

import json

import keedmd
import numpy as np
import pandas as pd
import pytest


def heater(steps, seed):
    """The power reaches a hidden element five samples late, and the flow carries heat away."""
    rng = np.random.default_rng(seed)
    power = np.repeat(rng.uniform(0, 2, steps // 8), 8)
    flow = np.repeat(rng.uniform(0.5, 1.5, steps // 20), 20)
    outlet, element = np.ones(steps), 1.0
    for k in range(steps - 1):
        outlet[k + 1] = outlet[k] + 0.1 * (element - flow[k] * outlet[k])
        element += 0.3 * (power[max(k - 5, 0)] - element)
    return pd.DataFrame({"outlet": outlet, "power": power, "flow": flow})


@pytest.fixture
def stored(fixtures):
    return fixtures.parent / "v2" / "heater.json"


def test_saving_it_again_loses_nothing(stored, here):
    keedmd.Model.load(stored).save("again.json")
    before, after = json.loads(stored.read_text()), json.loads((here / "again.json").read_text())
    del before["version"]
    assert before["nonlinear"]["factors"]
    assert {key: after[key] for key in before} == before


def test_it_simulates_new_logs_of_its_plant(stored):
    model = keedmd.Model.load(stored)
    assert (model.dynamics, model.disturbances) == ("nonlinear", ["flow"])
    assert model.dead_time == [6, 0]  # Passing through the element takes one more sample.
    assert keedmd.predict(model, heater(400, seed=1), free_run=True).rmse[0] < 1e-4
