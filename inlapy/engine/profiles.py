"""One-dimensional log densities that are costly to evaluate: where to evaluate them, and what lies between."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.interpolate import CubicSpline

State = TypeVar("State")

_DEPTH = 10.0
_STEEPEST_FALL = 8.0
_MOST_KNOTS = 40


def trace(
    evaluate: Callable[[float, float, State], tuple[float, State] | None],
    height: float,
    state: State,
    stop_at_valley: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Knots and log densities out from 0, in standard deviations, until the density is negligible.

    ``evaluate(z, last_z, last_state)`` gives the log density and a state to continue from, or None if it fails.
    Steps shorten at a wall and lengthen along a slow tail.
    """
    knots, top = {0.0: height}, height
    for direction in (-1.0, 1.0):
        at, level, here, step, fallen = 0.0, height, state, 1.0, False
        for _ in range(_MOST_KNOTS):
            found = evaluate(at + direction * step, at, here)
            if found is None or not level - found[0] < _STEEPEST_FALL:
                step /= 2
                if step < 1e-3:
                    break
                continue
            fall = level - found[0]
            if stop_at_valley and fallen and fall < 0:
                break
            at, (level, here), fallen = at + direction * step, found, fallen or fall > 0
            knots[at], top = level, max(top, level)
            if level < top - _DEPTH:
                break
            step *= 1.4 if abs(fall) < 1 else 1.0
    ordered = sorted(knots)
    return np.array(ordered), np.array([knots[z] for z in ordered])


def tabulate(knots: np.ndarray, log_density: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """An even grid between the outer knots, and the normalised density on it."""
    grid = np.linspace(knots[0], knots[-1], count)
    logs = CubicSpline(knots, log_density - log_density.max())(grid)
    # Beside a wall a spline can swing above anything that was evaluated.
    right = np.clip(np.searchsorted(knots, grid), 1, len(knots) - 1)
    ceiling = np.maximum(log_density[right - 1], log_density[right]) - log_density.max() + 0.5
    density = np.exp(np.minimum(logs, ceiling))
    return grid, density / np.trapezoid(density, grid)
