"""The fit as a scikit-learn estimator."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from . import _core
from ._core import Logs, Model
from ._data import ROLES, Column, Data, as_logs
from ._learn import fit

Columns: TypeAlias = Column | Sequence[Column] | None


class Estimator(BaseEstimator):  # type: ignore[misc]
    """`keedmd.fit` for grid searches, pipelines and pickles. The parameters are its options.

    X is data in any form that `keedmd.fit` takes. y holds the inputs if X does not. For
    cross-validation pass lists of episodes, so that whole episodes are held out.

    Attributes:
        model_: The fitted `Model`.
    """

    model_: Model

    def __init__(
        self,
        *,
        state: Columns = None,
        position: Columns = None,
        velocity: Columns = None,
        input: Columns = None,
        reference: Columns = None,
        angle: Columns = None,
        time: Column | None = None,
        time_unit: str | None = None,
        episode: Column | None = None,
        dt: float | None = None,
        horizon: int | None = None,
        method: str = "keedmd",
        recipe: str = "default",
        dynamics: str | None = None,
        nominal: dict[str, Any] | None = None,
        seed: int = 0,
        threads: int | None = None,
        output_delays: int | None = None,
        input_delays: int | None = None,
        degree: int | None = None,
        max_power: int | None = None,
        polynomial: int | None = None,
        radial: int | None = None,
        budget: int | None = None,
        box: Sequence[float] | None = None,
        network: dict[str, Any] | None = None,
        regression: str | None = None,
        ridge: float | None = None,
        rollout: bool | None = None,
        smooth: bool | None = None,
        despike: bool | None = None,
    ) -> None:
        # scikit-learn reads the names from the signature, and wants each stored untouched.
        given = dict(locals())
        for name in self._get_param_names():
            setattr(self, name, given[name])

    def fit(self, X: Data, y: Data = None) -> "Estimator":
        """Learn `model_`."""
        self.model_ = fit(X, y, progress=False, **self.get_params(deep=False))
        return self

    def predict(self, X: Data, y: Data = None) -> NDArray[np.float64] | list[NDArray[np.float64]]:
        """Simulate each episode from its first sample, under its inputs, at the model's period.

        One episode gives an array, (samples, measured); several give a list. A gap is NaN.
        """
        logs = self._logs(X, y)
        runs = _core.free_runs(self.model_, logs)
        return runs[0] if len(runs) == 1 and not isinstance(X, list | tuple) else runs

    def score(self, X: Data, y: Data = None) -> float:
        """The R² of rollouts over the horizon, averaged over the measured columns. 1 is best."""
        logs = self._logs(X, y)
        error = _core.overall_error(self.model_, logs, 0)
        return 1 - error * error

    def _logs(self, X: Data, y: Data) -> Logs:
        check_is_fitted(self)
        return as_logs(X, y, {role: getattr(self, role) for role in ROLES})
