"""The numbers that a model expects in each state, among the subjects who are under observation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from msmpy.assessment.observed import GONE, count_states, lost_by_r, states_at, visit_states
from msmpy.engine.distinct import number_distinct
from msmpy.model import Model
from msmpy.outputs.categories import error_matrices
from msmpy.outputs.core import Fitted, differ
from msmpy.outputs.effects import error_block
from msmpy.outputs.frames import covariate_columns
from msmpy.outputs.hidden_model import start_probabilities
from msmpy.outputs.profiles import design_row
from msmpy.prediction.following import Followers, Leg, carry, recentred
from msmpy.prediction.scenario import Scenario


def enters_late(model: Model) -> bool:
    """Whether the model says something of enrollment, so that subjects have to be followed from their own."""
    enrollment = model.enrollment
    return not (enrollment.baseline_time is None and enrollment.states is None and enrollment.death_bias is None)


def _sequences(subject: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """A number for each subject's sequence of rows; equal sequences have equal numbers."""
    continues = np.append(False, subject[1:] == subject[:-1])
    return number_distinct(columns, continues)[0][~np.roll(continues, -1)]


def covariate_histories(model: Model, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the chosen subjects, numbers that are equal for equal histories; and the numbers by which R groups them.

    R pairs each subject's values with the times of change of another, if some subjects have no change.
    """
    rows, at = model.observations, np.flatnonzero(chosen[model.observations.subject])
    columns = [pd.factorize(values)[0][at] for values in covariate_columns(model).values()]
    period = np.zeros(len(at), int) if model.periods is None else model.periods.index(rows.time[at])
    pattern = number_distinct([period, *columns])[0]
    subject, first, last, time = rows.subject[at], rows.first[at], rows.last[at], rows.time[at]
    inner = (np.diff(pattern, prepend=-1) != 0) & ~first & ~last
    used, listed = first | inner, first | inner | last
    right = _sequences(subject[used], pattern[used], np.where(first, 0.0, time)[used])
    changes = _sequences(subject[inner], time[inner]) if inner.any() else np.zeros(1, int)
    values = _sequences(subject[listed], pattern[listed])
    return right, number_distinct([values, np.resize(changes, len(values))])[0]


@dataclass(frozen=True, eq=False)
class Expectation:
    """A forecast for the chosen subjects.

    Attributes
    ----------
    seen : ndarray
        By time and subject, their observed states.
    timezero : float or None
        None to start each subject at their own first observation.
    initstates : ndarray or None
        The mix of states at `timezero`, if it is given.
    scenario : Scenario or None
        None for each subject's own covariates.
    """

    fit: Fitted
    times: np.ndarray
    chosen: np.ndarray
    seen: np.ndarray
    timezero: float | None
    initstates: np.ndarray | None
    scenario: Scenario | None
    misccovariates: Any
    corrected: bool | None
    as_r: bool = False

    def flaws(self) -> list[str]:
        model, errors, own = self.fit.model, error_block(self.fit.model), self.scenario is None
        rows, found = model.observations, {}
        if own:
            right, by_r = self._histories
            merged = right[np.unique(by_r, return_index=True)[1]][by_r] != right
            found["R gives some subjects the covariate history of another."] = merged.any()
            found["R stops the periods of pci where each subject's visits stop."] = model.periods is not None
        if own and errors is not None:
            moves = np.diff(errors.predictors.covariates.matrix, axis=0).any(axis=1) & ~(rows.first | rows.last)[1:]
            found["R takes misclassification at each subject's last covariates."] = moves.any()
        if self.initstates is None:
            here = self.fit.working[None]
            mixes = [self._mix(model, here, as_r) for as_r in (True, False)]
            cause = "the starting values of initprobs" if errors else "all the subjects, whatever subset is"
            found[f"R takes the first states from {cause}."] = differ(*mixes) and (errors or not self.chosen.all())
        return [flaw for flaw, applies in found.items() if applies]

    @cached_property
    def _histories(self) -> tuple[np.ndarray, np.ndarray]:
        return covariate_histories(self.fit.model, self.chosen)

    @cached_property
    def groups(self) -> tuple[np.ndarray, np.ndarray]:
        """A subject from each group that shares a forecast, and by time the number of each group observed."""
        subjects = np.flatnonzero(self.chosen)
        if enters_late(self.fit.model):
            keys = subjects
        else:
            keys = self._histories[self.as_r] if self.scenario is None else np.zeros(len(subjects), int)
        group, examples = number_distinct([keys])
        return subjects[examples], np.array([np.bincount(group, row[subjects] != GONE) for row in self.seen])

    def _legs(self, model: Model) -> list[tuple[list[Leg], np.ndarray]]:
        """For each time, the legs that lead to it and the observations whose covariates then hold."""
        rows = model.observations
        source = np.flatnonzero(rows.first)[self.groups[0] if model is self.fit.model else [0]]
        clock = rows.time[source] if self.timezero is None else self.timezero
        followers = Followers(model, source, clock, self.scenario and self.scenario.on(model), not self.as_r)
        final = np.maximum(np.flatnonzero(rows.last)[rows.subject[source]] - 1, source)
        return [(followers.until(time), final if self.as_r else followers.source.copy()) for time in self.times]

    @cached_property
    def _own_legs(self) -> list[tuple[list[Leg], np.ndarray]]:
        return self._legs(self.fit.model)

    @cached_property
    def _recorded(self) -> np.ndarray:
        return visit_states(self.fit.model, self.fit.working, self.corrected)

    def _mix(self, model: Model, estimates: np.ndarray, as_r: bool) -> np.ndarray:
        """The mix of true states at `timezero`, by draw or for all."""
        hidden = model.hidden
        if self.initstates is not None:
            return self.initstates[None] / self.initstates.sum()
        if hidden is not None and hidden.ematrix is not None:
            if as_r and hidden.initprobs is not None and hidden.initprobs.ndim == 1:
                return hidden.initprobs[None]
            varying = recentred(estimates if hidden.estimates_initprobs else estimates[:1], model, self.fit.model)
            return np.array([start_probabilities(self.fit.model, row)[self.chosen].mean(axis=0) for row in varying])
        if not (as_r or self.chosen.all()):
            model = self.fit.model
        states = self._recorded if model is self.fit.model else visit_states(model, estimates[0], self.corrected)
        found = states_at(model, np.where(lost_by_r(model) & as_r, GONE, states), np.array([self.timezero]))
        found = found if as_r or self.chosen.all() else found[:, self.chosen]
        if (found == GONE).all():
            raise InputError(f"Nobody is under observation at timezero, {self.timezero:g}; give initstates.")
        return count_states(found, model.transitions.states) / (found != GONE).sum()

    def _at_entry(self, estimates: np.ndarray) -> np.ndarray:
        """By draw and subject, the probabilities of the true states at their first observation."""
        model, likelihood = self.fit.model, self.fit.likelihood
        if model.hidden is not None:
            return np.array([likelihood.entry_distribution(row) for row in estimates])
        return np.eye(model.transitions.states)[None, self._recorded[model.observations.first]]

    def counts(self, refitted: Model, estimates: np.ndarray) -> np.ndarray:
        """By draw, time and state as it would be observed."""
        subjects, at_risk = self.groups
        individual = self.scenario is None or enters_late(refitted)
        model = self.fit.model if individual else refitted
        moved, states = recentred(estimates, refitted, model), model.transitions.states
        occupancy = np.empty((len(estimates), len(subjects), 1, states))
        if self.timezero is None:
            occupancy[:, :, 0] = self._at_entry(moved)[:, subjects]
        else:
            occupancy[:, :, 0] = self._mix(refitted, estimates, self.as_r)[:, None]
        counts, errors = np.zeros((len(estimates), len(self.times), states)), error_block(model)
        for place, (legs, source) in enumerate(self._own_legs if model is self.fit.model else self._legs(model)):
            if self.timezero is not None and self.times[place] < self.timezero:
                continue
            shown = carry(model, moved, legs, occupancy)
            if errors is not None:
                part = errors.predictors.covariates
                rows = (
                    part.matrix[source] if self.scenario is None else design_row(model, part, self.misccovariates)[None]
                )
                shown = shown @ error_matrices(model, moved, rows)
            counts[:, place] = at_risk[place] @ shown[:, :, 0]
        return counts
