"""Times the nonlinear step beside CasADi's generated code with DAQP, on the same model.

Both replay the measurements of one closed loop, by multiple shooting with one iteration a step.
The peer condenses in O(N²) operations, all generated, and is warm started.
"""

import json
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import casadi as ca
import numpy as np
from c_peers import DAQP, FOLDER, compiled_with_daqp, in_rounds, serving, times_of
from common import Array, publish

CASE = "nonlinear cart-pole"


def next_state(model: dict[str, Any], w: Any) -> Any:
    """The model file's map, as docs/model-format.md defines it."""
    f = model["nonlinear"]
    if f["borrowed"] or model["observer"] or len(f["row_starts"]) - 1 != len(model["nominal"]["A"]):
        sys.exit("the peer has no lifted features, past samples or observer, but this model does")
    clipped = ca.fmin(ca.fmax(w, np.array(f["lower"], float)), np.array(f["upper"], float))
    turns = [wave(w[i]) for i in f["angles"] for wave in (ca.sin, ca.cos)]
    arguments = ca.vertcat((clipped - f["centre"]) * f["gain"], *turns)
    units = (
        ca.tanh(ca.DM(f["unit_weights"]).T @ ca.vertcat(arguments, 1)) if f["unit_weights"] else []
    )
    pool = ca.vertsplit(ca.vertcat(1, w, arguments, units))
    for a, b in zip(f["factors"][::2], f["factors"][1::2], strict=True):
        pool.append(pool[a] * pool[b])
    rows = zip(f["row_starts"], f["row_starts"][1:], strict=False)
    return ca.vertcat(
        *(sum(f["coefficients"][t] * pool[f["entries"][t]] for t in range(*row)) for row in rows)
    )


def tangent_function(model: dict[str, Any], n: int) -> Any:
    """[A B c] at a point, by whichever mode of differentiation takes fewer operations."""
    x, u = ca.SX.sym("x", n), ca.SX.sym("u")
    w = ca.vertcat(x, u)
    step = next_state(model, w)
    forward = ca.jtimes(step, w, ca.DM.eye(n + 1))
    reverse = ca.jtimes(step, w, ca.DM.eye(n), True).T
    functions = [
        ca.Function("tangent", [x, u], [ca.cse(ca.densify(ca.horzcat(J, step - J @ w)))])
        for J in (forward, reverse)
    ]
    return min(functions, key=lambda function: function.n_instructions())


def condensing_functions(Q: Any, R: float, horizon: int) -> list[Any]:
    n = Q.shape[0]
    tangents = ca.SX.sym("tangents", n, (n + 2) * horizon)
    stages = [(t[:, :n], t[:, n], t[:, n + 1]) for t in ca.horzsplit(tangents, n + 2)]
    start, inputs = ca.SX.sym("start", n), ca.SX.sym("inputs", horizon)
    references, pulls = ca.SX.sym("references", n, horizon), ca.SX.sym("pulls", n + 1, horizon)

    def response(moves: Any) -> list[Any]:
        states = [start]
        for k, (A, B, c) in enumerate(stages):
            states.append(A @ states[-1] + B * moves[k] + c)
        return states[1:]

    free, adjoint, weight = response(ca.DM(horizon, 1)), ca.DM(n, 1), ca.DM(n, n)
    gradient: list[Any] = []
    by_state: list[Any] = []  # H[k, j] is this times the effect of input j on state k.
    for k, (A, B, _) in reversed(list(enumerate(stages))):
        adjoint, weight = adjoint + Q @ (free[k] - references[:, k]), weight + Q
        gradient.insert(0, B.T @ adjoint)
        by_state.insert(0, ca.vertcat(A.T @ (weight @ B), B.T @ (weight @ B) + R))
        adjoint, weight = A.T @ adjoint, ca.tril2symm(ca.tril(A.T @ (weight @ A)))
    functions = [
        ca.Function("gradient", [tangents, start, references], [ca.vertcat(*gradient)]),
        ca.Function("cost_to_go", [tangents], [ca.horzcat(*by_state)]),
        ca.Function("expand", [tangents, start, inputs], [ca.horzcat(*response(inputs))]),
    ]
    for j in range(horizon):
        effect, row = stages[j][1], [pulls[n, j]]
        for k in range(j + 1, horizon):
            row.append(pulls[:n, k].T @ effect)
            effect = stages[k][0] @ effect
        functions.append(ca.Function(f"hessian_{j}", [tangents, pulls], [ca.vertcat(*row)]))
    return functions


