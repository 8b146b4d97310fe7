"""Truncated normal and uniform variables observed with normal error (Satten and Longini 1996)."""

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.errors import checked_keywords, use_correction
from lifecourse.random import RStream, stream
from msmpy.distributions import blurring, normal, truncated_normal
from msmpy.distributions.conventions import Values, draw_count, elementwise, from_log, from_tails, recycled, to_tails

Array = np.ndarray


def _valid_error(sderr: Array, meanerr: Array) -> Array:
    return (sderr >= 0) & np.isfinite(sderr) & np.isfinite(meanerr)


def _valid_normal(mean: Array, sd: Array, lower: Array, upper: Array, sderr: Array, meanerr: Array) -> Array:
    return truncated_normal.valid(mean, sd, lower, upper) & _valid_error(sderr, meanerr)


def _valid_uniform(lower: Array, upper: Array, sderr: Array, meanerr: Array) -> Array:
    return (lower < upper) & np.isfinite(upper - lower) & _valid_error(sderr, meanerr)


def _with_ends(
    quantile: Array, below: Array, above: Array, lower: Array, upper: Array, corrected: bool | None
) -> Array:
    as_r = np.select([below == -np.inf, above == -np.inf], [lower, upper], quantile)
    flaw = "R gives lower and upper as the quantiles of 0 and 1, although the error carries values past them."
    return quantile if np.array_equal(as_r, quantile, equal_nan=True) or use_correction(corrected, flaw) else as_r


def add_error(true: Array, sderr: ArrayLike, meanerr: ArrayLike, source: RStream) -> Array:
    """True values with normal errors added."""
    return source.rnorm(true.size, recycled(true.size, meanerr=meanerr)[0] + true, sderr)


@checked_keywords
def dmenorm(
    x: ArrayLike,
    mean: ArrayLike = 0,
    sd: ArrayLike = 1,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    sderr: ArrayLike = 0,
    meanerr: ArrayLike = 0,
    log: bool = False,
) -> Values:
    """Density of a truncated normal variable observed with normal error.

    Parameters
    ----------
    x : array_like
        Where to evaluate it.
    mean, sd : array_like
        The normal's mean and standard deviation before truncation.
    lower, upper : array_like
        The truncation limits.
    sderr, meanerr : array_like
        The error's standard deviation and mean.
    log : bool
        Return the logarithm.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> dmenorm([60, 85], 90, 15, lower=70, upper=130, sderr=6).round(5)
    array([0.00071, 0.02595])
    """

    def density(x: Array, mean: Array, sd: Array, lower: Array, upper: Array, sderr: Array, meanerr: Array) -> Array:
        total = np.hypot(sd, sderr)
        # Given the observation, the untruncated true value is normal; the truncation keeps part of that.
        pull = np.where(sderr == 0, 0, sderr / total)
        centre = x - meanerr + pull**2 * (mean + meanerr - x)
        kept = normal.log_mass(lower, upper, centre, sd * pull) - normal.log_mass(lower, upper, mean, sd)
        return from_log(np.where(np.isinf(x), -np.inf, kept + normal.log_density(x, mean + meanerr, total)), log)

    return elementwise(
        density, _valid_normal, x=x, mean=mean, sd=sd, lower=lower, upper=upper, sderr=sderr, meanerr=meanerr
    )


