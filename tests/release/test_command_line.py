"""Every flag and every key of fit.toml that release 0.1 had is still taken, and still acts."""

import json

import pytest

COLUMNS = "--position theta --velocity theta_dot --input torque --time time --episode episode"
NOMINAL = """
A = [[0, 1], [9.81, -0.1]]
B = [0, 1]
K = [-25.81, -7.9]
x_equilibrium = [0, 0]
u_equilibrium = [0]
"""
EVERY_KEY = f"""
dt = 0.02
horizon = 8
method = "keedmd"
recipe = "default"
dynamics = "bilinear"
seed = 3
threads = 1
output_delays = 1
input_delays = 2
degree = 2
max_power = 2
polynomial = 2
radial = 3
budget = 30
box = [3, 8]
regression = "least_squares"
ridge = 1e-4
rollout = false
smooth = false
despike = false
[network]
hidden_layers = 1
width = 4
steps = 20
batch = 16
rate = 0.01
penalty = 1
jacobian_penalty = 5
[nominal]
{NOMINAL}"""


@pytest.fixture
def keedmd(cli, here):
    def command(line):
        return cli(*line.split()).stdout

    command("simulate pendulum --episodes 6 --seed 1 --noise 1e-5,1e-5 -o log.csv")
    return command


def test_the_keys_of_a_fit(keedmd, here):
    (here / "fit.toml").write_text(EVERY_KEY)
    keedmd(f"fit log.csv {COLUMNS} --config fit.toml --output model.json")
    model = json.loads(keedmd("inspect model.json --json"))
    keys = ["dt", "horizon", "dynamics", "seed", "output_delays", "input_delays"]
    assert [model[key] for key in keys] == [0.02, 8, "bilinear", 3, 1, 2]
    assert model["nominal"]["K"] == [[-25.81, -7.9]]
    assert "3 Gaussians" in model["description"]


@pytest.mark.parametrize("method", ["keedmd --recipe paper", "edmd", "dmdc", "auto"])
def test_the_flags_of_a_fit(keedmd, here, method):
    (here / "nominal.toml").write_text(NOMINAL)
    regression = "elastic_net" if "paper" in method else "least_squares"
    (here / "fit.toml").write_text(f'regression = "{regression}"\nnetwork.steps = 20\n')
    keedmd(
        f"fit log.csv {COLUMNS} --time-unit s --reference theta_ref,theta_dot_ref --angle theta "
        f"--nominal nominal.toml --method {method} --dynamics linear --dt 0.02 --horizon 5 "
        "--seed 2 --threads 1 --config fit.toml -o model.json"
    )
    model = json.loads(keedmd("inspect model.json --json"))
    assert [model[key] for key in ["dt", "horizon", "dynamics", "seed"]] == [0.02, 5, "linear", 2]
    assert model["columns"]["angle"] == ["theta"]
    assert json.loads(keedmd("predict model.json log.csv --json"))["rmse"]["theta"] < 0.05


def test_the_other_commands(keedmd, here):
    assert keedmd("--version").startswith("keedmd ")
    assert json.loads(keedmd("demo analytic --seed 1 --json -o demo"))
    written = "logs.csv test.csv nominal.toml model.json report.html"
    assert set(written.split()) <= {file.name for file in (here / "demo").iterdir()}
    columns = "--state theta,theta_dot --input 5 --episode 1"
    keedmd(f"fit log.csv {columns} --dt 0.01 --method dmdc -o model.json")
    keedmd("report model.json log.csv --horizon 7 -o report.html")
    assert "theta_dot" in (here / "report.html").read_text()
    assert "theta_dot" in keedmd("inspect model.json")
