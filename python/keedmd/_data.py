"""Turns arrays, labelled tables and paths into Logs."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from . import _core
from ._core import Logs, Model
from ._table import (
    LIST_ROLES,
    MEASURED_ROLES,
    ROLES,
    Episode,
    Signal,
    Table,
    alike,
    is_anonymous,
    labels_of,
)

#: Logs; a path or several; an array or a labelled table whose rows are samples; or a list of those.
Data: TypeAlias = Any
#: A name, or for an array the column's index from 0.
Column: TypeAlias = str | int
Path: TypeAlias = str | os.PathLike[str]
Renaming: TypeAlias = Mapping[str, str] | None


class ColumnSummary(NamedTuple):
    """A column that a log offers. Its rate is in hertz. What is not known is NaN."""

    name: str
    unit: str
    samples: int
    rate: float
    least: float
    most: float


def list_columns(log: Path, *, time: str = "", time_unit: str = "") -> list[ColumnSummary]:
    """List what a log offers, as `keedmd columns` does."""
    columns, doubts = _core.list_columns(log, time, time_unit)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return [ColumnSummary(**column) for column in columns]


def read_logs(
    files: Path | Sequence[Path],
    *,
    join: bool = False,
    rename: Renaming = None,
    **columns: Column | Sequence[Column],
) -> Logs:
    """Read files of any form, as `keedmd fit` does.

    Args:
        files: Each starts an episode, unless they are joined.
        join: Whether the files hold different signals of one run, to be joined by time.
        rename: For each column that the files call something else, their name for it.
        columns: state, position, velocity, input, disturbance, reference, angle, time, time_unit
            and episode.
    """
    # An index counts from 0 here, and a file's columns from 1.
    named = {
        role: [key if isinstance(key, str) else f"column {key + 1}" for key in _listed(keys)]
        for role, keys in columns.items()
    }
    return _core.read_logs(_listed(files), _as_columns(named), join, dict(rename or {}))


def as_logs(data: Data, inputs: Data, columns: Mapping[str, Any], *, join: bool = False) -> Logs:
    """`inputs` holds the input columns, episode by episode, if `data` does not."""
    columns = {role: value for role, value in columns.items() if _listed(value)}
    if not isinstance(data, Logs) and not _are_paths(data):
        return _assemble(data, inputs, columns, join=join)
    if inputs is not None:
        raise ValueError("files and Logs hold their own inputs; name them with input=")
    if not isinstance(data, Logs):
        return read_logs(data, join=join, **columns)
    if given := [*columns, *["join"] * join]:
        raise ValueError(f"Logs have their columns already, so leave out {', '.join(given)}")
    return data


def as_logs_for(
    model: Model, data: Data, inputs: Data, *, join: bool = False, rename: Renaming = None
) -> Logs:
    """By the model's columns, as `predict` describes."""
    if isinstance(data, Logs) and rename:
        raise ValueError("Logs have their columns already; give rename to read_logs")
    if isinstance(data, Logs) or (_are_paths(data) and inputs is not None):
        return as_logs(data, inputs, {}, join=join)
    if _are_paths(data):
        return _core.read_logs_for(model, _listed(data), join, dict(rename or {}))
    columns = {**model.columns, "reference": []}
    in_log = _core.names_in_log(columns, dict(rename or {}))
    measured = [name for role in MEASURED_ROLES for name in columns[role]]
    tables = _episodes(data)
    _check_names(tables, [in_log.get(name, name) for name in measured], "the data")
    if inputs is not None:
        given = _episodes(inputs, len(tables))
        _check_names(given, [in_log.get(name, name) for name in columns["input"]], "the inputs")
    if labels_of(tables[0]) is None:
        width = len(Table(tables[0], "the data").labels)
        indexed = _by_index(columns, width, holds_inputs=inputs is None)
        columns = indexed or {**columns, "time": "", "episode": ""}
    else:
        episode = in_log.get(columns["episode"], columns["episode"])
        if not any(alike(episode, labels_of(table) or []) for table in tables):
            columns["episode"] = ""
        if not columns["time"] and "time" in in_log:
            columns["time"] = "time"
    return _assemble(data, inputs, columns, join=join, in_log=in_log, for_model=True)


