import copy
import pickle

import keedmd
import numpy as np
import pytest

WAYS = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]
SETTINGS = {
    "horizon": 12,
    "Q": [300, 10],
    "R": 0.1,
    "u_min": [-9],
    "u_max": [9],
    "offset_free": True,
    "outputs": [{"terms": {"theta": 1}, "max": 0.7}],
}


@pytest.fixture(scope="module", params=["keedmd", "bilinear", "nonlinear"])
def model(request, fixtures):
    if request.param != "nonlinear":
        return keedmd.Model.load(fixtures / f"{request.param}.json")
    logs = keedmd.System("pendulum").simulate(4)
    columns = {"position": "theta", "input": "torque", "dt": 0.01, "horizon": 5}
    angles = [x[:, :1] for x in logs.states]
    return keedmd.fit(angles, logs.inputs, **columns, dynamics="nonlinear", dead_time=[1])


def drive(mpc, model, x, steps):
    """The plant under a load, with one measurement lost. Gives its last state, and the answers."""
    plant, answers = keedmd.System("pendulum"), []
    measured = 2 if model.columns["velocity"] else 1
    for k in range(steps):
        if k % 2:
            mpc.prepare([0.2, 0])
        u = mpc.step(x[:measured] * (np.nan if k == 1 else 1), [0.2, 0])
        answers.append((u[0], mpc.status, mpc.iterations))
        x = plant.step(x, u + 1)
    return x, answers


@pytest.mark.filterwarnings("ignore::keedmd.FitWarning")
@pytest.mark.parametrize("duplicate", WAYS)
@pytest.mark.parametrize("adapt", [False, True])
def test_a_controller_carries_on_exactly(model, duplicate, adapt):
    mpc = keedmd.Mpc(model, **SETTINGS, adapt=adapt)
    x, _ = drive(mpc, model, np.array([0.6, 0]), 10)
    mpc.set_rate_bounds([-2], [2])  # Which had no rows in the problem.
    mpc.set_input_bounds([-7], [8])
    x, _ = drive(mpc, model, x, 10)
    twin = duplicate(mpc)
    assert twin.status == mpc.status
    np.testing.assert_array_equal(twin.plan()[0], mpc.plan()[0])
    _, expected = drive(mpc, model, x, 20)
    del mpc
    assert drive(twin, model, x, 20)[1] == expected
    assert drive(keedmd.Mpc(model, **SETTINGS, adapt=adapt), model, x, 20)[1] != expected


def test_the_state_of_another_controller_is_refused(fixtures):
    model = keedmd.Model.load(fixtures / "dmdc.json")
    version, _, settings, state = keedmd.Mpc(model, **SETTINGS).__getstate__()
    for wrong in [("0.0", model, settings, state), (version, model, {"Q": [1, 1], "R": 1}, state)]:
        with pytest.raises(ValueError, match="keedmd"):
            keedmd.Mpc.__new__(keedmd.Mpc).__setstate__(wrong)


@pytest.mark.parametrize("duplicate", WAYS)
@pytest.mark.parametrize("name", keedmd.system_names())
def test_a_system_and_a_planner(duplicate, name):
    system = keedmd.System(name)
    np.testing.assert_array_equal(duplicate(system).simulate(1).states, system.simulate(1).states)
    planner = keedmd.Planner(keedmd.Model.linear(0.1, A=[[0]], B=[[1]]), horizon=3, Q=5, R=1)
    np.testing.assert_array_equal(duplicate(planner).plan([1])[1], planner.plan([1])[1])
