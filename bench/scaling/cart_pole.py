"""The cart-pole's step beside a release's. Each fits its own model to the same logs."""

from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
from common import verdict

from scaling.drivers import Loop, loops_of

NOISES = [0, 0.01]  # On noisy logs the model gets a filter.
ROUNDS = 5
MOST_SECONDS = 300


def cart_pole_table(drivers: dict[str, Path]) -> list[list[object]]:
    """`drivers` are the chain's, beside which the cart-pole's are built."""
    compared = "release" in drivers
    table: list[list[object]] = [
        ["cart-pole: mean / worst in us, cost", *drivers, *["mean over it", ""] * compared]
    ]
    for dynamics, noise in product(["linear", "nonlinear"], NOISES):
        loops: dict[str, list[Loop]] = defaultdict(list)
        for _, (name, driver) in product(range(ROUNDS), drivers.items()):
            model = driver.with_name(f"{dynamics}_{noise}.json")
            words = [driver.with_name("cart_pole_loop"), dynamics, noise, model]
            loops[name] += loops_of(words, MOST_SECONDS)
        times = {name: np.median([run["times"] for run in loops[name]], axis=0) for name in drivers}
        row: list[object] = [f"{dynamics}, noise {noise}"]
        for name, steps in times.items():
            row.append(f"{steps.mean():.3g} / {steps.max():.3g}, {loops[name][0]['cost']:.0f}")
        if compared:
            ratio = float(times["keedmd"].mean() / times["release"].mean())
            row += [ratio, verdict(ratio, 1)]
        table.append(row)
    return table
