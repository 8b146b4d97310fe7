"""Fan plots of projections, and observed rates by age."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from inlapy import controls
from inlapy.apc import labels, reading, table
from inlapy.apc.summaries import FAN, qapc
from inlapy.summaries import quantile_labels
from lifecourse import arguments
from lifecourse.errors import InputError, checked_keywords, choice, listed
from lifecourse.plotting import axes, panels

# R's plotting symbols: open, solid, and those from 21 that have a fill of their own.
_SYMBOLS = dict(zip((0, 1, 2, 3, 4, 5, 6, 8, *range(15, 26)), "so^+xDv*so^Do.osD^v", strict=True))


def _axis(names: Sequence[str]) -> np.ndarray:
    at = labels.starts(names)
    return at if at is not None and np.all(np.diff(at) > 0) else np.arange(1.0, len(names) + 1)


def _per(scale: float) -> str:
    return f"per {scale:,.10g}"


def _dot_style(symbol: int | str, colour: Any, fill: Any, width: float, size: float) -> dict[str, Any]:
    if not isinstance(symbol, str):
        if symbol not in _SYMBOLS:
            raise InputError(f"obs_pch must be a Matplotlib marker or one of R's symbols {listed(_SYMBOLS, 20)}.")
        fill, symbol = "none" if symbol < 15 else colour if symbol < 21 else fill, _SYMBOLS[symbol]
    return {"marker": symbol, "mec": colour, "mfc": fill, "mew": width / 4, "ms": 4.5 * size, "ls": ""}


def _fan(ax: Any, x: np.ndarray, quantiles: np.ndarray, levels: np.ndarray, palette: Any) -> None:
    from matplotlib import colormaps

    colours = colormaps[palette] if isinstance(palette, str) else palette
    for band in range(len(levels) - 1):
        depth = 1 - abs(levels[band] + levels[band + 1] - 1)
        colour = colours(0.15 + 0.7 * depth)
        ax.fill_between(x, quantiles[:, band], quantiles[:, band + 1], color=colour, linewidth=0.3)


def _series(result: table.APCList, type: str) -> list[tuple[str, pd.DataFrame, pd.Series]]:
    """For each panel: its title, the summary as rates, and the observed rates."""
    observed, years = result.epi / result.pyrs, result.pyrs
    if type.startswith("ageSpec"):
        rates = zip(result.agelabels, result.agespec_rate.values(), result.agespec_proj.values(), strict=True)
        return [
            (f"Age {age}", rate if type == "ageSpecRate" else counts.div(years[age].to_numpy(), axis=0), observed[age])
            for age, rate, counts in rates
        ]
    if result.agestd_rate is None or result.agestd_proj is None:
        raise InputError(f"type {type!r} needs standardised rates. Give stdweight to BAPC().")
    rate = result.agestd_rate if type == "ageStdRate" else result.agestd_proj.div(years.sum(axis=1).to_numpy(), axis=0)
    return [("", rate, (observed * result.stdweight).sum(axis=1, skipna=False))]


@checked_keywords
def plotBAPC(
    APCList: table.APCList,
    scale: float = 1e5,
    type: str = "ageSpecProj",
    probs: Sequence[float] = FAN,
    start: Any = None,
    showdata: bool = True,
    mfrow: Sequence[int] | None = None,
    col_fan: Any = "Blues",
    obs_pch: int | str = 21,
    obs_col: Any = "white",
    obs_bg: Any = "black",
    obs_lwd: float = 2,
    obs_cex: float = 1,
    ln: Sequence[float] | None = None,
    ylim_sdr: Sequence[float] | None = None,
    ylim_sdp: Sequence[float] | None = None,
    *,
    corrected: bool = False,
    ax: Any = None,
) -> Any:
    """Draw a fan of quantiles, the mean, the observed rates, and a dashed line where the projection starts.

    Parameters
    ----------
    APCList : APCList
        From `BAPC`.
    scale : float
        Rates are per this many person-years.
    type : {"ageSpecProj", "ageSpecRate", "ageStdProj", "ageStdRate"}
        A panel for each age, or one for the standardised rate. The ``Proj`` types add Poisson variation.
    probs : sequence of float
        The quantiles of the fan.
    start : str or int, optional
        The label of the first period to show.
    showdata : bool
    mfrow : (int, int), optional
        Rows and columns of panels; four across by default.
    col_fan : str or Colormap
    obs_pch, obs_col, obs_bg, obs_lwd, obs_cex
        The symbol (R's number or Matplotlib's marker), edge colour, fill, edge width and size of the observations.
    ln : sequence of float, optional
        Quantiles to draw as lines.
    ylim_sdr, ylim_sdp : (float, float), optional
        Limits for ``ageStdRate`` and for ``ageStdProj``.
    corrected : bool
        As for `qapc`.
    ax : Axes or array of Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    type = choice("type", type, ("ageSpecProj", "ageSpecRate", "ageStdProj", "ageStdRate"))
    scale, levels = arguments.number("scale", scale, 1e-12), np.sort(controls.probabilities("probs", probs))
    lines = controls.probabilities("ln", () if ln is None else ln)
    result = qapc(APCList, [*levels, *lines], corrected=corrected)
    first = result.periodlabels[0] if start is None else reading.texts([start])[0]
    if first not in result.periodlabels:
        raise InputError(f"start must be one of the period labels, {listed(result.periodlabels, 3)}, not {start!r}.")
    shown, x, series = slice(result.periodlabels.index(first), None), _axis(result.periodlabels), _series(result, type)
    style = _dot_style(obs_pch, obs_col, obs_bg, obs_lwd, obs_cex)
    across = min(4, len(series)) if mfrow is None else arguments.count("mfrow", mfrow[1], 1)
    if mfrow is not None and mfrow[0] * across < len(series):
        raise InputError(f"mfrow has room for {mfrow[0] * across} panels, but there are {len(series)}.")
    grid = panels(len(series), ax, across, (3.0, 2.4) if len(series) > 1 else (6.4, 4.2))
    for number, (panel, (title, rate, observed)) in enumerate(zip(grid, series, strict=True)):
        scaled = rate.iloc[shown] * scale
        _fan(panel, x[shown], scaled[quantile_labels(levels, "Q")].to_numpy(), levels, col_fan)
        panel.plot(x[shown], scaled["mean"], color="black", linewidth=1.2)
        for name in quantile_labels(lines, "Q"):
            panel.plot(x[shown], scaled[name], color="0.3", linewidth=0.7)
        if showdata:
            panel.plot(x[shown], observed.iloc[shown] * scale, **style)
        if result.npred and (border := x[-result.npred - 1 :][:2].mean()) > x[shown][0]:
            panel.axvline(border, color="0.55", linestyle="--", linewidth=1)
        limits = {"ageStdRate": ylim_sdr, "ageStdProj": ylim_sdp}.get(type, (0, None))
        panel.set(title=title, ylim=limits, xlabel="Period" if number + across >= len(series) else "")
        panel.set_ylabel(f"{'Rate' if title else 'Standardised rate'} {_per(scale)}" if number % across == 0 else "")
        panel.locator_params(axis="x", integer=True, nbins=4 if title else 8)
    return grid[0].figure


