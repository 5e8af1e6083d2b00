"""How the release fitted `models/`. No test fits them again: a later fit may choose otherwise."""

import sys
import tempfile
from pathlib import Path

from experiments import output_of

from . import plants

MECHANICAL = "--position theta --velocity theta_dot"
# The plant, the sensors' noise, the flags, and fit.toml.
FITS = {
    "lifted": (None, 0, MECHANICAL, "degree = 2\nrollout = true\nnetwork.width = 4"),
    "bilinear": (
        plants.Coupled,
        0.002,
        "--state a,b --method edmd --dynamics bilinear",
        "polynomial = 2\ninput_delays = 1\ndead_time = [0, 1]",
    ),
    "products": (
        plants.Swinging,
        0,
        f"{MECHANICAL} --angle theta --method edmd --dynamics nonlinear",
        "polynomial = 1",
    ),
    "encoder": (
        plants.Encoder,
        0.002,
        "--position theta --angle theta --method edmd --dynamics nonlinear",
        "polynomial = 1\nhidden_states = 1",
    ),
    "linear_encoder": (
        plants.Encoder,
        0.02,
        "--position theta --method auto --dynamics linear",
        "hidden_states = 1",
    ),
    "borrowed": (
        plants.Sticky,
        0,
        "--state y --dynamics nonlinear",
        "hidden_states = 0\ndead_time = [0]\ndegree = 3\n[network]\nwidth = 8\nhidden_layers = 2",
    ),
    "filtered": (
        plants.Saturating,
        0.002,
        "--state y --method edmd --dynamics nonlinear",
        "polynomial = 2\nhidden_states = 0",
    ),
    "process": (
        plants.Process,
        0.01,
        "--state a,b --disturbance load --method auto",
        "dead_time = [0, 4, 2]",
    ),
}


def fit(program, name, folder):
    plant, sensor_noise, flags, toml = FITS[name]
    log = folder / "log.csv"
    if plant:
        plants.write_log(plant, log, 2000, sensor_noise)
    else:
        output_of(program, "simulate", "pendulum", "--episodes", 10, "-o", log)
        flags += " --episode episode --reference theta_ref,theta_dot_ref"
    (folder / "fit.toml").write_text(toml)
    flags += f" --time time --input {','.join((plant or plants.Upright).inputs)} --horizon 12"
    model = Path(__file__).parent / "models" / f"{name}.json"
    output_of(program, "fit", log, *flags.split(), "--config", folder / "fit.toml", "-o", model)


if __name__ == "__main__":
    for model_name in FITS:
        with tempfile.TemporaryDirectory() as scratch:
            fit(sys.argv[1], model_name, Path(scratch))
