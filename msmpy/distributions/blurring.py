"""Tail probabilities and quantiles of a bounded variable plus normal error."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from msmpy.distributions import normal, truncated_normal
from msmpy.distributions.conventions import LOG_HALF, log_complement
from msmpy.distributions.quantiles import first_reached

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NEGLIGIBLE = 50.0  # The integrand is followed until its log has fallen by this much.
_BENDS = np.array([-8.0, -3.0, 0.0, 3.0])  # Panel edges, in error SDs, where the error's probability turns from 1 to 0.


def _log_integral(
    left: np.ndarray, right: np.ndarray, edge: np.ndarray, blur: np.ndarray, curvature: float
) -> np.ndarray:
    """The log of the integral of exp(-curvature z² / 2) Φ((edge - z) / blur) from `left` to `right`."""
    inner = np.column_stack([edge[:, None] + blur[:, None] * _BENDS, (left + right) / 2])
    cuts = np.column_stack([left, np.sort(np.clip(inner, left[:, None], right[:, None])), right])
    half = np.diff(cuts)[..., None] / 2
    z = cuts[:, :-1, None] + half * (1 + _NODES)
    terms = log_ndtr((edge[:, None, None] - z) / blur[:, None, None]) - curvature * z**2 / 2
    return logsumexp(terms + np.log(half * _WEIGHTS), axis=(1, 2))


def normal_log_below(
    q: np.ndarray, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray, sderr: np.ndarray
) -> np.ndarray:
    """The log-probability that a truncated normal plus a centred error is at most `q`."""
    a, b, edge, blur = (lower - mean) / sd, (upper - mean) / sd, (q - mean) / sd, sderr / sd
    # The integrand's log is near -(z² + max(z - edge, 0)² / blur²) / 2, whose level sets have a closed form.
    shrunk = edge / (1 + blur**2)
    peak = np.clip(np.minimum(shrunk, 0), a, b)
    level = peak**2 + (np.maximum(peak - edge, 0) / blur) ** 2 + 2 * _NEGLIGIBLE
    sharp_reach = np.sqrt(level)
    blurred_reach = blur * np.sqrt(np.maximum(level - edge * shrunk, 0) / (1 + blur**2))
    left = np.where(-sharp_reach <= edge, -sharp_reach, shrunk - blurred_reach)
    right = np.where(sharp_reach <= edge, sharp_reach, shrunk + blurred_reach)
    integral = _log_integral(np.clip(left, a, b), np.clip(right, a, b), edge, blur, 1.0)
    return np.select(
        [np.isinf(q), sderr == 0, sd == 0],
        [log_ndtr(q), truncated_normal.log_below(q, mean, sd, lower, upper), log_ndtr((q - mean) / sderr)],
        normal.LOG_PEAK + integral - normal.log_mass(lower, upper, mean, sd),
    )


def uniform_log_below(q: np.ndarray, lower: np.ndarray, upper: np.ndarray, sderr: np.ndarray) -> np.ndarray:
    """The log-probability that a uniform plus a centred error is at most `q`."""
    edge, blur = (q - lower) / (upper - lower), sderr / (upper - lower)
    reach = edge + np.sqrt(np.minimum(edge, 0) ** 2 + 2 * _NEGLIGIBLE * blur**2)
    integral = _log_integral(np.zeros(q.size), np.minimum(reach, 1), edge, blur, 0.0)
    return np.select([np.isinf(q), sderr == 0], [log_ndtr(q), np.log(np.clip(edge, 0, 1))], integral)


def lower_quantile(
    below: np.ndarray,
    log_below: Callable[[np.ndarray], np.ndarray],
    true_quantile: Callable[[np.ndarray, np.ndarray], np.ndarray],
    sderr: np.ndarray,
) -> np.ndarray:
    """The point with log-probability `below` under it, given the quantiles of the variable without error."""

    def summed(log_p: np.ndarray) -> np.ndarray:
        return true_quantile(log_p, log_complement(log_p)) + np.where(sderr == 0, 0, sderr * ndtri_exp(log_p))

    # A sum is under the sum of its parts' r-quantiles with a probability between r² and 2r.
    found = first_reached(lambda q: log_below(q) >= below, summed(below + LOG_HALF), summed(below / 2))
    return np.where((sderr > 0) & np.isfinite(below), found, summed(below))
