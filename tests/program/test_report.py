import html
import json
import os
import re
import shutil

import numpy as np
import pytest

HOSTILE = "</script><img src=x onerror=document.body.remove()><!--@SCRIPT@"


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page, re.DOTALL)[1])


@pytest.fixture
def report(cli, here):
    """Of a long log, with a column name that is out to break the page."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=30000)
    x = np.convolve(np.append(0, u), 0.9 ** np.arange(300))[: len(u)]
    np.savetxt("log.csv", np.c_[x, u], delimiter=",", header=f"{HOSTILE},u", comments="")
    cli(
        "fit",
        "log.csv",
        "--state",
        HOSTILE,
        "--input",
        "u",
        "--dt",
        "0.1",
        "--method",
        "dmdc",
        "-o",
        "m.json",
    )
    cli("report", "m.json", "log.csv", "--horizon", "400", "-o", "report.html")
    return here / "report.html"


def test_the_figures_are_those_of_predict(cli, demo):
    page = (demo / "report.html").read_text()
    predicted = json.loads(cli("predict", demo / "model.json", demo / "test.csv", "--json").stdout)
    own, linear = data_of(page)["curves"][:2]
    assert own["rmse"] == pytest.approx(list(predicted["rmse"].values()))
    assert f"is {100 * (1 - own['overall'] / linear['overall']):.0f} % lower" in page
    assert not re.search(r"(src|href)=\"(?!data:)", page)


def test_long_logs_are_thinned_and_names_escaped(report):
    page = report.read_text()
    assert "no better than a linear one" in page
    assert "<img" not in page
    assert data_of(page)["columns"] == [HOSTILE]
    assert len(data_of(page)["traces"][0]["time"]) < 1300


def test_the_free_run_is_that_of_predict_and_the_held_out_figure_that_of_inspect(cli, demo):
    page = data_of((demo / "report.html").read_text())
    words = ["predict", demo / "model.json", demo / "test.csv", "--free-run", "--json"]
    predicted = json.loads(cli(*words).stdout)["rmse"]
    assert page["free_run"]["curves"][0]["rmse"] == pytest.approx(list(predicted.values()))
    assert page["free_run"]["unstable"]
    inspected = json.loads(cli("inspect", demo / "model.json", "--json").stdout)
    assert page["summary"]["held_out"] == inspected["held_out"]


def test_the_residuals_show_an_effect_that_the_model_lacks(cli, here):
    rng = np.random.default_rng(0)
    u, noise = rng.normal(size=(2, 8000))
    for name, late in [("known", 0), ("late", 0.5)]:
        drive = np.roll(u, 1) + late * np.roll(u, 7) + 0.5 * noise
        x = np.convolve(drive, 0.8 ** np.arange(200))[: len(u)]
        np.savetxt(f"{name}.csv", np.c_[x, u], delimiter=",", header="x,u", comments="")
    flags = ["--state", "x", "--input", "u", "--dt", "1", "--method", "dmdc"]
    cli("fit", "known.csv", *flags, "-o", "m.json")

    def correlations(name):
        (residual,) = data_of(cli("report", "m.json", f"{name}.csv", "-o", "-").stdout)["residuals"]
        return residual["rms"], *residual["correlations"]

    rms, own, cross = correlations("known")
    assert rms == pytest.approx(0.5, rel=0.03)
    for correlation in [own, cross]:
        assert correlation["band"] == pytest.approx(2.576 / np.sqrt(8000), rel=0.02)
        assert np.mean(np.abs(correlation["values"]) > correlation["band"]) < 0.1
    # The residual is now 0.5 u(k - 7) and noise of the same size.
    _, _, cross = correlations("late")
    assert np.argmax(cross["values"]) + cross["first_lag"] == 7
    assert max(cross["values"]) == pytest.approx(np.sqrt(0.5), abs=0.02)


@pytest.mark.toolchains
def test_a_rehearsal_draws_in_a_browser(cli, drawn, here):
    cli("simulate", "pendulum", "--episodes", "10", "-o", "logs.csv")
    flags = "--time time --episode episode --position theta --velocity theta_dot --input torque"
    cli("fit", "logs.csv", *flags.split(), "--method", "dmdc", "-o", "m.json")
    (here / "mpc.toml").write_text(cli("inspect", "m.json", "--mpc-template").stdout)
    cli("report", "m.json", "logs.csv", "--mpc", "mpc.toml", "-o", "report.html")
    document = drawn(here / "report.html")
    assert "data-charts=" in document
    assert re.search("Rehearsal: (good|poor)</h2>", document)
    assert 'aria-label="torque in closed loop"' in document


@pytest.fixture
def drawn(run, here):
    """The document as a browser leaves it."""
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []

    def drawn(page):
        words = [*flags, f"--user-data-dir={here}/profile", "--dump-dom", page.as_uri()]
        return run(shutil.which("chromium"), *words, timeout=120).stdout

    return drawn


@pytest.mark.toolchains
def test_the_page_draws_in_a_browser(drawn, demo, report):
    # The script counts its charts last, so the count shows that it ran to its end.
    assert 'data-charts="17"' in drawn(demo / "report.html")
    document = drawn(report)
    assert 'data-charts="4"' in document
    assert f">{html.escape(HOSTILE, quote=False)}</th>" in document
