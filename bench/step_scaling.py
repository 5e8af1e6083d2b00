"""Times the control step on a chain of masses as it grows, beside HPIPM and an earlier release."""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

from common import ROOT, RefusedError, chosen, positive, publish
from scaling import hpipm_tuning
from scaling.cart_pole import cart_pole_table
from scaling.chain import Cell, write_cell
from scaling.drivers import Loop, Timing, hpipm_driver, keedmd_driver, loops_of, timing_of
from scaling.hpipm_tuning import Settings, agrees, exact_loop, tuned
from scaling.report import Results, tables

ROUNDS = 3  # At least.
CELL_SECONDS = 0.5
TURN_SECONDS = 0.03
SLOW_SECONDS = 2  # A solver whose turn takes longer has only one.
TUNINGS = ROOT / "build/peers/hpipm_settings"
Tunings = dict[Cell, dict[str, Settings]]


def numbers(allowed: range) -> Callable[[str], list[int]]:
    def whole_numbers(text: str) -> list[int]:
        values = sorted({int(word) for word in text.split(",")})
        if not all(value in allowed for value in values):
            raise argparse.ArgumentTypeError(
                f"each must be one of {allowed[0]}, {allowed[1]}, ... {allowed[-1]}"
            )
        return values

    return whole_numbers


def options_given() -> argparse.Namespace:
    parser = argparse.ArgumentParser("bench/run scaling", description=__doc__, allow_abbrev=False)
    add, place = parser.add_argument, "a checkout with its build/, or an installed prefix"
    peer = "of the static HPIPM and BLASFEO; given several builds, a cell takes the quickest"
    add("--hpipm", type=Path, action="append", default=[], metavar="PREFIX", help=peer)
    add("--release", type=Path, metavar="KEEDMD", help=place)
    add("--build", type=Path, metavar="KEEDMD", default=ROOT, help="likewise, in place of this one")
    add("--states", type=numbers(range(4, 65, 2)), default="4,12,24")
    add("--horizons", type=numbers(range(2, 1001)), default="20,50,100,200")
    add("--models", help="linear,nonlinear")
    add("--bounds", help="inputs,all")
    add("--limit", type=positive, default=20, metavar="SECONDS", help="for one closed loop")
    add("--retune", action="store_true", help="search again for HPIPM's settings")
    add("--keep", type=Path, metavar="FOLDER", help="for the models and their settings")
    add("--json", action="store_true")
    return parser.parse_args()


class Tuner:
    """HPIPM's best settings. They are kept for as long as the peer and the cell stay the same."""

    def __init__(self, driver: Path, afresh: bool) -> None:
        self.driver, self.afresh = driver, afresh
        self.found: Tunings = {}

    def settings(self, cell: Cell, numbers: Path) -> dict[str, Settings]:
        sources = [self.driver, numbers, Path(hpipm_tuning.__file__)]
        digest = hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()
        kept = TUNINGS / f"{cell.name}_{digest[:12]}.json"
        if self.afresh or not kept.exists():
            shorter = [found for other, found in self.found.items() if other[:3] == cell[:3]]
            best = tuned(self.driver, numbers, shorter[-1]["mean"] if shorter else Settings())
            TUNINGS.mkdir(parents=True, exist_ok=True)
            kept.write_text(json.dumps(best))
        self.found[cell] = {aim: Settings(*s) for aim, s in json.loads(kept.read_text()).items()}
        return self.found[cell]


def in_turns(commands: dict[str, list[object]], limit: int) -> dict[str, Timing | str]:
    """A machine's speed may drift, so the solvers take turns."""
    loops: dict[str, list[Loop]] = defaultdict(list)
    stopped: dict[str, Timing | str] = {}
    playing, rounds, start = dict(commands), 0, time.perf_counter()
    while playing and (rounds < ROUNDS or time.perf_counter() - start < CELL_SECONDS):
        rounds += 1
        for solver, command in list(playing.items()):
            turn = time.perf_counter()
            try:
                for loop in loops_of(command, limit):
                    if loop["kind"] == "plain":
                        loops[solver].append(loop)
                    elif solver == "keedmd":
                        loops["prepared"].append(loop)
            except subprocess.TimeoutExpired:
                stopped[solver] = f"over {limit} s"
            except RefusedError as error:
                print(f"{solver} failed: {error}", file=sys.stderr)
                stopped[solver] = "failed"
            if solver in stopped or time.perf_counter() - turn > SLOW_SECONDS:
                del playing[solver]
    return stopped | {solver: timing_of(found) for solver, found in loops.items()}


