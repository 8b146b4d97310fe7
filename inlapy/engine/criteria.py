"""Deviance and leave-one-out prediction."""

import functools
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import special

from inlapy.engine.approximation import Approximation, approximate
from inlapy.engine.conditional import Conditional
from inlapy.engine.likelihoods import Likelihood
from inlapy.engine.model import distinct_rows
from inlapy.engine.skewness import Targets
from inlapy.engine.threads import one_blas_thread

# Below this share of a predictor's precision left without its row, what is left is rounding error.
_SAFE_REMAINDER = 1e-9
# Leaving a row out reweights the points. They no longer cover its posterior below this efficiency, or with this
# much more of the weight on the rim of a grid.
_SAFE_EFFICIENCY = 0.1
_SAFE_RIM_SHARE = 0.05
_OUTLIER_EFFICIENCY = 0.3
_CHUNK_ROWS = 8_192


@dataclass(frozen=True, eq=False)
class RowCriteria:
    """For each row of the data; a row without information has deviance 0 and ordinate 1."""

    mean_deviance: np.ndarray
    deviance_of_mean: np.ndarray
    cpo: np.ndarray
    pit: np.ndarray
    failure: np.ndarray


@functools.cache
def _hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_hermitenorm(count)
    return nodes[:, None], np.log(weights / weights.sum())[:, None]


def _one_point(
    rows: Likelihood, mode: np.ndarray, variance: np.ndarray, shift: np.ndarray | None, noise: float
) -> np.ndarray:
    """Mean log likelihood, log ordinate, leave-one-out mean and variance, and failure, at given precisions.

    The Gaussian marginal holds each row's likelihood as a quadratic. Dividing that out leaves the leave-one-out
    distribution, and putting the true likelihood in its place gives the posterior.
    """
    score, weight, third = rows.derivatives(mode, noise)
    variance = np.maximum(variance, 1e-100)
    from_others = np.zeros(len(mode)) if shift is None else shift - third * variance**2 / 2
    widest = variance.max() if third.any() else 0.0
    nodes, log_weights = _hermite(5 if widest < 0.04 else 9 if widest < 0.3 else 21 if widest < 1.5 else 61)
    away = from_others + np.sqrt(variance) * nodes
    logs = rows.log_density(mode + away, noise)
    tilted = logs - away * (score - weight * away / 2) + log_weights
    top = tilted.max(axis=0)
    mass = np.exp(tilted - top)
    total = mass.sum(axis=0)
    remainder = 1 - weight * variance
    left_variance = variance / np.maximum(remainder, _SAFE_REMAINDER)
    left_away = left_variance * (from_others / variance - score)
    log_scale = np.log(variance / left_variance) + from_others**2 / variance - left_away**2 / left_variance
    log_ordinate = top + np.log(total) + log_scale / 2
    mean_log = np.einsum("ij,ij->j", mass, logs) / total
    return np.stack([mean_log, log_ordinate, mode + left_away, left_variance, remainder < _SAFE_REMAINDER])


