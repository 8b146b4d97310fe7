"""Observed and expected prevalence over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.plotting import panels
from msmpy.assessment.prevalence import prevalence_msm
from msmpy.outputs.core import as_fit
from msmpy.outputs.manual import extractor
from msmpy.plots.styles import add_legend, labelled_axes, line, read_range

_POINTS = 100


@extractor
def plot_prevalence_msm(
    x: Any,
    mintime: float | None = None,
    maxtime: float | None = None,
    timezero: float | None = None,
    initstates: ArrayLike | None = None,
    interp: str = "start",
    censtime: ArrayLike = np.inf,
    subset: Any = None,
    covariates: Any = "population",
    misccovariates: Any = "mean",
    piecewise_times: ArrayLike | None = None,
    piecewise_covariates: Sequence[Any] | None = None,
    xlab: str = "Times",
    ylab: str = "Prevalence (%)",
    lwd_obs: float = 1,
    lwd_exp: float = 1,
    lty_obs: Any = 1,
    lty_exp: Any = 2,
    col_obs: Any = "blue",
    col_exp: Any = "red",
    legend_pos: Any = None,
    *,
    corrected: bool | None = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Plot the percentages of `prevalence_msm`, with a panel for each state.

    Parameters
    ----------
    {x}
    mintime, maxtime : float, optional
        By default the first and last times in the data.
    {prevalence}
    {observing}
    xlab, ylab : str
    lwd_obs, lwd_exp, lty_obs, lty_exp, col_obs, col_exp
        The width, type and colour of the observed and expected lines, as in R or in Matplotlib.
    {legend}
    {corrected_prevalence}
    {ax}
        Here `ax` has axes for each state.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    {psor}
    >>> [ax.get_title() for ax in msmpy.plot_prevalence_msm(fit).axes]
    ['State 1', 'State 2', 'State 3', 'State 4']
    """
    fit = as_fit(x)
    time, labels = fit.model.observations.time, fit.model.transitions.labels
    span = time.min() if mintime is None else mintime, time.max() if maxtime is None else maxtime
    times = np.linspace(*read_range(span, "(mintime, maxtime)"), _POINTS)
    forecast = timezero, initstates, covariates, misccovariates, piecewise_times, piecewise_covariates
    table = prevalence_msm(fit, times, *forecast, interp=interp, censtime=censtime, subset=subset, corrected=corrected)
    grid, title = panels(len(labels), ax), options.pop("main", None)
    for state, (panel, label) in enumerate(zip(grid, labels, strict=True)):
        labelled_axes(panel, xlab, ylab, options, title=label, ylim=(-2, 102))
        panel.plot(
            times, table.Observed_percentages.iloc[:, state], label="Observed", **line(lty_obs, lwd_obs, col_obs)
        )
        panel.plot(
            times, table.Expected_percentages.iloc[:, state], label="Expected", **line(lty_exp, lwd_exp, col_exp)
        )
    add_legend(grid[-1], legend_pos)
    if title is not None:
        grid[0].figure.suptitle(title)
    return grid[0].figure
