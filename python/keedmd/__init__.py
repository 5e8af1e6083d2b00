"""Koopman eigenfunction models from logs, and constrained MPC on them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._core import (
    Logs,
    Model,
    Mpc,
    Planner,
    System,
    __version__,
    mpc_template,
    read_reference,
    read_schedule,
    system_names,
)
from ._data import ColumnSummary, list_columns, read_logs
from ._learn import FitWarning, Prediction, Rollout, fit, predict, write_report
from ._rehearse import Rehearsal, StandInRun, rehearse

if TYPE_CHECKING:
    from ._estimator import Estimator

__all__ = [
    "ColumnSummary",
    "Estimator",
    "FitWarning",
    "Logs",
    "Model",
    "Mpc",
    "Planner",
    "Prediction",
    "Rehearsal",
    "Rollout",
    "StandInRun",
    "System",
    "__version__",
    "fit",
    "list_columns",
    "mpc_template",
    "predict",
    "read_logs",
    "read_reference",
    "read_schedule",
    "rehearse",
    "system_names",
    "write_report",
]


def __getattr__(name: str) -> Any:
    # scikit-learn takes a second to import, which a control loop should not have to wait for.
    if name == "Estimator":
        from ._estimator import Estimator

        return Estimator
    if name == "plot":  # matplotlib is optional.
        return import_module(".plot", __name__)
    raise AttributeError(f"module 'keedmd' has no attribute {name!r}")
