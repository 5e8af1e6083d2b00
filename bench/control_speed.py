"""Replays the controller's QPs through DAQP, OSQP and PIQP, timed by their own clocks.

The QPs are condensed here afresh from the model, so agreement checks our condensing too.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

import daqp
import numpy as np
import osqp
import piqp
from common import BENCH, Array, publish
from scipy import sparse

SECONDS = 5  # For each case, in rounds. A machine's speed may drift, so all take turns.


@dataclass
class Sequence:
    """min ½ uᵀH u + gᵀu  with  lower ≤ [u, C u] ≤ upper, for each row of g, lower and upper."""

    H: Array
    C: Array
    g: Array
    lower: Array
    upper: Array
    cost: Callable[[Array], Array]  # Of each step's inputs, summed over the predicted states.


def condense(case: dict[str, Any]) -> Sequence:
    A, B, Q, R, z, reference = (
        np.array(case[key], float) for key in ["A", "B", "Q", "R", "z", "reference"]
    )
    horizon, n = case["horizon"], len(Q)
    rows = [np.eye(n, len(A))]
    for _ in range(horizon):
        rows.append(rows[-1] @ A)
    pulses = [row @ B for row in rows]
    forced = np.block(
        [
            [pulses[k - j] if j <= k else 0 * pulses[0] for j in range(horizon)]
            for k in range(horizon)
        ]
    )
    free = z @ np.vstack(rows[1:]).T
    ahead = np.minimum(np.arange(len(z))[:, None] + np.arange(1, horizon + 1), len(reference) - 1)
    weighted = np.kron(np.eye(horizon), Q) @ forced
    H = forced.T @ weighted + np.kron(np.eye(horizon), R)
    limit = np.tile(np.array(case["x_max"] or [np.inf] * n, float), horizon)
    bounded = np.isfinite(limit)
    inputs = np.full((len(z), horizon), float(case["u_max"]))
    offset = free - reference[ahead].reshape(len(z), -1)

    def cost(u: Array) -> Array:
        errors = (offset + u @ forced.T).reshape(len(z), horizon, n)
        return np.asarray(np.sum((errors @ Q) * errors, (1, 2)) + R[0, 0] * np.sum(u * u, 1))

    return Sequence(
        (H + H.T) / 2,
        forced[bounded],
        offset @ weighted,
        np.hstack([-inputs, -limit[bounded] - free[:, bounded]]),
        np.hstack([inputs, limit[bounded] - free[:, bounded]]),
        cost,
    )


Steps = Iterator[tuple[Array, float]]  # Each step's solution, and the seconds of its solve alone.


def with_daqp(qp: Sequence, **settings: float) -> Steps:
    solver = daqp.Model()
    solver.setup(qp.H, qp.g[0].copy(), qp.C, qp.upper[0].copy(), qp.lower[0].copy())
    if settings:
        solver.settings = {**solver.settings, **settings}
    for g, lower, upper in zip(qp.g, qp.lower, qp.upper, strict=True):
        solver.update(f=g.copy(), bupper=upper.copy(), blower=lower.copy())
        u, _, _, info = solver.solve()
        yield np.array(u), info["solve_time"]


def with_osqp(qp: Sequence) -> Steps:
    solver = osqp.OSQP()
    rows = sparse.csc_matrix(np.vstack([np.eye(len(qp.H)), qp.C]))
    hessian = sparse.csc_matrix(np.triu(qp.H))
    solver.setup(hessian, qp.g[0], rows, qp.lower[0], qp.upper[0], verbose=False)
    for g, lower, upper in zip(qp.g, qp.lower, qp.upper, strict=True):
        solver.update(q=g, l=lower, u=upper)
        result = solver.solve(raise_error=False)
        yield np.array(result.x), result.info.solve_time


def with_piqp(qp: Sequence) -> Steps:
    """An interior-point method has no warm start; it keeps its set-up."""
    solver = piqp.DenseSolver()
    solver.settings.compute_timings = True
    n = len(qp.H)
    for k, (g, lower, upper) in enumerate(zip(qp.g, qp.lower, qp.upper, strict=True)):
        rows = {"h_l": lower[n:], "h_u": upper[n:]} if len(qp.C) else {}
        if k == 0:
            matrix = {"G": np.asfortranarray(qp.C)} if len(qp.C) else {}
            solver.setup(
                P=np.asfortranarray(qp.H), c=g, x_l=lower[:n], x_u=upper[:n], **matrix, **rows
            )
        else:
            solver.update(c=g, **rows)
        solver.solve()
        yield np.array(solver.result.x), solver.result.info.solve_time


PEERS: dict[str, Callable[[Sequence], Steps]] = {
    "daqp": with_daqp,
    "osqp": with_osqp,
    "piqp": with_piqp,
}


def statistics(times: Any) -> dict[str, float]:
    return {
        "mean": float(np.mean(times)),
        "p99": float(np.quantile(times, 0.99)),
        "worst": float(np.max(times)),
    }


def measure(case: dict[str, Any], replay: Callable[[], Any]) -> dict[str, Any]:
    """Each step's time is its median over the rounds, which leaves interruptions out."""
    result = {
        key: case[key]
        for key in ["lifted", "set_up_seconds", "failures", "cost_ratios"]
        if key in case
    }
    qp = condense(case) if "solutions" in case else None
    rounds: list[dict[str, Any]] = []
    answers = {}
    start = time.perf_counter()
    while len(rounds) < 3 or time.perf_counter() - start < SECONDS:
        rounds.append(replay())
        for name, peer in PEERS.items():
            if qp is not None:
                answers[name], seconds = map(np.array, zip(*peer(qp), strict=True))
                rounds[-1][name] = 1e6 * seconds
    for name in rounds[0]:
        result[name] = statistics(np.median([times[name] for times in rounds], axis=0))
    if qp is None:
        return result
    result["condition"] = float(np.linalg.cond(qp.H))
    # It is timed at its default tolerance, at which a state may pass its bound by 1e-6.
    answers["daqp"] = np.array([u for u, _ in with_daqp(qp, primal_tol=1e-10)])
    ours, solved = np.array(case["solutions"]), np.array(case["solved"]) == 1
    planned = qp.cost(np.array(case["plans"]))
    for name, theirs in answers.items():
        result[name]["difference"] = float(abs(theirs - ours)[solved].max())
        result[name]["our_excess_cost"] = float((planned / qp.cost(theirs) - 1)[solved].max())
    return result


