"""Plots, each drawn from tables that a result has already computed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, checked_keywords, choice
from lifecourse.plotting import axes, panels
from lifecourse.posterior import Posterior
from nhanesjoint.readings import COUNT, PLACES, PRESSURES, SPREAD

_GUIDE = {"color": "0.5", "linewidth": 0.8, "linestyle": "--"}
_MOST_IN_LEGEND = 10


def _literal(text: object) -> str:
    """A label that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def variances(statistics: np.ndarray, estimates: pd.DataFrame, ax: Any) -> Any:
    """Histograms and Q-Q plots of people's spreads, from (person, pressure, place, statistic)."""
    from scipy.stats import betaprime

    grid = panels(8, ax, columns=4, size=(2.9, 2.6))
    for index, (pressure, place) in enumerate((pressure, place) for pressure in PRESSURES for place in PLACES):
        people = statistics[:, index // 2, index % 2]
        people = people[people[:, COUNT] > 1]
        alpha, theta = (estimates.loc[f"{name}_{place}", pressure] for name in ("alpha", "theta"))
        q, scaled = (people[:, COUNT] - 1) / 2, people[:, SPREAD] * theta / alpha
        top = min(4.0, 3 * np.quantile(scaled, 0.95))
        points, edges = np.linspace(top / 200, top, 200), np.linspace(0, top, 41)
        kinds, counts = np.unique(q, return_counts=True)
        grid[index].stairs(np.histogram(scaled, edges)[0] / len(scaled) / edges[1], edges, fill=True, alpha=0.5)
        grid[index].plot(points, betaprime.pdf(points[:, None], kinds, alpha) @ counts / len(q), color="C1")
        grid[index].set(title=f"{pressure}, {place}", xlabel=r"Scaled spread $S\theta/\alpha$", ylabel="Density")

        rng, shapes = np.random.default_rng(0), np.resize(q, max(20 * len(q), 50_000))
        simulated = rng.gamma(shapes) / shapes / rng.gamma(alpha, theta / alpha, len(shapes))
        levels = (np.arange(len(q)) + 0.5) / len(q)
        panel, expected = grid[4 + index], np.quantile(simulated, levels)
        panel.plot(expected, np.sort(people[:, SPREAD] / q), ".", markersize=3, rasterized=True)
        panel.plot([0, expected[-1]], [0, expected[-1]], **_GUIDE)
        panel.set_xscale("symlog", linthresh=10)
        panel.set_yscale("symlog", linthresh=10)
        panel.set(xlabel="Simulated variance", ylabel="Observed variance", xlim=(0, None), ylim=(0, None))
    return grid[0].figure


@checked_keywords
def plot_violins(fits: Any, parameter: str = "beta", ax: Any = None) -> Any:
    """Plot the posteriors of one kind of parameter side by side across fits.

    Parameters
    ----------
    fits : JointFit, sequence of them, or mapping
        A mapping's keys label the fits; otherwise their run numbers do.
    parameter : {"beta", "B", "theta"}
        There is a panel for each covariate or group. B is drawn on a log scale.
    ax : array of matplotlib.axes.Axes, optional
        One for each panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    parameter = choice("parameter", parameter, ("beta", "B", "theta"))
    given = fits.values() if isinstance(fits, Mapping) else fits
    listed: list[Any] = [fits] if isinstance(fits, Posterior) or not isinstance(given, Iterable) else list(given)
    if not listed or not all(isinstance(fit, Posterior) and hasattr(fit, "run") for fit in listed):
        raise InputError("fits must be one or more results of fit_joint.")
    labels = (
        list(fits) if isinstance(fits, Mapping) else [f"{fit.run}{'τ' * (fit.variability == 'tau')}" for fit in listed]
    )
    names = list(dict.fromkeys(name for fit in listed for name in fit.names if name.startswith(f"{parameter}[")))
    width = float(np.clip(1.8 + 0.25 * len(listed), 2.6, 5.5))
    grid = panels(len(names), ax, columns=4 if len(names) % 4 == 0 else min(3, len(names)), size=(width, 2.4))
    for panel, name in zip(grid, names, strict=True):
        for position, fit in enumerate(listed):
            if name in fit.names:
                values = fit.draws[..., fit.names.index(name)].ravel()
                _violin(panel, position, np.log10(values) if parameter == "B" else values)
        if parameter == "beta":
            panel.axhline(0, **_GUIDE)
        panel.set_xticks(range(len(listed)), [_literal(label) for label in labels])
        panel.set(
            title=_literal(name), xlim=(-0.7, len(listed) - 0.3), ylabel=r"$\log_{10} B$" if parameter == "B" else ""
        )
        panel.set_xlabel("" if isinstance(fits, Mapping) else "Run")
    return grid[0].figure


def _violin(panel: Any, position: int, values: np.ndarray) -> None:
    """A violin with the median and the 90% interval."""
    colour = f"C{position % 10}"
    if np.ptp(values) > 0:
        panel.violinplot(values, [position], widths=0.8, showextrema=False)["bodies"][0].set(
            facecolor=colour, alpha=0.45
        )
    lower, median, upper = np.quantile(values, [0.05, 0.5, 0.95])
    panel.errorbar(
        position, median, [[median - lower], [upper - median]], fmt="o", color="0.15", markersize=3, linewidth=1
    )


def calibration(table: pd.DataFrame, ax: Any) -> Any:
    """Observed and expected deaths by age at entry."""
    ax = axes(ax)
    ax.plot(table["age"], table["expected"], label="Expected")
    ax.plot(table["age"], table["observed"], "o", markersize=4, label="Observed")
    ax.set(title="Calibration", xlabel="Age at entry", ylabel="Deaths among those who entered by this age")
    ax.legend()
    return ax


def centering(history: pd.DataFrame, beta: np.ndarray, ax: Any) -> Any:
    """What each covariate's centre adds to log B at each iteration, relative to the last."""
    if history.empty:
        raise InputError("Only a fit with centering='iterate' has a history of centrings to plot.")
    ax = axes(ax)
    centres = history.drop(columns=["stage", "change"])
    shifts = (centres - centres.iloc[-1]) * beta
    for name in shifts:
        ax.plot(shifts[name], marker="o", markersize=3, linewidth=1, label=name)
    ax.plot(shifts.sum(axis=1), color="black", marker="o", markersize=4, linewidth=2, label="total")
    ax.set(title="Convergence of the centring", xlabel="Iteration", ylabel=r"$\beta$ × (centre − final centre)")
    ax.set_xticks(history.index)
    ax.legend(ncols=2, fontsize="small")
    return ax


def concordance_by_age(tables: Mapping[str, pd.DataFrame], ax: Any) -> Any:
    """The index in each band of age, with the first model's interval."""
    if not tables:
        raise InputError("models must name at least one model.")
    ax, first = axes(ax), next(iter(tables.values()))
    positions = np.arange(len(first))
    ax.fill_between(positions, first["lower"], first["upper"], alpha=0.15, linewidth=0)
    for name, table in tables.items():
        ax.plot(positions, table["c_index"], marker="o", markersize=4, label=name)
    ax.axhline(0.5, **_GUIDE)
    edges = [label.strip("(]").split(", ") for label in first.index]
    labels = [f"≤{high}" if low == "0" else f">{low}" if high == "inf" else f"{low}–\n{high}" for low, high in edges]
    ax.set_xticks(positions, labels, fontsize="small")
    ax.set(title="Concordance by age", xlabel="Age at death", ylabel="C index", ylim=(0, 1))
    ax.legend(title="Model", loc="lower right")
    return ax


def roc(curves: Mapping[float, pd.DataFrame], ages: tuple[float, float], ax: Any) -> Any:
    """Each horizon's curve, less the diagonal."""
    ax = axes(ax)
    for horizon, curve in curves.items():
        area = np.trapezoid(curve["tpr"], curve["fpr"])
        ax.plot(curve["fpr"], curve["tpr"] - curve["fpr"], linewidth=1.2, label=f"{horizon:g} years: AUC {area:.3f}")
    ax.axhline(0, **_GUIDE)
    ax.set(title=f"ROC, ages {ages[0]:g} to {ages[1]:g} at entry", xlim=(0, 1))
    ax.set(xlabel="False positive rate", ylabel="True less false positive rate")
    ax.legend()
    return ax


def survival(table: pd.DataFrame, outcome: str, ax: Any) -> Any:
    """Each person's curve and band."""
    ax = axes(ax)
    length = len(table) // (table["time"] == table["time"].iloc[0]).sum()
    curves = [table.iloc[start : start + length].sort_values("time") for start in range(0, len(table), length)]
    lines = []
    for curve in curves:
        lines += ax.plot(curve["time"], curve["survival"])
        ax.fill_between(
            curve["time"], curve["lower"], curve["upper"], color=lines[-1].get_color(), alpha=0.2, linewidth=0
        )
    ax.set(xlabel="Years from the readings", ylabel="Net cardiovascular survival" if outcome == "cvd" else "Survival")
    if len(curves) <= _MOST_IN_LEGEND:
        ax.legend(lines, [_literal(curve["id"].iloc[0]) for curve in curves], title="Person")
    return ax
