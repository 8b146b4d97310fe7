"""Maximum likelihood within bounds: Newton's method in a trust region, and standard errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stpmpy.coordinates import Coordinates
from stpmpy.likelihood import Likelihood
from stpmpy.search import CUT_SHORT, FAILURE, STOPPED_AT_BOUND, SUCCESS, is_global, minimise, on_bounds

_MOST_ITERATIONS = 300
_MOST_SCORING_STEPS = 30
_GAIN_AT_MAXIMUM = 1e-8
_GAIN_NEAR_MAXIMUM = 1e-5
_FORWARD_STEP = 1e-7
_CENTRAL_STEP = 1e-5
_NO_EFFECT = 1e-6  # curvature over a typical change
_SINGULAR = 1e-7  # an eigenvalue of the information scaled to a unit diagonal
_NEARLY_SINGULAR = 1e-4
_NLOPT_DEFAULTS = {"algorithm": "NLOPT_LD_LBFGS", "maxeval": 10_000, "xtol_rel": 1e-6}


@dataclass(frozen=True)
class Controls:
    """What the caller asked of the optimiser. With `options`, NLopt searches first."""

    options: Mapping[str, Any] | None = None
    stop_at_bound: bool = False
    verbose: bool = False


@dataclass(frozen=True)
class Maximum:
    """The best point found. `covariance` is NaN for parameters that are fixed, on a bound or undetermined."""

    x: np.ndarray
    log_likelihood: float
    covariance: np.ndarray
    converged: bool
    status: int
    bounded: np.ndarray
    undetermined: np.ndarray

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


def information(gradient: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Minus the Hessian, from central differences of the exact gradient; one-sided where only one side has a value."""
    columns = np.zeros((len(x), len(x)))
    for at in np.flatnonzero(steps):
        shift = steps[at] * np.eye(len(x))[at]
        below, above = gradient(x - shift), gradient(x + shift)
        if not np.isfinite(below).all():
            below = 2 * gradient(x) - above
        elif not np.isfinite(above).all():
            above = 2 * gradient(x) - below
        columns[at] = (below - above) / (2 * steps[at])
    return (columns + columns.T) / 2


def _decomposed(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), _NO_EFFECT))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return scale, values, vectors


def _step(gradient: np.ndarray, metric: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, float]:
    """The best step within a box for a quadratic model, made concave, and the gain that it predicts."""
    scale, values, vectors = _decomposed(metric)
    roots = np.sqrt(np.maximum(np.abs(values), _SINGULAR / 10))
    design, target = roots[:, None] * vectors.T, vectors.T @ (gradient / scale) / roots
    step = vectors @ (target / roots) / scale
    if (step < lower).any() or (step > upper).any():
        from scipy.optimize import lsq_linear

        solved = lsq_linear(design, target, (lower * scale, upper * scale), method="bvls", tol=1e-13)
        step = np.select([solved.active_mask < 0, solved.active_mask > 0], [lower, upper], solved.x / scale)
    return step, float(gradient @ step - np.sum((design @ (step * scale)) ** 2) / 2)


