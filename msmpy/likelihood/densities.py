"""The engine's table of log densities, as a function of the parameters."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from msmpy.engine.lanes import padded
from msmpy.likelihood.evidence import Evidence
from msmpy.model import Model
from msmpy.model.layout import Outcome, Predictors
from msmpy.model.parameters import Parameters, against_base, to_natural
from msmpy.outcomes import Categorical
from msmpy.outcomes.families import FAMILIES

Slopes = Iterator[tuple[int, np.ndarray, np.ndarray]]
"""Triples of a parameter's position, rows of the table, and the derivative that each of those rows gives it."""
PullBack = Callable[[np.ndarray], Slopes]


class Term(Protocol):
    def add_to(self, table: np.ndarray, estimates: np.ndarray) -> PullBack:
        """Add log densities to the table; returns the map from the table's adjoint to the parameters'."""


def _linear(
    predictors: Predictors, parameters: Parameters, estimates: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Predictors by row, and the derivative of each effect by its working value, which ``hranges`` can bend."""
    effects, slopes = estimates[predictors.effects], np.ones(predictors.effects.shape)
    for index in np.argwhere(
        np.isfinite(parameters.lower[predictors.effects]) | np.isfinite(parameters.upper[predictors.effects])
    ):
        at = predictors.effects[tuple(index)]
        effects[tuple(index)], slopes[tuple(index)] = to_natural(
            estimates[at], parameters.lower[at], parameters.upper[at]
        )
    return estimates[predictors.intercepts] + np.einsum("cr,cp->rp", design, effects), slopes


def _linear_slopes(
    predictors: Predictors, rows: np.ndarray, design: np.ndarray, slopes: np.ndarray, adjoint: np.ndarray
) -> Slopes:
    for index, position in enumerate(predictors.intercepts):
        yield position, rows, adjoint[:, index]
        for values, effect, slope in zip(design, predictors.effects[:, index], slopes[:, index], strict=True):
            yield effect, rows, adjoint[:, index] * values * slope


class _Parametric:
    """One state's density for one outcome, on the rows where it applies. `design` has a row for each column."""

    def __init__(
        self, outcome: Outcome, parameters: Parameters, rows: np.ndarray, values: np.ndarray, design: np.ndarray
    ) -> None:
        self.outcome, self.parameters, self.rows, self.values, self.design = outcome, parameters, rows, values, design
        self.family = FAMILIES[outcome.emission.distribution.label]
        self.positions = dict(zip(outcome.emission.distribution.pars, outcome.positions.tolist(), strict=True))

    def add_to(self, table: np.ndarray, estimates: np.ndarray) -> PullBack:
        parameters, predictors, state = self.parameters, self.outcome.predictors, self.outcome.emission.state
        working = {name: estimates[position] for name, position in self.positions.items()}
        varying = self.family.location if len(self.design) else None
        if varying:
            linear, effect_slopes = _linear(predictors, parameters, estimates, self.design)
            working[varying] = linear[:, 0]
        natural = {
            name: to_natural(working[name], parameters.lower[at], parameters.upper[at])
            for name, at in self.positions.items()
        }
        log_density, derivatives = self.family.log_density(
            self.values, **{name: value for name, (value, _) in natural.items()}
        )
        table[:, state][self.rows] += log_density

        def pull_back(d_table: np.ndarray) -> Slopes:
            weight = d_table[:, state][self.rows]
            for name, derivative in derivatives.items():
                adjoint = np.where((weight == 0) | (natural[name][1] == 0), 0.0, weight * derivative * natural[name][1])
                if name == varying:
                    yield from _linear_slopes(predictors, self.rows, self.design, effect_slopes, adjoint[:, None])
                else:
                    yield self.positions[name], self.rows, adjoint

        return pull_back


class _Multinomial:
    """Categories by their log odds against a base. Cell ``(rows[i], states[i, j])`` gets category ``picked[i, j]``."""

    def __init__(
        self,
        predictors: Predictors,
        parameters: Parameters,
        rows: np.ndarray,
        states: np.ndarray,
        picked: np.ndarray,
        design: np.ndarray,
    ) -> None:
        self.predictors, self.parameters, self.rows, self.design = predictors, parameters, rows, design
        self.cells = (rows[:, None], states)
        self.picked = (np.arange(len(rows))[:, None] if len(design) else 0, picked)
        self.indicators = (picked[:, :, None] == np.arange(1, len(predictors.intercepts) + 1)).astype(float)

    def add_to(self, table: np.ndarray, estimates: np.ndarray) -> PullBack:
        if len(self.design):
            log_odds, slopes = _linear(self.predictors, self.parameters, estimates, self.design)
        else:
            log_odds, slopes = estimates[None, self.predictors.intercepts], self.predictors.effects
        log_probabilities = against_base(log_odds)
        table[self.cells] += log_probabilities[self.picked]

        def pull_back(d_table: np.ndarray) -> Slopes:
            adjoint = np.einsum(
                "rj,rjc->rc", d_table[self.cells], self.indicators - np.exp(log_probabilities[:, None, 1:])
            )
            return _linear_slopes(self.predictors, self.rows, self.design, slopes, adjoint)

        return pull_back


class Densities:
    """The table for some rows of evidence.

    A censored outcome has the sum of its members' densities. Each member gets a row of its own, after the rest.
    """

    def __init__(self, model: Model, evidence: Evidence, kinds: np.ndarray) -> None:
        rows, states = model.observations, model.transitions.states
        self.size = len(kinds)
        observation, emitting = evidence.observation[kinds], evidence.emitting[kinds]
        outcomes = rows.outcomes[observation]

        self.summed = np.flatnonzero((rows.censored[observation] >= 0) & emitting.any(axis=1))
        group, member = np.nonzero(rows.sets[rows.censored[observation[self.summed]]])
        self.owner = np.concatenate([np.arange(self.size), self.summed[group]])
        self.group, self.group_starts = group, np.searchsorted(group, np.arange(len(self.summed)))
        self.sums = np.zeros((len(self.summed), padded(states)), bool)
        self.sums[:, :states] = emitting[self.summed]
        observation, emitting = observation[self.owner], emitting[self.owner]
        outcomes = np.vstack([outcomes, np.repeat(member[:, None] + 1.0, outcomes.shape[1], axis=1)])
        emitting[self.summed] = False

        self.fixed = np.zeros((len(self.owner), padded(states)))
        self.fixed[: self.size, :states] = evidence.fixed[kinds]
        self.terms: list[Term] = []
        for outcome in model.layout.outcomes:
            state, distribution = outcome.emission.state, outcome.emission.distribution
            for column in range(outcomes.shape[1]) if outcome.emission.column is None else [outcome.emission.column]:
                values = outcomes[:, column]
                present, possible = emitting[:, state] & ~np.isnan(values), distribution.possible(values)
                self.fixed[present & ~possible, state] = -np.inf
                used = np.flatnonzero(present & possible)
                if used.size and distribution.label != "identity":
                    self.terms.append(_outcome_term(model, outcome, used, values[used], observation[used]))
        starts = np.flatnonzero(evidence.estimated_start[kinds])
        if starts.size and (initial := model.layout.initial) is not None:
            support = np.flatnonzero(np.isfinite(evidence.fixed[kinds[starts[0]]]))[None, :]
            design = np.ascontiguousarray(initial.covariates.matrix[observation[starts]].T)
            self.terms.append(
                _Multinomial(initial, model.parameters, starts, support, np.arange(support.size)[None, :], design)
            )

    @property
    def varies(self) -> bool:
        """Whether the table depends on the parameters."""
        return bool(self.terms)

    def evaluate(self, estimates: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The table, and the map from its adjoint to the gradient."""
        table, pull_back = self.evaluate_by_row(estimates)

        def gradient(d_table: np.ndarray) -> np.ndarray:
            total = np.zeros(len(estimates))
            for position, _, slopes in pull_back(d_table):
                total[position] += slopes.sum()
            return total

        return table, gradient

    def evaluate_by_row(self, estimates: np.ndarray) -> tuple[np.ndarray, PullBack]:
        """The table, and the map from its adjoint to each row's part of the gradient."""
        table = self.fixed.copy() if self.terms or self.summed.size else self.fixed
        pull_backs = [term.add_to(table, estimates) for term in self.terms]
        if self.summed.size:
            members = table[self.size :]
            total = np.logaddexp.reduceat(members, self.group_starts, axis=0)
            table[self.summed] += np.where(self.sums, total, 0.0)
            shares = np.nan_to_num(np.exp(members - total[self.group]))

        def pull_back(d_table: np.ndarray) -> Slopes:
            if self.summed.size and self.terms:
                d_table = np.vstack([d_table, d_table[self.summed[self.group]] * shares])
            for term in pull_backs:
                yield from term(d_table)

        return table[: self.size], pull_back


def _outcome_term(
    model: Model, outcome: Outcome, rows: np.ndarray, values: np.ndarray, observation: np.ndarray
) -> Term:
    distribution, design = outcome.emission.distribution, outcome.predictors.covariates.matrix[observation]
    design = np.ascontiguousarray(design.T)
    if not isinstance(distribution, Categorical):
        return _Parametric(outcome, model.parameters, rows, values, design)
    has_log_odds = model.parameters.kinds[outcome.positions[2:]] == "p"
    picked = (np.cumsum(has_log_odds) * has_log_odds)[values.astype(int) - 1]
    return _Multinomial(
        outcome.predictors, model.parameters, rows, np.array([[outcome.emission.state]]), picked[:, None], design
    )
