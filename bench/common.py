"""What the benchmarks' scripts share. They run from the project's root."""

import json
import os
import subprocess
import sys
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
    child = subprocess.Popen(
        [str(w) for w in words], stdout=subprocess.PIPE, text=True, env=environment
    )
    assert child.stdout is not None
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != 0:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return Finished(output, time.perf_counter() - start, usage.ru_maxrss / 1024)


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
