"""The distribution whose hazard is a step function."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, checked_keywords
from lifecourse.random import stream
from msmpy.distributions.conventions import (
    Values,
    draw_count,
    elementwise,
    from_log,
    from_tails,
    log_complement,
    numbers,
    to_tails,
)


@dataclass(frozen=True)
class _Hazard:
    rates: np.ndarray
    times: np.ndarray

    @property
    def accrued(self) -> np.ndarray:
        """The cumulative hazard at the start of each piece."""
        with np.errstate(invalid="ignore"):
            return np.append(0.0, np.cumsum(np.nan_to_num(self.rates[:-1] * np.diff(self.times), posinf=np.inf)))

    def piece(self, x: np.ndarray | float) -> np.ndarray:
        return np.maximum(np.searchsorted(self.times, x, side="right") - 1, 0)

    def cumulative(self, x: np.ndarray) -> np.ndarray:
        piece = self.piece(x)
        rate, elapsed = self.rates[piece], x - self.times[piece]
        return self.accrued[piece] + np.where((rate > 0) & (elapsed > 0), rate * elapsed, 0)

    def inverse(self, cumulative: np.ndarray) -> np.ndarray:
        piece = np.maximum(np.searchsorted(self.accrued, cumulative) - 1, 0)
        with np.errstate(divide="ignore"):
            return self.times[piece] + (cumulative - self.accrued[piece]) / self.rates[piece]


def _checked_hazard(rate: ArrayLike, t: ArrayLike, from_zero: bool = True) -> _Hazard:
    rates, times = numbers("rate", rate).ravel(), numbers("t", t).ravel()
    if times.size != rates.size or not times.size:
        raise InputError(f"The length of t must be equal to the length of rate, not {times.size} and {rates.size}.")
    if from_zero and not abs(times[0]) < 1.5e-8:
        raise InputError(f"The first element of t should be 0, not {times[0]:g}.")
    if not (np.isfinite(times[0]) and (times[1:] >= times[:-1]).all()):
        raise InputError("t should be in increasing order, with no value missing.")
    if not (rates >= 0).all():
        raise InputError("rate should have no negative or missing value.")
    return _Hazard(rates, times)


def _always() -> np.ndarray:
    return np.array(True)


@checked_keywords
def dpexp(x: ArrayLike, rate: ArrayLike = 1, t: ArrayLike = 0, log: bool = False) -> Values:
    """Density of the piecewise exponential distribution.

    Parameters
    ----------
    x : array_like
        Where to evaluate it.
    rate : array_like
        The hazard in each piece.
    t : array_like
        The increasing times at which the pieces begin; the first is 0.
    log : bool
        Return the logarithm.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> dpexp([0, 2], rate=[0.2, 0.5], t=[0, 1]).round(4)
    array([0.2   , 0.2483])
    """
    hazard = _checked_hazard(rate, t)

    def density(x: np.ndarray) -> np.ndarray:
        return from_log(np.where(x < 0, -np.inf, np.log(hazard.rates[hazard.piece(x)]) - hazard.cumulative(x)), log)

    return elementwise(density, _always, x=x)


@checked_keywords
def ppexp(q: ArrayLike, rate: ArrayLike = 1, t: ArrayLike = 0, lower_tail: bool = True, log_p: bool = False) -> Values:
    """Distribution function of the piecewise exponential distribution.

    Parameters
    ----------
    q : array_like
        Where to evaluate it.
    rate : array_like
        The hazard in each piece.
    t : array_like
        The increasing times at which the pieces begin; the first is 0.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> ppexp([1, 2], rate=[0.2, 0.5], t=[0, 1], lower_tail=False, log_p=True)
    array([-0.2, -0.7])
    """
    hazard = _checked_hazard(rate, t)

    def probability(q: np.ndarray) -> np.ndarray:
        above = -hazard.cumulative(q)
        return from_tails(log_complement(above), above, lower_tail, log_p)

    return elementwise(probability, _always, q=q)


@checked_keywords
def qpexp(p: ArrayLike, rate: ArrayLike = 1, t: ArrayLike = 0, lower_tail: bool = True, log_p: bool = False) -> Values:
    """Quantiles of the piecewise exponential distribution. As in R, the quantile of 0 is minus infinity.

    Parameters
    ----------
    p : array_like
        Probabilities.
    rate : array_like
        The hazard in each piece.
    t : array_like
        The increasing times at which the pieces begin; the first is 0.
    lower_tail : bool
        If false, probabilities are of the upper tail.
    log_p : bool
        If true, probabilities are logarithms.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> qpexp([0.1, 0.5], rate=[0.2, 0.5], t=[0, 1]).round(4)
    array([0.5268, 1.9863])
    """
    hazard = _checked_hazard(rate, t)

    def quantile(p: np.ndarray) -> np.ndarray:
        below, above = to_tails(p, lower_tail, log_p)
        return np.select([below == -np.inf, above == -np.inf], [-np.inf, np.inf], hazard.inverse(-above))

    return elementwise(quantile, _always, p=p)


@checked_keywords
def rpexp(
    n: ArrayLike = 1, rate: ArrayLike = 1, t: ArrayLike = 0, start: float | None = None, *, seed: int | None = None
) -> np.ndarray:
    """Draws from the piecewise exponential distribution, on R's random stream.

    Parameters
    ----------
    n : int
        The number of draws; if an array, its length.
    rate : array_like
        The hazard in each piece.
    t : array_like
        The increasing times at which the pieces begin.
    start : float, optional
        Draw given survival to this time; the first of `t` by default.
    seed : int, optional
        Seed the stream first.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> rpexp(2, rate=[0.2, 0.5], t=[0, 1], seed=1).round(4)
    array([2.1104, 2.9633])
    """
    hazard = _checked_hazard(rate, t, from_zero=False)
    origin = hazard.times[:1] if start is None else numbers("start", start).ravel()
    if origin.size != 1:
        raise InputError(f"start must have length 1, not {origin.size}.")
    if not origin[0] >= hazard.times[0]:
        raise InputError(f"start is {origin[0]:g}, but must not be less than min(t), {hazard.times[0]:g}.")
    piece, count, source = int(hazard.piece(origin[0])), draw_count(n), stream(seed)
    rest = _Hazard(hazard.rates[piece:], np.append(origin, hazard.times[piece + 1 :]))
    if rest.rates.size > 1:
        return rest.inverse(source.rexp(count))
    return origin + (source.rexp(count, rest.rates) if rest.rates[0] else np.full(count, np.inf))
