"""Trying a controller before the hardware does."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._core import Model
from ._data import Data, Renaming, as_logs_for
from ._progress import Progress, showing


@dataclass(frozen=True)
class StandInRun:
    """The closed loop on one stand-in. What starts with `own` is of the stand-in's own MPC."""

    model: str
    held_out_error: float
    cost: float
    own_cost: float
    tracking_error: NDArray[np.float64]
    bound_excess: float
    saturated: float
    chatter: float
    own_chatter: float
    outside: float
    failed_steps: int
    states: NDArray[np.float64] = field(repr=False)
    inputs: NDArray[np.float64] = field(repr=False)
    own_states: NDArray[np.float64] = field(repr=False)


@dataclass(frozen=True)
class Rehearsal:
    """A verdict with its reasons. Printing it gives the table of `keedmd rehearse`."""

    verdict: Literal["good", "poor", "unknown"]
    reasons: list[str]
    stand_ins: list[StandInRun]
    disagreement: float
    mean_step_seconds: float
    longest_step_seconds: float
    reference: NDArray[np.float64] = field(repr=False)
    model: Model = field(repr=False)
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


def rehearse(
    model: Model,
    data: Data,
    inputs: Data = None,
    *,
    mpc: Mapping[str, Any],
    reference: ArrayLike | None = None,
    input_reference: ArrayLike | None = None,
    forecast: ArrayLike | None = None,
    start: ArrayLike | None = None,
    seed: int = 0,
    join: bool = False,
    rename: Renaming = None,
    progress: Progress = None,
) -> Rehearsal:
    """Run a controller on stand-ins for the plant, as `keedmd rehearse` does.

    Args:
        model: The controller's model.
        data: The logs that the stand-ins are fitted to, in any form that `predict` takes.
        inputs: The inputs, if `data` does not hold them.
        mpc: The keys of mpc.toml.
        reference: Rows of states. With none, steps within the logs' range are made up.
        input_reference: Rows of inputs.
        forecast: Rows of disturbances. With none, they stay at their logged means.
        start: The first measurement.
        seed: Of the stand-ins and the noise.
        join: Whether the files or tables hold different signals of one run.
        rename: The data's names for those of the model's columns that it calls something else.
        progress: As for `fit`.
    """
    logs = as_logs_for(model, data, inputs, join=join, rename=rename)
    if seed < 0:
        raise ValueError(f"seed is {seed}, but must not be negative")
    task = {
        "reference": reference,
        "input_reference": input_reference,
        "forecast": forecast,
        "start": start,
        "seed": seed,
    }
    with showing(progress) as callback:
        values, text = _core.rehearse(model, logs, dict(mpc), task, callback)
    values["stand_ins"] = [StandInRun(**run) for run in values["stand_ins"]]
    return Rehearsal(**values, model=model, _text=text)
