"""Searches for the settings that make HPIPM's step quickest, without moving its closed loop."""

import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from common import RefusedError

from .drivers import Loop, Timing, loops_of, timing_of

COST_MOVES = 1e-3  # As a share of the cost.
EXCESS_MOVES = 3.5e-3  # A hundredth of the soft bound.
TRIAL_SECONDS = 0.003
MOST_SECONDS = 600.0
DRIFT = 1.5  # A trial that is slower than the best by more than this is truly slower.
PASSES = 2
FINALISTS = 4
GAIN = 0.98  # A smaller one is noise.


class Settings(NamedTuple):
    """In the order that hpipm_loop.c reads them. The defaults are where the search starts."""

    block: int = 4  # The stages that partial condensing joins.
    absolute: int = 1  # The mode is SPEED_ABS, or else SPEED.
    square_root: int = 1  # The Riccati recursion's form.
    start: int = 3  # From nothing (0), the last primal solution (1), or hot (3).
    shift: int = 1  # That solution is moved on by a stage.
    signed_slacks: int = 1  # Their bounds at zero are masked out, as a quadratic cost allows.
    corrector: int = 2  # Mehrotra's: never (0), always (1), or where it helps (2).
    floor: float = 0.01  # Under the slacks and the multipliers of a hot start.
    barrier: float = 1  # That of a start that is not hot.
    tolerance: float = 1e-5


EXACT = Settings(start=0, barrier=10, tolerance=1e-9)
LADDERS: dict[str, list[Any]] = {
    "tolerance": [float(f"{digit}e{power}") for power in range(-9, 1) for digit in (1, 3)],
    "floor": [1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1],
    "block": [1, 2, 3, 4, 5, 7, 10, 13, 20, 25, 50],
    "barrier": [0.01, 0.1, 1, 10, 100, 1000],
}
CHOICES = {
    "shift": [0, 1],
    "corrector": [0, 1, 2],
    "square_root": [0, 1],
    "signed_slacks": [0, 1],
    "absolute": [0, 1],
    "start": [0, 1, 3],
}
# These change what a tolerance gives, so it is tuned again for each of their values.
WITH_TOLERANCE = {"floor", "shift", "corrector", "signed_slacks", "absolute", "start"}


def exact_loop(driver: Path, numbers: Path) -> Timing:
    return timing_of(loops_of([driver, numbers, 0, *EXACT], MOST_SECONDS))


def agrees(timing: Timing, exact: Timing) -> bool:
    return (
        timing.failures == 0
        and abs(timing.cost / exact.cost - 1) <= COST_MOVES
        and timing.excess <= exact.excess + EXCESS_MOVES
    )


class Search:
    def __init__(self, driver: Path, numbers: Path) -> None:
        self.command = [driver, numbers]
        self.exact = exact_loop(driver, numbers)
        self.tried: dict[Settings, Timing | None] = {}
        self.compared: list[set[Settings]] = []
        self.limit = MOST_SECONDS

    def timing(self, settings: Settings) -> Timing | None:
        """None if it fails, or is far slower than the best."""
        if settings not in self.tried:
            try:
                loops = loops_of([*self.command, TRIAL_SECONDS, *settings], self.limit)
                self.tried[settings] = timing_of(loops)
            except (subprocess.TimeoutExpired, RefusedError):
                self.tried[settings] = None
            if self.sound(settings):
                seconds = sum(loops[0]["times"]) / 1e6
                self.limit = min(self.limit, 3 * seconds + 0.1)
        return self.tried[settings]

    def sound(self, settings: Settings) -> bool:
        timing = self.timing(settings)
        return timing is not None and agrees(timing, self.exact)

    def time(self, settings: Settings, if_sound: bool = True) -> float:
        timing = self.timing(settings)
        counts = timing is not None and (self.sound(settings) or not if_sound)
        return timing.mean_us if timing and counts else float("inf")

    def loosest(self, settings: Settings, to_beat: float) -> Settings:
        """Moves the tolerance to the edge of what is sound, unless that is hopeless."""
        if not self.sound(settings):
            while not self.sound(settings) and self.time(settings, if_sound=False) < to_beat:
                tighter = moved(settings, "tolerance", -1)
                if tighter is None:
                    break
                settings = tighter
            return settings
        while self.time(settings) < DRIFT * to_beat:
            looser = moved(settings, "tolerance", 1)
            if looser is None or not self.sound(looser):
                break
            settings = looser
        return settings

    def better(self, best: Settings, name: str, other: Settings) -> Settings:
        if name in WITH_TOLERANCE:
            other = self.loosest(other, self.time(best))
        if not self.time(other) < DRIFT * self.time(best):
            return best
        if {best, other} not in self.compared:
            self.compared.append({best, other})
            holder, challenger = self.in_turns([best, other])
            if challenger.mean_us < GAIN * holder.mean_us:
                return other
        return best

    def in_turns(self, rivals: list[Settings]) -> list[Timing]:
        """Times them again, since the machine's speed may have drifted between their trials."""
        loops: dict[Settings, list[Loop]] = {settings: [] for settings in rivals}
        for settings in [*rivals, *reversed(rivals)]:
            loops[settings] += loops_of([*self.command, TRIAL_SECONDS, *settings], MOST_SECONDS)
        return [timing_of(loops[settings]) for settings in rivals]

    def steadiest(self) -> Settings:
        """Of all that were tried, the settings with the quickest worst step."""
        worst = {s: t.worst_us for s, t in self.tried.items() if t and self.sound(s)}
        rivals = sorted(worst, key=worst.__getitem__)[:FINALISTS] or [EXACT]
        again = [timing.worst_us for timing in self.in_turns(rivals)]
        return rivals[again.index(min(again))]

    def improved(self, best: Settings) -> Settings:
        """Changes one setting at a time."""
        if (
            best.block != 1
        ):  # Condensing at all has a price, which leaves a minimum of its own here.
            best = self.better(best, "block", best._replace(block=1))
        for name in ["floor", "block", "barrier"]:
            for direction in [1, -1]:
                other, misses = moved(best, name, direction), 0
                while other and misses < (3 if name == "block" else 1):  # Its effect is jagged.
                    before, best = best, self.better(best, name, other)
                    misses = misses + 1 if best == before else 0
                    other = moved(other if misses else best, name, direction)
        for name, values in CHOICES.items():
            for value in values:
                if value != getattr(best, name):
                    best = self.better(best, name, changed(best, name, value))
        return best


def changed(settings: Settings, name: str, value: Any) -> Settings:
    return settings._replace(**{name: value})


def moved(settings: Settings, name: str, direction: int) -> Settings | None:
    ladder = LADDERS[name]
    place = ladder.index(getattr(settings, name)) + direction
    return changed(settings, name, ladder[place]) if 0 <= place < len(ladder) else None


def tuned(driver: Path, numbers: Path, guess: Settings) -> dict[str, Settings]:
    """The best for the "mean" step and for the "worst". `guess` is what suited a similar cell."""
    search = Search(driver, numbers)
    starts = [search.loosest(start, float("inf")) for start in dict.fromkeys([guess, Settings()])]
    best = min(starts, key=search.time)
    if not search.sound(best):
        best = EXACT
    for _ in range(PASSES):
        best = search.improved(best)
    return {"mean": best, "worst": search.steadiest()}