@checked_keywords
def pmenorm(
    q: ArrayLike,
    mean: ArrayLike = 0,
    sd: ArrayLike = 1,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    sderr: ArrayLike = 0,
    meanerr: ArrayLike = 0,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """Distribution function of a truncated normal variable observed with normal error.

    Parameters
    ----------
    q : array_like
        Where to evaluate it.
    mean, sd : array_like
        The normal's mean and standard deviation before truncation.
    lower, upper : array_like
        The truncation limits.
    sderr, meanerr : array_like
        The error's standard deviation and mean.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> pmenorm([0.2, 1], 1, 0.8, lower=0, upper=2, sderr=0.3).round(4)
    array([0.0977, 0.5   ])
    """

    def probability(
        q: Array, mean: Array, sd: Array, lower: Array, upper: Array, sderr: Array, meanerr: Array
    ) -> Array:
        below = blurring.normal_log_below(q - meanerr, mean, sd, lower, upper, sderr)
        above = blurring.normal_log_below(meanerr - q, -mean, sd, -upper, -lower, sderr)
        return from_tails(below, above, lower_tail, log_p)

    return elementwise(
        probability, _valid_normal, q=q, mean=mean, sd=sd, lower=lower, upper=upper, sderr=sderr, meanerr=meanerr
    )


@checked_keywords
def qmenorm(
    p: ArrayLike,
    mean: ArrayLike = 0,
    sd: ArrayLike = 1,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    sderr: ArrayLike = 0,
    meanerr: ArrayLike = 0,
    lower_tail: bool = True,
    log_p: bool = False,
    *,
    corrected: bool | None = None,
) -> Values:
    """Quantiles of a truncated normal variable observed with normal error.

    Parameters
    ----------
    p : array_like
        Probabilities.
    mean, sd : array_like
        The normal's mean and standard deviation before truncation.
    lower, upper : array_like
        The truncation limits.
    sderr, meanerr : array_like
        The error's standard deviation and mean.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.
    corrected : bool, optional
        R gives `lower` and `upper` as the quantiles of 0 and 1. True gives the ends of the observed range, which
        are infinite if there is any error.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> qmenorm([0.1, 0.5], 1, 0.8, lower=0, upper=2, sderr=0.3).round(4)
    array([0.207, 1.   ])
    """

    def quantile(p: Array, mean: Array, sd: Array, lower: Array, upper: Array, sderr: Array, meanerr: Array) -> Array:
        below, above = to_tails(p, lower_tail, log_p)
        sign = np.where(below <= above, 1, -1)  # An upper quantile is a lower one of the mirror image.
        true = (sign * mean, sd, np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper))
        found = blurring.lower_quantile(
            np.minimum(below, above),
            lambda q: blurring.normal_log_below(q, *true, sderr),
            lambda under, over: truncated_normal.quantile(under, over, *true),
            sderr,
        )
        return _with_ends(meanerr + sign * found, below, above, lower, upper, corrected)

    return elementwise(
        quantile, _valid_normal, p=p, mean=mean, sd=sd, lower=lower, upper=upper, sderr=sderr, meanerr=meanerr
    )


@checked_keywords
def rmenorm(
    n: ArrayLike,
    mean: ArrayLike = 0,
    sd: ArrayLike = 1,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    sderr: ArrayLike = 0,
    meanerr: ArrayLike = 0,
    *,
    seed: int | None = None,
) -> Array:
    """Draws of a truncated normal variable observed with normal error, on R's random stream.

    Parameters
    ----------
    n : int
        The number of draws; if an array, its length.
    mean, sd : array_like
        The normal's mean and standard deviation before truncation.
    lower, upper : array_like
        The truncation limits.
    sderr, meanerr : array_like
        The error's standard deviation and mean.
    seed : int, optional
        Seed the stream first.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> rmenorm(2, 90, 15, lower=70, upper=130, sderr=6, seed=1).round(2)
    array([ 75.59, 102.33])
    """
    source = stream(seed)
    return add_error(truncated_normal.draw(draw_count(n), mean, sd, lower, upper, source), sderr, meanerr, source)


@checked_keywords
def dmeunif(
    x: ArrayLike,
    lower: ArrayLike = 0,
    upper: ArrayLike = 1,
    sderr: ArrayLike = 0,
    meanerr: ArrayLike = 0,
    log: bool = False,
) -> Values:
    """Density of a uniform variable observed with normal error.

    Parameters
    ----------
    x : array_like
        Where to evaluate it.
    lower, upper : array_like
        The limits of the true value.
    sderr, meanerr : array_like
        The error's standard deviation and mean.
    log : bool
        Return the logarithm.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> dmeunif([0, 1], 0, 2, sderr=0.1).round(4)
    array([0.25, 0.5 ])
    """

    def density(x: Array, lower: Array, upper: Array, sderr: Array, meanerr: Array) -> Array:
        return from_log(normal.log_mass(-upper, -lower, meanerr - x, sderr) - np.log(upper - lower), log)

    return elementwise(density, _valid_uniform, x=x, lower=lower, upper=upper, sderr=sderr, meanerr=meanerr)


