"""Running many subjects' paths, and reading them off at their visits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifecourse.errors import InputError
from lifecourse.random import RStream
from msmpy.simulation.paths import simulate_paths
from msmpy.simulation.timeline import Timeline, Visits

_PIECES_AT_ONCE = 50_000  # Bounds the memory that rates take; batches do not change the draws.


@dataclass(frozen=True)
class Process:
    """A Markov process with covariates.

    Attributes
    ----------
    allowed : numpy.ndarray
        Boolean (states, states).
    rates : callable
        From rows of the visit table, and the value of the time column for each, to (rows, transitions).
    timeline : Timeline
    """

    allowed: np.ndarray
    rates: Callable[[np.ndarray, np.ndarray], np.ndarray]
    timeline: Timeline


class Histories(NamedTuple):
    """The state at each visit; and for each subject, the last state and when it was entered."""

    states: np.ndarray
    last_state: np.ndarray
    last_entry: np.ndarray


class Observations(NamedTuple):
    """Simulated rows: the visit that each stands for, its time, and its true state from 0."""

    row: np.ndarray
    times: np.ndarray
    states: np.ndarray


def _batches(visits: Visits, timeline: Timeline) -> Iterator[tuple[int, int]]:
    pieces = np.diff(visits.first).astype(float)
    if timeline.keywords.cuts_intervals:
        pieces += (visits.times[visits.first[1:] - 1] - timeline.begin(visits)) / (timeline.keywords.time_step or 1)
    if pieces.max() > 200 * _PIECES_AT_ONCE:
        raise InputError(f"time_step or death_bias cuts one subject's follow-up into {pieces.max():.3g} pieces.")
    batch = np.cumsum(pieces) // _PIECES_AT_ONCE
    edges = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), pieces.size]
    return zip(edges[:-1], edges[1:], strict=True)


def run_cohort(process: Process, visits: Visits, start: np.ndarray, stream: RStream) -> Histories:
    """Simulate each subject in turn, from their state in `start` to their last visit."""
    parts = []
    for low, high in _batches(visits, process.timeline):
        offset = visits.first[low]
        batch = Visits(visits.times[offset : visits.first[high]], visits.first[low : high + 1] - offset)
        pieces = process.timeline.pieces(batch)
        with np.errstate(over="ignore"):
            rates = process.timeline.with_bias(process.rates(pieces.row + offset, pieces.clock), pieces, batch)
        first_piece = np.searchsorted(pieces.subject, np.arange(high - low + 1))
        span = process.timeline.begin(batch), batch.times[batch.first[1:] - 1]
        paths = simulate_paths(process.allowed, rates, pieces.times, first_piece, start[low:high], *span, stream)
        last = paths.first[1:] - 1
        parts.append((paths.states_at(batch.subject, batch.times), paths.states[last], paths.times[last]))
    return Histories(*map(np.concatenate, zip(*parts, strict=True)))


def observe(
    histories: Histories, visits: Visits, absorbing: np.ndarray, deaths: np.ndarray, drop_absorb: bool
) -> Observations:
    """The rows that a study would record. `absorbing` and `deaths` flag states; a death is seen at its exact time.

    A death's row stands for the visit that it forestalled.
    """
    subject, times = visits.subject, visits.times.copy()
    absorbed_at = np.where(absorbing[histories.last_state], histories.last_entry, np.inf)[subject]
    dies = deaths[histories.last_state][subject]
    previous = np.append(-np.inf, times[:-1])
    previous[visits.first[:-1]] = -np.inf
    death_rows = np.flatnonzero(dies & (-np.inf < previous) & (previous < absorbed_at) & (absorbed_at < times))
    if drop_absorb:
        # As in R, a subject who starts in an absorbing state other than death keeps two visits.
        row = np.flatnonzero(np.where(dies, previous < absorbed_at, previous <= absorbed_at))
        times[death_rows] = absorbed_at[death_rows]
        return Observations(row, times[row], histories.states[row])
    row = np.insert(np.arange(times.size), death_rows, death_rows)
    return Observations(row, np.insert(times, death_rows, absorbed_at[death_rows]), histories.states[row])
