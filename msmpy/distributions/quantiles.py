"""Quantiles by inverting a distribution function."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, listed
from msmpy.distributions.conventions import Values, elementwise, to_tails

_MAGNITUDE = np.int64(2**63 - 1)


def _ordered_bits(bits: np.ndarray) -> np.ndarray:
    """Map the bits of floats to integers in the same order. The map is its own inverse."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


def first_reached(reached: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The least float in (low, high] at which a monotone test holds, or `high`.

    Halving the count of floats between the ends, not their distance, reaches the last bit in 64 steps at any scale.
    """
    left, right = (_ordered_bits(np.array(end, dtype=float).view(np.int64)) for end in (low, high))
    while (apart := left + 1 < right).any():
        middle = (left & right) + ((left ^ right) >> 1)
        above = reached(_ordered_bits(middle).view(float))
        left, right = np.where(apart & ~above, middle, left), np.where(apart & above, middle, right)
    return _ordered_bits(right).view(float)


def _root(pdist: Callable[..., Any], p: float, parameters: dict[str, Any]) -> float:
    from scipy.optimize import brentq

    def excess(q: float) -> float:
        return np.asarray(pdist(q, **parameters), dtype=float).item() - p

    low, high = -1.0, 1.0
    while np.isfinite(low) and (at_low := excess(low)) >= 0:
        low, high = 2 * low, low
    while np.isfinite(high) and (at_high := excess(high)) < 0:
        low, high = high, 2 * high
    if np.isinf(low) or np.isinf(high):
        return low if np.isinf(low) else high
    if np.isnan(at_low) or np.isnan(at_high):
        return np.nan
    return float(brentq(excess, low, high, xtol=1e-300, rtol=4 * np.finfo(float).eps, maxiter=2000))


def qgeneric(
    pdist: Callable[..., Any], p: ArrayLike, special: str | Iterable[str] | None = None, **parameters: Any
) -> Values:
    """Quantiles of any continuous distribution, from its distribution function.

    Parameters
    ----------
    pdist : callable
        Called as ``pdist(q, **parameters)`` with one number `q` at a time.
    p : array_like
        Probabilities.
    special : str or list of str, optional
        Parameters that are passed whole, not recycled along `p`.
    **parameters
        The distribution's parameters. Four names are not passed on: ``lower_tail`` and ``log_p`` say how to read
        `p`, and ``lbound`` and ``ubound`` (infinite by default) are the quantiles of 0 and 1.

    Returns
    -------
    numpy.ndarray or float

    Examples
    --------
    >>> from msmpy.distributions import ptnorm
    >>> qgeneric(ptnorm, [0.25, 0.8], mean=1, sd=2, lower=0).round(4)
    array([0.9067, 3.176 ])
    """
    if not callable(pdist):
        raise InputError(f"pdist must be a distribution function, not {pdist!r}.")
    lower_tail, log_p = parameters.pop("lower_tail", True), parameters.pop("log_p", False)
    bounds = {"lbound": parameters.pop("lbound", -np.inf), "ubound": parameters.pop("ubound", np.inf)}
    names = [special] if isinstance(special, str) else list(special or ())
    if absent := [name for name in names if name not in parameters]:
        raise InputError(f"special names parameters that were not given: {listed(absent)}.")
    single = [name for name, value in parameters.items() if name not in names and np.ndim(value) == 0]
    whole = {name: parameters.pop(name) for name in [*names, *single]}

    def quantile(p: np.ndarray, lbound: np.ndarray, ubound: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        below = np.exp(to_tails(p, lower_tail, log_p)[0])
        out = np.select([below == 0, below == 1], [lbound, ubound], np.nan)
        for i in np.flatnonzero((below > 0) & (below < 1)):
            own = {name: column[i] for name, column in zip(parameters, columns, strict=True)}
            out[i] = _root(pdist, below[i], {**whole, **own})
        return out

    return elementwise(quantile, lambda lbound, ubound, *_: lbound <= ubound, p=p, **bounds, **parameters)
