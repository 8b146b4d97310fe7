"""The mode of a log density, and the normal approximation there."""

import numpy as np
from numpy.typing import ArrayLike

from lifecourse.errors import InputError
from lifecourse.sampling import LogDensity

_ROUNDS = 4


def laplace(
    value_and_gradient: LogDensity, start: ArrayLike, scale: ArrayLike = 1.0, *, max_iterations: int = 500
) -> tuple[np.ndarray, np.ndarray]:
    """The mode and the inverse curvature there, to start `lifecourse.sampling.sample_nuts` from.

    The covariance is always positive definite: it serves to scale a sampler, not to be reported.

    Parameters
    ----------
    value_and_gradient : callable
        The log density and its gradient.
    start : array_like
        Where the search begins.
    scale : array_like
        A rough posterior SD for each parameter, or a matrix S for which S S' is a rough covariance.
    max_iterations : int
        Quasi-Newton steps in each round. A round ends by rescaling with the curvature that it reached.

    Returns
    -------
    mode, covariance : numpy.ndarray
    """
    mode = np.array(start, dtype=float)
    factor = np.asarray(scale, dtype=float)
    if factor.ndim < 2:
        factor = np.diag(np.broadcast_to(factor, mode.shape))
    with np.errstate(all="ignore"):
        if not np.isfinite(value_and_gradient(mode)[0]):
            raise InputError("The posterior density is zero at the starting values.")
        for _ in range(_ROUNDS):
            mode = _climb(value_and_gradient, mode, factor, max_iterations)
            factor, trusted = _rescale(value_and_gradient, mode, factor)
            if trusted and np.abs(value_and_gradient(mode)[1] @ factor).max() < 0.1:
                break
    return mode, factor @ factor.T


def _climb(density: LogDensity, origin: np.ndarray, factor: np.ndarray, max_iterations: int) -> np.ndarray:
    from scipy.optimize import minimize

    floor = density(origin)[0]

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(origin + factor @ step)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return floor - value, -(gradient @ factor)
        return 1e3 * (1 + step @ step), 2e3 * step  # An infinite value would end the line search.

    options = {"maxiter": max_iterations, "maxcor": 30, "gtol": 1e-3, "ftol": 1e-10}
    found = minimize(objective, np.zeros(origin.size), jac=True, method="L-BFGS-B", options=options)
    return origin + factor @ found.x


def _rescale(density: LogDensity, point: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, bool]:
    """A square root of the inverse curvature, and whether the old one was near enough for the differences to hold."""
    step = 0.01  # In SDs: long enough to pass over the kinks of a maximum, short enough for a rough scale.
    rows = [(density(point - step * way)[1] - density(point + step * way)[1]) @ factor for way in factor.T]
    curvature = np.array(rows) / (2 * step)
    if not np.isfinite(curvature).all():
        return factor / 10, False
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    trusted = bool(values.min() > 1e-3 and values.max() < 1e4)
    return factor @ (vectors / np.sqrt(np.maximum(np.abs(values), 1e-3))), trusted
