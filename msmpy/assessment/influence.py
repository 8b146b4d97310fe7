"""How much the estimates owe to each subject, and how they vary over resampled data."""

from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count, flag
from lifecourse.errors import InputError
from lifecourse.random import stream
from msmpy.outputs.core import as_maximum
from msmpy.outputs.manual import extractor
from msmpy.outputs.resampling import bootstrap, read_cores
from msmpy.plots.styles import labelled_axes
from msmpy.prediction.probabilities import pmatrix_msm


@extractor
def scoreresid_msm(x: Any, plot: bool = False, *, ax: Any = None) -> pd.Series:
    """Score residuals, which are large for the subjects who most influence the estimates.

    Parameters
    ----------
    x : MsmFit
    plot : bool
        Also draw them, each as its subject's id.
    ax : matplotlib.axes.Axes, optional
        Where to draw; it implies `plot`.

    Returns
    -------
    pandas.Series
        By subject, g'Vg, where g is the gradient of their unweighted -2 log-likelihood and V the covariance.

    Examples
    --------
    {psor}
    >>> int(msmpy.scoreresid_msm(fit).idxmax())
    95
    """
    fit = as_maximum(x, "scoreresid_msm")
    if (covariance := fit.estimate.covariance) is None:
        raise InputError("Score residuals need a covariance, and this fit has no standard errors.")
    slopes = -2 * fit.model.parameters.pull_back(fit.estimate.free, fit.likelihood.scores(fit.working))
    residuals = pd.Series(((slopes @ covariance) * slopes).sum(axis=1), fit.model.observations.ids)
    if flag("plot", plot) or ax is not None:
        ax = labelled_axes(ax, "Subject, in order", "Score residual", {})
        places = np.arange(1, len(residuals) + 1)
        ax.plot(places, residuals.to_numpy(), linestyle="none")
        for place, (name, value) in zip(places, residuals.items(), strict=True):
            ax.text(place, value, str(name), ha="center", va="center", size="x-small", clip_on=True, parse_math=False)
    return residuals


@extractor
def boot_msm(
    x: Any,
    stat: Callable[[Any], Any] | None = pmatrix_msm,
    B: int = 1000,
    file: str | PathLike[str] | None = None,
    cores: int | str | None = None,
    remove_errors: bool = True,
    *,
    progress: bool | None = None,
    seed: int | None = None,
    client: Any = None,
) -> list[Any]:
    """Refit a model to resampled data, and compute a statistic from each refit.

    As in R, pairs of consecutive visits are resampled if states are observed, and subjects if the model is hidden or
    has `censor` or `pci`. Subjects are resampled too with `robust` or `death_bias`, and whole clusters with `cluster`.
    A seed gives the resamples of R on one core, however many workers there are. Refits start from the estimates.

    Parameters
    ----------
    x : MsmFit
    stat : callable or None
        Of a fit. None keeps the refits themselves. Any random numbers that it uses come from a separate stream.
    B : int
        The number of resamples.
    file : path, optional
        Keep the results so far there, as a pickled list with None for those still to come.
    cores : int or "default", optional
        Processes to use; "default" is one on each core.
    remove_errors : bool
        If False, a refit that failed leaves its exception in the list. Either way there is a warning.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.
    {drawing}

    Returns
    -------
    list

    Examples
    --------
    {psor}
    >>> ratios = msmpy.boot_msm(fit, lambda refit: refit.hazard()["hieffusn"]["HR"].iloc[0], B=3, seed=1)
    >>> np.round(ratios, 1).tolist()
    [2.4, 1.7, 1.6]
    """
    fit = as_maximum(x, "boot_msm")
    if stat is not None and not callable(stat):
        raise InputError(f"stat must be a function of a fit, or None, not {type(stat).__name__}.")
    options = count("B", B), read_cores(cores, client), client, progress, file, flag("remove_errors", remove_errors)
    stream(seed)
    return bootstrap(fit, stat, *options)
