import keedmd
import matplotlib as mpl
import numpy as np
import pytest
import tomllib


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

    starter = tomllib.loads(keedmd.mpc_template(model))
    keedmd.write_report(model, logs, file="report.html", mpc=starter)
    assert '"verdict": "good"' in (here / "report.html").read_text()
    with pytest.raises(ValueError, match="start"):
        keedmd.rehearse(model, logs, mpc=starter, start=[1, 2, 3])
