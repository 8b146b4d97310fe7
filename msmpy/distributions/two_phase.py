"""The Coxian distribution with two phases: the stay in a state that `phase_states` splits."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, exprel, gammainc

from lifecourse.errors import checked_keywords
from lifecourse.random import stream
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
from msmpy.distributions.quantiles import first_reached

Array = np.ndarray
_FOREVER = 1e200  # Stands for an infinite time, so that a zero rate times it is zero.


def _valid(l1: Array, mu1: Array, mu2: Array) -> Array:
    return (l1 >= 0) & (mu1 >= 0) & (mu2 >= 0) & np.isfinite(l1 + mu1 + mu2)


def _log_occupancy(t: Array, l1: Array, mu1: Array, mu2: Array) -> tuple[Array, Array, Array]:
    """A common term, and what the log-probability of each phase at `t` adds to it. Equal rates are no special case."""
    span, leave = np.clip(t, 0, _FOREVER), l1 + mu1
    slower = np.where(l1 > 0, np.minimum(leave, mu2), leave)
    common = np.where(np.isposinf(t) & (slower > 0), -np.inf, -slower * span)
    return common, (slower - leave) * span, np.log(l1 * span * exprel(-np.abs(leave - mu2) * span))


def _log_tails(t: Array, l1: Array, mu1: Array, mu2: Array) -> tuple[Array, Array]:
    common, first, second = _log_occupancy(t, l1, mu1, mu2)
    span, leave = np.clip(t, 0, _FOREVER), l1 + mu1
    slow, gap = np.minimum(leave, mu2) * span, np.abs(leave - mu2) * span
    # The chance of having passed through both phases, as a sum of positive terms.
    head_start = np.where(gap > 0, -np.expm1(-gap) - gammainc(2, gap) / gap, 0)
    through_both = gammainc(2, slow) + slow * np.exp(-slow) * head_start
    below = np.where(leave > 0, (l1 * through_both - mu1 * np.expm1(-leave * span)) / leave, 0)
    return np.log(below), common + np.logaddexp(first, second)


@checked_keywords
def d2phase(x: ArrayLike, l1: ArrayLike, mu1: ArrayLike, mu2: ArrayLike, log: bool = False) -> Values:
    """Density of the two-phase distribution.

    Parameters
    ----------
    x : array_like
        Where to evaluate it.
    l1 : array_like
        The rate of moving from phase 1 to phase 2.
    mu1, mu2 : array_like
        The rates of exit from each phase.
    log : bool
        Return the logarithm.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> d2phase([0, 3], l1=0.4, mu1=0.2, mu2=0.9).round(4)
    array([0.2   , 0.1508])
    """

    def density(x: Array, l1: Array, mu1: Array, mu2: Array) -> Array:
        common, first, second = _log_occupancy(x, l1, mu1, mu2)
        return from_log(np.where(x < 0, -np.inf, common + np.logaddexp(np.log(mu1) + first, np.log(mu2) + second)), log)

    return elementwise(density, _valid, x=x, l1=l1, mu1=mu1, mu2=mu2)


@checked_keywords
def h2phase(x: ArrayLike, l1: ArrayLike, mu1: ArrayLike, mu2: ArrayLike, log: bool = False) -> Values:
    """Hazard of the two-phase distribution.

    Parameters
    ----------
    x : array_like
        Where to evaluate it.
    l1 : array_like
        The rate of moving from phase 1 to phase 2.
    mu1, mu2 : array_like
        The rates of exit from each phase.
    log : bool
        Return the logarithm.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> h2phase([0, 1000], l1=0.4, mu1=0.2, mu2=0.9).round(4)
    array([0.2, 0.6])
    """

    def hazard(x: Array, l1: Array, mu1: Array, mu2: Array) -> Array:
        _, first, second = _log_occupancy(x, l1, mu1, mu2)
        value = np.where(x < 0, 0, mu1 * expit(first - second) + mu2 * expit(second - first))
        return np.log(value) if log else value

    return elementwise(hazard, _valid, x=x, l1=l1, mu1=mu1, mu2=mu2)


@checked_keywords
def p2phase(
    q: ArrayLike, l1: ArrayLike, mu1: ArrayLike, mu2: ArrayLike, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """Distribution function of the two-phase distribution.

    Parameters
    ----------
    q : array_like
        Where to evaluate it.
    l1 : array_like
        The rate of moving from phase 1 to phase 2.
    mu1, mu2 : array_like
        The rates of exit from each phase.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> p2phase([0, 3], l1=0.4, mu1=0.2, mu2=0.9).round(4)
    array([0.    , 0.7039])
    """

    def probability(*columns: Array) -> Array:
        return from_tails(*_log_tails(*columns), lower_tail, log_p)

    return elementwise(probability, _valid, q=q, l1=l1, mu1=mu1, mu2=mu2)


@checked_keywords
def q2phase(
    p: ArrayLike, l1: ArrayLike, mu1: ArrayLike, mu2: ArrayLike, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """Quantiles of the two-phase distribution. As in R, the quantile of 0 is minus infinity.

    Parameters
    ----------
    p : array_like
        Probabilities.
    l1 : array_like
        The rate of moving from phase 1 to phase 2.
    mu1, mu2 : array_like
        The rates of exit from each phase.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> q2phase([0.2, 0.9], l1=0.4, mu1=0.2, mu2=0.9).round(4)
    array([0.7817, 5.0242])
    """

    def quantile(p: Array, *rates: Array) -> Array:
        below, above = to_tails(p, lower_tail, log_p)

        def reached(t: Array) -> Array:
            under, over = _log_tails(t, *rates)
            return np.where(below <= above, under >= below, over <= above)

        found = first_reached(reached, np.zeros(p.size), np.full(p.size, np.inf))
        return np.select([np.isnan(below), below == -np.inf], [np.nan, -np.inf], found)

    return elementwise(quantile, _valid, p=p, l1=l1, mu1=mu1, mu2=mu2)


@checked_keywords
def r2phase(n: ArrayLike, l1: ArrayLike, mu1: ArrayLike, mu2: ArrayLike, *, seed: int | None = None) -> Array:
    """Draws from the two-phase distribution, on R's random stream. A phase that is never left gives infinity.

    Parameters
    ----------
    n : int
        The number of draws; if an array, its length.
    l1 : array_like
        The rate of moving from phase 1 to phase 2.
    mu1, mu2 : array_like
        The rates of exit from each phase.
    seed : int, optional
        Seed the stream first.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> r2phase(2, l1=0.4, mu1=0.2, mu2=0.9, seed=1).round(4)
    array([3.4806, 1.9694])
    """
    l1, mu1, mu2 = recycled(draw_count(n), l1=l1, mu1=mu1, mu2=mu2)
    usable, source = _valid(l1, mu1, mu2), stream(seed)
    warn_of_nan(~usable, l1=l1, mu1=mu1, mu2=mu2)
    out = np.where(usable, np.inf, np.nan)
    leaves = usable & (l1 + mu1 > 0)
    l1, mu1, mu2 = l1[leaves], mu1[leaves], mu2[leaves]
    first = source.rexp(l1.size, l1 + mu1)
    moves = source.rbinom(l1.size, 1, l1 / (l1 + mu1))
    second = np.full(l1.size, np.inf)
    second[mu2 > 0] = source.rexp(int((mu2 > 0).sum()), mu2[mu2 > 0])
    out[leaves] = first + np.where(moves, second, 0)
    return out
