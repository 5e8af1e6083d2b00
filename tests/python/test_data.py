"""Arrays and labelled tables become the Logs that a file of the same numbers would."""

import copy
import pickle

import keedmd
import numpy as np
import pandas as pd
import pytest
from keedmd._data import as_logs

FIT = {"method": "dmdc", "horizon": 3}
RANDOM = np.random.default_rng(0)
U, D = RANDOM.normal(size=(2, 300))
X = np.zeros(300)
for k in range(299):
    X[k + 1] = 0.8 * X[k] + 0.5 * U[k] - 0.3 * D[k]
FRAME = pd.DataFrame({"t": np.arange(300) / 10, "load": D, "x": X, "u": U})
ROLES = {"state": "x", "input": "u", "disturbance": "load"}


@pytest.fixture(scope="module")
def model():
    return keedmd.fit(FRAME, time="t", **ROLES, **FIT)


def assert_same(a, b):
    for field in ("times", "states", "inputs", "disturbances", "references"):
        for first, second in zip(getattr(a, field), getattr(b, field), strict=True):
            np.testing.assert_array_equal(first, second)


def test_disturbances_come_from_every_form_of_data(model):
    assert model.columns["disturbance"] == ["load"]
    for data, inputs in [
        (FRAME, None),
        (FRAME.to_dict("list"), None),
        (FRAME.to_records(), None),
        (FRAME[["t", "x"]], FRAME[["load", "u"]]),
        (FRAME[["t", "x", "load"]], FRAME["u"].sample(frac=1, random_state=0)),
        (np.c_[X, U, D], None),
        (np.c_[X, D], U),
        (X, np.c_[U, D][:-1]),
    ]:
        assert keedmd.predict(model, data, inputs).rmse.max() < 1e-9


def test_a_table_and_its_file_give_the_same_logs(here):
    frame = FRAME.assign(run=np.where(np.arange(300) % 150 == 0, FRAME.index.astype(str), None))
    frame.loc[frame.index % 3 > 0, "load"] = np.nan
    frame["t"] = 1_700_000_000_000_000_001 + 100_000_000 * np.arange(300)
    frame.to_csv("log.csv")
    roles = {**ROLES, "time": "t", "episode": "run"}
    logs = keedmd.read_logs("log.csv", **roles)
    assert len(logs) == 2
    assert_same(as_logs(frame, None, roles), logs)
    dates = pd.to_datetime(frame["t"], utc=True).dt.tz_convert("+01:00")
    assert_same(as_logs(frame.assign(t=dates), None, roles), logs)
    for twin in (pickle.loads(pickle.dumps(logs)), copy.copy(logs), copy.deepcopy(logs)):
        assert_same(twin, logs)
        assert (twin.columns, twin.notes) == (logs.columns, logs.notes)


def test_masked_values_are_missing():
    spoilt = np.c_[X, U, D]
    spoilt[[40, 90], [0, 1]] = -9999
    masked = np.ma.masked_equal(spoilt, -9999)
    for data in (masked, [masked, masked], list(masked), np.ma.stack([masked, masked])):
        logs = as_logs(data, None, ROLES)
        assert np.flatnonzero(np.isnan(logs.states[0])).tolist() == [40]
        assert np.flatnonzero(np.isnan(logs.inputs[0])).tolist() == [90]
    assert np.isnan(as_logs(X, masked[:, 1].astype(int), {}).inputs[0][90])


def test_labelled_data_are_matched_by_name(model):
    states, inputs = FRAME[["x", "t"]], FRAME[["u", "load"]]
    logs = as_logs([states, states[["t", "x"]]], [inputs, inputs[["load", "u"]]], {})
    np.testing.assert_array_equal(*logs.states)
    np.testing.assert_array_equal(*logs.inputs)
    for wrong in (FRAME[["u"]].rename(columns={"u": "force"}), FRAME["load"]):
        with pytest.raises(ValueError, match="no column 'u'"):
            keedmd.predict(model, FRAME.drop(columns="u"), wrong)
    with pytest.raises(ValueError, match="no column 'x'"):
        keedmd.predict(model, FRAME["u"], np.c_[U, D])


def test_tables_and_files_are_renamed_and_joined(here, model):
    other = FRAME.rename(columns={"x": "u", "u": "force", "t": "time"})
    other.to_csv("other.csv")
    for data in (other, "other.csv"):
        rename = {"x": "u", "u": "force", "t": "time"}
        assert keedmd.predict(model, data, rename=rename).rmse.max() < 1e-9

    twice = pd.DataFrame({"t": np.arange(600) / 20, "u": np.repeat(U, 2) + np.tile([1, -1], 300)})
    parts = [FRAME.drop(columns="u"), twice]
    assert keedmd.predict(model, parts, join=True).rmse.max() < 1e-9
    joined = keedmd.fit(parts, join=True, time="t", **ROLES, **FIT)
    np.testing.assert_allclose(joined.A, model.A, atol=1e-9)
