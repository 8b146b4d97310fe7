"""Simulation from the model itself: joint normal draws, and ages at death by inverting the survival curve."""

from collections.abc import Callable

import numpy as np

from lifecourse.errors import InputError
from lifecourse.random import RStream
from stpmpy.forecast import Forecast
from stpmpy.schedule import Schedule, Simulated

# From people's numbers, ages, values and gaps.
Forecaster = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], Forecast]


def _normals(stream: RStream, shape: tuple[int, ...]) -> np.ndarray:
    return stream.rnorm(int(np.prod(shape))).reshape(shape)


def _time_to_death(cumulative: Callable[[np.ndarray], np.ndarray], target: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """False position, which is quick on a nearly straight curve, with bisection in reserve."""
    low, high = np.zeros(len(gap)), gap
    at_low, at_high = -target, cumulative(gap) - target
    for round_ in range(150):
        time = (low + high) / 2 if round_ > 20 and round_ % 2 else low + (high - low) * at_low / (at_low - at_high)
        excess = cumulative(time) - target
        if (np.abs(excess) <= 1e-9 * target).all():
            break
        early = excess < 0
        low, at_low = np.where(early, time, low), np.where(early, excess, at_low)
        high, at_high = np.where(early, high, time), np.where(early, at_high, excess)
    return time


def simulate(stream: RStream, plan: Schedule, forecast: Forecaster, *, cross_end: bool = False) -> Simulated:
    """Everyone's next visit at once. Rows stop before `plan.end`, or with the one that crosses it."""
    person, k = np.arange(plan.people), len(plan.level)
    t, y = stream.runif(plan.people, *plan.entry), plan.level + plan.spread * _normals(stream, (plan.people, k))
    waves = []
    for wave in range(plan.most_rows):
        t2 = t + plan.step + stream.runif(len(t), *plan.jitter)
        due = ((t if cross_end else t2) <= plan.end) | (wave == 0)
        person, t, t2, y = person[due], t[due], t2[due], y[due]
        if not len(person):
            break
        with np.errstate(all="ignore"):
            ahead, endurance = forecast(person, t, y, t2 - t), stream.rexp(len(t))
        if not all(np.isfinite(part).all() for part in ahead[:3]):
            raise InputError("The simulated biomarkers are not finite: a drives them away, or Q is negative.")
        died = ahead.cumulative > endurance
        values, vectors = np.linalg.eigh(ahead.covariance)
        y_next = ahead.mean + np.einsum(
            "nij,nj->ni", vectors, np.sqrt(np.maximum(values, 0)) * _normals(stream, y.shape)
        )
        y_next[died] = np.nan
        waves.append((person, died, t, t2, y, y_next, endurance))
        person, t, y = person[~died], t2[~died], y_next[~died]
    person, died, t, t2, y, y_next, endurance = (np.concatenate(field) for field in zip(*waves, strict=True))
    if died.any():
        t2[died] = t[died] + _time_to_death(
            lambda gap: forecast(person[died], t[died], y[died], gap).cumulative, endurance[died], (t2 - t)[died]
        )
    order = np.argsort(person, kind="stable")
    return Simulated(*(field[order] for field in (person, died, t, t2, y, y_next)))