class _Ascent:
    """A point that climbs: by the scores' outer product while that works, then by the Hessian."""

    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self._likelihood, self._coordinates = likelihood, coordinates
        self.u = coordinates.start
        self.hessian: np.ndarray | None = None

    def terms(self, u: np.ndarray, separate: bool = False) -> tuple[float, np.ndarray]:
        try:
            x, jacobian = self._coordinates.natural(u)
            terms = self._likelihood.terms(x, separate=separate)
        except np.linalg.LinAlgError:
            return -np.inf, np.full((1, len(u)), np.nan)
        value, scores = float(terms[:, 0].sum()), terms[:, 1:] @ jacobian
        valid = np.isfinite(value) and np.isfinite(scores).all()
        return (value, scores) if valid else (-np.inf, np.full((1, len(u)), np.nan))

    def gradient(self, u: np.ndarray) -> np.ndarray:
        return self.terms(u)[1].sum(axis=0)

    def curvature(self) -> np.ndarray:
        if self.hessian is None:
            # Forward differences cost half as much, and serve unless the matrix is nearly singular.
            shifts = np.eye(len(self.u) + 1, len(self.u)) * _FORWARD_STEP
            gradients = np.array([self.gradient(self.u + shift) for shift in shifts])
            rough = (gradients[-1] - gradients[:-1]) / _FORWARD_STEP
            self.hessian = (rough + rough.T) / 2
            if not np.isfinite(rough).all() or np.abs(_decomposed(self.hessian)[1]).min(initial=1) < _NEARLY_SINGULAR:
                steps = np.full(len(self.u), _CENTRAL_STEP)
                self.hessian = np.nan_to_num(information(self.gradient, self.u, steps))
        return self.hessian

    def propose(self, gradient: np.ndarray, metric: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
        lower, upper = self._coordinates.lower, self._coordinates.upper
        moving = ~(((self.u == lower) & (gradient <= 0)) | ((self.u == upper) & (gradient >= 0)))
        if not moving.any():
            return self.u, 0.0
        below, above, step = lower - self.u, upper - self.u, np.zeros(len(self.u))
        box = np.maximum(below, -radius)[moving], np.minimum(above, radius)[moving]
        step[moving], gain = _step(gradient[moving], metric[np.ix_(moving, moving)], *box)
        return np.select([step <= below, step >= above], [lower, upper], self.u + step), gain

    def climb(self, controls: Controls) -> int:
        """Go to the maximum; returns a status."""
        value, scores = self.terms(self.u, separate=True)
        scoring, radius = len(scores) > 3 * len(self.u), 1.0
        for iteration in range(_MOST_ITERATIONS):
            if controls.stop_at_bound and on_bounds(self.u, self._coordinates.lower, self._coordinates.upper).any():
                return STOPPED_AT_BOUND
            metric = scores.T @ scores if scoring else self.curvature()
            trial, gain = self.propose(scores.sum(axis=0), metric, radius)
            length = np.abs(trial - self.u).max()
            trial_value, trial_scores = self.terms(trial, separate=scoring)
            # Beside the maximum, gains are below the rounding error of the total.
            settled = gain < _GAIN_AT_MAXIMUM
            ratio = 1.0 if settled and trial_value > value - 1e-7 else (trial_value - value) / max(gain, 1e-300)
            finished = settled and not scoring
            if ratio > 0:
                self.u, value, scores = trial, trial_value, trial_scores
                if not finished or _decomposed(metric)[1].min() < _NEARLY_SINGULAR:
                    self.hessian = None
                if controls.verbose:
                    print(f"Iteration {iteration + 1}: log-likelihood {value:.10g}")
            if finished:
                remaining = gain if radius >= 1 else self.propose(scores.sum(axis=0), metric, 1.0)[1]
                return SUCCESS if remaining < _GAIN_NEAR_MAXIMUM else FAILURE
            if scoring and (settled or iteration >= _MOST_SCORING_STEPS or (gain < 1 and abs(ratio - 1) > 0.6)):
                scoring, radius = False, max(radius, 0.1)
            elif ratio < 0.25:
                radius = length / 4
            elif ratio > 0.6:
                radius = max(radius, 2 * length)
        return FAILURE


def _covariance(ascent: _Ascent, coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray, bool]:
    """The parameters' covariance, which of them the data leave undetermined, and whether this is a maximum."""
    inside = ~on_bounds(ascent.u, coordinates.lower, coordinates.upper)
    scale, values, vectors = _decomposed(ascent.curvature()[np.ix_(inside, inside)])
    loadings = coordinates.natural(ascent.u)[1][:, inside] / scale @ vectors
    curvatures = values / ((vectors / scale[:, None]) ** 2).sum(axis=0)
    flat = (values < _SINGULAR) | (curvatures < _NO_EFFECT)
    covariance = loadings[:, ~flat] / values[~flat] @ loadings[:, ~flat].T
    undetermined = np.linalg.norm(loadings[:, flat], axis=1) > 1e-3 * np.linalg.norm(loadings, axis=1)
    lacking = undetermined | ~loadings.any(axis=1)
    lacking[coordinates.free[~inside]] = True
    covariance[lacking] = covariance[:, lacking] = np.nan
    return covariance, undetermined, not ((values < -1e-3) & (curvatures < -1e-3)).any()


def maximise(likelihood: Likelihood, coordinates: Coordinates, controls: Controls) -> Maximum | None:
    """The maximum reached from the coordinates' start, or None if the likelihood has no value there."""
    ascent, status = _Ascent(likelihood, coordinates), SUCCESS
    lower, upper = coordinates.lower, coordinates.upper
    with np.errstate(all="ignore"):
        if ascent.terms(ascent.u)[0] == -np.inf:
            return None
        if len(ascent.u):
            if controls.options is not None:

                def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
                    value, scores = ascent.terms(u)
                    return min(-value, 1e100), -np.nan_to_num(scores.sum(axis=0))

                options = _NLOPT_DEFAULTS | dict(controls.options)
                flags = {"stop_at_bound": controls.stop_at_bound, "verbose": controls.verbose}
                search = minimise(objective, ascent.u, lower, upper, options, **flags)
                status = search.status
                ascent.u = search.last if status == STOPPED_AT_BOUND else search.best
            # A global search always ends at its limit, and is meant to be polished.
            if status not in CUT_SHORT or (status != STOPPED_AT_BOUND and is_global(controls.options)):
                status = ascent.climb(controls)
        value, scores = ascent.terms(ascent.u)
        covariance, undetermined, concave = _covariance(ascent, coordinates)
        arrived = status == SUCCESS or ascent.propose(scores[0], ascent.curvature(), 1.0)[1] < _GAIN_NEAR_MAXIMUM
    x = coordinates.reported(ascent.u)
    bounded = np.isin(np.arange(len(x)), coordinates.free[on_bounds(ascent.u, lower, upper)])
    converged = bool(arrived and concave)
    if status in (SUCCESS, FAILURE):
        status = SUCCESS if converged else FAILURE
    return Maximum(x, value, covariance, converged, status, bounded, undetermined)
