"""Moments of Poisson rates that rest on few or no events.

The mean and variance of ``exp(t)`` come from far up the tail of a wide t. There the counts, zeros above all, put up
a wall that no expansion about the mode can see: an age group without cases would get a mean rate of 1e50. So t is
split into its regression on the most correlated such row and a normal remainder, and that row's density keeps the
likelihoods whole along the line on which the field follows it.
"""

import numpy as np
from scipy.special import logsumexp

from inlapy.engine.conditional import Conditional
from inlapy.engine.skewness import Targets

# Narrower predictors than this are served well by the skew-normal.
_WIDE_VARIANCE = 1.0
_MOST_ROWS = 400
_Z = np.linspace(-14, 10, 481)


def _beyond_quadratic(change: np.ndarray) -> np.ndarray:
    return np.expm1(np.minimum(change, 200.0)) - change - change**2 / 2


def log_exp_moments(at: Conditional, targets: Targets, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The logs of E exp(t) and E exp(2t) in two columns; NaN for targets that meet no wall."""
    result = np.full((len(targets), 2), np.nan)
    row_variances, loadings = at.factor.predictor_variances, at.model.layout.matrix
    rows = np.flatnonzero((row_variances > _WIDE_VARIANCE) & (at.weights > 0))
    wide = np.flatnonzero(variances > _WIDE_VARIANCE)
    if not len(rows) or not len(wide):
        return result
    rows = rows[np.argsort(-np.log(at.weights[rows]) - 2 * row_variances[rows])[:_MOST_ROWS]]
    weights, sds, shifts = at.weights[rows], np.sqrt(row_variances[rows]), loadings[rows] @ at.shift
    with_field = at.factor.covariances_with(loadings[rows])
    covariances, between_rows = targets.matrix[wide] @ with_field, loadings[rows] @ with_field
    walled = _beyond_quadratic(2 * covariances) @ weights > 1
    explained = np.maximum(covariances / sds, 0.0) ** 2
    # The first row that is nearly the best, so that the cells of one age group share theirs.
    nearest = (explained >= explained.max(axis=1, keepdims=True) - 0.1).argmax(axis=1)
    for row in np.unique(nearest[walled]):
        slopes = between_rows[row] / sds[row]
        moving = np.abs(slopes) > 0.05
        tilt = shifts[row] / sds[row] + weights[moving] @ slopes[moving] ** 3 / 2
        logs = tilt * _Z - _Z**2 / 2 - weights[moving] @ _beyond_quadratic(slopes[moving, None] * _Z)
        chosen = walled & (nearest == row)
        along, which = covariances[chosen, row] / sds[row], wide[chosen]
        centre, rest = means[which] - along * shifts[row] / sds[row], np.maximum(variances[which] - along**2, 0.0)
        for power in (1, 2):
            on_line = logsumexp(logs + power * along[:, None] * _Z, axis=1) - logsumexp(logs)
            result[which, power - 1] = power * centre + power**2 * rest / 2 + on_line
    return result
