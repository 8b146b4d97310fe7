"""Deviance and leave-one-out prediction."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from inlapy.engine.approximation import Approximation, approximate
from inlapy.engine.conditional import Conditional
from inlapy.engine.likelihoods import Likelihood
from inlapy.engine.model import distinct_rows
from inlapy.engine.skewness import Targets
from lifecourse.compiled import one_blas_thread

# Below this share of a predictor's precision left without its row, what is left is rounding error.
_SAFE_REMAINDER = 1e-9
# Leaving a row out reweights the points. They no longer cover its posterior below this efficiency, or with this
# much more of the weight on the rim of a grid.
_SAFE_EFFICIENCY = 0.1
_SAFE_RIM_SHARE = 0.05
_OUTLIER_EFFICIENCY = 0.3
# Quadrature nodes by the variance of the predictor.
_RULE_LIMITS, _RULE_NODES = (0.04, 0.3, 1.5), (5, 9, 21, 61)
_CHUNK_ROWS = 8_192


@dataclass(frozen=True, eq=False)
class RowCriteria:
    """For each row of the data; a row without information has deviance 0 and ordinate 1."""

    mean_deviance: np.ndarray
    deviance_of_mean: np.ndarray
    log_cpo: np.ndarray
    pit: np.ndarray
    failure: np.ndarray


@functools.cache
def _hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_hermitenorm(count)
    return nodes[:, None], np.log(weights / weights.sum())[:, None]


def _one_point(
    rows: Likelihood, mode: np.ndarray, variance: np.ndarray, shift: np.ndarray | None, noise: float
) -> tuple[np.ndarray, ...]:
    """Mean log likelihood, log ordinate, leave-one-out mean and variance, and failure, at given precisions.

    The Gaussian marginal holds each row's likelihood as a quadratic. Dividing that out leaves the leave-one-out
    distribution, and putting the true likelihood in its place gives the posterior.
    """
    score, weight, third = rows.derivatives(mode, noise)
    variance = np.maximum(variance, 1e-100)
    from_others = np.zeros(len(mode)) if shift is None else shift - third * variance**2 / 2
    widest = variance.max() if third.any() else 0.0
    nodes, log_weights = _hermite(_RULE_NODES[np.digitize(widest, _RULE_LIMITS)])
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
    return mean_log, log_ordinate, mode + left_away, left_variance, remainder < _SAFE_REMAINDER


class _Tally:
    """Sums over the integration points for a run of rows. Leaving a row out weights a point by 1 / ordinate."""

    def __init__(self, rows: Likelihood, pools: np.ndarray, with_pit: bool) -> None:
        self.rows, self.pools = rows, pools
        # P(Y <= 0) is the ordinate itself, which spares most rows of a Cox model.
        self.needs_pit = np.flatnonzero(with_pit & ((rows.y > 0) | (rows.family == "gaussian")))
        self.pit_rows = rows.take(self.needs_pit)
        self.mean_log, self.mean_eta, self.unsafe = np.zeros((3, len(pools)))
        # These four are relative to exp(-lowest), so that an ordinate of 1e-999 does no harm.
        self.inverse, self.inverse_square, self.on_rim, self.pit = np.zeros((4, len(pools)))
        self.lowest = np.full(len(pools), np.inf)

    def add(self, weight: float, at: Conditional, shift: np.ndarray | None, on_rim: bool) -> None:
        mode, moved = at.eta[self.pools], None if shift is None else shift[self.pools]
        variance = at.factor.predictor_variances[self.pools]
        mean_log, log_ordinate, left_mean, left_variance, unsafe = _one_point(
            self.rows, mode, variance, moved, at.noise
        )
        self.mean_log += weight * mean_log
        self.mean_eta += weight * (mode if moved is None else mode + moved)
        self.unsafe += weight * unsafe
        pit, needed = np.exp(np.minimum(log_ordinate, 0.0)), self.needs_pit
        pit[needed] = self.pit_rows.predictive_cdf(left_mean[needed], left_variance[needed], at.noise)
        lowest = np.minimum(self.lowest, log_ordinate)
        kept, new, self.lowest = np.exp(lowest - self.lowest), np.exp(lowest - log_ordinate), lowest
        self.inverse = self.inverse * kept + weight * new
        self.inverse_square = self.inverse_square * kept**2 + weight * new**2
        self.on_rim = self.on_rim * kept + on_rim * weight * new
        self.pit = self.pit * kept + weight * new * pit

    def results(self, noise: float, rim_weight: float) -> np.ndarray:
        """In the order of the fields of `RowCriteria`."""
        uncovered = self.inverse**2 < _SAFE_EFFICIENCY * self.inverse_square
        uncovered |= self.on_rim > (rim_weight + _SAFE_RIM_SHARE) * self.inverse
        deviances = -2 * self.mean_log, -2 * self.rows.log_density(self.mean_eta, noise)
        pit, failure = np.clip([self.pit / self.inverse, self.unsafe + uncovered], 0, 1)
        return np.stack([*deviances, self.lowest - np.log(self.inverse), pit, failure])


@one_blas_thread()
def row_criteria(fit: Approximation, with_pit: bool) -> RowCriteria:
    """Deviances, conditional predictive ordinates and, if wanted, probability integral transforms."""
    model, data, rim = fit.model, fit.model.observations, fit.points.rim
    informative = np.flatnonzero(data.size > 0)
    kind, member = distinct_rows([part[informative] for part in (model.pool, data.y, data.size)], len(informative))
    rows, at_mode = informative[member], Conditional(model, fit.mode.theta, fit.mode.x)
    # Rows of like variance share a quadrature rule.
    order = np.argsort(np.digitize(at_mode.factor.predictor_variances[model.pool[rows]], _RULE_LIMITS), kind="stable")
    runs = np.array_split(rows[order], max(min(4, len(rows) // 500), len(rows) // _CHUNK_ROWS, 1))
    tallies = [_Tally(data.take(run), model.pool[run], with_pit) for run in runs]
    total = 1 + (rim.weights.sum() if rim else 0.0)
    for points in filter(None, (fit.points, rim)):
        for weight, at in fit.conditionals(points):
            shift = None if fit.settings.strategy == "gaussian" else model.layout.matrix @ at.shift
            for tally in tallies:
                tally.add(weight / total, at, shift, points is rim)
    results = np.concatenate([tally.results(at_mode.noise, 1 - 1 / total) for tally in tallies], axis=1)
    by_row = np.tile([[0.0], [0.0], [0.0], [1.0], [0.0]], len(data.y))
    by_row[:, informative] = results[:, np.argsort(order)[kind]]
    return RowCriteria(*by_row)


def refitted_ordinate(fit: Approximation, row: int) -> tuple[float, float]:
    """The log ordinate and the transform of one row, from a fit without it."""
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
        return fit.points.log_evidence - refit.points.log_evidence, float(transform)
    return float(np.log(ordinate)), float(transform)