@checked_keywords
def pmeunif(
    q: ArrayLike,
    lower: ArrayLike = 0,
    upper: ArrayLike = 1,
    sderr: ArrayLike = 0,
    meanerr: ArrayLike = 0,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """Distribution function of a uniform variable observed with normal error.

    Parameters
    ----------
    q : array_like
        Where to evaluate it.
    lower, upper : array_like
        The limits of the true value.
    sderr, meanerr : array_like
        The error's standard deviation and mean.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> pmeunif([0, 1], 0, 2, sderr=0.1).round(4)
    array([0.0199, 0.5   ])
    """

    def probability(q: Array, lower: Array, upper: Array, sderr: Array, meanerr: Array) -> Array:
        below = blurring.uniform_log_below(q - meanerr, lower, upper, sderr)
        above = blurring.uniform_log_below(meanerr - q, -upper, -lower, sderr)
        return from_tails(below, above, lower_tail, log_p)

    return elementwise(probability, _valid_uniform, q=q, lower=lower, upper=upper, sderr=sderr, meanerr=meanerr)


@checked_keywords
def qmeunif(
    p: ArrayLike,
    lower: ArrayLike = 0,
    upper: ArrayLike = 1,
    sderr: ArrayLike = 0,
    meanerr: ArrayLike = 0,
    lower_tail: bool = True,
    log_p: bool = False,
    *,
    corrected: bool | None = None,
) -> Values:
    """Quantiles of a uniform variable observed with normal error.

    Parameters
    ----------
    p : array_like
        Probabilities.
    lower, upper : array_like
        The limits of the true value.
    sderr, meanerr : array_like
        The error's standard deviation and mean.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.
    corrected : bool, optional
        R gives `lower` and `upper` as the quantiles of 0 and 1. True gives the ends of the observed range, which
        are infinite if there is any error.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> qmeunif([0.25, 0.5], 0, 2, sderr=0.1).round(4)
    array([0.5, 1. ])
    """

    def quantile(p: Array, lower: Array, upper: Array, sderr: Array, meanerr: Array) -> Array:
        below, above = to_tails(p, lower_tail, log_p)
        width = upper - lower
        inward = blurring.lower_quantile(
            np.minimum(below, above),
            lambda q: blurring.uniform_log_below(q, np.zeros(p.size), width, sderr),
            lambda under, _: width * np.exp(under),
            sderr,
        )
        found = meanerr + np.where(below <= above, lower + inward, upper - inward)
        return _with_ends(found, below, above, lower, upper, corrected)

    return elementwise(quantile, _valid_uniform, p=p, lower=lower, upper=upper, sderr=sderr, meanerr=meanerr)


@checked_keywords
def rmeunif(
    n: ArrayLike,
    lower: ArrayLike = 0,
    upper: ArrayLike = 1,
    sderr: ArrayLike = 0,
    meanerr: ArrayLike = 0,
    *,
    seed: int | None = None,
) -> Array:
    """Draws of a uniform variable observed with normal error, on R's random stream.

    Parameters
    ----------
    n : int
        The number of draws; if an array, its length.
    lower, upper : array_like
        The limits of the true value.
    sderr, meanerr : array_like
        The error's standard deviation and mean.
    seed : int, optional
        Seed the stream first.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> rmeunif(2, 0, 2, sderr=0.1, seed=1).round(4)
    array([0.5494, 0.6607])
    """
    source = stream(seed)
    return add_error(source.runif(draw_count(n), lower, upper), sderr, meanerr, source)
