"""Piecewise-constant intensities: a censored row at each of the times in `pci`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lifecourse.arguments import vector
from lifecourse.errors import listed, use_correction, warn
from lifecourse.expressions.values import collation_key
from msmpy.engine.distinct import ragged_range
from msmpy.model.hidden import Hidden
from msmpy.model.observations import EXACT, VISIT, Observations
from msmpy.model.specification import Specification
from msmpy.model.transitions import Transitions


@dataclass(frozen=True, eq=False)
class Periods:
    """The times at which rates change. A period includes its start."""

    cuts: np.ndarray

    @cached_property
    def labels(self) -> list[str]:
        """As R's ``cut`` writes them: three digits, or as many as tell the cuts apart."""
        for digits in range(3, 18):
            edges = ["-Inf", *(f"{cut:.{digits}g}" for cut in self.cuts), "Inf"]
            if len(set(edges)) == len(edges):
                break
        return [f"[{start},{end})" for start, end in zip(edges[:-1], edges[1:], strict=True)]

    def index(self, time: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cuts, time, side="right")

    def factor(self, time: np.ndarray) -> pd.Categorical:
        return pd.Categorical.from_codes(self.index(time), self.labels)


def read_periods(spec: Specification, observations: Observations, baseline_time: float | None) -> Periods | None:
    if spec.pci is None:
        return None
    cuts = np.unique(vector("pci", spec.pci))
    earliest, latest = observations.time.min() if baseline_time is None else baseline_time, observations.time.max()
    inside = (cuts > earliest) & (cuts < latest)
    if not inside.all():
        outside = listed(f"{cut:g}" for cut in cuts[~inside])
        warn(
            f"The time cut points {outside} in pci are not inside the observed range, "
            f"{earliest:g} to {latest:g}, and are dropped."
        )
    return Periods(cuts[inside]) if inside.any() else None


def add_cut_rows(
    spec: Specification, observations: Observations, periods: Periods, transitions: Transitions, hidden: Hidden | None
) -> Observations:
    """Insert the rows, after sorting the subjects as R does."""
    given = observations.take(np.argsort(_ranks(observations.ids)[observations.subject], kind="stable"))
    first_cut = periods.index(given.time)
    beyond = np.searchsorted(periods.cuts, np.roll(given.time, -1))
    extra = np.where(given.last, 0, np.maximum(beyond - first_cut, 0))
    # R repeats the previous state at a lone cut before an exact time; that is right only if no state recurs.
    on_cut = np.isin(given.time, periods.cuts) & (given.last | (np.roll(given.time, -1) > given.time))
    repeated = (np.append(given.obstype[1:], VISIT) == EXACT) & (extra + on_cut == 1)
    repeated &= spec.hmodel is None and not transitions.phased
    # It does so even for a cut on a visit. Such a row takes no time, but counts towards the covariates' means.
    redundant = repeated & on_cut & (not spec.corrected)
    extra, first_cut = extra + redundant, first_cut - redundant
    previous = np.repeat(np.arange(len(extra)), extra + 1)
    offset = ragged_range(extra + 1)
    rows, added = given.take(previous), offset > 0
    before, following = previous[added], previous[added] + 1

    code = 2 * max(given.codes) if given.codes else transitions.states + 1.0
    alive = len(given.codes)
    rows.time[added] = periods.cuts[first_cut[before] + offset[added] - 1]
    rows.outcomes[added], rows.censored[added] = code, alive
    rows.obstype[added], rows.truth[added] = VISIT, 1

    exact = given.obstype[following] == EXACT
    could_be_absorbed = _could_be_absorbed(given, transitions, hidden)[following] & (given.obstype[following] == VISIT)
    repeats = repeated[before]
    uncertain = ~repeats | _has_cycle(transitions) | (given.censored[before] >= 0)
    wrongly_moves = exact & ((uncertain & ~redundant[before]) | (hidden is not None))
    flaws = [
        "R assumes that nobody is absorbed before a time in pci, though absorption here is seen only at a later visit."
        * bool(could_be_absorbed.any()),
        "R lets the state change before a time in pci, though the next observation says that it did not."
        * bool(wrongly_moves.any()),
    ]
    place = np.flatnonzero(added)
    if any(flaws) and use_correction(spec.corrected, *flaws):
        rows.censored[place] = np.where(could_be_absorbed | exact, -1, alive)
        unknown = place[rows.censored[place] < 0]
        rows.outcomes[unknown], rows.truth[unknown] = np.nan, 0
        rows.obstype[place[exact]] = EXACT
    else:
        rows.outcomes[place[repeats]] = given.outcomes[before[repeats]]
        rows.censored[place[repeats]] = given.censored[before[repeats]]
        known = place[repeats & (given.censored[before] < 0)]
        rows.truth[known] = np.nan_to_num(rows.outcomes[known, 0])
    return replace(rows, added=added, sets=np.vstack([given.sets, ~transitions.absorbing]), codes=(*given.codes, code))


def _ranks(ids: pd.Index) -> np.ndarray:
    if isinstance(ids, pd.CategoricalIndex):
        return np.asarray(ids.codes)
    if ids.dtype.kind in "iufb":
        return np.argsort(ids.argsort())
    return np.argsort(sorted(range(len(ids)), key=[collation_key(str(name)) for name in ids].__getitem__))


def _could_be_absorbed(rows: Observations, transitions: Transitions, hidden: Hidden | None) -> np.ndarray:
    """Whether each row is consistent with an absorbing state."""
    absorbing = np.flatnonzero(transitions.absorbing)
    if hidden is None:
        possible = np.isin(rows.outcomes[:, 0], absorbing + 1)
    else:
        possible = np.zeros(len(rows.time), bool)
        for emission in (e for e in hidden.emissions if transitions.absorbing[e.state] and not e.column):
            possible |= emission.distribution.possible(rows.outcomes[:, 0]) | np.isnan(rows.outcomes[:, 0])
    return np.where(rows.censored >= 0, np.append(rows.sets[:, absorbing].any(axis=1), False)[rows.censored], possible)


def _has_cycle(transitions: Transitions) -> bool:
    ends = np.ones(transitions.states, bool)
    for _ in range(transitions.states):
        ends = transitions.initial[ends].sum(axis=0) > 0
    return bool(ends.any())