def at_its_best(runs: list[Timing | str], exact: Timing) -> Timing | str:
    """The run with the quickest mean step, but with the quickest worst step of any."""
    sound = [run for run in runs if isinstance(run, Timing) and agrees(run, exact)]
    if not sound:
        return runs[0] if isinstance(runs[0], str) else "failed"
    worst = min(run.worst_us for run in sound)
    return min(sound, key=lambda run: run.mean_us)._replace(worst_us=worst)


def measure(
    options: argparse.Namespace, folder: Path, drivers: dict[str, Path]
) -> tuple[Results, Tunings]:
    models = chosen(options.models, ["linear", "nonlinear"])
    bounds = chosen(options.bounds, ["inputs", "all"])
    peers = [hpipm_driver(p, folder / f"hpipm{i}") for i, p in enumerate(options.hpipm)]
    tuner = Tuner(peers[0], options.retune) if peers else None
    kept = options.keep or folder
    kept.mkdir(parents=True, exist_ok=True)
    # Cores of a shared machine differ in speed, so all solvers run on one.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    results: Results = {}
    for cell in map(Cell._make, product(models, bounds, options.states, options.horizons)):
        print(cell.name, file=sys.stderr)
        files = write_cell(cell, kept)
        commands: dict[str, list[object]] = {
            name: [driver, files.numbers, TURN_SECONDS, files.model, files.settings]
            for name, driver in drivers.items()
        }
        settings = tuner.settings(cell, files.numbers).values() if tuner else []
        rivals: dict[str, list[object]] = {
            f"{peer.name} with {best}": [peer, files.numbers, TURN_SECONDS, *best]
            for peer, best in product(peers, settings)
        }
        row = results[cell] = in_turns(commands | rivals, options.limit)
        if rivals:
            row["exact"] = exact = exact_loop(peers[0], files.numbers)
            row["hpipm"] = at_its_best([row.pop(name) for name in rivals], exact)
    return results, tuner.found if tuner else {}


def main() -> None:
    options = options_given()
    with tempfile.TemporaryDirectory() as folder:
        places = {"keedmd": options.build, "release": options.release}
        drivers = {n: keedmd_driver(p.resolve(), Path(folder, n)) for n, p in places.items() if p}
        results, settings = measure(options, Path(folder), drivers)
        cart_pole = cart_pole_table(drivers)

    cells: dict[str, dict[str, Any]] = {
        cell.name: {name: t._asdict() if isinstance(t, Timing) else t for name, t in row.items()}
        for cell, row in results.items()
    }
    tuning: list[list[object]] = [["HPIPM's settings", "for", *Settings._fields]]
    for cell, best in settings.items():
        cells[cell.name]["hpipm_settings"] = {aim: s._asdict() for aim, s in best.items()}
        tuning += [[cell.name, aim, *s] for aim, s in best.items()]
    notes = (
        ["HPIPM's mean and its worst each come from the settings that suit them."]
        if settings
        else []
    )
    if not options.hpipm:
        notes.append("There is no HPIPM to compare with. Give --hpipm PREFIX.")
    if not options.release:
        notes.append("There is no release to compare with. Give --release and its checkout.")
    if not any("prepared" in row for row in results.values()):
        notes.append("This keedmd has no prepare().")
    notes.append("`bench/run cortex` counts on a Cortex-M4F, and `bench/run control` runs DAQP.")
    shown = [*([tuning] if settings else []), cart_pole, *tables(results)]
    publish(
        {"cells": cells, "cart_pole": cart_pole, "targets": shown[-1]},
        *shown,
        [[note] for note in notes],
    )


if __name__ == "__main__":
    main()
