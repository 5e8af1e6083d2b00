"""The time of a fit on each field plant's log, and on one ten times as long."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import chosen, parser_for, publish, seeds_of, verdict
from loops.experiments import FromRest
from loops.field import CASES
from loops.plant import Plant
from loops.program import fit, write_logs

MOST_GROWTH = 3


def fit_seconds(program: Path, plant: Plant, factor: int, seed: int) -> float:
    assert isinstance(plant.experiment, FromRest)
    experiment = replace(plant.experiment, steps=factor * plant.experiment.steps)
    with tempfile.TemporaryDirectory() as scratch:
        rng = np.random.default_rng(seed)
        write_logs(replace(plant, experiment=experiment), Path(scratch, "logs.csv"), rng)
        return fit(program, plant, Path(scratch), ["--method", "auto"])


def main() -> None:
    parser = parser_for(__doc__, seeds=1)
    parser.add_argument("--plants")
    options = parser.parse_args()
    results = {}
    table: list[list[object]] = [
        ["plant", "fit, s", "target", "ten times the samples", "ratio", "target"]
    ]
    for name in chosen(options.plants, [n for n in CASES if n != "cautious_reactor"]):
        print(name, file=sys.stderr)
        plant = CASES[name].make()
        short, long = (
            max(fit_seconds(options.program, plant, factor, seed) for seed in seeds_of(options))
            for factor in (1, 10)
        )
        results[name] = {"seconds": short, "seconds_for_ten_times": long}
        growth = [long, long / short, verdict(long / short, MOST_GROWTH)]
        table.append([name, short, verdict(short, CASES[name].seconds), *growth])
    publish(results, table)


if __name__ == "__main__":
    main()
