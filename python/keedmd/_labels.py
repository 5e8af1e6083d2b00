"""Reads vectors and rows of signals whose entries may bear names, or be masked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._table import is_anonymous, labels_of

# The signals along each axis of an option. A flat Q or R is its diagonal.
_AXES = {
    **dict.fromkeys(["Q", "Q_terminal", "A"], ("states", "states")),
    **dict.fromkeys(["R", "R_rate"], ("inputs", "inputs")),
    "B": ("states", "acting"),
    "K": ("acting", "states"),
    **dict.fromkeys(["x_min", "x_max", "x_equilibrium", "box"], ("states",)),
    **dict.fromkeys(["u_min", "u_max", "du_min", "du_max", "u_reference"], ("inputs",)),
    **dict.fromkeys(["u_equilibrium", "dead_time"], ("acting",)),
}


def numbers(
    value: Any, what: str, names: Sequence[str] = (), needed: int = 0
) -> NDArray[np.float64]:
    """C-ordered doubles, with NaN for what is masked or missing.

    Labelled values come back in the order of `names`, without any others. Those after the first
    `needed` may be absent, if all of them are.
    """
    if isinstance(value, list | tuple) and any(_has_labels_or_mask(row) for row in value):
        value = [numbers(row, what, names, needed) for row in value]
    labels = _labels(value)
    places = _places(labels, what, names, needed)
    if places is not None:
        value = _picked(value, labels, places)
    try:
        if hasattr(value, "iloc") and np.asarray(value).dtype.kind == "O":  # It may hold pandas.NA.
            value = np.where(value.notna(), np.asarray(value), np.nan)
        if not np.iscomplexobj(value):
            if np.ma.isMaskedArray(value):
                value = np.ma.filled(value.astype(np.float64), np.nan)
            return np.ascontiguousarray(value, np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{what} must be a rectangular array of real numbers")


def ordered(options: Mapping[str, Any], signals: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword options, with each labelled vector or matrix in the order of its signals.

    `signals` names the states, inputs and acting signals, and counts the measured states.
    """
    result = dict(options)
    for key, value in options.items():
        if key == "nominal" and isinstance(value, Mapping):
            result[key] = ordered(value, signals)
        elif key in _AXES and _labels(value):
            is_table = hasattr(value, "columns") and hasattr(value, "iloc")
            if is_table:
                value = _along(value.T, key, _AXES[key][0], signals).T
            flat_axis = 0 if key == "B" else -1  # A flat B is a column, and a flat K a row.
            value = _along(value, key, _AXES[key][-1 if is_table else flat_axis], signals)
            result[key] = np.asarray(value).tolist()
    return result


def _along(value: Any, key: str, axis: str, signals: Mapping[str, Any]) -> Any:
    names, labels = signals[axis], _labels(value)
    places = _places(labels, key, names, signals["measured"] if axis == "states" else len(names))
    if places is None:
        return value
    # A setting for a signal that does not exist is a mistake, unlike a column that a log has over.
    if unused := [label for i, label in enumerate(labels) if i not in places]:
        raise ValueError(f"{key} has the label {unused[0]!r}, but is for {', '.join(names)}")
    return _picked(value, labels, places)


def _has_labels_or_mask(row: Any) -> bool:
    return bool(_labels(row)) or (np.ma.isMaskedArray(row) and row.ndim > 0)


def _labels(value: Any) -> list[Any]:
    """Of the last axis."""
    if hasattr(value, "_fields"):  # A named tuple.
        return list(value._fields)
    if hasattr(value, "iloc") and value.ndim == 1:
        return list(value.index)
    if hasattr(value, "coords") and value.dims and value.dims[-1] in value.coords:  # xarray's.
        return list(value.coords[value.dims[-1]].values)
    return labels_of(value) or []


def _places(labels: list[Any], what: str, names: Sequence[str], needed: int) -> list[int] | None:
    """Where each name is among the labels. None if the values go by position."""
    if not labels or not names:
        return None
    words = [str(label) for label in labels]
    found = [_core.columns_named(name, words) for name in names]
    named = any(isinstance(label, str) for label in labels)  # Others are counts or times.
    anonymous = all(is_anonymous(name.removesuffix("_dot")) for name in names)
    if (not named and not all(found[:needed])) or (anonymous and not any(found)):
        return None
    if not any(found[needed:]):
        found = found[:needed]
    for name, places in zip(names, found, strict=False):
        if len(places) != 1:
            raise ValueError(
                f"{what} has {'several labels' if places else 'no label'} {name!r}; it has "
                f"{', '.join(words[:20])}, and needs {', '.join(names[: len(found)])}"
            )
    return [place for (place,) in found]


def _picked(value: Any, labels: list[Any], places: list[int]) -> Any:
    if hasattr(value, "iloc"):
        return value.iloc[places] if value.ndim == 1 else value.iloc[:, places]
    if hasattr(value, "coords"):
        return np.asarray(value)[..., places]
    keys = places if hasattr(value, "_fields") else [labels[place] for place in places]
    return np.ma.stack([np.ma.asarray(value[key]) for key in keys], axis=-1)
