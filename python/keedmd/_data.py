"""Turns arrays, DataFrames and paths into Logs."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._core import Logs, Model

#: Logs; a path or several; an array or a DataFrame whose rows are samples; or a list of those.
Data: TypeAlias = Any
#: A name, or for an array the column's index from 0.
Column: TypeAlias = str | int
Path: TypeAlias = str | os.PathLike[str]

MEASURED_ROLES = ("state", "position", "velocity")
LIST_ROLES = (*MEASURED_ROLES, "input", "reference", "angle")
ROLES = (*LIST_ROLES, "time", "time_unit", "episode")


def read_logs(files: Path | Sequence[Path], **columns: Column | Sequence[Column]) -> Logs:
    """Read delimited text files as `keedmd fit` does.

    The keywords are state, position, velocity, input, reference, angle, time, time_unit and
    episode.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    named = {}
    for role, value in columns.items():
        # An index counts from 0 here, and a file's columns from 1.
        names = [c if isinstance(c, str) else f"column {c + 1}" for c in _listed(value)]
        named[role] = names if role in LIST_ROLES else "".join(names)
    return _core.read_logs(paths, named)


def as_logs(data: Data, inputs: Data, columns: Mapping[str, Any]) -> Logs:
    """`inputs` holds the input columns, episode by episode, if `data` does not."""
    columns = {role: value for role, value in columns.items() if _listed(value)}
    if isinstance(data, Logs) or _are_paths(data):
        if inputs is not None:
            raise ValueError("files and Logs hold their own inputs; name them with input=")
        if not isinstance(data, Logs):
            return read_logs(data, **columns)
        if columns:
            raise ValueError(f"Logs have their columns already, so leave out {', '.join(columns)}")
        return data

    tables = _episodes(data)
    extras = [None] * len(tables) if inputs is None else _episodes(inputs, len(tables))
    readers = (_Table(table, extra, columns) for table, extra in zip(tables, extras, strict=True))
    first = next(readers)
    episodes = (episode for reader in chain([first], readers) for episode in reader.episodes())
    return _core.make_logs(first.names, episodes)


def as_logs_for(model: Model, data: Data, inputs: Data) -> Logs:
    """By the model's columns, as `predict` describes."""
    if isinstance(data, Logs) or (_are_paths(data) and inputs is not None):
        return as_logs(data, inputs, {})
    if _are_paths(data):
        return _core.read_logs_for(model, _listed(data))
    columns = {**model.columns, "reference": []}
    first = _episodes(data)[0]
    if _is_frame(first):
        if not _alike(columns["episode"], list(first.columns)):
            columns["episode"] = ""
        return as_logs(data, inputs, columns)
    width = _numbers(first, "the data").shape[1]
    indexed = _by_index(columns, width, holds_inputs=inputs is None)
    return as_logs(data, inputs, indexed or {**columns, "time": "", "episode": ""})


def reads_file(data: Data, file: Path) -> bool:
    """Whether the file is among the data's paths."""
    paths = _listed(data) if _are_paths(data) and os.path.exists(file) else []
    return any(os.path.samefile(path, file) for path in paths)


def _by_index(columns: dict[str, Any], width: int, *, holds_inputs: bool) -> dict[str, Any] | None:
    """The indices that an array's columns were named after, if this array can have them."""
    result = dict(columns)
    for role in ROLES:
        if role == "time_unit":
            continue
        found = [re.fullmatch(r"x(\d+)", name) for name in _listed(columns[role])]
        if role == "input" and not holds_inputs:
            if any(found):
                return None
            continue
        result[role] = [int(match[1]) for match in found if match and int(match[1]) < width]
        if len(result[role]) < len(found):
            return None
    return result


def _listed(value: Any) -> list[Any]:
    if value is None or (isinstance(value, str) and not value):
        return []
    return [value] if isinstance(value, str | int | np.integer | os.PathLike) else list(value)