@one_blas_thread
def row_criteria(fit: Approximation, with_pit: bool) -> RowCriteria:
    """Deviances, conditional predictive ordinates and, if wanted, probability integral transforms."""
    model, data = fit.model, fit.model.observations
    informative = np.flatnonzero(data.size > 0)
    kind, member = distinct_rows(
        [model.pool[informative], data.y[informative], data.size[informative]], len(informative)
    )
    rows, pools = data.take(informative[member]), model.pool[informative[member]]
    # P(Y <= 0) is the ordinate itself, which spares most rows of a Cox model.
    needs_pit = np.flatnonzero(with_pit & ((rows.y > 0) | bool(model.noise)))
    pit_rows = rows.take(needs_pit)
    # Rows of like variance share a quadrature rule.
    at_mode = Conditional(model, fit.mode.theta, fit.mode.x)
    order = np.argsort(at_mode.factor.predictor_variances[pools], kind="stable")
    chunks = [
        (part, rows.take(part))
        for part in np.array_split(order, max(min(4, len(order) // 500), len(order) // _CHUNK_ROWS, 1))
    ]
    mean_log, mean_eta, failure, pit = np.zeros((4, len(pools)))
    log_inverse, log_inverse_square = np.full((2, len(pools)), -np.inf)
    point = np.empty((5, len(pools)))
    rim, log_inverse_inside = fit.points.rim, log_inverse
    total = 1 + (rim.weights.sum() if rim else 0.0)
    for number, (weight, at) in enumerate(chain(fit.conditionals(), fit.conditionals(rim) if rim else ())):
        weight /= total
        mode, variance = at.eta[pools], at.factor.predictor_variances[pools]
        shift = (model.layout.matrix @ fit.shift(at))[pools]
        for part, some in chunks:
            moved = None if fit.settings.strategy == "gaussian" else shift[part]
            point[:, part] = _one_point(some, mode[part], variance[part], moved, at.noise)
        mean_log += weight * point[0]
        mean_eta += weight * (mode + shift)
        failure += weight * point[4]
        log_share = np.log(weight) - point[1]
        log_inverse = np.logaddexp(log_inverse, log_share)
        log_inverse_inside = log_inverse if number < len(fit.points.weights) else log_inverse_inside
        log_inverse_square = np.logaddexp(log_inverse_square, log_share - point[1])
        here = np.exp(np.minimum(point[1], 0.0))
        here[needs_pit] = pit_rows.predictive_cdf(point[2, needs_pit], point[3, needs_pit], at.noise)
        pit += np.exp(log_share - log_inverse) * (here - pit)
    failure[2 * log_inverse - log_inverse_square < np.log(_SAFE_EFFICIENCY)] = 1.0
    failure[1 / total - np.exp(log_inverse_inside - log_inverse) > _SAFE_RIM_SHARE] = 1.0

    def by_row(values: np.ndarray, otherwise: float) -> np.ndarray:
        result = np.full(len(data.y), otherwise)
        result[informative] = values[kind]
        return result

    return RowCriteria(
        mean_deviance=by_row(-2 * mean_log, 0.0),
        deviance_of_mean=by_row(-2 * rows.log_density(mean_eta, at_mode.noise), 0.0),
        cpo=by_row(np.exp(-log_inverse), 1.0),
        pit=by_row(np.clip(pit, 0, 1), 1.0),
        failure=by_row(np.minimum(failure, 1.0), 0.0),
    )


def refitted_ordinate(fit: Approximation, row: int) -> tuple[float, float]:
    """The ordinate and the transform of one row, from a fit without it."""
    model, own = fit.model, fit.model.observations.take(np.array([row]))
    refit = approximate(model.without(row), fit.settings, start=fit.mode.theta)
    left_out = refit.marginals(Targets.predictors(model, model.pool[[row]])).reported
    noises = np.array([model.taus(theta)[0] for theta in refit.points.thetas])
    # The grid resolves both the prediction and the likelihood, whichever is the narrower.
    z = np.linspace(-9, 9, 721)[:, None]
    peak = model.predictor(fit.mode.x)[model.pool[[row]]]
    widths = np.array([max(own.derivatives(peak, noise)[1][0], 1.0 * (not model.noise)) for noise in noises]) ** -0.5
    grid = np.sort(np.concatenate([left_out.means + left_out.sds * z, peak + 2 * widths * z]), axis=0)
    density = left_out.component_pdf(grid)
    density /= np.trapezoid(density, grid, axis=0)
    ordinates, transforms = np.empty((2, len(noises)))
    for point, (noise, eta, mass) in enumerate(zip(noises, grid.T, density.T, strict=True)):
        ordinates[point] = np.trapezoid(mass * np.exp(own.log_density(eta, noise)), eta)
        transforms[point] = np.trapezoid(mass * own.cdf(eta, noise), eta)
    ordinate, transform = left_out.weights @ ordinates, left_out.weights @ transforms
    far = transform < 1e-6 or (transform > 1 - 1e-6 and (bool(model.noise) or ordinate < 1e-6))
    if not ordinate**2 > _OUTLIER_EFFICIENCY * (left_out.weights @ ordinates**2) or far:
        # An outlier is explained far in the tail of the refit, which only the fit with it has explored.
        ordinate = np.exp(fit.points.log_evidence - refit.points.log_evidence)
    return float(ordinate), float(transform)
