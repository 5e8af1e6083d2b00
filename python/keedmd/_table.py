"""Finds the columns of each role in an array or a labelled table. The library assembles them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core

MEASURED_ROLES = ("state", "position", "velocity")
LIST_ROLES = (*MEASURED_ROLES, "input", "disturbance", "reference", "angle")
ROLES = (*LIST_ROLES, "time", "time_unit", "episode")


@dataclass
class Signal:
    """One column, as the library takes it. Missing values are NaN."""

    name: str
    heading: str  # What its table calls it, perhaps with a unit.
    values: NDArray[np.float64]
    origin: int = 0  # Has been subtracted, since a double cannot hold nanoseconds since 1970.
    per_second: float = 0  # For dates and durations.
    labels: list[str] = field(default_factory=list)  # For text, whose values are indices of these.


def labels_of(table: Any) -> list[Any] | None:
    """Those of a DataFrame, a dict of columns or a structured array. None for a plain array."""
    if isinstance(table, Mapping):
        return list(table)
    if hasattr(table, "columns"):
        return list(getattr(table, "column_names", table.columns))
    names = getattr(getattr(table, "dtype", None), "names", None)
    return None if names is None else list(names)


def alike(key: Any, labels: Sequence[Any]) -> list[Any]:
    """The labels that a key could mean. Names match as they do in a file."""
    if not isinstance(key, str):
        return [label for label in labels if label == key]
    return [labels[i] for i in _core.columns_named(key, [str(label) for label in labels])]


def is_anonymous(name: str) -> bool:
    """Whether it is a name that a fit gave to a column of an array."""
    return re.fullmatch(r"[xu]\d+", name) is not None


def _masked(values: Any) -> Any:
    """An array that keeps the mask of the values, or those of their rows."""
    has_masks = isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values))
    return np.ma.asarray(values) if has_masks else np.asanyarray(values)


def as_numbers(values: Any, what: str) -> NDArray[np.float64]:
    """(samples, columns), with NaN for what is missing or masked."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if hasattr(values, "iloc"):
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)
        array = np.asarray(np.ma.filled(_masked(values).astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold real numbers: {error}") from None
    if array.ndim not in (1, 2):
        raise ValueError(f"{what} has shape {array.shape}, but (samples, columns) is expected")
    return array[:, None] if array.ndim == 1 else array


def _time(name: str, heading: str, stamps: Any) -> Signal:
    if not hasattr(stamps, "iloc"):
        stamps = _masked(stamps)
    elif stamps.dtype.kind in "mM":  # Without its time zone.
        stamps = stamps.to_numpy(dtype=f"{stamps.dtype.kind}8[ns]")
    per_second = 1e9 if stamps.dtype.kind in "mM" else 0
    if per_second:
        stamps = stamps.astype(f"{stamps.dtype.kind}8[ns]")
        stamps = np.ma.masked_where(np.isnat(stamps), stamps.view(np.int64))
    if stamps.dtype.kind not in "iuf":
        raise ValueError("the time must be numbers or dates; convert it with to_datetime")
    counts = as_numbers(stamps, "the time")[:, 0]
    known = counts[np.isfinite(counts)]
    if stamps.dtype.kind == "f" or not known.size or not 2**53 < known.min() < 2**62:
        return Signal(name, heading, counts, 0, per_second)
    origin = stamps.min()  # Subtracted in the column's own type.
    return Signal(
        name, heading, as_numbers(stamps - origin, "the time")[:, 0], int(origin), per_second
    )


def _episode_labels(name: str, heading: str, values: Any) -> Signal:
    values = _masked(values)
    words = np.where(np.ma.getmaskarray(values), "", np.asarray(values).astype(str))
    labels, indices = np.unique(words, return_inverse=True)
    blank = np.isin(words, ["", "nan", "None", "<NA>"])
    return Signal(name, heading, np.where(blank, np.nan, indices), labels=labels.tolist())


class Table:
    """An array, whose labels are its columns' indices, or a table with labels of its own."""

    def __init__(self, values: Any, what: str) -> None:
        labels = labels_of(values)
        self.what = what
        self.labelled = labels is not None
        self._values = values if self.labelled else as_numbers(values, what)
        self.labels = list(range(self._values.shape[1])) if labels is None else labels
        self.rows = len(self._column(self.labels[0])) if self.labels else len(self._values)
        self.shape = (self.rows, len(self.labels))

    def has(self, key: Any) -> bool:
        return self.labelled and bool(alike(key, self.labels))

    def label(self, key: Any) -> Any:
        """The label for a name, or for an index."""
        found = alike(key, self.labels)
        if len(found) == 1:
            return found[0]
        if not found and not isinstance(key, str) and -len(self.labels) <= key < len(self.labels):
            return self.labels[key]
        problem = "several columns" if found else "no column"
        raise ValueError(f"{self.what} has {problem} {key!r}; its columns are {self.labels}")

    def signal(self, role: str, name: str, label: Any) -> Signal:
        heading = str(label) if self.labelled and isinstance(label, str) else name
        values = self._column(label)
        if role == "time":
            return _time(name, heading, values)
        if role == "episode":
            return _episode_labels(name, heading, values)
        numbers = as_numbers(values, f"the column {label!r}")
        if numbers.shape[1] != 1:
            raise ValueError(f"{self.what} has several columns {label!r}")
        return Signal(name, heading, numbers[:, 0])

    def _column(self, label: Any) -> Any:
        return self._values[label] if self.labelled else self._values[:, label]


class Episode:
    """One table of data, with the table of its inputs if they are given apart.

    Attributes:
        names: For each role, the names by which the model will know its columns.
    """

    def __init__(
        self, data: Any, inputs: Any, keys: Mapping[str, list[Any]], *, partial: bool
    ) -> None:
        """`keys` has names or indices for each role. If `partial`, some may be in other tables."""
        self._data = Table(data, "the data")
        if not self._data.labelled and len(self._data.labels) > max(self._data.rows, 8):
            raise ValueError(
                f"the data has shape {self._data.shape}, but (samples, columns) is expected"
            )
        keys = dict(keys)
        self._places: dict[str, list[tuple[Table, Any] | None]] = {}
        if inputs is not None:
            self._place_inputs(Table(_in_order_of(data, inputs), "the table of inputs"), keys)
        self._place_the_rest(keys, partial)
        self.names = {role: [self._name(key) for key in keys[role]] for role in keys}

    def signals(self, names: Mapping[str, list[str]]) -> list[Signal]:
        """Its columns, under these names."""
        signals = []
        for role, places in self._places.items():
            if len(places) != len(names[role]):
                raise ValueError(
                    f"an episode has {len(places)} {role} column(s), but the first has "
                    f"{len(names[role])}"
                )
            for name, place in zip(names[role], places, strict=True):
                if place is None:
                    continue
                signal = place[0].signal(role, name, place[1])
                if place[0].rows == self._data.rows - 1:  # The last input acts on nothing.
                    signal.values = np.r_[signal.values, signal.values[-1:]]
                signals.append(signal)
        return signals

    def _name(self, key: Any) -> str:
        if isinstance(key, str):
            return key
        return str(self._data.label(key)) if self._data.labelled else f"x{self._data.label(key)}"

    def _place_inputs(self, inputs: Table, keys: dict[str, list[Any]]) -> None:
        """Names that the table knows choose its columns. Others only label them."""
        if inputs.rows not in (self._data.rows, self._data.rows - 1):
            raise ValueError(
                f"the inputs have shape {inputs.shape}, but ({self._data.rows}, inputs) is expected"
            )
        labels, disturbances = inputs.labels, keys["disturbance"]
        if any(
            isinstance(key, str) and inputs.has(key) and not self._data.has(key)
            for key in disturbances
        ):
            self._places["disturbance"] = [(inputs, inputs.label(key)) for key in disturbances]
            labels = [
                label for label in labels if (inputs, label) not in self._places["disturbance"]
            ]
        if any(inputs.has(str(key)) for key in keys["input"]):
            labels = [inputs.label(str(key)) for key in keys["input"]]
        elif not keys["input"]:
            keys["input"] = [str(label) if inputs.labelled else f"u{label}" for label in labels]
        elif (
            not inputs.labelled
            and disturbances
            and len(labels) == len(keys["input"] + disturbances)
        ):
            self._places["disturbance"] = [
                (inputs, label) for label in labels[-len(disturbances) :]
            ]
            labels = labels[: -len(disturbances)]
        if len(labels) != len(keys["input"]):
            raise ValueError(
                f"the inputs have shape {(inputs.rows, len(labels))}, but "
                f"(samples, {len(keys['input'])}) is expected"
            )
        self._places["input"] = [(inputs, label) for label in labels]

    def _place_the_rest(self, keys: dict[str, list[Any]], partial: bool) -> None:
        data = self._data
        roles = [role for role in keys if role != "angle" and role not in self._places]
        named = [key for role in roles for key in keys[role]]
        has_states = any(keys[role] for role in MEASURED_ROLES)
        if not data.labelled and any(isinstance(key, str) for key in named):
            # An array has no names, so names can only label its columns in order.
            if not has_states or len(named) != len(data.labels):
                raise ValueError(
                    f"the data has shape {self._data.shape}, but (samples, {len(named)}) is "
                    f"expected, with the columns {', '.join(map(str, named))}"
                )
            order = iter(data.labels)
            self._places |= {role: [(data, next(order)) for _ in keys[role]] for role in roles}
            return
        for role in roles:
            self._places[role] = [
                None
                if partial and role != "time" and not data.has(key)
                else (data, data.label(key))
                for key in keys[role]
            ]
        if not has_states:
            taken = [place for places in self._places.values() for place in places]
            keys["state"] = [label for label in data.labels if (data, label) not in taken]
            self._places["state"] = [(data, label) for label in keys["state"]]


def _in_order_of(data: Any, inputs: Any) -> Any:
    """pandas' rows are matched by their labels, if both have the same ones."""
    if not (hasattr(data, "iloc") and hasattr(inputs, "iloc")) or data.index.equals(inputs.index):
        return inputs
    same = inputs.index.is_unique and data.index.is_unique and set(data.index) == set(inputs.index)
    return inputs.loc[data.index] if same else inputs
