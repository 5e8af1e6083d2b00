"""Prediction error and fit time beside pykoop and PyKoopman, on the same episodes."""

import json
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import keedmd
import numpy as np
from common import Array, execute, publish

Episodes = list[tuple[Array, Array]]


@dataclass
class Case:
    name: str
    training: Episodes
    test: Episodes
    horizon: int
    scored: int  # The RMSE is over this many leading columns.
    delays: list[int]  # For the peers to try.
    options: dict[str, Any]


def episodes_of(logs: keedmd.Logs) -> Episodes:
    return list(zip(logs.states, logs.inputs, strict=True))


def evenly(logs: keedmd.Logs, dt: float) -> Episodes:
    """States are interpolated, and inputs averaged over each period."""
    episodes = []
    for t, x, u in zip(logs.times, logs.states, logs.inputs, strict=True):
        grid = np.arange(t[0], t[-1], dt)
        areas = np.vstack([0 * u[0], np.cumsum(u[:-1] * np.diff(t)[:, None], axis=0)])
        states, areas = (np.column_stack([np.interp(grid, t, c) for c in a.T]) for a in (x, areas))
        episodes.append((states[:-1], np.diff(areas, axis=0) / dt))
    return episodes


def cases(data: str) -> Iterator[Case]:
    system = keedmd.System("cart-pole")
    mechanical = {"position": [0, 1], "velocity": [2, 3]}
    training, test = (episodes_of(system.simulate(seed=seed)) for seed in (0, 1000))
    yield Case("cart-pole, 0.4 s", training, test, 40, 4, [0, 1], {"dt": 0.01, **mechanical})
    if not data:
        print("No --data was given, so the real logs are left out.", file=sys.stderr)
        return
    training, test = (
        episodes_of(keedmd.read_logs(f"{data}/unbalanced_disk/{part}.csv", state="th", input="u"))
        for part in ("train", "test")
    )
    yield Case(
        "unbalanced disk, 1 s", training, test, 40, 1, [1, 2, 3, 4], {"dt": 0.025, "position": 0}
    )
    columns = ["pos_meas1", "pos_meas2", "vel_meas1", "vel_meas2"]
    training, test = (
        evenly(
            keedmd.read_logs(
                sorted(Path(data, "double_pendulum", part).iterdir()),
                state=columns, input=["tau_con1", "tau_con2"], time="time",
            ),
            0.02,
        )
        for part in ("train", "test")
    )  # fmt: skip
    yield Case(
        "double pendulum, 0.5 s", training, test, 25, 2, [0, 1, 2, 3], {"dt": 0.02, **mechanical}
    )


def ours(case: Case, method: str) -> dict[str, Any]:
    start = time.perf_counter()
    states, inputs = zip(*case.training, strict=True)
    model = keedmd.fit(
        states, inputs, horizon=case.horizon, method=method, progress=False, **case.options
    )
    seconds = time.perf_counter() - start
    rmse = keedmd.predict(model, *zip(*case.test, strict=True)).rmse[: case.scored]
    return {
        "rmse": float(np.sqrt(np.mean(rmse**2))),
        "seconds": seconds,
        "model": model.summary["description"],
    }


def theirs(case: Case, library: str) -> dict[str, Any]:
    # The part that keedmd holds out too: every fifth episode, or every fifth of twenty blocks.
    pieces = case.training
    if len(pieces) == 1:
        pieces = list(zip(*(np.array_split(part, 20) for part in pieces[0]), strict=True))
    parts = {
        "training": [piece for i, piece in enumerate(pieces) if i % 5 != 2],
        "validation": pieces[2::5],
        "test": case.test,
    }
    # As lists, since the peer's NumPy may be too old to read this one's pickles.
    job = {name: [(x.tolist(), u.tolist()) for x, u in part] for name, part in parts.items()}
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump(
            {**job, "horizon": case.horizon, "scored": case.scored, "delays": case.delays}, file
        )
        file.flush()
        try:
            done = execute(
                f"build/peers/{library}/bin/python", "bench/peer_search.py", library, file.name
            )
        except subprocess.CalledProcessError:
            print(f"{library} did not run; see above.", file=sys.stderr)
            return {}
    return {
        f"{library}, {kind}": result
        for kind, result in json.loads(done.output.splitlines()[-1]).items()
    }


def main() -> None:
    warnings.simplefilter("ignore", keedmd.FitWarning)
    results = {}
    for case in cases(sys.argv[2]):
        print(case.name, file=sys.stderr)
        results[case.name] = {
            **{f"keedmd, {method}": ours(case, method) for method in ("dmdc", "keedmd", "auto")},
            **theirs(case, "pykoop"),
            **theirs(case, "pykoopman"),
        }
    publish(
        results,
        *(
            [
                [name, "RMSE", "seconds", "model"],
                *([who, r["rmse"], r["seconds"], r["model"]] for who, r in rows.items()),
            ]
            for name, rows in results.items()
        ),
    )


if __name__ == "__main__":
    main()