def build_peer(case: dict[str, Any]) -> Callable[[], tuple[Array, Array]]:
    """A function that replays the case, and returns the inputs and each step's microseconds."""
    model = json.loads((FOLDER / "model.json").read_text())
    origin, trim = model["nominal"]["x_equilibrium"], model["nominal"]["u_equilibrium"][0]
    horizon, n = case["horizon"], len(origin)
    code = ca.CodeGenerator("generated.c")
    code.add(tangent_function(model, n))
    for function in condensing_functions(ca.sparsify(ca.DM(case["Q"])), case["R"][0][0], horizon):
        code.add(function)
    signature = "(const double**, double**, casadi_int*, double*, int)"
    rows = ", ".join(f"hessian_{j}" for j in range(horizon))
    table = f"static int (*const kHessianRows[]){signature} = {{{rows}}};\n"
    (FOLDER / "generated.c").write_text(code.dump() + table)
    print("Compiling the peer takes a minute.", file=sys.stderr)
    replay = compiled_with_daqp("casadi_loop", f"-DSTATES={n}", f"-DHORIZON={horizon}")

    states = np.array(case["states"]) - origin
    reference = np.array(case["reference"]) - origin
    reference = reference[np.minimum(np.arange(len(states) + horizon + 1), len(reference) - 1)]
    least, most = float(-case["u_max"] - trim), float(case["u_max"] - trim)

    def run() -> tuple[Array, Array]:
        inputs, times = np.empty(len(states)), np.empty(len(states))
        for _ in range(2):  # The first warms the caches, as it does for keedmd.
            if replay(len(states), states, reference, least, most, inputs, times):
                sys.exit("DAQP failed")
        return inputs + trim, times

    return run


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with serving("nonlinear", str(FOLDER / "model.json")) as (cases, replay):
        peer = build_peer(cases[CASE])

        def measure(name: str) -> dict[str, Any]:
            paired = name.startswith(CASE)
            times = in_rounds(lambda: replay(name) | ({"casadi": peer()[1]} if paired else {}))
            return {key: cases[name][key] for key in ["model", "failures"]} | times

        results = {name: measure(name) for name in cases}
    difference = abs(peer()[0] - np.ravel(cases[CASE]["inputs"]))
    speedup = {
        key: results[name]["casadi"]["mean"] / results[name]["step"]["mean"]
        for key, name in [("step_vs_casadi", CASE), ("without_search", f"{CASE}, no search")]
    }
    versions = {"casadi": version("casadi"), "daqp": DAQP}
    agreement = {"median": float(np.median(difference)), "worst": float(difference.max())}
    publish(
        {"speedup": speedup, "cases": results, "input_difference": agreement, "versions": versions},
        [
            [
                "mean / p99 / worst, in us",
                "our step",
                f"CasADi {versions['casadi']} with DAQP",
                "model",
            ]
        ]
        + [[n, times_of(c, "step"), times_of(c, "casadi"), c["model"]] for n, c in results.items()],
        [*speedup.items(), *((f"{k} difference of the inputs", v) for k, v in agreement.items())],
    )
    if not agreement["median"] < 1e-3 * cases[CASE]["u_max"]:
        sys.exit("the inputs differ from the peer's")


if __name__ == "__main__":
    main()
