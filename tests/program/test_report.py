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


@pytest.mark.toolchains
def test_the_page_draws_in_a_browser(run, demo, report, here):
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []

    def drawn(page):
        words = [*flags, f"--user-data-dir={here}/profile", "--dump-dom", page.as_uri()]
        return run(shutil.which("chromium"), *words, timeout=120).stdout

    # The script counts its charts last, so the count shows that it ran to its end.
    assert 'data-charts="11"' in drawn(demo / "report.html")
    document = drawn(report)
    assert 'data-charts="3"' in document
    assert f">{html.escape(HOSTILE, quote=False)}</th>" in document
