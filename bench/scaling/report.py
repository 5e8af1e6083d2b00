"""The tables of `bench/run scaling`."""

from collections.abc import Iterator
from statistics import geometric_mean

from common import verdict

from .chain import Cell
from .drivers import Timing

# For each cell, the timings of "keedmd", "prepared", "hpipm", "release" and "exact", which is HPIPM
# with a tight tolerance, as far as they ran. Text says why one gave none.
Results = dict[Cell, dict[str, Timing | str]]
Table = list[list[object]]
NAMES = {"keedmd": "keedmd", "hpipm": "HPIPM", "release": "release"}
COSTS_AGREE = 0.1  # Per cent, which is what HPIPM is allowed.


def figure(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def timings(results: Results, solver: str) -> dict[Cell, Timing]:
    return {cell: t for cell, row in results.items() if isinstance(t := row.get(solver), Timing)}


def shown(timing: Timing | str | None, *fields: str) -> str:
    if not isinstance(timing, Timing):
        return timing or ""
    return " / ".join(figure(getattr(timing, name)) for name in fields)


def side_by_side(results: Results, title: str, *fields: str) -> Table:
    solvers = [name for name in NAMES if any(name in row for row in results.values())]
    table: Table = [[title, *(NAMES[name] for name in solvers)]]
    for cell, row in results.items():
        table.append([cell.name, *(shown(row.get(name), *fields) for name in solvers)])
    return table


def ratios(results: Results, field: str, solver: str, over: str) -> dict[Cell, float]:
    above, below = timings(results, solver), timings(results, over)
    return {c: getattr(above[c], field) / getattr(below[c], field) for c in above if c in below}


def steps(results: Results) -> Table:
    table = side_by_side(results, "mean / worst step, in us", "mean_us", "worst_us")
    for field, title, most in [("mean_us", "mean", 1), ("worst_us", "worst", 2)]:
        if found := ratios(results, field, "keedmd", "hpipm"):
            table[0].append(f"{title} over HPIPM's")
            for row, cell in zip(table[1:], results, strict=True):
                ratio = found.get(cell)
                row.append("" if ratio is None else f"{ratio:<7.2f} {verdict(ratio, most)}")
    return table


def loops(results: Results) -> Table:
    fields = ["excess", "iterations", "failures"]
    table = side_by_side(results, "excess / iterations / failed steps", *fields)
    ours = timings(results, "keedmd")
    table[0].append("our cost")
    for row, cell in zip(table[1:], results, strict=True):
        row.append(f"{ours[cell].cost:.6g}" if cell in ours else "")
    for other, name in [("exact", "exact HPIPM"), ("hpipm", "HPIPM"), ("release", "release")]:
        if found := ratios(results, "cost", "keedmd", other):
            table[0].append(f"over {name}'s")
            for row, cell in zip(table[1:], results, strict=True):
                row.append(f"{found[cell] - 1:+.3%}" if cell in found else "")
    return table


def measures(results: Results, solver: str) -> Iterator[tuple[str, float, dict[Cell, float]]]:
    """Each target's title and limit, and the values of the cells to which it applies."""
    own = timings(results, solver)
    yield "mean step over HPIPM's", 1, ratios(results, "mean_us", solver, "hpipm")
    yield "worst step over HPIPM's", 2, ratios(results, "worst_us", solver, "hpipm")
    costs = ratios(results, "cost", solver, "exact")
    yield (
        "cost off exact HPIPM's, in %",
        COSTS_AGREE,
        {c: 100 * abs(r - 1) for c, r in costs.items()},
    )
    yield "failed steps", 0, {cell: timing.failures for cell, timing in own.items()}
    shorter = {c: c._replace(horizon=50) for c in own if c.horizon == 200}
    for title, field in [("mean step", "mean_us"), ("memory", "megabytes")]:
        growth = {
            c: getattr(own[c], field) / getattr(own[s], field)
            for c, s in shorter.items()
            if s in own
        }
        yield f"{title} at horizon 200 over that at 50", 5, growth
    large = {c: t for c, t in own.items() if (c.states, c.horizon, c.bounds) == (12, 200, "all")}
    where = "12 states, horizon 200, all bounds"
    yield f"{where}: MB", 10, {c: t.megabytes for c, t in large.items()}
    yield f"{where}: set-up in ms", 50, {c: t.set_up_ms for c, t in large.items()}
    shares = ratios(results, "mean_us", "prepared", "keedmd") if solver == "keedmd" else {}
    wanted = {c: s for c, s in shares.items() if c[:3] == ("nonlinear", "inputs", 12)}
    yield "nonlinear, 12 states, input bounds: share left after prepare()", 0.333, wanted


def targets(results: Results) -> Table:
    table: Table = [["target", "keedmd", "at most", "worst cell", "cells missed", "release"]]
    means = [ratios(results, "mean_us", solver, "hpipm") for solver in ["keedmd", "release"]]
    if means[0]:
        mean = geometric_mean(means[0].values())
        before = figure(geometric_mean(means[1].values())) if means[1] else ""
        title = "mean step over HPIPM's: geometric mean"
        table.append([title, figure(mean), verdict(mean, 0.5), "", "", before])
    for (title, most, values), (_, _, released) in zip(
        measures(results, "keedmd"), measures(results, "release"), strict=True
    ):
        if not values:
            table.append([title, "not measured", f"{most:g}", "", "", ""])
            continue
        worst = max(values, key=values.__getitem__)
        missed = f"{sum(value > most for value in values.values())} of {len(values)}"
        before = figure(max(released.values())) if released else ""
        table.append(
            [title, figure(values[worst]), verdict(values[worst], most), worst.name, missed, before]
        )
    unfinished = len(results) - len(timings(results, "keedmd"))
    before = str(sum(isinstance(row.get("release"), str) for row in results.values()) or "")
    title = "cells that did not finish, and are left out above"
    return [*table, [title, unfinished, verdict(unfinished, 0), "", "", before]]


def preparation(results: Results) -> Table:
    shares = ratios(results, "mean_us", "prepared", "keedmd")
    costs = ratios(results, "cost", "prepared", "keedmd")
    table: Table = [["after prepare()", "mean / worst, in us", "share", "cost", "failures"]]
    for cell, timing in timings(results, "prepared").items():
        times = shown(timing, "mean_us", "worst_us")
        table.append([cell.name, times, shares[cell], f"{costs[cell] - 1:+.3%}", timing.failures])
    return table


def tables(results: Results) -> list[Table]:
    sizes = side_by_side(results, "set-up in ms / memory in MB", "set_up_ms", "megabytes")
    every = [loops(results), sizes, preparation(results), steps(results), targets(results)]
    return [table for table in every if len(table) > 1]
