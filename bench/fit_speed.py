"""The speed of fitting and of its parts, beside PyTorch, scikit-learn and pykoop."""

import json
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path
from typing import Any

import keedmd
import numpy as np
import pandas as pd
from common import BENCH, Array, execute, publish
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV

COLUMNS = (
    "--time time --episode episode --position x,theta --velocity x_dot,theta_dot --input force"
)


def training(job: dict[str, Any], scratch: Path) -> dict[str, float]:
    (scratch / "training.json").write_text(json.dumps(job))
    # Debian's PyTorch belongs to Debian's Python.
    peer = json.loads(
        execute("/usr/bin/python3", "bench/torch_training.py", scratch / "training.json").output
    )
    return {
        "seconds": job["seconds"],
        "peer_seconds": peer["seconds"],
        "loss": job["loss"],
        "peer_loss": peer["loss"],
    }


def elastic_net(job: dict[str, Any]) -> dict[str, float]:
    """The peer is timed at its own loose tolerance, and compared at a tight one."""
    data = np.array(job["data"])

    def solve(**options: Any) -> tuple[Array, float]:
        start = time.perf_counter()
        search = ElasticNetCV(
            l1_ratio=job["ratios"],
            alphas=job["alphas"],
            eps=job["span"],
            cv=5,
            fit_intercept=False,
            **options,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            found = [search.fit(data[:, :-2], y).coef_.copy() for y in data[:, -2:].T]
        return np.array(found), time.perf_counter() - start

    tight, tight_seconds = solve(tol=1e-9, max_iter=50_000, n_jobs=2)
    return {
        "seconds": job["seconds"],
        "peer_seconds": min(solve(n_jobs=jobs)[1] for jobs in [1, 2, 1, 2]),
        "peer_seconds_converged": tight_seconds,
        "difference": float(abs(tight - job["coefficients"]).max()),
    }


def large_edmd(scratch: Path) -> dict[str, float]:
    table = pd.read_csv(scratch / "long.csv")
    np.save(scratch / "data.npy", table.iloc[:, 2:].to_numpy().reshape(10, -1, 5))
    result: dict[str, float] = {}
    fitted = []
    for prefix, library, python in [
        ("", "keedmd", sys.executable),
        ("peer_", "pykoop", "build/peers/pykoop/bin/python"),
    ]:
        done = execute(
            python, "bench/large_edmd.py", library, scratch / "data.npy", scratch / "out.npz"
        )
        fitted.append(dict(np.load(scratch / "out.npz")))
        result |= {
            f"{prefix}seconds": float(fitted[-1]["seconds"]),
            f"{prefix}megabytes": done.megabytes,
        }
    # The two order and scale their monomials differently.
    ours, theirs = fitted
    change = np.linalg.lstsq(ours["z"], theirs["z"], rcond=None)[0].T
    converted = change @ np.c_[ours["A"] @ np.linalg.inv(change), ours["B"]]
    return {**result, "difference": float(abs(converted - np.c_[theirs["A"], theirs["B"]]).max())}


def growth(scratch: Path) -> list[dict[str, float]]:
    rows = []
    for samples in [80_000, 800_000, 8_000_000]:
        done = execute(
            "build/keedmd",
            "fit",
            scratch / f"{samples}.csv",
            *COLUMNS.split(),
            "-o",
            scratch / "m.json",
        )
        allowed = 3 * samples * 6 * 8 / 2**20 + 200  # Time, four states and an input.
        rows.append(
            {
                "samples": samples,
                "seconds": done.seconds,
                "megabytes": done.megabytes,
                "allowed": allowed,
            }
        )
    return rows


def python_step() -> float:
    """Microseconds for a whole step of a trivial controller: a bound on the binding's overhead."""
    mpc = keedmd.Mpc(keedmd.Model.linear(0.1, A=[[-1]], B=[[1]]), horizon=1, Q=1, R=1)
    x, reference = np.ones(1), np.zeros((50, 1))
    return 1e6 * min(timeit.repeat(lambda: mpc.step(x, reference), number=20_000)) / 20_000


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        r = json.loads(execute(BENCH, "fit", scratch).output)
        r["python_step_microseconds"] = python_step()
        r["growth"] = growth(scratch)
        r["training"] = training(r["training"], scratch)
        r["elastic_net"] = elastic_net(r["elastic_net"])
        r["edmd"] = large_edmd(scratch)
    peers = {"training": "PyTorch", "elastic_net": "scikit-learn", "edmd": "pykoop"}
    r["speedup"] = {key: r[key]["peer_seconds"] / r[key]["seconds"] for key in peers}
    publish(
        r,
        [(key, value) for key, value in r.items() if isinstance(value, float)],
        [["case", "peer", "times faster", ""]]
        + [
            [key, peer, r["speedup"][key], ", ".join(f"{k} {v:.3g}" for k, v in r[key].items())]
            for key, peer in peers.items()
        ],
        [["auto, seconds for", "8,000 samples", "80,000"]]
        + [[name, *times] for name, times in r["auto_seconds"].items()],
        [list(r["growth"][0])]
        + [
            [round(value, 1) if value < 100 else round(value) for value in row.values()]
            for row in r["growth"]
        ],
    )


if __name__ == "__main__":
    main()