def _are_paths(data: Data) -> bool:
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def _is_frame(table: Any) -> bool:
    return hasattr(table, "columns") and hasattr(table, "iloc")


def _episodes(data: Data, expected: int | None = None) -> list[Any]:
    """A list of flat arrays is episodes of one column only if it cannot be rows."""
    if isinstance(data, list | tuple) and not data:
        raise ValueError("there are no episodes")
    if isinstance(data, list | tuple):
        flat = np.ndim(data[0]) == 1
        several = np.ndim(data[0]) == 2 or (
            flat and (len({len(item) for item in data}) > 1 or len(data) == expected)
        )
    else:
        several = np.ndim(data) == 3 or (expected not in (None, 1) and len(data) == expected)
    episodes = list(data) if several else [data]
    if expected not in (None, len(episodes)):
        raise ValueError(f"there are {expected} episodes of states, but {len(episodes)} of inputs")
    return episodes


def _numbers(values: Any, name: str) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if hasattr(values, "iloc"):
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {array.shape}, but (samples, columns) is expected")
    return array[:, None] if array.ndim == 1 else array


def _alike(key: Any, labels: list[Any]) -> list[Any]:
    """The labels that a key could mean. Names match as they do in a file."""
    if not isinstance(key, str):
        return [label for label in labels if label == key]
    return [labels[i] for i in _core.columns_named(key, [str(c) for c in labels])] if key else []


def _named_inputs(frame: Any, names: list[Any]) -> Any:
    """Names that the frame knows choose its columns. Others only label them."""
    labels = list(frame.columns)
    found = [_alike(str(name), labels) for name in names]
    if not any(found):
        return frame
    for name, alike in zip(names, found, strict=True):
        if len(alike) != 1:
            problem = "several columns" if alike else "no column"
            raise ValueError(f"the inputs have {problem} {name!r}; they have {labels}")
    return frame[[alike[0] for alike in found]]


