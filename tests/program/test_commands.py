import json
import resource
import signal
import subprocess

import keedmd
import numpy as np
import pandas as pd
import pytest

COLUMNS = "--time time --episode episode --position theta --velocity theta_dot --input torque"
QUICK_FIT = ["fit", "logs.csv", *COLUMNS.split(), "--method", "dmdc"]
MPC = "horizon = 20\nQ = [300, 10]\nR = [0.1]\nu_min = [-8]\nu_max = [8]\n"


@pytest.fixture
def logs(cli, here):
    cli("simulate", "pendulum", "--episodes", "6", "--seed", "3", "-o", "logs.csv")
    (here / "mpc.toml").write_text(MPC)
    return here / "logs.csv"


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_the_demonstration_beats_the_nominal_model_and_dmdc(demo):
    models = json.loads((demo / "result.json").read_text())["models"]
    assert list(models) == [
        "nominal", "DMDc", "EDMD", "KEEDMD (paper)", "KEEDMD (default)", "KEEDMD (nonlinear)",
        "zero predictor",
    ]  # fmt: skip
    assert models["nominal"]["cost"] == pytest.approx(146106, rel=1e-3)
    assert models["EDMD"]["lifted"] == models["KEEDMD (paper)"]["lifted"] == 85
    assert models["KEEDMD (default)"]["cost"] < 0.1 * models["nominal"]["cost"]
    assert models["KEEDMD (default)"]["rmse_short"] < 0.7 * models["DMDc"]["rmse_short"]


def test_close_contenders_are_ranked_by_control(cli):
    """On these logs the candidate that predicts best costs twice what DMDc does."""
    models = json.loads(cli("demo", "--seed", "127", "--json").stdout)["models"]
    assert models["KEEDMD (default)"]["cost"] < models["DMDc"]["cost"]


def test_a_system_with_no_input_works_throughout(cli, here):
    assert "closed-loop" not in cli("demo", "analytic", "-o", ".").stdout
    assert (
        max(json.loads(cli("predict", "model.json", "test.csv", "--json").stdout)["rmse"].values())
        < 0.01
    )
    (here / "mpc.toml").write_text(MPC)
    assert "no inputs" in cli("control", "model.json", "--mpc", "mpc.toml", status=2).stderr


def test_predict_reports_the_error_of_the_rollouts_that_it_writes(cli, logs):
    fitted = cli(*QUICK_FIT, "-o", "model.json")
    assert all(word in fitted.stdout for word in ["Held-out", "DMDc", "nominal"])
    words = ["--horizon", "7", "--stride", "50", "--json", "-o", "out.csv"]
    result = json.loads(cli("predict", "model.json", logs, *words).stdout)
    assert (result["horizon"], result["windows"]) == (7, 24)
    rollouts = pd.read_csv("out.csv")
    assert list(rollouts) == ["episode", "start", "step", "theta", "theta_dot"]
    truth = pd.read_csv(logs).iloc[201 * rollouts.episode + rollouts.start + rollouts.step]
    for name, rmse in result["rmse"].items():
        assert rmse == pytest.approx(
            np.sqrt(np.mean((rollouts[name].values - truth[name].values) ** 2))
        )
    assert json.loads(cli("inspect", "model.json", "--json").stdout)["lifted"] == 2


def test_a_spreadsheets_file_gives_the_same_model(cli, logs, here):
    cli(*QUICK_FIT, "-o", "clean.json")
    text = logs.read_text().replace(",", ";").replace(".", ",").replace("theta", "THETA")
    logs.write_bytes(("Rig 4\n\n" + text).replace("\n", "\r\n").encode("utf-16"))
    cli(*QUICK_FIT, "-o", "saved.json")
    assert (here / "saved.json").read_text() == (here / "clean.json").read_text()


def test_flags_outrank_the_configuration(cli, logs, here):
    (here / "fit.toml").write_text('method = "edmd"\nhorizon = 7\ndt = 0.02\n')
    cli(*QUICK_FIT, "--config", "fit.toml", "--horizon", "9", "-o", "model.json")
    model = json.loads(cli("inspect", "model.json", "--json").stdout)
    assert (model["method"], model["horizon"], model["dt"]) == ("dmdc", 9, 0.02)


