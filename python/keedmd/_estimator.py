"""The fit as a scikit-learn estimator."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from . import _core
from ._core import Logs, Model
from ._data import Column, Data, as_logs, as_logs_for
from ._learn import fit
from ._table import ROLES

Columns: TypeAlias = Column | Sequence[Column] | None


_INPUTS_IN_Y = (
    "this estimator was fitted with the inputs in y, so a prediction needs them too: call "
    "predict(X, y). GridSearchCV.predict, Pipeline and scorers such as 'r2' pass X alone. For "
    "those, make the inputs columns of X, and name them with Estimator(input=...)"
)


class Estimator(BaseEstimator):  # type: ignore[misc]
    """`keedmd.fit` for grid searches, pipelines and pickles. The parameters are its options.

    X is data in any form that `keedmd.fit` takes. It should hold the inputs too, named by `input`,
    because scikit-learn hands `predict` nothing else. y is then not needed; a scorer such as "r2"
    takes the measured columns there. Otherwise y holds the inputs. For cross-validation pass lists
    of episodes, so that whole episodes are held out.

    Attributes:
        model_: The fitted `Model`.
    """

    model_: Model
    input: Columns
    _estimator_type = "regressor"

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
        disturbance: Columns = None,
        dead_time: Sequence[int] | None = None,
        hidden_states: int | None = None,
    ) -> None:
        # scikit-learn reads the names from the signature, and wants each stored untouched.
        given = dict(locals())
        for name in self._get_param_names():
            setattr(self, name, given[name])

    def fit(self, X: Data, y: Data = None) -> "Estimator":
        """Learn `model_`."""
        options = self.get_params(deep=False)
        roles = {role: options.pop(role) for role in ROLES}
        logs = self._logs_within(X, y, roles)
        self._inputs_in_y = logs is None and y is not None
        logs = as_logs(X, y, roles) if logs is None else logs
        self.model_ = fit(logs, progress=False, **options)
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

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags  # New in 1.6, like this method.

        tags = super().__sklearn_tags__()
        tags.estimator_type = "regressor"
        tags.regressor_tags = RegressorTags()
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags

    def _more_tags(self) -> dict[str, Any]:
        """The same, for scikit-learn before 1.6."""
        return {"multioutput": True, "allow_nan": True, "X_types": ["2darray", "3darray"]}

    def _logs(self, X: Data, y: Data) -> Logs:
        check_is_fitted(self)
        roles = {role: value for role, value in self.get_params().items() if role in ROLES}
        if not isinstance(X, Logs) and y is None and getattr(self, "_inputs_in_y", False):
            try:
                return as_logs_for(self.model_, X, None)
            except ValueError as error:
                raise ValueError(_INPUTS_IN_Y) from error
        logs = self._logs_within(X, y, roles)
        return as_logs(X, y, roles) if logs is None else logs

    def _logs_within(self, X: Data, y: Data, roles: dict[str, Any]) -> Logs | None:
        """The logs, if X holds the inputs and y is only a scorer's target: the measured columns."""
        if y is None or self.input is None:
            return None
        try:
            logs, target = as_logs(X, None, roles), as_logs(y, None, {})
        except ValueError:
            return None
        widths = [part.states[0].shape[1] for part in (logs, target)]
        holds_inputs = set(target.columns["state"]) & set(logs.columns["input"])
        labelled = hasattr(y[0] if isinstance(y, list | tuple) else y, "iloc")
        return logs if widths[0] == widths[1] and not (labelled and holds_inputs) else None
