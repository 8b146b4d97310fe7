"""The normal distribution restricted to an interval."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from lifecourse.errors import checked_keywords
from lifecourse.random import RStream, stream
from msmpy.distributions import normal
from msmpy.distributions.conventions import (
    Values,
    draw_count,
    elementwise,
    from_log,
    from_tails,
    recycled,
    to_tails,
    warn_of_nan,
)

# R's choice of proposal can accept so rarely that it hangs; below this rate a uniform proposal takes over.
_LEAST_ACCEPTANCE = 1e-6


def valid(mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Whether the parameters leave any mass in the interval."""
    spread = (sd > 0) | ((sd == 0) & (lower < mean) & (mean <= upper))
    return np.isfinite(mean) & np.isfinite(sd) & spread & (lower < upper)


def log_below(q: np.ndarray, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The log of the distribution function."""
    return normal.log_mass(lower, np.minimum(q, upper), mean, sd) - normal.log_mass(lower, upper, mean, sd)


def quantile(
    below: np.ndarray, above: np.ndarray, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The point with these log-probabilities below and above it."""
    mass = normal.log_mass(lower, upper, mean, sd)
    left = np.logaddexp(log_ndtr(normal.standardised(lower, mean, sd)), below + mass)
    right = np.logaddexp(log_ndtr(-normal.standardised(upper, mean, sd)), above + mass)
    inner = mean + sd * np.where(left <= right, ndtri_exp(left), -ndtri_exp(right))
    return np.select([below == -np.inf, above == -np.inf], [lower, upper], np.clip(inner, lower, upper))


def draw(n: int, mean: ArrayLike, sd: ArrayLike, lower: ArrayLike, upper: ArrayLike, source: RStream) -> np.ndarray:
    """Robert's (1995) rejection sampler, choosing proposals and using the stream in R's order."""
    mean, sd, lower, upper = recycled(n, mean=mean, sd=sd, lower=lower, upper=upper)
    with np.errstate(all="ignore"):
        a, b = (lower - mean) / sd, (upper - mean) / sd
        certain = (sd >= 0) & (sd < np.finfo(float).eps) & (lower <= mean) & (mean <= upper)
        random = (sd >= np.finfo(float).eps) & np.isfinite(sd) & (a <= b) & (a < np.inf) & (b > -np.inf)
        near = np.where(a >= 0, a, -b)  # For an interval on one side of 0, its distance from 0.
        rate = (near + np.sqrt(near**2 + 4)) / 2
        least_width = np.exp(0.5 + (np.where(a >= 0, a, b) - near * (2 * rate - near) / 2) / 2) / rate
        plain = random & (a < 0) & (b > 0) & (b - a > np.sqrt(2 * np.pi))
        tail = random & (near >= 0) & (b - a > np.maximum(least_width, _LEAST_ACCEPTANCE / rate))
    z = np.where(certain, 0.0, np.nan)

    def from_normal(pending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        proposed = source.rnorm(pending.size)
        return proposed, (a[pending] <= proposed) & (proposed <= b[pending])

    def from_exponential(pending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distance = near[pending] + source.rexp(pending.size, rate[pending])
        kept = source.runif(pending.size) <= np.exp(-((distance - rate[pending]) ** 2) / 2)
        proposed = np.where(a[pending] >= 0, distance, -distance)
        return proposed, kept & (a[pending] <= proposed) & (proposed <= b[pending])

    def from_uniform(pending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        proposed = source.runif(pending.size, a[pending], b[pending])
        return proposed, source.runif(pending.size) <= np.exp((np.maximum(near[pending], 0) ** 2 - proposed**2) / 2)

    _fill_by_rejection(z, plain, from_normal)
    _fill_by_rejection(z, tail & (a >= 0), from_exponential)
    _fill_by_rejection(z, tail & (a < 0), from_exponential)
    _fill_by_rejection(z, random & ~plain & ~tail, from_uniform)
    warn_of_nan(np.isnan(z), mean=mean, sd=sd, lower=lower, upper=upper)
    return np.clip(z * sd + mean, lower, upper)


def _fill_by_rejection(
    out: np.ndarray, wanted: np.ndarray, propose: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
) -> None:
    pending = np.flatnonzero(wanted)
    while pending.size:
        proposed, accepted = propose(pending)
        out[pending[accepted]] = proposed[accepted]
        pending = pending[~accepted]


@checked_keywords
def dtnorm(
    x: ArrayLike,
    mean: ArrayLike = 0,
    sd: ArrayLike = 1,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    log: bool = False,
) -> Values:
    """Density of the truncated normal distribution.

    Parameters
    ----------
    x : array_like
        Where to evaluate it.
    mean, sd : array_like
        The normal's mean and standard deviation before truncation.
    lower, upper : array_like
        The truncation limits.
    log : bool
        Return the logarithm.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> dtnorm([-1, 0, 1], lower=0).round(4)
    array([0.    , 0.7979, 0.4839])
    """

    def density(x: np.ndarray, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        inside = normal.log_density(x, mean, sd) - normal.log_mass(lower, upper, mean, sd)
        return from_log(np.where((lower <= x) & (x <= upper), inside, -np.inf), log)

    return elementwise(density, valid, x=x, mean=mean, sd=sd, lower=lower, upper=upper)


@checked_keywords
def ptnorm(
    q: ArrayLike,
    mean: ArrayLike = 0,
    sd: ArrayLike = 1,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """Distribution function of the truncated normal distribution.

    Parameters
    ----------
    q : array_like
        Where to evaluate it.
    mean, sd : array_like
        The normal's mean and standard deviation before truncation.
    lower, upper : array_like
        The truncation limits.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> ptnorm([-1, 1], lower=0).round(4)
    array([0.    , 0.6827])
    """

    def probability(
        q: np.ndarray, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        above = normal.log_mass(np.maximum(q, lower), upper, mean, sd) - normal.log_mass(lower, upper, mean, sd)
        return from_tails(log_below(q, mean, sd, lower, upper), above, lower_tail, log_p)

    return elementwise(probability, valid, q=q, mean=mean, sd=sd, lower=lower, upper=upper)


@checked_keywords
def qtnorm(
    p: ArrayLike,
    mean: ArrayLike = 0,
    sd: ArrayLike = 1,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """Quantiles of the truncated normal distribution.

    Parameters
    ----------
    p : array_like
        Probabilities.
    mean, sd : array_like
        The normal's mean and standard deviation before truncation.
    lower, upper : array_like
        The truncation limits.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> qtnorm([0, 0.95], lower=0).round(2)
    array([0.  , 1.96])
    """

    def inverse(p: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        return quantile(*to_tails(p, lower_tail, log_p), *parameters)

    return elementwise(inverse, valid, p=p, mean=mean, sd=sd, lower=lower, upper=upper)


@checked_keywords
def rtnorm(
    n: ArrayLike,
    mean: ArrayLike = 0,
    sd: ArrayLike = 1,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    *,
    seed: int | None = None,
) -> np.ndarray:
    """Draws from the truncated normal distribution, on R's random stream.

    Parameters
    ----------
    n : int
        The number of draws; if an array, its length.
    mean, sd : array_like
        The normal's mean and standard deviation before truncation.
    lower, upper : array_like
        The truncation limits.
    seed : int, optional
        Seed the stream first.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> rtnorm(2, lower=-1, seed=1).round(4)
    array([-0.6265,  0.1836])
    """
    return draw(draw_count(n), mean, sd, lower, upper, stream(seed))
