"""Quasi-Newton descent, restarted from the true Hessian until Newton's method has nothing to add.

SciPy's BFGS cannot limit the length of a step, and one long step is enough to land where a rate is so large or so
small that the likelihood is flat. It also stops on the size of the gradient, which grows with the sample.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from msmpy.fitting.objective import Objective
from msmpy.fitting.settings import Settings

_LONGEST_STEP = 2.0
_FIRST_ROUND = 8
_GAIN_LEFT = 1e-7
"""The fall in -2 log L that Newton's method may still promise at a maximum: 0.0003 standard errors."""


@dataclass
class Point:
    """Where a search is, or ended."""

    z: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    iterations: int = 0
    converged: bool = False


def _noise(value: float) -> float:
    return 1e-13 * abs(value) + 1e-12


def _line_search(objective: Objective, point: Point, direction: np.ndarray) -> Point | None:
    """A point that meets the weak Wolfe conditions, or at least is lower; None if there is none."""
    slope = point.gradient @ direction
    longest = _LONGEST_STEP / np.abs(direction).max()
    low, high, length, best = 0.0, np.inf, min(1.0, longest), None
    for _ in range(30):
        trial = Point(point.z + length * direction, *objective(point.z + length * direction))
        rise = trial.value - point.value
        unresolved = rise <= _noise(point.value) and abs(trial.gradient @ direction) < -0.9 * slope
        if rise <= 1e-4 * length * slope or unresolved:
            best, low = trial, length
            if trial.gradient @ direction >= 0.9 * slope or length >= longest:
                break
            length = min(4 * length, longest) if high == np.inf else (low + high) / 2
        else:
            vertex = -slope * length**2 / (2 * (rise - slope * length)) if np.isfinite(rise) else 0.0
            high = length
            length = (low + high) / 2 if low else max(min(vertex, 0.5 * length), 0.1 * length)
            if -slope * length < 1e-3 * _noise(point.value):
                break
    return best


def _safe_inverse(hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """A positive definite inverse whose step is not too long in any direction."""
    values, vectors = np.linalg.eigh(hessian if np.isfinite(hessian).all() else np.zeros(hessian.shape))
    floor = np.maximum(np.abs(gradient @ vectors) / _LONGEST_STEP, 1e-9 * max(np.abs(values).max(), 1.0))
    return (vectors / np.maximum(np.abs(values), floor)) @ vectors.T


def _descend(
    objective: Objective, point: Point, inverse: np.ndarray | None, stop: int, gain: float, settings: Settings
) -> Point:
    """BFGS until iteration `stop`, or until it promises less than `gain`."""
    while point.iterations < stop and point.gradient.any():
        direction = (
            -point.gradient * 0.5 / np.abs(point.gradient).max() if inverse is None else -inverse @ point.gradient
        )
        if -point.gradient @ direction / 2 < gain or (reached := _line_search(objective, point, direction)) is None:
            break
        step, change = reached.z - point.z, reached.gradient - point.gradient
        if (curvature := step @ change) > 1e-10 * np.sqrt((step @ step) * (change @ change)):
            inverse = np.eye(len(step)) * (step @ step) / curvature if inverse is None else inverse
            moved = inverse @ change / curvature
            inverse = inverse + np.outer(step, step * (1 + change @ moved) / curvature - moved) - np.outer(moved, step)
        reached.iterations, point = point.iterations + 1, reached
        if settings.report_every and point.iterations % settings.report_every == 0:
            print(f"iteration {point.iterations:4d}  -2 log-likelihood {point.value:.6f}")
    return point


def _escape(objective: Objective, point: Point) -> Point | None:
    """A lower point along a direction of negative curvature: off a saddle, or off the plateau of a vanished rate."""
    values, vectors = np.linalg.eigh(point.hessian)
    for way in vectors.T[values < 0][:3]:
        trials = [point.z + sign * length * way for length in (0.1, 1, 3, 6, 12, 24) for sign in (1, -1)]
        heights = [objective.value(z) for z in trials]
        if min(heights) < point.value - 100 * _GAIN_LEFT - _noise(point.value):
            best = Point(
                trials[int(np.argmin(heights))],
                *objective(trials[int(np.argmin(heights))]),
                iterations=point.iterations + 1,
            )
            return best if np.isfinite(best.value) else None
    return None


def minimise(
    objective: Objective, z: np.ndarray, settings: Settings, curvature: Callable[[Point], np.ndarray] | None = None
) -> Point:
    """Search from z. With `curvature`, the first approach takes a fresh matrix from it at every step."""
    point, limit = Point(z, *objective(z)), settings.most_iterations
    if not np.isfinite(point.value):
        return point
    gain = max(min(_GAIN_LEFT, settings.reltol * abs(point.value)), 1e-10)
    while curvature is not None and point.iterations < min(limit, 50):
        before = point
        point = _descend(
            objective, point, _safe_inverse(curvature(point), point.gradient), point.iterations + 1, 1e-4, settings
        )
        if point is before:
            break
    if curvature is None:
        point = _descend(objective, point, None, min(limit, _FIRST_ROUND), gain, settings)

    stalled = False
    while True:
        point.hessian = objective.hessian(point.z, point.gradient)
        inverse = _safe_inverse(point.hessian, point.gradient)
        promised = point.gradient @ inverse @ point.gradient / 2
        if promised < gain + _noise(point.value) or stalled:
            lower = _escape(objective, point) if np.isfinite(point.hessian).all() and point.iterations < limit else None
            if lower is None:
                point.converged = promised < 1e-3 or objective.likelihood.on_kink(objective.estimates(point.z))
                return point
            point, stalled = lower, False
        elif point.iterations >= limit:
            return point
        else:
            height = point.value
            point = _descend(
                objective, point, inverse, min(limit, point.iterations + max(30, len(z))), gain / 100, settings
            )
            stalled = height - point.value < 10 * gain + _noise(height) and point.iterations < limit
