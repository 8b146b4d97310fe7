"""Points and weights over the log precisions, and the marginal of each."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import logsumexp, softmax

from inlapy.engine.conditional import LOOSE, Conditional
from inlapy.engine.model import LatentModel
from inlapy.engine.profiles import tabulate, trace
from inlapy.engine.search import Mode, attempt
from lifecourse.errors import InputError

MOST_GRID_POINTS = 50_000
_CCD_RADIUS = 1.1
# A flat peak says little about how sharply the prior cuts in further out.
_WIDEST_GRID_UNIT = 1.5
_WIDTH_STEP = 0.02
_TABLE_POINTS = 201


@dataclass(frozen=True, eq=False)
class Points:
    """Integration points with the mode of the field at each.

    A grid also has a `rim`: the points found to lie too deep, weighted on the same scale. Only tails need them.
    """

    strategy: str
    thetas: np.ndarray
    fields: np.ndarray
    weights: np.ndarray
    log_evidence: float
    rim: "Points | None" = None


def _moved(here: Conditional, theta: np.ndarray) -> Conditional | None:
    return attempt(here.model, theta, here.mode_near(theta), LOOSE)


def mode_alone(mode: Mode) -> Points:
    """Empirical Bayes."""
    return Points("eb", mode.theta[None], mode.x[None], np.ones(1), mode.log_mass)


def grid(model: LatentModel, modes: Sequence[Mode], step: float, depth: float) -> Points:
    """Flood a lattice from each mode until the log density is `depth` below the top.

    The lattice follows the axes of theta, `step` conditional standard deviations apart, so that summing its slices
    gives each marginal.
    """
    first = modes[0]
    units = np.min([mode.curvature.diagonal() ** -0.5 for mode in modes], axis=0)
    spacing = step * np.minimum(units, _WIDEST_GRID_UNIT)
    queue = deque((tuple(np.rint((mode.theta - first.theta) / spacing).astype(int)), mode.x) for mode in modes)
    heights: dict[tuple[int, ...], float] = {}
    fields: dict[tuple[int, ...], np.ndarray] = {}
    top = max(mode.log_density for mode in modes)
    while queue:
        cell, start = queue.popleft()
        if cell in heights:
            continue
        if len(heights) >= MOST_GRID_POINTS:
            raise InputError(f"The grid needs over {MOST_GRID_POINTS:,} points. Raise dz, or use int_strategy 'ccd'.")
        here = attempt(model, first.theta + spacing * cell, start, LOOSE)
        heights[cell] = -np.inf if here is None else here.log_density
        if here is None:
            continue
        fields[cell], top = here.x, max(top, heights[cell])
        if heights[cell] > top - depth:
            for axis in range(len(cell)):
                for move in (-1, 1):
                    ahead, behind = ((*cell[:axis], cell[axis] + by, *cell[axis + 1 :]) for by in (move, -move))
                    if ahead not in heights:
                        queue.append((ahead, 2 * here.x - fields[behind] if behind in fields else here.x))
    thetas, modal = first.theta + spacing * np.array(list(fields)), np.array(list(fields.values()))
    logs = np.array([heights[cell] for cell in fields])
    inner, evidence = logs > top - depth, float(logsumexp(logs) + np.log(spacing).sum())
    weights = np.exp(np.maximum(logs - logsumexp(logs[inner]), -600))
    rim = Points("grid", thetas[~inner], modal[~inner], weights[~inner], evidence)
    return Points("grid", thetas[inner], modal[inner], weights[inner], evidence, rim)


def factorial_corners(count: int) -> np.ndarray:
    """Corners of a cube: all of them up to four dimensions, then a fraction of resolution V (Walsh columns)."""
    columns: list[int] = []
    candidate = 0
    while len(columns) < count:
        candidate += 1
        aliases = {np.bitwise_xor.reduce(some) for size in (1, 2, 3) for some in combinations(columns, size)}
        if candidate not in aliases:
            columns.append(candidate)
    runs = np.arange(1 << columns[-1].bit_length())
    return 1.0 - 2.0 * (np.bitwise_count(runs[:, None] & np.array(columns)) % 2)


def central_composite(model: LatentModel, mode: Mode, by_volume: bool) -> Points:
    """The mode and a sphere of points around it, each half-axis stretched to follow the skewness.

    R-INLA gives a stretched point no more weight, which neglects a long tail. `by_volume` makes up for that.
    """
    count = len(mode.theta)
    values, vectors = np.linalg.eigh(mode.curvature)
    axes = vectors / np.sqrt(values)

    centre = Conditional(model, mode.theta, mode.x)

    def at(z: np.ndarray) -> Conditional | None:
        return _moved(centre, mode.theta + axes @ z)

    def stretch(z: np.ndarray) -> float:
        here = at(np.sqrt(2) * z)
        drop = np.inf if here is None else mode.log_density - here.log_density
        return float(np.clip(drop, 0.1, 25) ** -0.5) if drop > 0 else 1.0

    up, down = (np.array([stretch(sign * z) for z in np.eye(count)]) for sign in (1, -1))
    stars = np.sqrt(count) * np.concatenate([np.eye(count), -np.eye(count)])
    sphere = _CCD_RADIUS * (np.concatenate([factorial_corners(count), stars]) if count > 1 else stars)
    middle = (up + down) / 2
    share = -np.log(len(sphere) * (_CCD_RADIUS**2 - 1))
    thetas, fields, logs = [mode.theta], [mode.x], [0.0]
    for z in sphere:
        if (here := at(z * np.where(z > 0, up, down))) is not None:
            thetas.append(here.theta)
            fields.append(here.x)
            volume = np.log(np.where(z == 0, 1.0, np.where(z > 0, up, down) / middle)).sum()
            logs.append(here.log_density - mode.log_density + count * _CCD_RADIUS**2 / 2 + share + by_volume * volume)
    beyond_normal = logsumexp(logs) - np.log1p(len(sphere) * np.exp(share)) + np.log(middle).sum()
    return Points("ccd", np.array(thetas), np.array(fields), softmax(logs), mode.log_mass + float(beyond_normal))


def hyper_marginal(model: LatentModel, mode: Mode, points: Points, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """An even grid of one log precision, and its density."""
    if points.rim is not None:
        knots, which = np.unique(np.append(points.thetas[:, axis], points.rim.thetas[:, axis]), return_inverse=True)
        sums = np.log(np.bincount(which, np.append(points.weights, points.rim.weights)))
        # A slice beyond a wall would bend the spline; a gap between two modes holds no mass.
        gaps = np.flatnonzero(np.diff(knots) > 1.5 * np.diff(knots).min()) + 1
        knots = np.insert(knots, gaps, (knots[gaps - 1] + knots[gaps]) / 2)
        sums = np.insert(sums, gaps, np.minimum(sums[gaps - 1], sums[gaps]) - 3)
        return tabulate(knots, np.maximum(sums, sums.max() - 25), _TABLE_POINTS)
    return _profile(model, mode, axis)


def _log_width(here: Conditional, others: np.ndarray, covariance: np.ndarray) -> float | None:
    """The log volume across the ridge, relative to that of `covariance`; None where it has no clear crest."""
    root, slopes = np.linalg.cholesky(covariance), []
    here = attempt(here.model, here.theta, here.x) or here
    for direction in root.T:
        theta = here.theta.copy()
        theta[others] += _WIDTH_STEP * direction
        if (there := attempt(here.model, theta, here.mode_near(theta))) is None:
            return None
        slopes.append((here.gradient - there.gradient)[others] @ root / _WIDTH_STEP)
    values = np.linalg.eigvalsh((np.array(slopes) + np.array(slopes).T) / 2)
    return float(-np.log(values).sum() / 2) if values.min() > 0.1 else None


def _profile(model: LatentModel, mode: Mode, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Follow the ridge along one axis. Unlike a split normal, this finds the long tail under a PC prior."""
    covariance, others = mode.covariance, np.arange(len(mode.theta)) != axis
    sd = min(np.sqrt(covariance[axis, axis]), _WIDEST_GRID_UNIT)
    inverse = np.zeros_like(covariance)
    inverse[np.ix_(others, others)] = np.linalg.inv(mode.curvature[np.ix_(others, others)])
    centre = Conditional(model, mode.theta, mode.x)
    visited: dict[float, Conditional] = {}
    Ridge = tuple[np.ndarray, Conditional, np.ndarray]

    def on_ridge(z: float, last: float, state: Ridge) -> tuple[float, Ridge] | None:
        origin, near, heading = state
        here = _moved(near, origin + heading * (z - last))
        if here is None:
            return None
        damping = 1.0
        for _ in range(5):
            step = damping * inverse @ here.gradient
            if step @ here.gradient < 0.1:
                break
            there = _moved(here, here.theta + step / max(1.0, np.abs(step).max()))
            here, damping = (there, damping) if there and there.log_density > here.log_density else (here, damping / 3)
        else:
            step = np.zeros(len(others))
        crest, visited[z] = here.theta + step, here
        return here.log_density + step @ here.gradient / 2, (crest, here, (crest - origin) / (z - last))

    start = (mode.theta, centre, sd * covariance[axis] / covariance[axis, axis])
    knots, logs = trace(on_ridge, mode.log_density, start, stop_at_valley=True)
    # The ridge's width changes slowly, so a point on each flank is enough.
    flanks = {0.0: 0.0}
    for wanted in (-1.5, 1.5) if others.any() else ():
        z = knots[np.abs(knots - wanted).argmin()]
        if z and (width := _log_width(visited[z], others, inverse[np.ix_(others, others)])) is not None:
            flanks[z] = width
    if len(flanks) > 1:
        line = make_interp_spline(sorted(flanks), [flanks[z] for z in sorted(flanks)], k=1)
        logs = logs + line(np.clip(knots, -3, 3))
    return tabulate(mode.theta[axis] + sd * knots, logs, _TABLE_POINTS)
