"""ARX, SIPPY and SysIdentPy on records of inputs and outputs.

Each is given a choice of orders. Every choice is fitted to two thirds of the training data, and
judged by its free run over all of that data. The best is fitted again to the whole. None sees a
test record before that.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from common import Array
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import dtbtrs

SKIP = 50  # The measurements that a free run may read, unless a data set says otherwise.


class Record(NamedTuple):
    u: Array
    y: Array


#: From all the inputs and the first outputs to the later ones.
Simulate = Callable[[Array, Array], Array]
Fit = Callable[[list[Record]], Simulate]


def free_run_rmse(simulate: Simulate, records: list[Record]) -> Array:
    with np.errstate(all="ignore"):
        errors = np.vstack([simulate(u, y[:SKIP]) - y[SKIP:] for u, y in records])
        rmse = np.sqrt(np.mean(errors**2, axis=0))
    return np.where(np.isnan(rmse), np.inf, rmse)


def select(candidates: Iterable[tuple[str, Fit]], records: list[Record]) -> tuple[Simulate, str]:
    """The best one, and its description."""
    training = records[: 2 * len(records) // 3]
    if len(records) < 3:
        training = [Record(*(part[: 2 * len(part) // 3] for part in r)) for r in records]
    spread = np.vstack([record.y for record in records]).std(axis=0)
    scored = [
        (float(np.linalg.norm(free_run_rmse(fit(training), records) / spread)), name, fit)
        for name, fit in candidates
    ]
    for _, name, fit in sorted(scored, key=lambda entry: entry[0]):
        simulate = fit(records)
        if np.all(free_run_rmse(simulate, records) < 2 * spread):  # Or the second fit diverges.
            return simulate, name
    return simulate, name


def each_output(
    identify: Callable[[list[Record]], tuple[Simulate, str]], records: list[Record]
) -> tuple[Simulate, str]:
    """One model for each output, from the inputs and its own past."""
    outputs = range(records[0].y.shape[1])
    models = [identify([Record(u, y[:, [i]]) for u, y in records]) for i in outputs]
    return (
        lambda u, y: np.hstack([models[i][0](u, y[:, [i]]) for i in outputs]),
        "; ".join(name for _, name in models),
    )


def fit_arx(order: int, delay: int, records: list[Record]) -> Simulate:
    """y(k) on a constant, y(k-1) ... y(k-order), and as many inputs from u(k-delay) back."""

    def past(signal: Array, newest: int) -> Array:
        windows = sliding_window_view(signal, order, axis=0)[..., ::-1]
        start = order + delay
        return windows[start - newest - order + 1 : len(signal) - newest - order + 1].reshape(
            len(signal) - start, -1
        )

    def driving(u: Array) -> Array:
        return np.pad(past(u, delay), ((0, 0), (0, 1)), constant_values=1)

    regressors = np.vstack([np.hstack([past(y, 1), driving(u)]) for u, y in records])
    targets = np.vstack([y[order + delay :] for _, y in records])
    solution = np.linalg.lstsq(regressors, targets, rcond=None)[0]
    p = targets.shape[1]
    # With the outputs interleaved, the recursion is a banded triangular system.
    band = np.zeros(((order + 1) * p, p))
    for source, lag, to in product(range(p), range(order), range(p)):
        band[(lag + 1) * p + to - source, source] = -solution[source * order + lag, to]

    def simulate(u: Array, y: Array) -> Array:
        drive = driving(u)[len(y) - order - delay :] @ solution[order * p :]
        for k in range(min(order, len(drive))):  # What the measured past adds.
            known = np.vstack([np.zeros((k, p)), y[::-1][: order - k]])
            drive[k] += known.T.ravel() @ solution[: order * p]
        outputs, _ = dtbtrs(np.tile(band, len(drive)), drive.reshape(-1, 1), uplo="L", diag="U")
        return np.asarray(outputs).reshape(-1, p)

    return simulate


def arx(records: list[Record], longest: int) -> tuple[Simulate, str]:
    """It looks at most `longest` samples back."""
    every = product([1, 2, 3, 4, 6, 8, 12, 16, 22, 30, 48], [0, 1, 2, 4, 8, 16])
    grid = [(order, delay) for order, delay in every if order + delay <= min(longest, SKIP)]
    candidates = [(f"order {n}, delay {d}", partial(fit_arx, n, d)) for n, d in grid]
    return select(candidates, records)


def fit_n4sid(rank: int, origin: str, records: list[Record]) -> Simulate:
    from sippy_unipi import system_identification

    # It takes one record, with no offset. The few seams of joined ones cost little.
    u, y = map(np.vstack, zip(*records, strict=True))
    u_origin, y_origin = (u.mean(axis=0), y.mean(axis=0)) if origin == "mean" else (u[0], y[0])
    system = system_identification((y - y_origin).T, (u - u_origin).T, "N4SID", SS_fixed_order=rank)

    def simulate(inputs: Array, start: Array) -> Array:
        # The response from rest, and beside it that to each unit initial state.
        x, outputs = np.eye(rank, rank + 1), []
        for drive in (inputs - u_origin) @ system.B.T:
            outputs.append(system.C @ x)
            x = system.A @ x
            x[:, -1] += drive
        responses = np.array(outputs)
        free, forced = responses[..., :-1], responses[..., -1] + (inputs - u_origin) @ system.D.T
        known = len(start)
        missing = (start - y_origin - forced[:known]).ravel()
        initial = np.linalg.lstsq(free[:known].reshape(-1, rank), missing, rcond=1e-6)[0]
        return np.asarray(y_origin + forced + free @ initial)[known:]

    return simulate


def n4sid(records: list[Record]) -> tuple[Simulate, str]:
    """N4SID with SIPPY's own horizons, and either of its ways to centre the data."""
    grid = product([1, 2, 3, 4, 6, 8], ["mean", "start"])
    return select(
        [(f"order {n}, about the {o}", partial(fit_n4sid, n, o)) for n, o in grid], records
    )


def fit_narx(lags: int, degree: int, records: list[Record]) -> Simulate:
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS
    from sysidentpy.parameter_estimation import LeastSquares

    u, y = map(np.vstack, zip(*records, strict=True))
    terms = min(25, 4 * lags)
    # Its search by AIC starts again for each count of terms, which takes many minutes on a long
    # log. There AIC hardly charges for a term, so all are taken.
    searched = len(y) < 5000
    model = FROLS(
        ylag=lags,
        xlag=lags if u.shape[1] == 1 else [list(range(1, lags + 1))] * u.shape[1],
        order_selection=searched,
        n_terms=None if searched else terms,
        n_info_values=terms,
        info_criteria="aic",
        estimator=LeastSquares(),
        basis_function=Polynomial(degree=degree),
    )
    model.fit(X=u, y=y)

    def simulate(inputs: Array, start: Array) -> Array:
        past = model.max_lag
        return np.asarray(model.predict(X=inputs[len(start) - past :], y=start[-past:]))[past:]

    return simulate


def narx(records: list[Record]) -> tuple[Simulate, str]:
    """Polynomial NARX by FROLS, with least squares and AIC."""
    grid = [(2, 2), (2, 3), (4, 2), (4, 3), (8, 2)]
    candidates = [(f"{n} lags, degree {d}", partial(fit_narx, n, d)) for n, d in grid]
    return each_output(partial(select, candidates), records)
