"""Following the data's own subjects through time, with their covariates and their death bias."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from msmpy.engine.distinct import number_distinct
from msmpy.model import Model
from msmpy.model.covariates import frame_at
from msmpy.model.formulas import PERIOD
from msmpy.outputs.profiles import all_covariates, generators
from msmpy.prediction.flow import transition_matrices
from msmpy.prediction.scenario import Scenario, after, enrolled_at, next_step, steps_with_time

_MOST_ENTRIES = 4_000_000
"""Of the matrices held at once."""


class Leg(NamedTuple):
    """A stretch of constant rates for each of some followers. `kind` says which of the distinct stretches it is."""

    followers: np.ndarray
    kind: np.ndarray
    duration: np.ndarray
    rows: np.ndarray
    enrolled: np.ndarray


def leg(followers: np.ndarray, duration: np.ndarray, rows: np.ndarray, enrolled: np.ndarray) -> Leg:
    kind, examples = number_distinct([duration, enrolled, *rows.T])
    return Leg(followers, kind, duration[examples], rows[examples], enrolled[examples])


def carry(model: Model, estimates: np.ndarray, legs: Iterable[Leg], occupancy: np.ndarray) -> np.ndarray:
    """Move probabilities, by draw, follower, row and state, along the legs. They are changed in place."""
    for stretch in legs:
        moves = transition_matrices(generators(model, estimates, stretch.rows, stretch.enrolled), stretch.duration)
        occupancy[:, stretch.followers] = occupancy[:, stretch.followers] @ moves[:, stretch.kind]
    return occupancy


def draws_at_once(model: Model, followers: int) -> int:
    return max(1, _MOST_ENTRIES // (followers * model.transitions.states**2))


def recentred(estimates: np.ndarray, refitted: Model, model: Model) -> np.ndarray:
    """A refit's estimates, with their baselines moved to the original model's means."""
    if refitted is model:
        return estimates
    moved = estimates.copy()
    parts = [[m.layout.rates, *(o.predictors for o in m.layout.outcomes), m.layout.initial] for m in (refitted, model)]
    for new, old in zip(*parts, strict=True):
        if new is not None and old is not None:
            moved[:, new.intercepts] = new.at(estimates, old.covariates.origin - new.covariates.origin)
    return moved


class Followers:
    """Subjects, each at a time of their own. Covariates are carried back before their first row and on after the last.

    Parameters
    ----------
    model : Model
    source : ndarray
        For each follower, an observation of their subject, not later than the one whose covariates they start with.
    clock : ndarray
    scenario : Scenario, optional
        Covariates for all, in place of their own.
    periods : bool
        Whether the clock picks the period of `pci`; if not, it changes only at the subject's own rows.
    """

    def __init__(
        self, model: Model, source: np.ndarray, clock: Any, scenario: Scenario | None = None, periods: bool = True
    ) -> None:
        rows = model.observations
        self.model, self.scenario = model, scenario
        self.source, self.clock = source.copy(), np.broadcast_to(clock, source.shape).astype(float)
        self._periods = model.periods if periods else None
        self._entered = rows.time[rows.first][rows.subject[source]]
        changes = np.full(len(rows.time), steps_with_time(model))
        for part in all_covariates(model):
            changes[1:] |= (part.matrix[1:] != part.matrix[:-1]).any(axis=1)
        candidates = np.flatnonzero(changes & ~rows.first & ~rows.last)
        following = np.append(candidates, 0)[np.searchsorted(candidates, np.arange(len(changes)), side="right")]
        self._successor = following
        self._expiry = np.where(
            (following > 0) & (rows.subject[following] == rows.subject), rows.time[following], np.inf
        )

    def until(self, end: Any) -> list[Leg]:
        """Move on to this time, or to a time for each. Those who are past it stay where they are."""
        model, end = self.model, np.broadcast_to(end, self.clock.shape)
        legs: list[Leg] = []
        while True:
            while (expired := self._expiry[self.source] <= self.clock).any():
                self.source[expired] = self._successor[self.source[expired]]
            if not (active := np.flatnonzero(self.clock < end)).size:
                return legs
            clock, source = self.clock[active], self.source[active]
            entered = None if model.enrollment.death_bias is None else self._entered[active]
            if self.scenario is None:
                change, design = (
                    np.minimum(next_step(model, clock, entered), self._expiry[source]),
                    self._own(source, clock),
                )
                change = change if self._periods is None else np.minimum(change, after(self._periods.cuts, clock))
            else:
                change = self.scenario.next_change(clock, entered)
                spell, examples = number_distinct([self.scenario.next_change(clock, None)])
                design = np.array([self.scenario.row(time) for time in clock[examples]])[spell]
            self.clock[active] = np.minimum(change, end[active])
            legs.append(leg(active, self.clock[active] - clock, design, enrolled_at(model, clock, entered)))

    def _own(self, source: np.ndarray, clock: np.ndarray) -> np.ndarray:
        model, rows, part = self.model, self.model.observations, self.model.layout.rates.covariates
        if self._periods is None and not steps_with_time(model):
            return part.matrix[source]
        replaced: dict[str, Any] = {} if model.periods is None else {PERIOD: model.periods.factor(clock)}
        replaced |= dict.fromkeys(
            model.time_variables if steps_with_time(model) else (), model.enrollment.stepped(clock)
        )
        design = part.design.matrix(frame_at(rows.visits.table, part.design.formula, rows.row[source], replaced))
        # Only a subject seen once can lack a covariate here.
        return np.where(np.isnan(design) & rows.last[source, None], 0.0, design - part.origin)
