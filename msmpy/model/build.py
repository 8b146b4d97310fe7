"""A checked model, put together from a specification."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import InputError, use_correction, warn
from lifecourse.formula import Formula
from lifecourse.tables import column_name
from msmpy.model.covariates import Covariates, Frame, read_covariates
from msmpy.model.crude import crude_rates
from msmpy.model.enrollment import Enrollment, read_enrollment
from msmpy.model.formulas import PERIOD, Response, read_rate_formulas, read_response
from msmpy.model.hidden import Hidden, read_hidden
from msmpy.model.layout import Layout, lay_out
from msmpy.model.observations import (
    DEATH,
    Observations,
    read_deaths,
    read_observations,
    read_weights,
    warn_after_absorption,
)
from msmpy.model.parameters import Parameters, against_base
from msmpy.model.periods import Periods, add_cut_rows, read_periods
from msmpy.model.specification import Specification
from msmpy.model.transitions import Transitions, read_transitions
from msmpy.model.visits import Censoring, Visits, check_order, check_states, read_censoring, read_visits


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Everything about a model but its estimates.

    Attributes
    ----------
    spec : Specification
        With `data` a private table.
    time_variables : tuple of str
        The names by which rate formulas refer to the time column.
    deaths : ndarray
        Flags the states in ``deathexact``.
    weights : ndarray
        By subject.
    leaks_obstrue : bool
        Whether to follow R in letting other states through at a row whose true state is given.
    """

    spec: Specification
    response: Response
    time_variables: tuple[str, ...]
    transitions: Transitions
    hidden: Hidden | None
    enrollment: Enrollment
    periods: Periods | None
    deaths: np.ndarray
    observations: Observations
    weights: np.ndarray
    layout: Layout
    leaks_obstrue: bool

    @property
    def parameters(self) -> Parameters:
        return self.layout.parameters

    def generator(self, estimates: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Q, without any death bias, at design rows from ``layout.rates.covariates``; shapes as in `Predictors.at`."""
        return self.transitions.generator(np.exp(self.layout.rates.at(estimates, rows)))

    def initial_probabilities(self, estimates: np.ndarray) -> np.ndarray:
        """A row for each subject of a hidden model, at baseline and before ``obstrue`` is considered."""
        assert self.hidden is not None
        rows, given = self.observations, self.hidden.initprobs
        probabilities = np.zeros((len(rows.ids), self.transitions.states))
        if given is None:
            recorded = np.arange(len(self.transitions.first_phase))
            outcome, censored = rows.outcomes[rows.first, :1], rows.censored[rows.first]
            seen = (outcome == recorded + 1) | np.isnan(outcome)
            seen[censored >= 0] = rows.sets[censored[censored >= 0]][:, recorded]
            probabilities[:, self.transitions.first_phase] = seen
        elif (initial := self.layout.initial) is not None:
            log_odds = initial.at(estimates, initial.covariates.matrix[rows.first])
            probabilities[:, given > 0] = np.exp(against_base(log_odds))
        else:
            probabilities[:] = given if given.ndim == 1 else given[np.argsort(np.argsort(rows.row[rows.first]))]
        return probabilities


def build_model(spec: Specification, like: Model | None = None, recentre: bool = False) -> Model:
    """Check a specification and its data.

    With `like`, the levels, knots, means and periods are that model's, so that its estimates apply to the new data.
    `recentre` takes the means from the new data all the same.
    """
    response = read_response(spec.formula)
    spec = spec.with_table()
    visits = read_visits(response, spec.subject, spec.data)
    spec = _with_generated_starts(spec, visits, like)
    transitions = read_transitions(spec.qmatrix, spec.phase_states, spec.phase_inits)
    hidden = read_hidden(spec, transitions)
    enrollment = read_enrollment(spec, transitions, hidden is not None)
    deaths = read_deaths(spec, transitions, hidden)
    formulas = read_rate_formulas(spec.covariates, transitions)
    if spec.pci is not None and PERIOD in formulas.formula.variables:
        raise InputError(f"A covariate cannot be called {PERIOD!r} when pci is given, since pci adds one of that name.")
    observations = read_observations(spec, visits, hidden, formulas.formula, deaths, _censoring(spec, transitions))
    _check_subjects(observations, hidden, enrollment)
    if hidden is None:
        warn_after_absorption(observations, transitions.absorbing)

    time_column = column_name(spec.data, response.time_name) if response.time_is_column else None
    time_variables = tuple(name for name in formulas.formula.variables if column_name(spec.data, name) == time_column)
    if time_column is None and (enrollment.time_step is not None or enrollment.baseline_time is not None):
        raise InputError("With time_step or baseline_time, the right side of formula must be the name of a column.")
    periods = read_periods(spec, observations, enrollment.baseline_time) if like is None else like.periods
    if periods is not None:
        formulas = formulas.with_period()
        observations = add_cut_rows(spec, observations, periods, transitions, hidden)

    def stand_ins(time: np.ndarray) -> Frame:
        stepped = dict.fromkeys(time_variables if enrollment.time_step else (), enrollment.stepped(time))
        return stepped | ({PERIOD: periods.factor(time)} if periods else {})

    center = flag("center", spec.center)
    replaced = (stand_ins(visits.time), stand_ins(observations.time))
    rates = read_covariates(
        formulas.formula, observations, center, replaced, like.layout.rates.covariates if like else None, recentre
    )
    uses = formulas.uses(rates.design.column_terms, len(transitions.pairs))
    layout = lay_out(
        spec,
        transitions,
        enrollment,
        hidden,
        rates,
        uses,
        *_hidden_covariates(hidden, observations, center, like, recentre),
    )
    weights = read_weights(observations, spec.subject_weights)
    leaks = _leaks_obstrue(spec, hidden, observations)
    return Model(
        spec,
        response,
        time_variables,
        transitions,
        hidden,
        enrollment,
        periods,
        deaths,
        observations,
        weights,
        layout,
        leaks,
    )


def _with_generated_starts(spec: Specification, visits: Visits, like: Model | None) -> Specification:
    if not flag("gen_inits", spec.gen_inits):
        return spec
    if spec.hmodel is not None or spec.ematrix is not None:
        warn("gen_inits is not supported for hidden Markov models, and is ignored.")
        return replace(spec, gen_inits=False)
    if like is not None:
        return replace(spec, gen_inits=False, qmatrix=like.spec.qmatrix)
    allowed = read_transitions(spec.qmatrix)
    censoring = read_censoring(spec.censor, spec.censor_states, allowed.states, np.flatnonzero(~allowed.absorbing))
    check_states(visits, allowed.states, censoring, expect_all=False)
    check_order(visits, np.flatnonzero(visits.placed & ~visits.unobserved))
    rates = crude_rates(visits, allowed.initial, censoring, unseen=allowed.initial == 1)
    lost = ", ".join(
        f"{source + 1}-{target + 1}" for source, target in np.argwhere((allowed.initial > 0) & (rates == 0))
    )
    if lost and use_correction(
        spec.corrected,
        f"With gen_inits, R removes from the model the transitions that are never seen directly ({lost}), "
        "unless their entry in qmatrix is 1.",
    ):
        rates = crude_rates(visits, allowed.initial, censoring, unseen=allowed.initial > 0)
    return replace(spec, gen_inits=False, qmatrix=pd.DataFrame(rates, allowed.labels, allowed.labels))


def _censoring(spec: Specification, transitions: Transitions) -> Censoring:
    default = np.flatnonzero(~transitions.absorbing)
    if transitions.phased and spec.censor is not None and spec.censor_states is None:
        right = np.unique(transitions.recorded[default])
        flaw = "With phase_states, R's default censor_states are numbered after the split, so they include death."
        if transitions.absorbing[np.isin(transitions.recorded, default)].any() and use_correction(spec.corrected, flaw):
            default = right
    return read_censoring(spec.censor, spec.censor_states, transitions.states, default)


def _check_subjects(observations: Observations, hidden: Hidden | None, enrollment: Enrollment) -> None:
    given, subjects = hidden and hidden.initprobs, len(observations.ids)
    if isinstance(given, np.ndarray) and given.ndim == 2 and len(given) != subjects:
        raise InputError(f"initprobs has {len(given)} rows, but should have one for each of the {subjects} subjects.")
    if enrollment.baseline_time is not None:
        for index in np.flatnonzero(observations.time < enrollment.baseline_time)[:1]:
            raise InputError(
                f"The time {observations.time[index]:g} at {observations.where(index)} is before "
                f"baseline_time, {enrollment.baseline_time:g}."
            )


def _hidden_covariates(
    hidden: Hidden | None, observations: Observations, center: bool, like: Model | None, recentre: bool
) -> tuple[list[Covariates], Covariates]:
    """The covariates of each emission, and of the initial probabilities. Equal formulas share one design."""
    formulas = [emission.formula for emission in hidden.emissions] + [hidden.init_formula] if hidden else [Formula()]
    parts = [*(outcome.predictors for outcome in like.layout.outcomes), like.layout.initial] if like else []
    earlier = {part.covariates.design.formula: part.covariates for part in parts if part is not None}
    read = {
        formula: read_covariates(formula, observations, center, like=earlier.get(formula), recentre=recentre)
        for formula in set(formulas)
    }
    return [read[formula] for formula in formulas[:-1]], read[formulas[-1]]


def _leaks_obstrue(spec: Specification, hidden: Hidden | None, rows: Observations) -> bool:
    if hidden is None or hidden.ematrix is not None or rows.outcomes.shape[1] > 1:
        return False
    affected = (rows.truth > 0) & (rows.censored < 0) & ~rows.first & (rows.obstype != DEATH)
    return bool(affected.any()) and not use_correction(
        spec.corrected,
        "With obstrue and one outcome, R gives the states other than the true one a likelihood of 1 in place of 0.",
    )
