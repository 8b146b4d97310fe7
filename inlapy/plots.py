"""Plots of an `inla` fit."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from inlapy.survival import BASELINE
from lifecourse.errors import InputError, checked_keywords, listed, suggestion
from lifecourse.plotting import axes, panels

if TYPE_CHECKING:
    from inlapy.fit import InlaFit

_MOST_PANELS = 24
_MOST_LABELS = 30
_BAND = (0.025, 0.975)


def _term(fit: "InlaFit", name: str) -> tuple[Any, np.ndarray, np.ndarray]:
    """A term, and by replicate its means and 95% limits."""
    if name not in fit.replicates:
        hint = suggestion(name, fit.replicates) or f" Its terms are: {listed(fit.replicates) or 'none'}."
        raise InputError(f"The model has no term f({name}).{hint}")
    number = list(fit.replicates).index(name)
    term, marginals = fit._model.terms[number], fit._approximation.field.reported.take(fit._model.layout.spans[number])
    shape = (len(term.replicates), len(term.ids))
    return term, marginals.moments()[0].reshape(shape), marginals.quantiles(_BAND).reshape(*shape, 2)


def _legend(ax: Any, count: int) -> None:
    if 1 < count <= 10:
        ax.legend(frameon=False)


@checked_keywords
def plot_effect(fit: "InlaFit", name: str, *, ax: Any = None) -> Any:
    """The posterior mean of an ``f()`` term with 95% limits: a band for a walk, bars for independent effects.

    Parameters
    ----------
    fit : InlaFit
    name : str
        A key of ``fit.summary_random``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    term, means, limits = _term(fit, name)
    ax = axes(ax)
    for label, mean, band in zip(term.replicates, means, limits, strict=True):
        style = {} if term.order else {"linestyle": "", "marker": "o", "markersize": 3 if len(mean) < 100 else 1}
        (line,) = ax.plot(term.positions, mean, label=str(label), **style)
        if term.order:
            ax.fill_between(term.positions, *band.T, color=line.get_color(), alpha=0.2, linewidth=0)
        else:
            ax.vlines(term.positions, *band.T, color=line.get_color(), alpha=0.4, linewidth=0.8)
    if term.ids.dtype == object and len(term.ids) <= _MOST_LABELS:
        ax.set_xticks(term.positions, term.ids, rotation=45, horizontalalignment="right")
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set(xlabel=name, ylabel="Log hazard ratio" if fit.family == "coxph" else "Effect on the predictor")
    _legend(ax, len(means))
    return ax


@checked_keywords
def plot_baseline(fit: "InlaFit", *, hazard: bool = False, ax: Any = None) -> Any:
    """The baseline of a Cox model as steps with a band, in a colour for each stratum.

    Parameters
    ----------
    fit : InlaFit
    hazard : bool
        Draw ``fit.baseline_hazard()`` between its outer quantiles, on a log axis. By default, draw the log baseline
        about its mean, with 95% limits.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if BASELINE not in fit.replicates:
        raise InputError("Only a Cox model has a baseline hazard.")
    term, means, limits = _term(fit, BASELINE)
    means, limits = means[:, :-1], limits[:, :-1]
    if hazard:
        table = fit.baseline_hazard()
        outer = table.filter(like="quant") if len(fit.quantiles) else table[["mean"]]
        means = table["mean"].to_numpy().reshape(means.shape)
        limits = np.column_stack([outer.min(axis=1), outer.max(axis=1)]).reshape(limits.shape)
    ax = axes(ax)
    for number, (label, mean, band) in enumerate(zip(term.replicates, means, limits, strict=True)):
        ax.stairs(mean, term.positions, baseline=None, color=f"C{number}", linewidth=1.5, label=str(label))
        edges = np.vstack([band, band[-1]]).T
        ax.fill_between(term.positions, *edges, step="post", color=f"C{number}", alpha=0.2, linewidth=0)
    ax.set(xlabel="Time", ylabel="Baseline hazard" if hazard else "Log baseline hazard")
    ax.set_yscale("log" if hazard else "linear")
    _legend(ax, len(means))
    return ax


def _densities(fit: "InlaFit") -> dict[str, Any]:
    return {**fit.marginals_fixed, **fit.internal_marginals_hyperpar}


@checked_keywords
def plot_marginals(fit: "InlaFit", names: str | Iterable[str] | None = None, *, ax: Any = None) -> Any:
    """Posterior densities, a panel for each.

    Parameters
    ----------
    fit : InlaFit
    names : str or list of str, optional
        Fixed effects, ``Precision for ...`` or ``Log precision for ...``. By default the fixed effects and the log
        precisions, up to 24 of them.
    ax : array of matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    known = {**_densities(fit), **fit.marginals_hyperpar}
    chosen = (
        list(_densities(fit))[:_MOST_PANELS] if names is None else [names] if isinstance(names, str) else list(names)
    )
    if not chosen:
        raise InputError("There is no fixed effect or precision to draw.")
    for name in chosen:
        if name not in known:
            raise InputError(f"The fit has no marginal {name!r}.{suggestion(name, known)}")
    grid = panels(len(chosen), ax, size=(3.4, 2.6))
    for name, panel in zip(chosen, grid, strict=True):
        table = known[name]
        shown = table[table["y"] > 1e-3 * table["y"].max()]
        panel.plot(shown["x"], shown["y"])
        panel.fill_between(shown["x"], shown["y"], alpha=0.2)
        panel.set(xlabel=name, ylabel="Density", ylim=(0, None))
    return grid[0].figure


@checked_keywords
def plot_inla(fit: "InlaFit", *, ax: Any = None) -> Any:
    """Every ``f()`` term, then the densities of the fixed effects and log precisions (up to 24).

    Parameters
    ----------
    fit : InlaFit
    ax : array of matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    terms, densities = list(fit.replicates), list(_densities(fit))[:_MOST_PANELS]
    grid = panels(len(terms) + len(densities), ax, size=(3.6, 2.8))
    for name, panel in zip(terms, grid, strict=False):
        if name == BASELINE:
            plot_baseline(fit, ax=panel)
        else:
            plot_effect(fit, name, ax=panel)
    if densities:
        plot_marginals(fit, densities, ax=grid[len(terms) :])
    return grid[0].figure
