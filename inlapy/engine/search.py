"""Modes of the posterior of the log precisions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError
from scipy import optimize

from inlapy.engine.conditional import TIGHT, Conditional, find_mode
from inlapy.engine.model import LatentModel

# The search moves through boxes of this half-width, so that it neither jumps a valley nor meets absurd precisions.
_REACH = 2.0
_MOST_BOXES = 40
_DIFFERENCE_STEP = 0.02
_FLATTEST = 0.01
# A probe this far below the mode is not followed up.
_HOPELESS_DROP = 60.0


@dataclass(frozen=True, eq=False)
class Mode:
    """A peak of the log precisions' posterior. `sound` is false if the search ended anywhere else."""

    theta: np.ndarray
    x: np.ndarray
    log_density: float
    curvature: np.ndarray
    sound: bool

    @property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.curvature)

    @property
    def log_mass(self) -> float:
        """The integral of the normal density that matches the peak."""
        return self.log_density + float(len(self.theta) * np.log(2 * np.pi) - np.linalg.slogdet(self.curvature)[1]) / 2

    def holds(self, theta: np.ndarray) -> bool:
        """Whether `theta` is within a standard deviation of the peak."""
        return bool((theta - self.theta) @ self.curvature @ (theta - self.theta) < 1)


def attempt(model: LatentModel, theta: np.ndarray, start: np.ndarray, tolerance: float = TIGHT) -> Conditional | None:
    """`find_mode`, or None where the precisions are too extreme for floating point."""
    for origin in (start, None):
        try:
            return find_mode(model, theta, origin, tolerance)
        except (LinAlgError, OverflowError):
            continue
    return None


def _climb(best: Conditional, known: Mode | None = None) -> Conditional:
    """Go uphill to a peak, or until the `known` one is near."""

    def downhill(theta: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        here = best if np.array_equal(theta, best.theta) else attempt(best.model, theta, best.mode_near(theta))
        if here is None:
            away = theta - best.theta
            return (base - best.log_density + 1 + away @ away) / scale, 2 * away / scale
        if here.log_density > best.log_density:
            best = here
        return (base - here.log_density) / scale, -here.gradient / scale

    def stop_when_known(_theta: np.ndarray) -> None:
        if known and known.holds(best.theta):
            raise StopIteration

    for _ in range(_MOST_BOXES):
        centre, base = best.theta, best.log_density
        # The first step is as long as the gradient; scaling makes it at most 1.
        scale = max(1.0, float(np.abs(best.gradient).max()))
        optimize.minimize(
            downhill,
            centre,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(centre - _REACH, centre + _REACH),
            callback=stop_when_known,
            options={"gtol": 2e-3 / scale, "ftol": 1e-12, "maxiter": 40, "maxls": 6},
        )
        if np.abs(best.theta - centre).max() < 0.99 * _REACH or (known and known.holds(best.theta)):
            break
    return best


def _describe(top: Conditional, polish: int = 3) -> Mode:
    """The curvature at the end of a climb, after Newton steps if it stopped short."""
    count = len(top.theta)
    curvature = np.zeros((count, count))
    for axis, step in enumerate(np.eye(count) * _DIFFERENCE_STEP):
        above = find_mode(top.model, top.theta + step, top.mode_near(top.theta + step))
        below = find_mode(top.model, top.theta - step, 2 * top.x - above.x)
        curvature[axis] = (below.gradient - above.gradient) / (2 * _DIFFERENCE_STEP)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    curvature = (vectors * np.maximum(values, _FLATTEST)) @ vectors.T
    step = np.linalg.solve(curvature, top.gradient) if count else np.zeros(0)
    remaining = float(step @ curvature @ step)
    trials = [step / max(1.0, np.abs(step).max())] if remaining > 1e-3 else []
    if count and values[0] < 0:  # Two effects that mimic each other lead the climb to a saddle.
        trials += [vectors[:, 0] / 4, -vectors[:, 0] / 4]
    for trial in trials if polish else ():
        better = attempt(top.model, top.theta + trial, top.x)
        if better is not None and better.log_density > top.log_density:
            return _describe(_climb(better), polish - 1)
    return Mode(top.theta, top.x, top.log_density, curvature, remaining < 0.05 and bool(np.all(values > 0)))


def find_peak(model: LatentModel, theta: np.ndarray) -> Mode:
    """The mode that lies uphill from `theta`."""
    start = find_mode(model, theta)
    return _describe(_climb(start) if len(theta) else start)


def _plain_log_precisions(model: LatentModel) -> np.ndarray:
    """The log precision at which each effect would be as variable as the response allows."""
    rows, spread = model.observations, 1.0
    if model.noise:
        spread = float(np.var(rows.y[rows.size > 0])) or 1.0
    units = [*([1.0] if model.noise else []), *(term.variance_at_unit_precision for term in model.terms)]
    return np.log(np.array(units)[model.free] / spread)


def _probes(model: LatentModel, first: Mode) -> Iterator[tuple[np.ndarray, float]]:
    """Where another mode may be, and how far below the first a start there may lie to be worth a climb.

    An effect can always vanish, and its precision then follows the prior. So each effect is tried vanished or, if it
    has vanished already, plain to see and in the place of each other effect.
    """
    plain, settled = _plain_log_precisions(model), np.array([prior.prior_mode for prior in model.hyper_priors])
    vanished, axes = np.abs(first.theta - settled) < 1.5, np.eye(len(settled), dtype=bool)
    for axis, gone in zip(axes, vanished, strict=True):
        if not gone:
            yield np.where(axis, settled, first.theta), _HOPELESS_DROP
            continue
        yield np.where(axis, np.minimum(plain + 2, settled), first.theta), np.inf
        for other in axes[~vanished]:
            swapped = np.where(axis, plain + (first.theta - plain)[other], first.theta)
            yield np.where(other, settled, swapped), _HOPELESS_DROP / 4


def other_peaks(model: LatentModel, first: Mode) -> list[Mode]:
    """Further modes, heaviest first."""
    found: list[Mode] = []
    for theta, most_drop in _probes(model, first):
        probe = None if first.holds(theta) else attempt(model, theta, first.x)
        if probe is None or probe.log_density < first.log_density - most_drop:
            continue
        top = _climb(probe, first)
        if top.log_density > first.log_density - 10 and not any(mode.holds(top.theta) for mode in (first, *found)):
            try:
                found.append(_describe(top))
            except LinAlgError:
                continue
    distinct = [mode for mode in found if mode.sound and not first.holds(mode.theta)]
    return sorted(distinct, key=lambda mode: -mode.log_mass)
