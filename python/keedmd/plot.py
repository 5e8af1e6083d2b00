"""Pictures of a model. They need matplotlib: install the package with its `plot` extra."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import _core
from ._core import Model
from ._data import Data, as_logs_for
from ._rehearse import Rehearsal

__all__ = ["eigenfunction", "error", "predictions", "rehearsal", "spectrum"]


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _compare(model: Model, data: Data, inputs: Data, horizon: int | None) -> dict[str, Any]:
    return _core.compare(model, as_logs_for(model, data, inputs), horizon or 0)


def predictions(
    model: Model, data: Data, inputs: Data = None, *, horizon: int | None = None
) -> Figure:
    """Rollouts laid end to end over the start of the first episode, one panel for each column."""
    trace = _compare(model, data, inputs, horizon)["traces"][0]
    columns = trace["logged"].shape[1]
    figure, panels = plt.subplots(columns, sharex=True, squeeze=False, layout="constrained")
    breaks = np.array(trace["ends"], dtype=int) + 1
    for i, ax in enumerate(panels[:, 0]):
        pieces = np.insert(trace["predicted"][:, i], breaks, np.nan)
        ax.plot(np.insert(trace["time"], breaks, np.nan), pieces, "C1", lw=2.5, label="predicted")
        ax.plot(trace["time"], trace["logged"][:, i], "k", lw=1, label="logged")
        ax.set_ylabel(model.state_names[i], parse_math=False)
    panels[0, 0].legend()
    panels[-1, 0].set_xlabel("time (s)")
    return figure


def rehearsal(result: Rehearsal) -> Figure:
    """The closed loop on each stand-in: a panel for each measured column and for each input."""
    model, runs = result.model, result.stand_ins
    measured = result.reference.shape[1]
    names = [*model.state_names[:measured], *model.columns["input"]]
    time = model.dt * np.arange(len(result.reference))
    figure, panels = plt.subplots(len(names), sharex=True, squeeze=False, layout="constrained")
    for i, ax in enumerate(panels[:, 0]):
        for number, run in enumerate(runs, 1):
            if i < measured:
                ax.plot(time, run.states[:, i], label=f"stand-in {number}")
            else:
                ax.step(time, run.inputs[:, i - measured], where="post")
        if i < measured:
            ax.plot(time, runs[0].own_states[:, i], color="grey", lw=1, label="exact model")
            ax.plot(time, result.reference[:, i], "k--", lw=1, label="reference")
        ax.set_ylabel(names[i], parse_math=False)
    panels[0, 0].set_title(f"Rehearsal: {result.verdict}")
    panels[0, 0].legend()
    panels[-1, 0].set_xlabel("time (s)")
    return figure


def error(
    model: Model,
    data: Data,
    inputs: Data = None,
    *,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The error over the horizon with its 10th to 90th percentile, beside the baselines."""
    comparison = _compare(model, data, inputs, horizon)
    ax = _axes(ax)
    ahead = model.dt * np.arange(1, comparison["horizon"] + 1)
    for curve in comparison["curves"]:
        ax.semilogy(ahead, curve["by_step"], label=curve["name"])
    ax.fill_between(ahead, comparison["low"], comparison["high"], color="C0", alpha=0.2)
    ax.set(xlabel="time ahead (s)", ylabel="RMS error / spread")
    ax.legend()
    return ax


def spectrum(model: Model, *, ax: Axes | None = None) -> Axes:
    """The eigenvalues of A, and the unit circle."""
    ax = _axes(ax)
    ax.plot(model.eigenvalues.real, model.eigenvalues.imag, "o")
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    angle = np.linspace(0, 2 * np.pi, 2000)
    ax.plot(np.cos(angle), np.sin(angle), color="grey", lw=1)
    ax.set(xlabel="real part", ylabel="imaginary part", **limits)
    return ax


def eigenfunction(
    model: Model, index: int = 0, states: tuple[int, int] = (0, 1), *, ax: Axes | None = None
) -> Axes:
    """A principal eigenfunction over two states' training range, the others at equilibrium."""
    ax = _axes(ax)
    least, most = model.training_range
    across, up = np.meshgrid(*(np.linspace(least[i], most[i], 80) for i in states))
    x = np.tile(model.nominal["x_equilibrium"], (across.size, 1))
    x[:, states[0]], x[:, states[1]] = across.ravel(), up.ravel()
    filled = ax.contourf(across, up, model.eigenfunctions(x)[:, index].reshape(across.shape), 20)
    plt.colorbar(filled, ax=ax, label=f"eigenfunction {index + 1}")
    ax.set_xlabel(model.state_names[states[0]], parse_math=False)
    ax.set_ylabel(model.state_names[states[1]], parse_math=False)
    return ax
