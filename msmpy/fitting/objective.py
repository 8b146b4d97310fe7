"""Minus twice the log-likelihood, in coordinates that need no scaling by the user."""

import numpy as np

from msmpy.fitting.ceiling import Ceiling
from msmpy.likelihood import Likelihood
from msmpy.model import Model
from msmpy.model.layout import Outcome
from msmpy.model.parameters import Parameters
from msmpy.outcomes.families import FAMILIES

_RIDGE = 1e-12
_TYPICAL_UNITS_ENROLLED = 4.0


def _unit(outcome: Outcome, parameters: Parameters) -> float:
    """A change in an outcome's location that matters about as much as 1 does in a log rate."""
    distribution = outcome.emission.distribution
    spread = FAMILIES[distribution.label].spread if distribution.label in FAMILIES else None
    positions = outcome.predictors.intercepts
    has_range = np.isfinite(parameters.lower[positions]).any() or np.isfinite(parameters.upper[positions]).any()
    return 1.0 if spread is None or has_range else distribution.pars[spread] or 1.0


def predictor_metric(model: Model, parameters: Parameters) -> np.ndarray:
    """G, such that a step s in the free parameters changes the linear predictors by s'Gs in mean square.

    Measuring steps by it takes out the units, means and correlations of the covariates.
    """
    layout, size = model.layout, len(parameters.start)
    metric = np.eye(size)
    parts = [(layout.rates, 1.0), *((outcome.predictors, _unit(outcome, parameters)) for outcome in layout.outcomes)]
    for predictors, unit in parts + ([(layout.initial, 1.0)] if layout.initial else []):
        for positions in np.vstack([predictors.intercepts, predictors.effects]).T:
            metric[positions[:, None], positions] = predictors.covariates.moments / unit**2
    for outcome in layout.outcomes:
        if outcome.emission.distribution.label == "metruncnorm" and np.isinf(parameters.lower[outcome.positions[0]]):
            metric[outcome.positions[0], outcome.positions[0]] = 1 / outcome.emission.distribution.pars["sd"] ** 2
    metric[layout.bias[1:], layout.bias[1:]] = _TYPICAL_UNITS_ENROLLED**2
    ties = parameters.tie_matrix()
    return ties.T @ metric @ ties


class Objective:
    """-2 log L as a function of z, at the free parameters ``origin + basis @ z``, below the `Ceiling`.

    Attributes
    ----------
    basis : ndarray
        Whitens `predictor_metric`.
    units : ndarray
        For each free parameter, the change that alone moves the predictors by 1.
    aliased : ndarray
        Flags the free parameters whose design columns are collinear.
    """

    def __init__(self, likelihood: Likelihood, parameters: Parameters) -> None:
        self.likelihood, self.parameters = likelihood, parameters
        self.origin = parameters.start[parameters.free]
        self.evaluations, self.ceiling = 0, Ceiling(likelihood)
        metric = predictor_metric(likelihood.model, parameters)
        self.units = 1 / np.sqrt(np.where(np.diag(metric) > 0, np.diag(metric), 1.0))
        values, vectors = np.linalg.eigh(metric * np.outer(self.units, self.units))
        null = vectors[:, values < _RIDGE * 10]
        self.aliased = (np.abs(null) > 1e-3).any(axis=1)
        root = np.linalg.cholesky(metric * np.outer(self.units, self.units) + null @ null.T)
        self.basis = self.units[:, None] * np.linalg.inv(root).T
        self._inverse_basis = root.T / self.units

    def free(self, z: np.ndarray) -> np.ndarray:
        return self.origin + self.basis @ z

    def position(self, free: np.ndarray) -> np.ndarray:
        return self._inverse_basis @ (free - self.origin)

    def estimates(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.parameters.expand(self.free(z))

    def in_free_terms(self, hessian: np.ndarray) -> np.ndarray:
        """A Hessian by z, as one by the free parameters."""
        return self._inverse_basis.T @ hessian @ self._inverse_basis

    def value(self, z: np.ndarray) -> float:
        """Infinite wherever the likelihood cannot be computed."""
        self.evaluations += 1
        estimates = self.estimates(z)
        value = -2 * self.likelihood.value(estimates) + self.ceiling.penalty(estimates)[0]
        return value if np.isfinite(value) else np.inf

    def __call__(self, z: np.ndarray, smooth_at: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The value and gradient; with `smooth_at`, those of the likelihood alone, continued past its kinks."""
        self.evaluations += 1
        free = self.free(z)
        with np.errstate(all="ignore"):
            estimates = self.parameters.expand(free)
            value, gradient = self.likelihood.value_and_gradient(estimates, smooth_at)
            penalty, push = self.ceiling.penalty(estimates) if smooth_at is None else (0.0, 0.0)
            value, gradient = penalty - 2 * value, self.parameters.pull_back(free, push - 2 * gradient) @ self.basis
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (np.inf, np.full(len(z), np.nan))

    def hessian(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Differences of the likelihood's exact gradient, good to about six figures in every direction."""
        here, short, long = self.estimates(z), 1e-6, 1e-4
        if self.ceiling.penalty(here)[0]:
            gradient = self(z, here)[1]
        rows = np.array([self(z + short * way, here)[1] - gradient for way in np.eye(len(z))]) / short
        if not np.isfinite(rows).all():
            return rows
        values, vectors = np.linalg.eigh((rows + rows.T) / 2)
        curvature = np.diag(values)
        # Rounding in the strong directions would swamp the weak ones, which decide whether the matrix is singular.
        for index in np.flatnonzero(np.abs(values) < 1e-4 * np.abs(values).max()):
            step = long * vectors[:, index]
            curvature[index] = curvature[:, index] = (
                (self(z + step, here)[1] - self(z - step, here)[1]) @ vectors / (2 * long)
            )
        return vectors @ curvature @ vectors.T
