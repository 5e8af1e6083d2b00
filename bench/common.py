"""What the benchmarks' scripts share. They run from the project's root."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
BENCH = "build/bench/keedmd_bench"


class Finished(NamedTuple):
    output: str
    seconds: float
    megabytes: float  # The process's peak.


def execute(*words: object) -> Finished:
    start = time.perf_counter()
    # Old OpenBLAS builds are sometimes held to a slow kernel this way, which would flatter us.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    # A child's own peak counts ours too, so GNU time stands between.
    with tempfile.NamedTemporaryFile("r") as peak:
        command = ["time", "--format=%M", f"--output={peak.name}", *map(str, words)]
        done = subprocess.run(
            command, stdout=subprocess.PIPE, text=True, env=environment, check=True
        )
        return Finished(done.stdout, time.perf_counter() - start, int(peak.read()) / 1024)


def publish(result: dict[str, Any], *tables: Sequence[Sequence[object]]) -> None:
    """Prints the tables; or, if the script's first argument says so, the JSON."""
    as_json = sys.argv[1] == "json"
    for table in tables:
        cells = [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in table]
        widths = [max(len(row[j]) for row in cells) for j in range(len(cells[0]))]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        print(*lines, "", sep="\n", file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print(json.dumps(result, indent=2))