@checked_keywords
def ratesByAge(
    APCList: table.APCList,
    age: Sequence[Any] | None = None,
    per: Sequence[float] | None = None,
    scale: float = 1e3,
    log_ax: str = "",
    ann: bool = True,
    grid: bool = True,
    *,
    ax: Any = None,
) -> Any:
    """Draw the observed rates against period, with a line for each age group.

    Parameters
    ----------
    APCList : APCList
    age, per : sequence, optional
        The ages that annotate the lines, and the position of each period. By default they come from the labels.
    scale : float
        Rates are per this many person-years.
    log_ax : {"", "y", "x", "xy"}
        The axes that are logarithmic.
    ann, grid : bool
        Whether to label the lines, and to draw a grid.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    from matplotlib import colormaps

    data, scale = table.checked(APCList), arguments.number("scale", scale, 1e-12)
    ages = data.agelabels if age is None else reading.texts(age)
    x = _axis(data.periodlabels) if per is None else arguments.vector("per", per)
    if (len(ages), len(x)) != (data.nage, data.nperiod):
        raise InputError(f"age and per need {data.nage} and {data.nperiod} values, not {len(ages)} and {len(x)}.")
    if set(log_ax) - set("xy"):
        raise InputError(f"log_ax must be '', 'x', 'y' or 'xy', not {log_ax!r}.")
    rates, ax = (data.epi / data.pyrs).to_numpy() * scale, axes(ax)
    if "y" in log_ax:
        rates = np.where(rates > 0, rates, np.nan)
    ax.set(xscale="log" if "x" in log_ax else "linear", yscale="log" if "y" in log_ax else "linear")
    for label, rate, colour in zip(ages, rates.T, colormaps["viridis"](np.linspace(0, 0.9, len(ages))), strict=True):
        ax.plot(x, rate, color=colour, label=label, marker=".", markersize=3)
    if ann:
        ax.legend(
            title="Age", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, reverse=True, fontsize="small"
        )
    ax.grid(bool(grid))
    ax.set(xlabel="Period", ylabel=f"Rate {_per(scale)}")
    return ax
