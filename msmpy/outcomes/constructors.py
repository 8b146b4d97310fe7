"""R's constructors of outcome distributions. Their arguments are starting values."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.arguments import number, vector
from lifecourse.errors import InputError, checked_keywords
from msmpy.outcomes.distribution import Categorical, Distribution, Multivariate
from msmpy.outcomes.families import RANGES


def _checked(label: str, **given: Any) -> Distribution:
    may_be_infinite = ("lower", "upper") if label.endswith("truncnorm") else ()
    pars = {name: number(name, value, finite=name not in may_be_infinite) for name, value in given.items()}
    for name, (lowest, highest) in RANGES.items():
        if name in pars and not lowest <= pars[name] <= highest:
            raise InputError(f"{name} = {pars[name]:g} is outside its allowed range [{lowest:g}, {highest:g}].")
    if "size" in pars and (pars["size"] < 0 or not pars["size"].is_integer()):
        raise InputError(f"size must be a whole number (an integer) and not negative, not {pars['size']:g}.")
    if "lower" in pars and pars["lower"] >= pars["upper"]:
        raise InputError(f"lower ({pars['lower']:g}) must be less than upper ({pars['upper']:g}).")
    return Distribution(label, pars)


@checked_keywords
def hmmCat(prob: ArrayLike, basecat: int | None = None) -> Categorical:
    """A categorical outcome on 1, 2, ...; covariates act on the log odds against the base category.

    Parameters
    ----------
    prob : array_like
        Probabilities, which are scaled to sum to 1. Zeros stay zero.
    basecat : int, optional
        The base category; by default the first of the likeliest.

    Returns
    -------
    Categorical

    Examples
    --------
    >>> hmmCat([0.1, 0.8, 0.1]).basecat
    2
    """
    weights = vector("prob", prob)
    if (weights < 0).any() or not weights.any():
        raise InputError(f"prob must hold probabilities, none negative and some positive, not {weights.tolist()}.")
    base = float(np.argmax(weights) + 1) if basecat is None else number("basecat", basecat)
    if base not in np.flatnonzero(weights) + 1:
        raise InputError(f"basecat must be a category from 1 to {len(weights)} whose prob is positive, not {basecat}.")
    pars = {"ncats": float(len(weights)), "basecat": base}
    return Categorical("categorical", pars, tuple((weights / weights.sum()).tolist()))


@checked_keywords
def hmmIdent(x: float | None = None) -> Distribution:
    """An outcome that is always the same code, as for death.

    Parameters
    ----------
    x : float, optional
        The code; by default the state's number.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmIdent(999).pars
    {'which': 999.0}
    """
    return _checked("identity") if x is None else _checked("identity", which=x)


def hmmMV(*components: Distribution) -> Multivariate:
    """Several outcomes, independent given the state, for a formula such as ``"cbind(y1, y2) ~ time"``.

    Parameters
    ----------
    *components : Distribution
        One for each column of the response, in order.

    Returns
    -------
    Multivariate

    Examples
    --------
    >>> [part.label for part in hmmMV(hmmNorm(98, 16), hmmBinom(1, 0.1)).components]
    ['normal', 'binomial']
    """
    if not components or not all(isinstance(component, Distribution) for component in components):
        raise InputError("The arguments of hmmMV must be outcome distributions, such as hmmNorm(0, 1).")
    return Multivariate(components)


@checked_keywords
def hmmUnif(lower: float, upper: float) -> Distribution:
    """A uniform outcome.

    Parameters
    ----------
    lower, upper : float
        Limits, which are not estimated.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmUnif(0, 10).pars
    {'lower': 0.0, 'upper': 10.0}
    """
    return _checked("uniform", lower=lower, upper=upper)


@checked_keywords
def hmmNorm(mean: float, sd: float) -> Distribution:
    """A normal outcome; covariates act on the mean.

    Parameters
    ----------
    mean, sd : float
        Mean and standard deviation.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmNorm(98, 16).pars
    {'mean': 98.0, 'sd': 16.0}
    """
    return _checked("normal", mean=mean, sd=sd)


@checked_keywords
def hmmLNorm(meanlog: float, sdlog: float) -> Distribution:
    """A log-normal outcome; covariates act on `meanlog`.

    Parameters
    ----------
    meanlog, sdlog : float
        Mean and standard deviation of the logarithm.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmLNorm(4.6, 0.2).pars
    {'meanlog': 4.6, 'sdlog': 0.2}
    """
    return _checked("lognormal", meanlog=meanlog, sdlog=sdlog)


@checked_keywords
def hmmExp(rate: float) -> Distribution:
    """An exponential outcome; covariates act on the log rate.

    Parameters
    ----------
    rate : float
        One over the mean.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmExp(0.5).pars
    {'rate': 0.5}
    """
    return _checked("exponential", rate=rate)


@checked_keywords
def hmmGamma(shape: float, rate: float) -> Distribution:
    """A gamma outcome; covariates act on the log rate.

    Parameters
    ----------
    shape, rate : float
        The mean is ``shape / rate``.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmGamma(9, 0.17).pars
    {'shape': 9.0, 'rate': 0.17}
    """
    return _checked("gamma", shape=shape, rate=rate)


@checked_keywords
def hmmWeibull(shape: float, scale: float) -> Distribution:
    """A Weibull outcome; covariates act on the log scale.

    Parameters
    ----------
    shape, scale : float
        The survival function is ``exp(-(y / scale) ** shape)``.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmWeibull(6, 105).pars
    {'shape': 6.0, 'scale': 105.0}
    """
    return _checked("weibull", shape=shape, scale=scale)


@checked_keywords
def hmmPois(rate: float) -> Distribution:
    """A Poisson outcome; covariates act on the log rate.

    Parameters
    ----------
    rate : float
        The mean.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmPois(9.5).pars
    {'rate': 9.5}
    """
    return _checked("poisson", rate=rate)


@checked_keywords
def hmmBinom(size: float, prob: float) -> Distribution:
    """A binomial outcome; covariates act on the logit of `prob`.

    Parameters
    ----------
    size : float
        The number of trials, which is not estimated.
    prob : float
        The chance of success.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmBinom(25, 0.4).pars
    {'size': 25.0, 'prob': 0.4}
    """
    return _checked("binomial", size=size, prob=prob)


@checked_keywords
def hmmBetaBinom(size: float, meanp: float, sdp: float) -> Distribution:
    """A beta-binomial outcome; covariates act on the logit of `meanp`.

    Parameters
    ----------
    size : float
        The number of trials, which is not estimated.
    meanp, sdp : float
        The beta distribution has shapes ``meanp / sdp`` and ``(1 - meanp) / sdp``.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmBetaBinom(25, 0.2, 0.05).pars
    {'size': 25.0, 'meanp': 0.2, 'sdp': 0.05}
    """
    return _checked("betabinomial", size=size, meanp=meanp, sdp=sdp)


@checked_keywords
def hmmNBinom(disp: float, prob: float) -> Distribution:
    """A negative binomial outcome; covariates act on the logit of `prob`.

    Parameters
    ----------
    disp, prob : float
        The outcome counts failures before `disp` successes, each with chance `prob`.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmNBinom(12, 0.7).pars
    {'disp': 12.0, 'prob': 0.7}
    """
    return _checked("nbinom", disp=disp, prob=prob)


@checked_keywords
def hmmBeta(shape1: float, shape2: float) -> Distribution:
    """A beta outcome.

    Parameters
    ----------
    shape1, shape2 : float
        The mean is ``shape1 / (shape1 + shape2)``.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmBeta(16, 24).pars
    {'shape1': 16.0, 'shape2': 24.0}
    """
    return _checked("beta", shape1=shape1, shape2=shape2)


@checked_keywords
def hmmT(mean: float, scale: float, df: float) -> Distribution:
    """A Student t outcome; covariates act on the mean.

    Parameters
    ----------
    mean, scale, df : float
        Centre, scale and degrees of freedom.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmT(98, 13, 5).pars
    {'mean': 98.0, 'scale': 13.0, 'df': 5.0}
    """
    return _checked("t", mean=mean, scale=scale, df=df)


@checked_keywords
def hmmTNorm(mean: float, sd: float, lower: float = -math.inf, upper: float = math.inf) -> Distribution:
    """A truncated normal outcome; covariates act on `mean`.

    Parameters
    ----------
    mean, sd : float
        Of the normal distribution before truncation.
    lower, upper : float
        Limits, which are not estimated.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmTNorm(55, 20, 0, 90).pars
    {'mean': 55.0, 'sd': 20.0, 'lower': 0.0, 'upper': 90.0}
    """
    return _checked("truncnorm", mean=mean, sd=sd, lower=lower, upper=upper)


@checked_keywords
def hmmMETNorm(mean: float, sd: float, lower: float, upper: float, sderr: float, meanerr: float = 0) -> Distribution:
    """A truncated normal value measured with normal error; covariates act on `meanerr`.

    Parameters
    ----------
    mean, sd : float
        Of the true value, before truncation.
    lower, upper : float
        Limits, which are not estimated.
    sderr, meanerr : float
        Of the error. Its mean is not estimated.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmMETNorm(95, 18, 75, 200, 9).pars
    {'mean': 95.0, 'sd': 18.0, 'lower': 75.0, 'upper': 200.0, 'sderr': 9.0, 'meanerr': 0.0}
    """
    return _checked("metruncnorm", mean=mean, sd=sd, lower=lower, upper=upper, sderr=sderr, meanerr=meanerr)


@checked_keywords
def hmmMEUnif(lower: float, upper: float, sderr: float, meanerr: float = 0) -> Distribution:
    """A uniform value measured with normal error; covariates act on `meanerr`.

    Parameters
    ----------
    lower, upper : float
        Limits, which are not estimated.
    sderr, meanerr : float
        Of the error. Its mean is not estimated.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> hmmMEUnif(20, 75, 12).pars
    {'lower': 20.0, 'upper': 75.0, 'sderr': 12.0, 'meanerr': 0.0}
    """
    return _checked("meuniform", lower=lower, upper=upper, sderr=sderr, meanerr=meanerr)
