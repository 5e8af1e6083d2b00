"""Fitting and judging models."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._core import Model
from ._data import Data, Path, Renaming, as_logs, as_logs_for, reads_file
from ._progress import Progress, showing
from ._table import ROLES


class FitWarning(UserWarning):
    """A model should not be trusted as it is. The message says what to do."""


class Rollout(NamedTuple):
    """The predicted states, (horizon, measured), that follow sample `start` of an episode."""

    episode: int
    start: int
    states: NDArray[np.float64]


@dataclass(frozen=True)
class Prediction:
    """Rollout errors: `rmse` for each measured column, and `rmse_by_step` for each step too."""

    horizon: int
    windows: int
    rmse: NDArray[np.float64]
    rmse_by_step: NDArray[np.float64]
    rollouts: list[Rollout]
    notes: list[str]


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=3)


def fit(
    data: Data,
    inputs: Data = None,
    *,
    join: bool = False,
    progress: Progress = None,
    mpc: Mapping[str, Any] | None = None,
    **options: Any,
) -> Model:
    """Learn a model. Ctrl-C stops it, and other threads run meanwhile.

    Args:
        data: An array or a DataFrame whose rows are samples, a list of those (episodes), one or
            more paths, or Logs.
        inputs: The inputs, in the same form, if `data` does not hold them.
        join: Whether the files or tables hold different signals of one run, to be joined by time.
        progress: Whether to show progress, or a function of the stage and the share of it that is
            done. By default it is shown in a terminal or a notebook.
        mpc: The keys of mpc.toml, to choose the model for that controller and take its horizon.
        options: The columns (state, or position and velocity; input, disturbance, reference, angle,
            time, time_unit, episode), by name or by index. With none named, every column is a
            state. Also the keys of fit.toml, such as dt, horizon, method and nominal.

    Raises:
        ValueError: If a shape or an option is wrong, or the data cannot support a model.
    """
    logs = as_logs(data, inputs, {role: options.pop(role, None) for role in ROLES}, join=join)
    with showing(progress) as callback:
        model = _core.fit(logs, options, callback, None if mpc is None else dict(mpc))
    _warn(model.summary["warnings"])
    return model


def predict(
    model: Model,
    data: Data,
    inputs: Data = None,
    *,
    horizon: int | None = None,
    stride: int = 1,
    relift: int | None = None,
    keep_rollouts: bool = False,
    free_run: bool = False,
    skip: int | None = None,
    join: bool = False,
    rename: Renaming = None,
) -> Prediction:
    """Roll the model out from every `stride`-th sample, as `keedmd predict` does.

    An array has its columns where the fit took them by index. Otherwise it has the measured
    columns, the inputs and the disturbances, one model period apart. `rename` gives the data's
    names for those of the model's columns that it calls something else.

    With `free_run`, each episode is simulated to its end instead. The model reads the first `skip`
    measurements, 50 by default, and after those only the inputs and the disturbances.
    """
    if skip is not None and not free_run:
        raise ValueError("skip is for a free run; add free_run=True")
    logs = as_logs_for(model, data, inputs, join=join, rename=rename)
    result = _core.predict(
        model,
        logs,
        horizon or 0,
        stride,
        keep_rollouts,
        relift or 0,
        free_run,
        50 if skip is None else skip,
    )
    _warn(result.pop("warnings"))
    return Prediction(**{**result, "rollouts": [Rollout(*item) for item in result["rollouts"]]})


def write_report(
    model: Model,
    data: Data,
    inputs: Data = None,
    *,
    file: Path,
    horizon: int | None = None,
    mpc: Mapping[str, Any] | None = None,
    reference: ArrayLike | None = None,
    start: ArrayLike | None = None,
    join: bool = False,
    rename: Renaming = None,
) -> None:
    """Write the HTML page of `keedmd report`. With `mpc` it holds a rehearsal too."""
    if mpc is None and (reference is not None or start is not None):
        raise ValueError("reference and start are for the closed loop; add mpc")
    if reads_file(data, file):
        raise ValueError(f"the output {file} is also an input; choose another name")
    logs = as_logs_for(model, data, inputs, join=join, rename=rename)
    _warn(logs.warnings)
    if mpc is None:
        _core.write_report(model, logs, file, horizon or 0)
        return
    task = {"reference": reference, "start": start, "seed": 0}
    with showing(None) as callback:
        _core.write_rehearsal_report(model, logs, dict(mpc), task, callback, file, horizon or 0)