class _Table:
    """One array or DataFrame, and which of its columns play which role."""

    def __init__(self, table: Any, inputs: Any, columns: Mapping[str, Any]) -> None:
        self._frame = table if _is_frame(table) else None
        self._array = np.empty((0, 0)) if _is_frame(table) else _numbers(table, "the data")
        if _is_frame(inputs):
            inputs = _named_inputs(inputs, _listed(columns.get("input")))
            columns = {"input": [str(label) for label in inputs.columns], **columns}
        self._inputs = None if inputs is None else _numbers(inputs, "the inputs")
        self._labels = list(table.columns if _is_frame(table) else range(self._array.shape[1]))
        self._unit = columns.get("time_unit", "")
        if self._frame is None and len(self._labels) > max(len(self._array), 8):
            raise ValueError(
                f"the data has shape {self._array.shape}, but (samples, columns) is expected"
            )
        asked = {role: _listed(columns.get(role)) for role in ROLES if role != "time_unit"}
        held = [r for r in asked if r != "angle" and not (r == "input" and inputs is not None)]
        self._picks = self._pick(asked, held)
        self.names = self._name(asked)
        for key in asked["angle"] if self._frame is not None else []:
            _core.check_radians(str(self._label(key)))

    def _pick(self, asked: dict[str, list[Any]], held: list[str]) -> dict[str, list[Any]]:
        """The table's own label for each column of each role."""
        keys = [key for role in held for key in asked[role]]
        measures = any(asked[role] for role in MEASURED_ROLES)
        if self._frame is None and any(isinstance(key, str) for key in keys):
            # An array has no names, so names can only label its columns in order.
            if not measures or len(keys) != len(self._labels):
                raise ValueError(
                    f"the data has shape {self._array.shape}, but (samples, {len(keys)}) is "
                    f"expected, with the columns {', '.join(map(str, keys))}"
                )
            order = iter(self._labels)
            return {role: [next(order) for _ in asked[role]] for role in held}
        picks = {role: [self._label(key) for key in asked[role]] for role in held}
        if not measures:
            taken = [label for labels in picks.values() for label in labels]
            asked["state"] = picks["state"] = [c for c in self._labels if c not in taken]
        return picks

    def _label(self, key: Any) -> Any:
        alike = _alike(key, self._labels)
        if len(alike) == 1:
            return alike[0]
        if not alike and not isinstance(key, str) and -len(self._labels) <= key < len(self._labels):
            return self._labels[key]
        problem = "several columns" if alike else "no column"
        raise ValueError(f"the data has {problem} {key!r}; its columns are {self._labels}")

    def _name(self, asked: dict[str, list[Any]]) -> dict[str, Any]:
        def name(key: Any) -> str:
            if isinstance(key, str):
                return key
            return f"x{self._label(key)}" if self._frame is None else str(self._label(key))

        names: dict[str, Any] = {role: [name(key) for key in keys] for role, keys in asked.items()}
        if self._inputs is not None and not names["input"]:
            names["input"] = [f"u{i}" for i in range(self._inputs.shape[1])]
        for role in ("time", "episode"):
            names[role] = "".join(names[role])
        return {**names, "time_unit": self._unit}

    def _take(self, *roles: str) -> NDArray[np.float64]:
        labels = [label for role in roles for label in self._picks[role]]
        if self._frame is None:
            return self._array[:, labels]
        return _numbers(self._frame[labels], f"the columns {labels}")

    def _raw(self, role: str) -> Any:
        (label,) = self._picks[role]
        return self._array[:, label] if self._frame is None else self._frame[label]

    def _seconds(self) -> NDArray[np.float64]:
        stamps = self._raw("time")
        if stamps.dtype.kind in "mM":
            return np.asarray((stamps - stamps.min()).dt.total_seconds(), dtype=np.float64)
        if stamps.dtype.kind not in "iuf":
            raise ValueError("the time must be numbers or dates; convert it with to_datetime")
        # Subtracted in the column's own type, since a double cannot hold nanoseconds since 1970.
        origin = np.nanmin(stamps)
        counts = _numbers(stamps - origin if abs(origin) > 1e6 else stamps, "the time")[:, 0]
        name = self.names["time"] if self._frame is None else str(self._picks["time"][0])
        return counts / _core.counts_per_second(self._unit, name, float(origin))

    def episodes(self) -> Iterator[tuple[Any, ...]]:
        """The time, states, inputs, references and label of each."""
        states = self._take(*MEASURED_ROLES)
        inputs = self._take("input") if self._inputs is None else self._inputs
        if len(inputs) == len(states) - 1:  # The last input acts on nothing.
            inputs = np.vstack([inputs, inputs[-1:]])
        if len(inputs) != len(states):
            raise ValueError(
                f"the inputs have shape {inputs.shape}, but ({len(states)}, inputs) is expected"
            )
        references = self._take("reference") if self._picks["reference"] else None
        if not self._picks["time"] and not self._picks["episode"]:
            yield None, states, inputs, references, ""
            return
        time = self._seconds() if self._picks["time"] else None
        labels = np.full(len(states), "")
        if self._picks["episode"]:
            labels = np.asarray(self._raw("episode")).astype(str)
            blank = np.isin(labels, ["", "nan", "None", "<NA>"])  # These carry the last label on.
            labels = labels[np.maximum.accumulate(np.where(blank, 0, np.arange(len(labels))))]
        # As in a file: with a time to order them, episodes may be interleaved.
        order = np.arange(len(states))
        if time is not None:
            _, first, group = np.unique(labels, return_index=True, return_inverse=True)
            order = np.argsort(first[group], kind="stable")
        for rows in np.split(order, np.flatnonzero(labels[order][1:] != labels[order][:-1]) + 1):
            yield (
                None if time is None else time[rows],
                states[rows],
                inputs[rows],
                None if references is None else references[rows],
                str(labels[rows[0]]) if len(rows) else "",
            )