def measure_all() -> dict[str, dict[str, Any]]:
    pipe = subprocess.PIPE
    with subprocess.Popen([BENCH, "control"], stdin=pipe, stdout=pipe, text=True) as ours:

        def ask(question: str) -> Any:
            assert ours.stdin is not None
            assert ours.stdout is not None
            print(question, end="", file=ours.stdin, flush=True)
            return json.loads(ours.stdout.readline())

        cases = ask("")
        # Cores of a shared machine differ in speed, so all solvers take their turns on one.
        core = {max(os.sched_getaffinity(0))}
        for process in [ours.pid, 0]:
            os.sched_setaffinity(process, core)
        return {name: measure(case, partial(ask, f"{name}\n")) for name, case in cases.items()}


def main() -> None:
    cases = measure_all()
    paper = cases["paper's task"]
    speedup = {
        "qp_vs_daqp": paper["daqp"]["mean"] / paper["qp"]["mean"],
        "worst_qp_vs_daqp": paper["daqp"]["worst"] / paper["qp"]["worst"],
        "step_vs_osqp": paper["osqp"]["mean"] / paper["step"]["mean"],
    }
    solvers = ["step", "qp", *PEERS]

    def times(case: dict[str, Any], solver: str) -> str:
        return (
            " / ".join(f"{case[solver][k]:.1f}" for k in ["mean", "p99", "worst"])
            if solver in case
            else ""
        )

    ratios = cases["bilinear quadrotor"]["cost_ratios"]
    publish(
        {"speedup": speedup, "cases": cases, "versions": {name: version(name) for name in PEERS}},
        [
            [
                "mean / p99 / worst, in us",
                "our whole step",
                "our QP",
                *(f"{n} {version(n)}" for n in PEERS),
            ]
        ]
        + [[name, *(times(case, solver) for solver in solvers)] for name, case in cases.items()],
        [
            [
                "",
                "set-up (s)",
                "failed steps",
                "cond H",
                *(f"{name} differs by" for name in PEERS),
                "our cost over daqp's",
            ]
        ]
        + [
            [
                name,
                c["set_up_seconds"],
                c["failures"],
                c.get("condition", ""),
                *(c[p]["difference"] if p in c else "" for p in PEERS),
                c["daqp"]["our_excess_cost"] if "daqp" in c else "",
            ]
            for name, c in cases.items()
        ],
        [*speedup.items(), ("quadrotor cost / exact MPC's, worst of 10 tasks", max(ratios))],
    )
    for name, case in cases.items():
        if case.get("condition", np.inf) < 1e8 and not case["daqp"]["difference"] < 1e-6:
            sys.exit(f"{name}: the answers differ from DAQP's")


if __name__ == "__main__":
    main()
