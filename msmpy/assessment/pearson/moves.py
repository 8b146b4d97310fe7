"""The intervals between visits that the test counts, and the probabilities of how each ends."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, use_correction, warn
from lifecourse.tables import column
from msmpy.likelihood.pieces import NO_BIAS
from msmpy.model import Model
from msmpy.model.observations import DEATH, EXACT
from msmpy.outputs.categories import error_matrices
from msmpy.outputs.core import Fitted, differ
from msmpy.outputs.effects import error_block
from msmpy.outputs.frames import covariate_columns
from msmpy.outputs.hidden_model import start_probabilities
from msmpy.outputs.profiles import generators
from msmpy.prediction.following import Followers, carry, leg


def usable_rows(model: Model, corrected: bool | None) -> np.ndarray:
    """The observations that count. Of censored ones, only a last that says no more than that the subject is alive."""
    rows = model.observations
    if model.hidden is not None and model.hidden.ematrix is None:
        raise InputError("The only hidden Markov models that are handled are misclassification models, with ematrix.")
    if (rows.obstype[~rows.first] == EXACT).any():
        raise InputError("Exact transition times are not supported, only panel-observed data.")
    censored = (rows.censored >= 0) & ~rows.added
    if (censored & ~rows.last).any():
        warn("Omitting the censored states that are not at the end of a subject's series.")
    kept = ~rows.added & ~np.isnan(rows.outcomes[:, 0]) & ~(censored & ~rows.last)
    kept &= np.bincount(rows.subject, kept)[rows.subject] > 1
    if len(rows.codes) > 1:
        alive = np.flatnonzero((rows.sets != model.transitions.absorbing).all(axis=1))[:1]
        if (others := kept & censored & ~np.isin(rows.censored, alive)).any():
            warn("Omitting the censored states that do not stand for all the transient states.")
        kept &= ~others
    flaw = "With pci, R omits every censored state, though a last one says that the subject was alive."
    if model.periods is not None and (kept & censored).any() and not use_correction(corrected, flaw):
        kept &= ~censored
    return np.flatnonzero(kept)


@dataclass(frozen=True, eq=False)
class Moves:
    """Each pair of consecutive usable observations of a subject. `rows` are those observations."""

    fit: Fitted
    rows: np.ndarray

    @cached_property
    def _ends(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.fit.model.observations.subject[self.rows]) == 0) + 1

    @property
    def start(self) -> np.ndarray:
        return self.rows[self._ends - 1]

    @property
    def end(self) -> np.ndarray:
        return self.rows[self._ends]

    @cached_property
    def length(self) -> np.ndarray:
        time = self.fit.model.observations.time
        return time[self.end] - time[self.start]

    @cached_property
    def source(self) -> np.ndarray:
        return self.fit.model.observations.outcomes[self.start, 0].astype(int) - 1

    @cached_property
    def censored(self) -> np.ndarray:
        return self.fit.model.observations.censored[self.end] >= 0

    @cached_property
    def target(self) -> np.ndarray:
        """The observed state, or one more than the last for a censored one."""
        model = self.fit.model
        return np.where(self.censored, model.transitions.states, model.observations.outcomes[self.end, 0] - 1).astype(
            int
        )

    @cached_property
    def exact_deaths(self) -> bool:
        rows = self.fit.model.observations
        return bool((rows.obstype[~rows.first] == DEATH).any())

    @cached_property
    def dies(self) -> np.ndarray:
        """Flags the intervals that a death cut short."""
        return np.append(self.fit.model.transitions.absorbing, False)[self.target] & self.exact_deaths

    def by_row(self, value: Any, argument: str) -> tuple[Any, Any]:
        """An argument that has a value for each row of the data, or each usable one: at the starts, and at the ends."""
        rows = self.fit.model.observations
        table = rows.visits.table
        values = column(table, value) if isinstance(value, str) else pd.Series(value if np.ndim(value) == 1 else [])
        if len(values) not in (len(table), len(self.rows)):
            raise InputError(f"{argument} must be the name of a column, or a vector of length {len(self.rows)}.")
        places = rows.row[self.rows] if len(values) == len(table) else np.arange(len(self.rows))
        return values.iloc[places[self._ends - 1]], values.iloc[places[self._ends]]

    def r_has_covariates(self) -> bool:
        """Whether R can compute anything; it reads the covariates of last rows, which a fit lets be missing."""
        return not any(pd.isna(values[self.end]).any() for values in covariate_columns(self.fit.model).values())

    def flaws(self) -> list[str]:
        model, rows = self.fit.model, self.fit.model.observations
        design = model.layout.rates.covariates.matrix
        changes = np.append(0, np.cumsum((design[1:] != design[:-1]).any(axis=1)))
        found = {
            "R takes each interval's rates at the covariates of its end, though the model uses those of its start.": (
                changes[self.start] != changes[self.end]
            ).any(),
            "R does not condition on each subject's first observation, nor on obstrue.": model.hidden is not None
            and (rows.truth[self.end[~self.censored]].any() or differ(self._first(True), self._first(False))),
        }
        return [flaw for flaw, applies in found.items() if applies]

    def total_rates(self, as_r: bool) -> np.ndarray:
        """The trace of each interval's Q, exactly equal where the covariates are."""
        design = self.fit.model.layout.rates.covariates.matrix[self.end if as_r else self.start]
        distinct, kind = np.unique(design, axis=0, return_inverse=True)
        return np.trace(generators(self.fit.model, self.fit.working[None], distinct)[0], axis1=1, axis2=2)[kind.ravel()]

    def carried(
        self, estimates: np.ndarray, which: np.ndarray, length: np.ndarray, before: np.ndarray, as_r: bool
    ) -> np.ndarray:
        """Rows of probabilities at the starts of some intervals, carried on for these lengths of time; by draw."""
        model, start = self.fit.model, self.start[which]
        if as_r:
            design = model.layout.rates.covariates.matrix[self.end[which]]
            legs = [leg(np.arange(len(which)), length, design, np.full(len(which), NO_BIAS))]
        else:
            clock = model.observations.time[start]
            legs = Followers(model, start, clock).until(clock + length)
        return carry(model, estimates, legs, np.tile(before, (len(estimates), 1, 1, 1)))

    def errors(self, as_r: bool) -> np.ndarray:
        """For each interval, the probabilities of what is recorded at its end, by true state."""
        model, block, exact = self.fit.model, error_block(self.fit.model), np.eye(self.fit.model.transitions.states)
        if block is None:
            return np.broadcast_to(exact, (len(self.end), *exact.shape))
        matrices = error_matrices(model, self.fit.working[None], block.predictors.covariates.matrix[self.end])[0]
        matrices[(model.observations.truth[self.end] > 0) & (not as_r)] = exact
        return matrices

    @cached_property
    def _opening(self) -> np.ndarray:
        """The intervals that are a subject's first."""
        return np.flatnonzero(np.diff(self.fit.model.observations.subject[self.start], prepend=-1))

    def _first(self, as_r: bool) -> np.ndarray:
        """The probabilities of the true states at the start of those."""
        from msmpy.likelihood.information import predicted_states

        fit, start = self.fit, self.start[self._opening]
        if as_r:
            return start_probabilities(fit.model, fit.working)[fit.model.observations.subject[start]]
        weights = (predicted_states(fit.likelihood, fit.working) * np.exp(fit.likelihood.log_densities(fit.working)))[
            start
        ]
        return weights / weights.sum(axis=1, keepdims=True)

    def beliefs(self, length: np.ndarray, as_r: bool) -> np.ndarray:
        """The probabilities of the true states at the start of each interval, given the subject's past."""
        states, count = self.fit.model.transitions.states, len(length)
        beliefs = np.eye(states)[self.source]
        if self.fit.model.hidden is None:
            return beliefs
        moves = self.carried(
            self.fit.working[None], np.arange(count), length, np.tile(np.eye(states), (count, 1, 1)), as_r
        )[0]
        errors, closing = self.errors(as_r), np.isin(np.arange(1, count + 1), [*self._opening, count])
        current, beliefs[self._opening] = self._opening, self._first(as_r)
        while (current := current[~closing[current]]).size:
            weights = (
                np.einsum("nr,nrs->ns", beliefs[current], moves[current]) * errors[current, :, self.target[current]]
            )
            current = current + 1
            beliefs[current] = weights / weights.sum(axis=1, keepdims=True)
        return beliefs
