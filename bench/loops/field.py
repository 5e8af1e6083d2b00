"""The field plants: what each should reach, and the baseline that suits it."""

from collections.abc import Callable
from typing import NamedTuple

from . import field_machines as machines
from . import field_processes as processes
from .plant import Plant


class Case(NamedTuple):
    make: Callable[[], Plant]
    target: float | None  # For the cost over the optimum, on the worst seed.
    baseline: str | None = None
    seconds: float = 5  # For a fit on two cores.


CASES = {
    case.make.__name__: case
    for case in [
        Case(processes.column, 1.10, "ARX"),
        Case(processes.drum, 1.5, "ARX"),
        Case(processes.oven, 1.05, "ARX"),
        Case(processes.heaters, 1.10, "ARX"),
        Case(processes.two_paths, 1.05, "ARX"),
        Case(processes.ph, 1.3, "ARX"),
        Case(machines.servo, 1.15, "ARX"),
        Case(machines.crane, 1.10, "ODE"),
        Case(machines.encoder_arm, 1.10, "ODE"),
        Case(machines.encoder_swing_up, 1.05, "ODE"),
        Case(machines.drone, 1.25, seconds=20),
        Case(processes.noisy_reactor, None),
        Case(processes.cautious_reactor, 1.8),
    ]
}