def reads_file(data: Data, file: Path) -> bool:
    """Whether the file is among the data's paths."""
    paths = _listed(data) if _are_paths(data) and os.path.exists(file) else []
    return any(os.path.samefile(path, file) for path in paths)


def _assemble(
    data: Data,
    inputs: Data,
    columns: Mapping[str, Any],
    *,
    join: bool,
    in_log: Renaming = None,
    for_model: bool = False,
) -> Logs:
    asked = {role: _listed(columns.get(role)) for role in ROLES if role != "time_unit"}
    if join and (inputs is not None or not any(asked[role] for role in MEASURED_ROLES)):
        raise ValueError("to join tables, give them all in one list and name the states")
    keys = {role: [(in_log or {}).get(key, key) for key in asked[role]] for role in asked}
    tables = _episodes(data)
    extras = [None] * len(tables) if inputs is None else _episodes(inputs, len(tables))
    first = Episode(tables[0], extras[0], keys, partial=join)
    own_names = {theirs: own for own, theirs in (in_log or {}).items()}
    names = {role: [own_names.get(name, name) for name in first.names[role]] for role in keys}

    def later() -> Iterator[list[Signal]]:
        # What the first table's labels decided holds for the others, whatever their order.
        for table, extra in zip(tables[1:], extras[1:], strict=True):
            own = dict(keys)
            if _has_names(table) and _has_names(tables[0]):
                own |= {
                    role: first.names[role] for role in keys if role != "input" or extra is None
                }
            if _has_names(extra) and _has_names(extras[0]):
                own["input"] = first.names["input"]
                _check_names([extra], own["input"] if not keys["input"] else [], "the inputs")
            yield Episode(table, extra, own, partial=join).signals(names)

    named = {**_as_columns(names), "time_unit": columns.get("time_unit", "")}
    return _core.assemble(named, chain([first.signals(names)], later()), join, for_model)


def _as_columns(names: Mapping[str, list[str]]) -> dict[str, Any]:
    return {role: names[role] if role in LIST_ROLES else "".join(names[role]) for role in names}


def _has_names(table: Any) -> bool:
    return any(isinstance(label, str) for label in labels_of(table) or [])


def _check_names(tables: list[Any], names: list[str], what: str) -> None:
    """Refuses named columns, or a named Series, that would otherwise be taken by position."""
    for table in tables:
        labels = labels_of(table) or [getattr(table, "name", None)]
        words = [label for label in labels if isinstance(label, str)]
        by_position = labels_of(table) is None or what == "the inputs"
        if not words or not by_position or all(map(is_anonymous, names)):
            continue
        if not any(alike(name, words) for name in names):
            raise ValueError(f"{what} have no column {names[0]!r}; they have {words}")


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


def _episodes(data: Data, expected: int | None = None) -> list[Any]:
    """A list of flat arrays is episodes of one column only if it cannot be rows."""
    if isinstance(data, list | tuple) and not data:
        raise ValueError("there are no episodes")
    if isinstance(data, list | tuple):
        flat = np.ndim(data[0]) == 1
        several = (
            labels_of(data[0]) is not None
            or np.ndim(data[0]) == 2
            or (flat and (len({len(item) for item in data}) > 1 or len(data) == expected))
        )
        if (
            not several
            and hasattr(data[0], "iloc")
            and any(isinstance(i, str) for i in data[0].index)
        ):
            data = {label: [row[label] for row in data] for label in data[0].index}  # Named rows.
    else:
        several = labels_of(data) is None and (
            np.ndim(data) == 3 or (expected not in (None, 1) and len(data) == expected)
        )
    episodes = list(data) if several else [data]
    if expected not in (None, len(episodes)):
        raise ValueError(f"there are {expected} episodes of states, but {len(episodes)} of inputs")
    return episodes
