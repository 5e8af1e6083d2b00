"""Searches one peer's liftings on a validation split, then scores the best: LIBRARY CASE.pickle

The search covers the peer's own lifting functions, regularisation, and delays, and rolls each model
out both linearly and lifting again at every step.
"""

import itertools
import json
import math
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import Array

Episodes = list[tuple[Array, Array]]


class Fitted(NamedTuple):
    step: Callable[[Array, Array], Array]  # The next states, lifting each time.
    linear: tuple[Callable[[Array], Array], Array, Array, Array] | None  # Lifting, A, B and C.


Fit = Callable[[Episodes], Fitted]


def degrees(states: Array) -> list[int]:
    """Those that give at most 250 monomials."""
    return [d for d in [1, 2, 3, 4, 5, 7] if math.comb(states.shape[1] + d, d) <= 250]


def pykoop_fits(states: Array) -> Iterator[tuple[str, Fit]]:
    import pykoop

    def fit(make: Callable[[], Any], alpha: float, bilinear: bool, episodes: Episodes) -> Fitted:
        n, m = episodes[0][0].shape[1], episodes[0][1].shape[1]
        stages = [("states", pykoop.SplitPipeline([("lift", make())]))]
        stages += [("bilinear", pykoop.BilinearInputLiftingFn())] if bilinear else []
        pipeline = pykoop.KoopmanPipeline(stages, pykoop.Edmd(alpha=alpha))
        data = np.vstack([np.c_[np.full(len(x), e), x, u] for e, (x, u) in enumerate(episodes)])
        pipeline.fit(data, n_inputs=m, episode_feature=True)
        matrix = pipeline.regressor_.coef_.T
        linear = (
            lambda x: pipeline.lift_state(x, episode_feature=False),
            matrix[:, :-m], matrix[:, -m:], np.eye(n, len(matrix)),
        )  # fmt: skip
        return Fitted(
            lambda x, u: pipeline.lift(np.c_[x, u], episode_feature=False) @ matrix[:n].T,
            None if bilinear else linear,
        )

    pykoop.set_config(skip_validation=True)
    liftings: dict[str, Callable[[], Any]] = {}
    for order in degrees(states):
        liftings[f"monomials {order}"] = partial(pykoop.PolynomialLiftingFn, order=order)
    for rbf, shape in [("thin_plate", 1), ("gaussian", 0.2), ("gaussian", 0.5)]:
        centers = pykoop.QmcCenters(n_centers=50, random_state=0)
        liftings[f"50 {rbf} {shape}"] = partial(pykoop.RbfLiftingFn, rbf, centers, shape)
    fourier = pykoop.RandomFourierKernelApprox(n_components=50, shape=0.05, random_state=0)
    liftings["50 Fourier features"] = partial(pykoop.KernelApproxLiftingFn, fourier)
    for (name, make), alpha, bilinear in itertools.product(
        liftings.items(), [1e-6, 1e-2, 1, 100], [False, True]
    ):
        yield (
            f"{name}, ridge {alpha:g}{', bilinear' * bilinear}",
            partial(fit, make, alpha, bilinear),
        )


def pykoopman_fits(states: Array) -> Iterator[tuple[str, Fit]]:
    import pykoopman
    from pykoopman import observables

    def fit(make: Callable[[], Any], episodes: Episodes) -> Fitted:
        model = pykoopman.Koopman(make(), pykoopman.regression.EDMDc())
        model.fit(
            np.vstack([x[:-1] for x, _ in episodes]),
            y=np.vstack([x[1:] for x, _ in episodes]),
            u=np.vstack([u[:-1] for _, u in episodes]),
        )
        lift, A, B, C = model.observables.transform, model.A, model.B, model.C
        return Fitted(lambda x, u: (lift(x) @ A.T + u @ B.T) @ C.T, (lift, A, B, C))

    for degree in degrees(states):
        yield f"monomials {degree}", partial(fit, partial(observables.Polynomial, degree))
    for count, (kind, width) in itertools.product(
        [20, 80], [("thinplate", 1), ("gauss", 0.2), ("gauss", 0.5)]
    ):
        centers = states[np.random.default_rng(0).choice(len(states), count)].T
        make = partial(
            observables.RadialBasisFunction, kind, count, centers, width, include_state=True
        )
        yield f"{count} {kind} {width}", partial(fit, make)
    for gamma in [0.02, 0.2]:
        make = partial(observables.RandomFourierFeatures, True, gamma, 40, 0)
        yield f"80 Fourier features {gamma}", partial(fit, make)


