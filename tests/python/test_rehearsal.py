import keedmd
import matplotlib as mpl
import numpy as np
import pytest


def test_a_rehearsal_forecasts_the_true_closed_loop(here):
    system = keedmd.System("pendulum")
    logs = system.simulate(episodes=10)
    model = keedmd.fit(logs, dynamics="nonlinear", mpc=system.controller)
    reference = system.reference_from([1.0, 0])
    result = keedmd.rehearse(model, logs, mpc=system.controller, reference=reference)
    assert result.verdict == "good"
    assert "Verdict: good" in str(result)
    true = system.track(reference, keedmd.Mpc(model, **system.controller))
    assert result.stand_ins[0].cost == pytest.approx(true["cost"], rel=0.02)

    mpl.use("Agg")
    panels = keedmd.plot.rehearsal(result).axes
    assert [ax.get_ylabel() for ax in panels] == ["theta", "theta_dot", "torque"]
    assert np.array_equal(panels[0].lines[0].get_ydata(), result.stand_ins[0].states[:, 0])

    (here / "mpc.toml").write_text(keedmd.mpc_template(model))
    assert keedmd.Mpc.from_file(model, "mpc.toml").step([0.1, 0])[0] < 0
    starter = system.controller
    keedmd.write_report(model, logs, file="report.html", mpc=starter, reference=reference)
    assert '"verdict": "good"' in (here / "report.html").read_text()
    with pytest.raises(ValueError, match="start"):
        keedmd.rehearse(model, logs, mpc=starter, start=[1, 2, 3])


def test_the_controller_watches_and_corrects_a_worn_plant():
    system = keedmd.System("pendulum")
    model = keedmd.fit(system.simulate(episodes=10), dynamics="nonlinear")
    mpc = keedmd.Mpc(model, **system.controller, adapt=True)
    mpc.set_initial_input([0])
    x, alarms = np.zeros(2), 0
    for k in range(600):
        x = system.step(x, 0.7 * mpc.step(x, [0.6 * np.sin(0.03 * k), 0]))
        alarms += mpc.monitor["error_lasts"]
    assert alarms > 0
    assert mpc.correction["gain"] == pytest.approx([0.7], abs=0.03)
    adapted = mpc.adapted_model().simulate([0.2, 0], [[5]])[0]
    assert adapted == pytest.approx(system.step([0.2, 0], [3.5]), abs=2e-3)
