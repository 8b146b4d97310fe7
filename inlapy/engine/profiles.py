"""One-dimensional log densities that are costly to evaluate: where to evaluate them, and what lies between."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

State = TypeVar("State")

_DEPTH = 10.0
_STEEPEST_FALL = 8.0
_MOST_KNOTS = 40
_MOST_HALVINGS = 4


def trace(
    evaluate: Callable[[float, float, State], tuple[float, State] | None],
    height: float,
    state: State,
    stop_at_valley: bool = False,
    tolerance: float = np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """Knots and log densities out from 0, in standard deviations, until the density is negligible.

    ``evaluate(z, last_z, last_state)`` gives the log density and a state to continue from, or None if it fails.
    Steps shorten at a wall and lengthen along a slow tail. Then intervals are halved where a spline may miss the
    density by more than `tolerance` of its peak.
    """
    knots, top = {0.0: (height, state)}, height
    for direction in (-1.0, 1.0):
        at, step, fallen = 0.0, 1.0, False
        for _ in range(_MOST_KNOTS):
            found = evaluate(at + direction * step, at, knots[at][1])
            if found is None or not (fall := knots[at][0] - found[0]) < _STEEPEST_FALL:
                step /= 2
                if step < 1e-3:
                    break
                continue
            if stop_at_valley and fallen and fall < 0:
                break
            at, fallen, top = at + direction * step, fallen or fall > 0, max(top, found[0])
            knots[at] = found
            if found[0] < top - _DEPTH:
                break
            step *= 1.4 if abs(fall) < 1 else 1.0

    def in_order() -> tuple[np.ndarray, np.ndarray]:
        return np.array(sorted(knots)), np.array([knots[z][0] for z in sorted(knots)])

    for _ in range(_MOST_HALVINGS if np.isfinite(tolerance) and len(knots) > 3 else 0):
        places, logs = in_order()
        middles = (places[:-1] + places[1:]) / 2
        cubic, quadratic = (np.exp(np.minimum(make_interp_spline(places, logs - top, k)(middles), 1)) for k in (3, 2))
        doubtful = np.flatnonzero(np.abs(cubic - quadratic) > tolerance)
        if not len(doubtful):
            break
        for left in doubtful:
            if found := evaluate(middles[left], places[left], knots[places[left]][1]):
                knots[middles[left]] = found
    return in_order()


def tabulate(knots: np.ndarray, log_density: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """An even grid between the outer knots, and the normalised density on it."""
    grid = np.linspace(knots[0], knots[-1], count)
    logs = CubicSpline(knots, log_density - log_density.max())(grid)
    # Beside a wall a spline can swing above anything that was evaluated.
    right = np.clip(np.searchsorted(knots, grid), 1, len(knots) - 1)
    ceiling = np.maximum(log_density[right - 1], log_density[right]) - log_density.max() + 0.5
    density = np.exp(np.minimum(logs, ceiling))
    return grid, density / np.trapezoid(density, grid)