def delayed(episodes: Episodes, delays: int, skip: int) -> Episodes:
    def past(signal: Array, lag: int) -> Array:
        return signal[skip - lag : len(signal) - lag]

    return [
        (
            np.hstack([past(x, 0), *(past(s, d) for d in range(1, delays + 1) for s in (x, u))]),
            past(u, 0),
        )
        for x, u in episodes
    ]


def squared_errors(
    model: Fitted, relift: bool, episodes: Episodes, horizon: int, stride: int
) -> Array:
    """The mean square for each column."""
    view = np.lib.stride_tricks.sliding_window_view
    x, u = (
        np.vstack([view(e[part], horizon + 1, axis=0)[::stride] for e in episodes])
        for part in (0, 1)
    )
    state = x[:, :, 0]
    linear = None if relift else model.linear
    z = linear[0](state) if linear else state
    total = np.zeros(x.shape[1])
    for k in range(horizon):
        if linear is None:
            # Within ten standard deviations, so that one rollout that diverges does not decide.
            state = np.clip(np.nan_to_num(model.step(state, u[:, :, k])), -10, 10)
        else:
            _, A, B, C = linear
            z = z @ A.T + u[:, :, k] @ B.T
            state = z @ C.T
        total += np.mean((state - x[:, :, k + 1]) ** 2, axis=0) / horizon
    return np.nan_to_num(total, nan=np.inf)


def main() -> None:
    warnings.simplefilter("ignore")
    fits = {"pykoop": pykoop_fits, "pykoopman": pykoopman_fits}[sys.argv[1]]
    case = pickle.loads(Path(sys.argv[2]).read_bytes())
    horizon, scored = case["horizon"], case["scored"]
    parts = {
        name: [(np.array(x), np.array(u)) for x, u in case[name]]
        for name in ["training", "validation", "test"]
    }
    scales = [np.vstack([e[part] for e in parts["training"]]).std(axis=0) for part in (0, 1)]
    parts = {name: [(x / scales[0], u / scales[1]) for x, u in es] for name, es in parts.items()}

    start = time.perf_counter()
    best: dict[bool, tuple[float, str, int, Fit]] = {}
    for delays in case["delays"]:
        training, validation = (
            delayed(parts[n], delays, max(case["delays"])) for n in ["training", "validation"]
        )
        print(f"  {sys.argv[1]}, {delays} delays", file=sys.stderr)
        for name, fit in fits(np.vstack([x for x, _ in training])):
            model = fit(training)
            for relift in [True, False] if model.linear else [True]:
                error = squared_errors(model, relift, validation, horizon, 10)[
                    : len(scales[0])
                ].mean()
                if relift not in best or error < best[relift][0]:
                    best[relift] = (error, name, delays, fit)
    seconds = time.perf_counter() - start

    results = {}
    for relift, (_, name, delays, fit) in best.items():
        start = time.perf_counter()
        model = fit(delayed(parts["training"] + parts["validation"], delays, delays))
        once = time.perf_counter() - start
        squares = squared_errors(model, relift, delayed(parts["test"], delays, delays), horizon, 1)
        results["lifted again at each step" if relift else "linear"] = {
            "rmse": float(np.sqrt(np.mean(squares[:scored] * scales[0][:scored] ** 2))),
            "seconds": seconds + once,
            "seconds_once_chosen": once,
            "model": f"{name}, {delays} delays",
        }
    print(json.dumps(results))


if __name__ == "__main__":
    main()
