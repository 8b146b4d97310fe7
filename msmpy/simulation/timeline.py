"""Cutting follow-up into the pieces over which rates are constant."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lifecourse.errors import InputError
from msmpy.simulation.arguments import one_number

_ON_GRID = 1e-9  # A time within this fraction of a step from a cut counts as on it.


class Visits(NamedTuple):
    """Visit times in order, subject by subject: subject i has rows ``first[i]`` to ``first[i + 1]``."""

    times: np.ndarray
    first: np.ndarray

    @property
    def subject(self) -> np.ndarray:
        """The subject of each row."""
        return np.repeat(np.arange(self.first.size - 1), np.diff(self.first))


class Pieces(NamedTuple):
    """For each piece: when it begins, its subject, the visit whose covariates hold, and the time that they see."""

    times: np.ndarray
    subject: np.ndarray
    row: np.ndarray
    clock: np.ndarray


@dataclass(frozen=True)
class Timeline:
    """How rates depend on time, beyond changing at visits. `biased` flags the transitions with a death bias."""

    time_step: float | None = None
    baseline_time: float | None = None
    biased: np.ndarray | None = None
    c: float = 0.0
    d: float = 0.0

    def begin(self, visits: Visits) -> np.ndarray:
        """When each subject's path starts."""
        entry = visits.times[visits.first[:-1]]
        return entry if self.baseline_time is None else np.full(entry.size, self.baseline_time)

    def pieces(self, visits: Visits) -> Pieces:
        """The pieces from each subject's beginning to their last visit."""
        subject, heads = visits.subject, visits.first[:-1]
        row = np.flatnonzero(subject[:-1] == subject[1:])
        starts, ends = visits.times[row], visits.times[row + 1]
        if self.baseline_time is not None:
            late = heads[visits.times[heads] > self.baseline_time]
            at = np.searchsorted(row, late)
            starts, ends = np.insert(starts, at, self.baseline_time), np.insert(ends, at, visits.times[late])
            row = np.insert(row, at, late)
        if self.time_step is not None:
            parent, steps, times = _cut(starts, ends, np.zeros(row.size), self.time_step)
            return Pieces(times, subject[row[parent]], row[parent], steps * self.time_step)
        if self.biased is None:
            return Pieces(starts, subject[row], row, starts)
        parent, _, times = _cut(starts, ends, visits.times[heads][subject[row]], 1.0)
        return Pieces(times, subject[row[parent]], row[parent], starts[parent])

    def with_bias(self, rates: np.ndarray, pieces: Pieces, visits: Visits) -> np.ndarray:
        """The rates of these pieces, lowered by the death bias from each subject's first visit on."""
        if self.biased is None:
            return rates
        entry = visits.times[visits.first[:-1]][pieces.subject]
        now = pieces.times if self.time_step is None else pieces.clock
        elapsed = np.floor(np.maximum(now - entry, 0) + _ON_GRID)
        factor = np.where(pieces.times >= entry, np.exp(np.minimum(self.c + self.d * elapsed, 0)), 1)
        return rates * np.where(self.biased, factor[:, None], 1)


def _cut(starts: np.ndarray, ends: np.ndarray, origin: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Split intervals at `origin` plus multiples of `step`: each part's interval, whole steps, and start."""
    lowest = np.floor((starts - origin) / step + _ON_GRID)
    counts = np.maximum(np.ceil((ends - origin) / step - _ON_GRID) - lowest, 1).astype(np.int64)
    parent = np.repeat(np.arange(starts.size), counts)
    later = np.arange(parent.size) - (np.cumsum(counts) - counts)[parent]
    steps = lowest[parent] + later
    return parent, steps, np.where(later == 0, starts[parent], origin[parent] + steps * step)


def checked_timeline(time_step: Any, baseline_time: Any, death_bias: Any, allowed: np.ndarray) -> Timeline:
    """A timeline from the keywords of the same names."""
    if time_step is not None and not 0 < (time_step := one_number("time_step", time_step)) < np.inf:
        raise InputError(f"time_step must be positive and finite, not {time_step:g}.")
    if baseline_time is not None and not np.isfinite(baseline_time := one_number("baseline_time", baseline_time)):
        raise InputError("baseline_time must be finite.")
    if death_bias is None:
        return Timeline(time_step, baseline_time)
    if not all(hasattr(death_bias, field) for field in ("transitions", "c", "d")):
        raise InputError(f"death_bias must be a DeathBias, not {death_bias!r}.")
    moves = [tuple(move) for move in np.argwhere(allowed) + 1]
    chosen = [tuple(move) for move in death_bias.transitions]
    if unknown := [move for move in chosen if move not in moves]:
        raise InputError(f"death_bias names the transition {unknown[0]}, which qmatrix does not allow.")
    biased = np.array([move in chosen for move in moves], dtype=bool)
    return Timeline(time_step, baseline_time, biased, float(death_bias.c), float(death_bias.d))
