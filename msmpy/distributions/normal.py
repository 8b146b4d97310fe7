"""Normal probabilities of intervals, without cancellation."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from msmpy.distributions.conventions import log_complement

LOG_PEAK = -0.5 * float(np.log(2 * np.pi))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def standardised(x: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """(x - mean) / sd. With sd 0 the mean itself counts as above the mass, as in R's ``pnorm``."""
    return np.where(sd == 0, np.where(x >= mean, np.inf, -np.inf), (x - mean) / sd)


def log_density(x: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The normal log-density; a spike if sd is 0."""
    spike = np.where(x == mean, np.inf, -np.inf)
    return np.where(sd == 0, spike, LOG_PEAK - 0.5 * ((x - mean) / sd) ** 2 - np.log(sd))


def log_mass(lower: np.ndarray, upper: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The log of the normal probability of (lower, upper]."""
    a, b = standardised(lower, mean, sd), standardised(upper, mean, sd)
    a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    below_b = log_ndtr(b)
    out = np.where(b > 0, np.log1p(-ndtr(a) - ndtr(-b)), below_b + log_complement(log_ndtr(a) - below_b))
    out[below_b == -np.inf] = -np.inf
    # Over a narrow interval the two ends' probabilities cancel, but the density is nearly a polynomial.
    width = (upper - lower) / sd
    narrow = width * np.maximum(np.abs(a), 1) < 0.25
    if narrow.any():
        half = width[narrow, None] / 2
        points = a[narrow, None] + half * (1 + _NODES)
        out[narrow] = LOG_PEAK + np.log(half[:, 0]) + logsumexp(np.log(_WEIGHTS) - points**2 / 2, axis=1)
    return np.where(lower >= upper, -np.inf, out)
