"""Replays the controller's QPs through DAQP, OSQP and PIQP.

Our QP is timed from the gradient to the solution. DAQP is called from a plain C loop, and timed for
its solve alone and for its update and solve. OSQP and PIQP give their solves' times themselves.

The QPs are condensed here afresh from the model, so agreement checks our condensing too.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import osqp
import piqp
from c_peers import DAQP, FOLDER, compiled_with_daqp, in_rounds, serving, times_of
from common import Array, publish
from scipy import sparse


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


@cache
def daqp_loop() -> Callable[..., int]:
    FOLDER.mkdir(parents=True, exist_ok=True)
    return compiled_with_daqp("daqp_loop")


def with_daqp(qp: Sequence, updating: bool = False, tolerance: float = 0.0) -> Steps:
    solutions, times = np.empty_like(qp.g), np.empty(len(qp.g))
    data = [np.ascontiguousarray(part) for part in (qp.H, qp.C, qp.g, qp.lower, qp.upper)]
    sizes = (*qp.g.shape, qp.lower.shape[1])
    for _ in range(2):  # The first warms the caches, as it does for keedmd.
        if daqp_loop()(*sizes, *data, int(updating), tolerance, solutions, times):
            sys.exit("DAQP refused the problem")
    yield from zip(solutions, 1e-6 * times, strict=True)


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
    "daqp_with_update": partial(with_daqp, updating=True),
    "osqp": with_osqp,
    "piqp": with_piqp,
}


def measure(case: dict[str, Any], replay: Callable[[], Any]) -> dict[str, Any]:
    result = {
        key: case[key]
        for key in ["lifted", "set_up_seconds", "failures", "cost_ratios"]
        if key in case
    }
    qp = condense(case) if "solutions" in case else None
    answers = {}

    def one_round() -> dict[str, Any]:
        times: dict[str, Any] = replay()
        for name, peer in PEERS.items():
            if qp is not None:
                answers[name], seconds = map(np.array, zip(*peer(qp), strict=True))
                times[name] = 1e6 * seconds
        return times

    result |= in_rounds(one_round)
    if qp is None:
        return result
    result["condition"] = float(np.linalg.cond(qp.H))
    # It is timed at its default tolerance, at which a state may pass its bound by 1e-6.
    answers["daqp"] = np.array([u for u, _ in with_daqp(qp, tolerance=1e-10)])
    ours, solved = np.array(case["solutions"]), np.array(case["solved"]) == 1
    planned = qp.cost(np.array(case["plans"]))
    for name, theirs in answers.items():
        result[name]["difference"] = float(abs(theirs - ours)[solved].max())
        result[name]["our_excess_cost"] = float((planned / qp.cost(theirs) - 1)[solved].max())
    return result


def measure_all() -> dict[str, dict[str, Any]]:
    daqp_loop()
    with serving("control") as (cases, replay):
        return {name: measure(case, partial(replay, name)) for name, case in cases.items()}


def main() -> None:
    cases = measure_all()
    paper = cases["paper's task"]
    speedup = {
        "qp_vs_daqp": paper["daqp"]["mean"] / paper["qp"]["mean"],
        "qp_vs_daqp_with_update": paper["daqp_with_update"]["mean"] / paper["qp"]["mean"],
        "worst_qp_vs_daqp": paper["daqp"]["worst"] / paper["qp"]["worst"],
        "step_vs_osqp": paper["osqp"]["mean"] / paper["step"]["mean"],
    }
    solvers = ["step", "qp", *PEERS]

    versions = {"daqp": DAQP, "osqp": version("osqp"), "piqp": version("piqp")}

    ratios = cases["bilinear quadrotor"]["cost_ratios"]
    publish(
        {"speedup": speedup, "cases": cases, "versions": versions},
        [
            [
                "mean / p99 / worst, in us",
                "our whole step",
                "our QP",
                *(f"{n} {versions.get(n, '')}" for n in PEERS),
            ]
        ]
        + [[name, *(times_of(case, solver) for solver in solvers)] for name, case in cases.items()],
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
