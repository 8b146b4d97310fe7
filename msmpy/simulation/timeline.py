"""Cutting follow-up into the pieces over which rates are constant."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msmpy.engine.distinct import ragged_range
from msmpy.model.enrollment import GRID_TOLERANCE, Enrollment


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
    """How rates depend on time, beyond changing at visits."""

    keywords: Enrollment

    def begin(self, visits: Visits) -> np.ndarray:
        """When each subject's path starts."""
        entry = visits.times[visits.first[:-1]]
        return entry if self.keywords.baseline_time is None else np.full(entry.size, self.keywords.baseline_time)

    def pieces(self, visits: Visits) -> Pieces:
        """The pieces from each subject's beginning to their last visit."""
        subject, heads = visits.subject, visits.first[:-1]
        row = np.flatnonzero(subject[:-1] == subject[1:])
        starts, ends = visits.times[row], visits.times[row + 1]
        if self.keywords.baseline_time is not None:
            late = heads[visits.times[heads] > self.keywords.baseline_time]
            at = np.searchsorted(row, late)
            starts, ends = np.insert(starts, at, self.keywords.baseline_time), np.insert(ends, at, visits.times[late])
            row = np.insert(row, at, late)
        if self.keywords.time_step is not None:
            parent, steps, times = _cut(starts, ends, np.zeros(row.size), self.keywords.time_step)
            return Pieces(times, subject[row[parent]], row[parent], steps * self.keywords.time_step)
        if self.keywords.death_bias is None:
            return Pieces(starts, subject[row], row, starts)
        parent, _, times = _cut(starts, ends, visits.times[heads][subject[row]], 1.0)
        return Pieces(times, subject[row[parent]], row[parent], starts[parent])

    def with_bias(self, rates: np.ndarray, pieces: Pieces, visits: Visits) -> np.ndarray:
        """The rates of these pieces, lowered by the death bias from each subject's first visit on."""
        if (bias := self.keywords.death_bias) is None:
            return rates
        entry = visits.times[visits.first[:-1]][pieces.subject]
        now = pieces.times if self.keywords.time_step is None else pieces.clock
        elapsed = np.floor(np.maximum(now - entry, 0) + GRID_TOLERANCE)
        applies = (pieces.times >= entry) & (elapsed < (bias.until or np.inf))
        factor = np.where(applies, np.exp(np.minimum(bias.c + bias.d * elapsed, 0)), 1)
        return rates * np.where(self.keywords.biased, factor[:, None], 1)


def _cut(starts: np.ndarray, ends: np.ndarray, origin: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Split intervals at `origin` plus multiples of `step`: each part's interval, whole steps, and start."""
    lowest = np.floor((starts - origin) / step + GRID_TOLERANCE)
    counts = np.maximum(np.ceil((ends - origin) / step - GRID_TOLERANCE) - lowest, 1).astype(np.int64)
    parent = np.repeat(np.arange(starts.size), counts)
    later = ragged_range(counts)
    steps = lowest[parent] + later
    return parent, steps, np.where(later == 0, starts[parent], origin[parent] + steps * step)
