"""The closed-loop cost on random linear processes, over that of the regularised ARX baseline."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import parser_for, publish, seeds_of, verdict
from loops import arx_baseline
from loops.program import trial
from loops.random_process import draw


def main() -> None:
    options = parser_for(__doc__, seeds=100).parse_args()
    ratios, seconds = [], []
    for seed in seeds_of(options):
        plant = draw(seed)
        with tempfile.TemporaryDirectory() as scratch:
            found = trial(options.program, plant, Path(scratch), seed)
        ratios.append(found.cost / arx_baseline.cost(plant, seed))
        seconds.append(found.seconds)
        size, figures = len(plant.inputs), f"{ratios[-1]:.3f} in {found.seconds:.1f} s"
        print(f"process {seed}, {size} by {size}: {figures}; {found.model}", file=sys.stderr)
    median = float(np.median(ratios))
    poor, bad = (sum(ratio > most for ratio in ratios) for most in (1.25, 2))
    publish(
        {"seeds": list(seeds_of(options)), "cost_ratio": ratios, "fit_seconds": seconds},
        [
            [f"cost / ARX's, {len(ratios)} processes", "measured", "target"],
            ["median", f"{median:.3f}", f"{verdict(median, 1.02)}; {verdict(median, 0.95)}"],
            ["how many are over 1.25", poor, verdict(poor, 0.05 * len(ratios))],
            ["how many are over 2", bad, verdict(bad, 0)],
            [f"worst (process {options.first_seed + np.argmax(ratios)})", max(ratios), ""],
            ["longest fit, s", max(seconds), ""],
        ],
    )


if __name__ == "__main__":
    main()
