"""Panel data from a Markov or hidden Markov model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import flag, vector
from lifecourse.errors import InputError, checked_keywords
from lifecourse.random import stream
from lifecourse.tables import column_name
from msmpy.arguments import off_diagonal, state_indices, state_labels
from msmpy.model import DeathBias, Specification
from msmpy.model.enrollment import read_enrollment
from msmpy.model.transitions import Transitions
from msmpy.outcomes import Distribution, Multivariate
from msmpy.simulation import outcomes
from msmpy.simulation.cohort import Observations, Process, observe, run_cohort
from msmpy.simulation.outcomes import Component
from msmpy.simulation.plan import Plan, kept_rows, read_plan, result_table
from msmpy.simulation.timeline import Timeline

Effects = dict[str, np.ndarray]


def _named_effects(argument: str, value: Any, length: int, acted_on: str) -> Effects:
    if value is None:
        return {}
    if not isinstance(value, Mapping | pd.Series):
        raise InputError(f"{argument} must be a dict from column names to effects, not {value!r}.")
    effects = {name: vector(f"{argument}[{name!r}]", effect) for name, effect in dict(value).items()}
    for name, effect in effects.items():
        if effect.size != length:
            raise InputError(
                f"The effects of {name!r} in {argument} should be of length {length}, one for each {acted_on}, "
                f"not {effect.size}."
            )
    return effects


def _flags(argument: str, value: Any, states: int) -> np.ndarray:
    return np.isin(np.arange(states), state_indices(argument, value, states))


def _death_flags(death: Any, absorbing: np.ndarray) -> np.ndarray:
    if death is None or isinstance(death, bool | np.bool_):
        death = [absorbing.size] if death else []
    deaths = _flags("death", death, absorbing.size)
    if (deaths & ~absorbing).any():
        raise InputError(f"The death state {np.argmax(deaths & ~absorbing) + 1} is not absorbing in qmatrix.")
    return deaths


def _starting_states(start: Any, states: int, subjects: int) -> np.ndarray:
    given = state_indices("start", 1 if start is None else start, states)
    if given.size not in (1, subjects):
        raise InputError(f"start has {given.size} starting states; expected 1 or {subjects}, one for each subject.")
    return np.broadcast_to(given, subjects)


def _misclassification(
    plan: Plan, ematrix: Any, misccovariates: Any, states: int
) -> tuple[list[list[Component]], list[str]]:
    errors = off_diagonal("ematrix", ematrix)
    if len(errors) != states:
        raise InputError(f"The dimensions of qmatrix and ematrix should be equal, not {states} and {len(errors)}.")
    right = 1 - errors.sum(axis=1, dtype=np.longdouble).astype(float)  # R's sums, since rounding decides ties.
    if (right < -1e-12).any():
        raise InputError(f"The errors in row {np.argmin(right) + 1} of ematrix sum to more than 1.")
    probabilities, (true, seen) = errors + np.diag(np.maximum(right, 0)), np.nonzero(errors)
    effects = _named_effects("misccovariates", misccovariates, true.size, "positive off-diagonal entry of ematrix")

    def parameters(state: int, rows: np.ndarray) -> dict[str, np.ndarray]:
        if not effects:
            return {"prob": probabilities[state]}
        own = {name: effect[true == state] for name, effect in effects.items()}
        return {"prob": outcomes.shifted_weights(probabilities[state], seen[true == state], plan.shifts(own, rows))}

    return [[("categorical", partial(parameters, state))] for state in range(states)], list(effects)


def _hidden_outcomes(plan: Plan, hmodel: Any, hcovariates: Any, states: int) -> tuple[list[list[Component]], list[str]]:
    hmodel, hcovariates = (list(v.values()) if isinstance(v, Mapping) else v for v in (hmodel, hcovariates))
    if not isinstance(hmodel, Sequence) or not all(isinstance(o, Distribution | Multivariate) for o in hmodel):
        raise InputError("hmodel should be a list of outcome distributions, such as hmmNorm(0, 1).")
    hcovariates = [None] * states if hcovariates is None else hcovariates
    for argument, value in (("hmodel", hmodel), ("hcovariates", hcovariates)):
        if not isinstance(value, Sequence) or len(value) != states:
            raise InputError(f"{argument} should be a list of length {states}, with an element for each state.")

    def parameters(outcome: Any, state: int, effects: Effects, rows: np.ndarray) -> dict[str, Any]:
        return outcomes.outcome_parameters(outcome, state, plan.shifts(effects, rows) if effects else None)

    by_state: list[list[Component]] = [[] for _ in range(states)]
    names: list[str] = []
    for state, (outcome, given) in enumerate(zip(hmodel, hcovariates, strict=True)):
        parts = outcome.components if isinstance(outcome, Multivariate) else (outcome,)
        by_part = [None] * len(parts) if given is None else given if isinstance(given, list | tuple) else [given]
        if len(by_part) != len(parts):
            raise InputError(
                f"hcovariates for state {state + 1} needs a dict or None for each of its {len(parts)} outcomes."
            )
        for part, wanted in zip(parts, by_part, strict=True):
            length = (
                0
                if wanted is None or (isinstance(wanted, Mapping) and not wanted)
                else outcomes.effect_count(part, state)
            )
            effects = _named_effects("hcovariates", wanted, length, f"free location parameter of state {state + 1}")
            by_state[state].append((part.label, partial(parameters, part, state, effects)))
            names += effects
    return by_state, names


@checked_keywords
def simmulti_msm(
    data: Any,
    qmatrix: ArrayLike,
    covariates: Mapping[str, ArrayLike] | None = None,
    death: bool | ArrayLike = False,
    start: ArrayLike | None = None,
    ematrix: ArrayLike | None = None,
    misccovariates: Mapping[str, ArrayLike] | None = None,
    hmodel: Sequence[Any] | None = None,
    hcovariates: Sequence[Any] | None = None,
    censor_states: ArrayLike | None = None,
    drop_absorb: bool = True,
    *,
    time_step: float | None = None,
    baseline_time: float | None = None,
    enrollment_states: ArrayLike | None = None,
    death_bias: DeathBias | None = None,
    seed: int | None = None,
    corrected: bool | None = None,
) -> pd.DataFrame:
    """Simulate subjects seen at given times. After the same seed the data are those that R gives.

    Parameters
    ----------
    data : DataFrame, dict or path
        A row for each visit, with ``time``, optionally ``subject``, and any covariates, which hold until the next
        visit. Where a column ``cens`` is positive, that code replaces a state in `censor_states`.
    qmatrix : array_like
        Transition rates with covariates at zero. The diagonal is ignored.
    covariates : dict, optional
        By column, its effects on the log of each positive rate, read row by row.
    death : bool or list of int
        Absorbing states whose entry time is recorded exactly. True means the last state.
    start : int or array_like, optional
        The first state: one for all, or one for each subject in sorted order. State 1 by default.
    ematrix : array_like, optional
        Misclassification probabilities. The diagonal is ignored.
    misccovariates : dict, optional
        By column, its effects on the log odds of each positive error against the true state, read row by row.
    hmodel : list, optional
        An outcome distribution for each state. With `hmmMV` the outcomes are ``obs1``, ``obs2``, ..., and are NaN
        where a state has fewer components.
    hcovariates : list, optional
        For each state, None or a dict of effects on its outcome's location. For `hmmCat` an effect is a list, over
        the possible categories but the base. For `hmmMV` give a list of such dicts, one for each component.
    censor_states : list of int, optional
        The states that ``cens`` hides; all but the last by default.
    drop_absorb : bool
        Keep only the first visit in an absorbing state.
    time_step : float, optional
        The covariate ``time`` moves to each multiple of this step as it is passed, and not at visits.
    baseline_time : float, optional
        Paths begin in `start` at this time, with the first visit's covariates.
    enrollment_states : list of int, optional
        Leave out subjects who are in any other state at their first visit.
    death_bias : DeathBias, optional
        From the first visit on, its transitions' log rates gain min(c + d k, 0) after k whole time units.
    seed : int, optional
        Seed the stream first.
    corrected : bool, optional
        If rows have to be sorted or dropped as duplicates, R's ``keep`` counts the rows that result. True counts
        the rows as given.

    Returns
    -------
    pandas.DataFrame
        ``subject, time, state``; the covariates; the other columns of `data`, with the suffix ``.1`` if their name
        is taken; ``keep``, the row of `data` from 1 (for an exact death, the next visit's); and ``obs`` if there is
        an `ematrix` or `hmodel`.

    Examples
    --------
    >>> plan = {"subject": [1, 1, 1, 2, 2, 2], "time": [0, 2, 4, 0, 2, 4]}
    >>> simmulti_msm(plan, [[0, 0.3, 0.1], [0, 0, 0.4], [0, 0, 0]], death=3, seed=1).round(2)
       subject  time  state  keep
    0        1  0.00      1     1
    1        1  2.00      2     2
    2        1  2.25      3     3
    3        2  0.00      1     4
    4        2  2.00      1     5
    5        2  4.00      1     6
    """
    matrix, plan = off_diagonal("qmatrix", qmatrix), read_plan(data)
    allowed, states, visits = matrix > 0, len(matrix), plan.visits
    absorbing, heads = allowed.sum(axis=1) == 0, visits.first[:-1]
    effects = _named_effects("covariates", covariates, int(allowed.sum()), "positive rate of qmatrix")
    keywords = Specification(
        "", time_step=time_step, baseline_time=baseline_time, enrollment_states=enrollment_states, death_bias=death_bias
    )
    labels = state_labels(qmatrix, states)
    enrollment = read_enrollment(keywords, Transitions(matrix, labels, labels, np.arange(states)), hidden=True)
    timeline = Timeline(enrollment)
    if (early := timeline.begin(visits) > visits.times[heads]).any():
        raise InputError(f"The visit in {plan.describe(heads[np.argmax(early)])} is before baseline_time.")
    deaths, first_states = _death_flags(death, absorbing), _starting_states(start, states, heads.size)
    censored = _flags("censor_states", range(1, states) if censor_states is None else censor_states, states)

    if ematrix is not None and hmodel is not None:
        raise InputError("Give ematrix or hmodel, not both.")
    if ematrix is None and misccovariates:
        raise InputError("misccovariates specified, but no ematrix.")
    if hmodel is None and hcovariates is not None:
        raise InputError("hcovariates specified, but no hmodel.")
    by_state: list[list[Component]] = []
    names: list[str] = []
    if ematrix is not None:
        by_state, names = _misclassification(plan, ematrix, misccovariates, states)
    elif hmodel is not None:
        by_state, names = _hidden_outcomes(plan, hmodel, hcovariates, states)
    try:
        leading = [column_name(plan.table, name) for name in [*effects, *names]]
    except InputError as error:
        raise InputError(f"A covariate is not found in data. {error}") from None

    def rates(rows: np.ndarray, clock: np.ndarray) -> np.ndarray:
        return matrix[allowed] * (np.exp(plan.shifts(effects, rows, clock)) if effects else np.ones((rows.size, 1)))

    source = stream(seed)
    histories = run_cohort(Process(allowed, rates, timeline), visits, first_states, source)
    seen = observe(histories, visits, absorbing, deaths, flag("drop_absorb", drop_absorb))
    if enrollment.states is not None:
        stays = enrollment.states[histories.states[heads]][visits.subject[seen.row]]
        seen = Observations(*(values[stays] for values in seen))
    drawn = outcomes.draw_outcomes(by_state, seen.states, seen.row, source) if by_state else None
    if drawn is not None and ematrix is not None:
        drawn = drawn.astype(np.int64)
    return result_table(plan, seen, drawn, censored, leading, kept_rows(plan, seen.row, corrected))