def test_control_answers_each_line_before_the_next_and_survives_bad_ones(program, fixtures, logs):
    words = [program, "control", fixtures / "keedmd.json", "--mpc", "mpc.toml"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as loop:

        def ask(line):
            print(line, file=loop.stdin, flush=True)
            u, status = loop.stdout.readline().strip().split(",")
            assert abs(float(u)) <= 8
            return float(u), status

        first = ask("0.01, 0\r")
        assert first[1] == "ok"
        for line in ["", "nan,0", "1", "1,2,3", "a,b", "1e999,0", "1e30,0", '"1', "1" * 3000000]:
            assert ask(line)[1] == "bad_measurement"
        assert ask("0.01,0") == (pytest.approx(first[0]), "ok")
        loop.stdin.close()
        assert loop.wait() == 0


def test_control_takes_row_k_of_the_reference_at_step_k(cli, fixtures, logs, here):
    def inputs(rows, steps):
        (here / "ref.csv").write_text("theta_dot,theta\n" + "".join(f"0,{r}\n" for r in rows))
        words = ["control", fixtures / "dmdc.json", "--mpc", "mpc.toml", "--reference", "ref.csv"]
        return [
            float(line.split(",")[0]) for line in cli(*words, input="0,0\n" * steps).stdout.split()
        ]

    ramp = [0.001 * k for k in range(10)]
    whole = inputs(ramp, 15)
    assert whole[4] == pytest.approx(inputs(ramp[4:], 1)[0])
    assert whole[14] == pytest.approx(inputs(ramp[-1:], 1)[0])
    assert whole[0] < whole[4] < whole[14]


def test_control_explains_a_bad_line_and_a_stray_reference_once(cli, fixtures, logs, here):
    words = ["control", fixtures / "dmdc.json", "--mpc", "mpc.toml", "--reference", "ref.csv"]
    (here / "ref.csv").write_text("theta,theta_dot\n0,0\n0.1,0\n")
    assert cli(*words, input="0,0\n").stderr == ""
    (here / "ref.csv").write_text("theta,theta_dot\n0,0\n45,0\n45,0\n")
    stray, bad = cli(*words, input="0,0\n0 0\n0 0\n").stderr.splitlines()
    assert "theta is outside" in stray
    assert "in the reference for step 1" in stray
    assert "At step 1" in bad
    assert "theta, theta_dot" in bad


def test_a_long_horizon_on_a_spurious_growing_mode_warns(cli, fixtures, here):
    stored = json.loads((fixtures / "dmdc.json").read_text())
    stored["A"] = (1.05 * np.array(stored["A"])).tolist()
    (here / "grows.json").write_text(json.dumps(stored))
    for model, horizon, warns in [
        ("grows.json", 150, True),
        ("grows.json", 50, False),
        (fixtures / "dmdc.json", 150, False),
    ]:
        (here / "mpc.toml").write_text(MPC.replace("horizon = 20", f"horizon = {horizon}"))
        for words in [["control"], ["export", "-o", "out"]]:
            done = cli(*words, model, "--mpc", "mpc.toml", input="")
            assert ("Fit with a horizon of 150" in done.stderr) == warns
    with pytest.warns(UserWarning, match="horizon of 150"):
        keedmd.Mpc(keedmd.Model.load("grows.json"), horizon=150, Q=[1, 1], R=[1])


def test_export_says_when_it_softens_a_bound(cli, fixtures, here):
    words = ["export", fixtures / "dmdc.json", "--mpc", "mpc.toml", "--float32", "-o", "out"]
    for more, says in [("", False), ("x_max = [1, inf]", True)]:
        (here / "mpc.toml").write_text(MPC + more)
        assert ("soft_weight is capped" in cli(*words).stderr) == says


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fitt", 'did you mean "fit"'),
        ("fit logs.csv --state theta", "--output is required"),
        ("fit logs.csv --state angle -o out", "the columns are episode, time, theta"),
        ("fit logs.csv --state theta theta_dot -o out", "with a comma"),
        ("fit logs.csv --state theta -o out", "the period is unknown"),
        ("fit logs.csv --state theta --dt 0.01 --method best -o out", "must be one of"),
        ("fit logs.csv --state theta --dt 0.01 --seed -1 -o out", "--seed"),
        ("fit logs.csv --state theta --dt 0.01 --horizon 99999 -o out", "horizon is 99999"),
        ("fit logs.csv --state theta --dt 0.01 --nominal mpc.toml -o out", "unknown key"),
        ("fit logs.csv --state theta --dt 0.01 -o nowhere/out", "cannot write nowhere/out"),
        ("fit logs.csv --state theta --dt 0.01 -o ./logs.csv", "also an input"),
        ("simulate rocket -o out", "the built-in ones are"),
        ("inspect logs.csv", "not a model file"),
        ("predict absent.json logs.csv -o out", "cannot read absent.json"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(cli, logs, here, words, message):
    before = logs.read_text()
    done = cli(*words.split(), status=2)
    assert message in done.stderr
    assert done.stdout == ""
    assert names_in(here) == ["logs.csv", "mpc.toml"]
    assert logs.read_text() == before


def test_a_full_disk_leaves_the_old_file(cli, logs, here):
    before = logs.read_text()
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50000, 50000))  # noqa: E731
    done = cli("simulate", "pendulum", "-o", logs, status=1, preexec_fn=limit)
    assert "cannot write" in done.stderr
    assert logs.read_text() == before
    assert names_in(here) == ["logs.csv", "mpc.toml"]


def test_ctrl_c_leaves_nothing(program, logs, here):
    words = [program, "fit", logs, *COLUMNS.split(), "-o", "model.json"]
    default = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(words, stderr=subprocess.PIPE, preexec_fn=default) as fit:
        fit.stderr.readline()
        fit.send_signal(signal.SIGINT)
        assert fit.wait() == -signal.SIGINT
    assert names_in(here) == ["logs.csv", "mpc.toml"]


def test_every_command_has_help_with_an_example(cli):
    for command in ["demo", "simulate", "fit", "predict", "control", "inspect", "report", "export"]:
        assert f"keedmd {command} " in cli(command, "--help").stdout.split("Example:")[1]


def test_the_demonstration_replaces_only_its_own_files(cli, here):
    (here / "model.json").write_text("mine")
    assert "would replace" in cli("demo", "analytic", "-o", ".", status=2).stderr
    assert (here / "model.json").read_text() == "mine"
    for _ in range(2):
        cli("demo", "analytic", "-o", "other")
