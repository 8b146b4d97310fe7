"""New data from a fitted model, at the visits that it was fitted to."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import flag
from lifecourse.errors import InputError, checked_keywords, use_correction
from lifecourse.random import RStream, stream
from lifecourse.tables import column, column_name
from msmpy.engine.distinct import ragged_range
from msmpy.likelihood import Likelihood
from msmpy.likelihood.pieces import NO_BIAS, cut_pieces
from msmpy.model import Model
from msmpy.model.covariates import Covariates
from msmpy.model.formulas import PERIOD
from msmpy.model.layout import Outcome
from msmpy.model.parameters import against_base, to_natural
from msmpy.outputs.core import as_fit, correction
from msmpy.simulation.cohort import Histories, Observations, observe
from msmpy.simulation.outcomes import Component, draw_outcomes
from msmpy.simulation.paths import simulate_paths
from msmpy.simulation.plan import subject_ranks
from msmpy.simulation.timeline import Visits


def _r_can_simulate(model: Model) -> bool:
    enrollment = model.enrollment
    delayed = enrollment.baseline_time is not None or enrollment.states is not None
    return (model.hidden is None or model.hidden.ematrix is not None) and not (delayed or enrollment.cuts_intervals)


def _entry_probabilities(model: Model, estimates: np.ndarray) -> np.ndarray:
    """Weights of the states at each subject's first visit. With delayed enrollment they are given enrollment."""
    if model.hidden is not None:
        return Likelihood(model).entry_distribution(estimates)
    rows = model.observations
    weights, censored = (
        rows.outcomes[rows.first] == np.arange(1, model.transitions.states + 1),
        rows.censored[rows.first],
    )
    weights[censored >= 0] = rows.sets[censored[censored >= 0]]
    return weights.astype(float)


def _second_centring(covariates: Covariates) -> np.ndarray:
    """What R wrongly subtracts from the design: the means, again, of all columns that are not a variable as it is."""
    plain = {factor.label for factor in covariates.design.factors}
    return np.where([label in plain for label in covariates.labels], 0.0, covariates.origin)


def _flaws_of_r(model: Model, estimates: np.ndarray, entry: np.ndarray, drops_rows: bool) -> list[str]:
    rows, states = model.observations, model.transitions.states
    predictors = [model.layout.rates, *(outcome.predictors for outcome in model.layout.outcomes)]
    censored = rows.censored[(rows.censored >= 0) & ~rows.added]
    found = {
        "starts every subject in state 1": entry[:, 1:].any(),
        "subtracts the means of dummy and product columns, which shifts the rates and error probabilities": any(
            (_second_centring(part.covariates) @ estimates[part.effects]).any() for part in predictors
        ),
        "loses an absorption that comes between a visit and a time in pci": (
            drops_rows and rows.added.any() and model.transitions.absorbing.any()
        ),
        "censors every state but the last, whatever censor_states says": (
            rows.sets[censored] != (np.arange(states) < states - 1)
        ).any(),
        "misclassifies the rows marked by obstrue": rows.truth[~rows.added].any(),
    }
    return [flaw for flaw, applies in found.items() if applies]


def _histories(
    model: Model, estimates: np.ndarray, subjects: np.ndarray, start: np.ndarray, as_r: bool, source: RStream
) -> Histories:
    """Run `subjects`, in that order, through the likelihood's own pieces. The result is in the model's order."""
    rows, rates = model.observations, model.layout.rates
    pieces, design, enrolled = cut_pieces(model)
    log_rates = rates.at(estimates, design - _second_centring(rates.covariates) if as_r else design)
    if model.layout.bias.size:
        c, d = estimates[model.layout.bias]
        log_rates += np.outer(
            np.where(enrolled == NO_BIAS, 0, np.minimum(c + d * enrolled, 0)), model.enrollment.biased
        )
    turn = np.argsort(subjects)
    pieces = pieces.take(np.flatnonzero(~rows.first[pieces.observation]))
    pieces = pieces.take(np.argsort(turn[rows.subject[pieces.observation]], kind="stable"))
    first_piece = np.searchsorted(turn[rows.subject[pieces.observation]], np.arange(subjects.size + 1))
    span = rows.time[rows.first][subjects], rows.time[rows.last][subjects]
    allowed = model.transitions.initial > 0
    paths = simulate_paths(allowed, np.exp(log_rates)[pieces.rates], pieces.start, first_piece, start, *span, source)
    last = (paths.first[1:] - 1)[turn]
    return Histories(paths.states_at(turn[rows.subject], rows.time), paths.states[last], paths.times[last])


def _seen_at(model: Model, histories: Histories, index: np.ndarray, drop_absorb: bool) -> Observations:
    """What visits at these rows of the model would record."""
    rows, absorbing = model.observations, model.transitions.absorbing
    visits = Visits(rows.time[index], np.append(np.flatnonzero(rows.first[index]), index.size))
    subjects = rows.subject[index[visits.first[:-1]]]
    histories = Histories(histories.states[index], histories.last_state[subjects], histories.last_entry[subjects])
    seen = observe(histories, visits, absorbing, np.zeros_like(absorbing), drop_absorb)
    return seen._replace(row=index[seen.row])


def _parameters(model: Model, estimates: np.ndarray, outcome: Outcome, as_r: bool, rows: np.ndarray) -> dict[str, Any]:
    """The arguments of `draw_outcome` at some of the model's rows."""
    parameters, predictors, distribution = model.parameters, outcome.predictors, outcome.emission.distribution
    natural, covariates = parameters.transformed(estimates), predictors.covariates
    design = covariates.matrix[rows] - (_second_centring(covariates) if as_r else 0)
    linear = estimates[predictors.intercepts] + design @ natural[predictors.effects]
    if distribution.label == "categorical":
        kinds = parameters.kinds[outcome.positions[2:]]
        prob = np.zeros((rows.size, kinds.size))
        prob[:, [*np.flatnonzero(kinds == "pbase"), *np.flatnonzero(kinds == "p")]] = np.exp(against_base(linear))
        return {"prob": prob}
    values = dict(zip(distribution.pars, natural[outcome.positions], strict=True))
    if distribution.location is not None:
        at = predictors.intercepts[0]
        values[distribution.location] = to_natural(linear[:, 0], parameters.lower[at], parameters.upper[at])[0]
    return values


def _outcomes(model: Model, estimates: np.ndarray, seen: Observations, as_r: bool, source: RStream) -> np.ndarray:
    """A column for each column of the response, missing where that was, unless the state is absorbing."""
    assert model.hidden is not None
    rows, states, misclassified = model.observations, model.transitions.states, model.hidden.ematrix is not None
    by_state: list[list[Component]] = [[] for _ in range(states)]
    for outcome in model.layout.outcomes:
        distribution = outcome.emission.distribution
        component: Component = (distribution.label, partial(_parameters, model, estimates, outcome, as_r))
        if misclassified and distribution.label == "identity":
            # R spends a random number even on a state that has no errors.
            component = ("categorical", partial(_certain, np.arange(1, states + 1) == distribution.pars["which"]))
        by_state[outcome.emission.state] += [component] * (
            rows.outcomes.shape[1] if outcome.emission.column is None else 1
        )
    drawn = draw_outcomes(by_state, seen.states, seen.row, source)
    if misclassified and not as_r:
        known = rows.truth[seen.row] > 0
        drawn[known] = seen.states[known, None] + 1
    drawn[np.isnan(rows.outcomes[seen.row]) & ~model.transitions.absorbing[seen.states, None]] = np.nan
    return drawn


def _certain(prob: np.ndarray, _: np.ndarray) -> dict[str, np.ndarray]:
    return {"prob": prob}


def _censor(model: Model, seen: Observations, observed: np.ndarray, as_r: bool) -> np.ndarray:
    """Where the data were censored, put the code in place of any value that it stands for."""
    rows, states = model.observations, model.transitions.states
    at = np.flatnonzero(rows.censored[seen.row] >= 0)
    kind, true = rows.censored[seen.row[at]], seen.states[at]
    value = np.where(rows.truth[seen.row[at]] > 0, true + 1, observed[at, 0])
    hidden = true < states - 1 if as_r else (rows.sets[kind] & (value[:, None] == np.arange(1, states + 1))).any(axis=1)
    observed[at[hidden]] = np.array(rows.codes)[kind[hidden], None]
    return observed.astype(np.int64) if (observed == np.round(observed)).all() else observed


def _carried_columns(model: Model, index: np.ndarray, as_r: bool) -> dict[str, Any]:
    """The design columns, then the variables that they are made of."""
    rows, layout = model.observations, model.layout
    parts = [layout.rates, *(outcome.predictors for outcome in layout.outcomes), *filter(None, [layout.initial])]
    designed: dict[str, Any] = {}
    variables: dict[str, Any] = {}
    for covariates in {id(part.covariates): part.covariates for part in parts}.values():
        offset = covariates.origin - (_second_centring(covariates) if as_r else 0)
        designed |= dict(zip(covariates.labels, (covariates.matrix[index] + offset).T, strict=True))
        for name in covariates.design.formula.variables:
            if model.periods is not None and name == PERIOD:
                variables[name] = model.periods.factor(rows.time[index])
            else:
                variables[name] = column(rows.visits.table, name).array.take(rows.row[index])
    if model.spec.subject_weights is not None:
        variables["subject.weights"] = model.weights[rows.subject[index]]
    time_name = column_name(rows.visits.table, model.response.time_name) if model.response.time_is_column else None
    columns = {name: values for name, values in (designed | variables).items() if not name == time_name == "time"}
    if taken := {"subject", "time", "state", "keep", "obs"}.intersection(columns):
        raise InputError(f"simfitted_msm cannot return a covariate named {min(taken)!r}; rename that column.")
    return columns


def simulate_model(
    model: Model, estimates: np.ndarray, drop_absorb: bool, drop_pci_imp: bool, source: RStream, corrected: bool | None
) -> pd.DataFrame:
    """`simfitted_msm` at any estimates, given in the full layout on the working scale."""
    rows = model.observations
    entry, as_r = _entry_probabilities(model, estimates), _r_can_simulate(model)
    if as_r and (flaws := _flaws_of_r(model, estimates, entry, drop_absorb and drop_pci_imp)):
        as_r = not use_correction(corrected, f"R's simfitted.msm {'; it '.join(flaws)}.")
    elif corrected:
        as_r = False

    subjects = np.argsort(subject_ranks(pd.Series(rows.ids)))
    start = np.zeros(subjects.size, dtype=np.int64) if as_r else entry[subjects].argmax(axis=1)
    if not as_r and (uncertain := np.count_nonzero(entry[subjects], axis=1) > 1).any():
        start[uncertain] = source.sample_rows(entry[subjects[uncertain]])
    histories = _histories(model, estimates, subjects, start, as_r, source)

    counts = np.bincount(rows.subject)[subjects]
    index = np.repeat(np.flatnonzero(rows.first)[subjects], counts) + ragged_range(counts)
    index = index[(rows.first | (rows.time != np.roll(rows.time, 1)))[index]]
    keep = np.zeros(rows.time.size, dtype=np.int64)
    keep[index] = np.arange(1, index.size + 1)
    visited = index[~rows.added[index]] if drop_pci_imp and not as_r else index
    seen = _seen_at(model, histories, visited, drop_absorb)

    drawn = seen.states[:, None] + 1.0 if model.hidden is None else _outcomes(model, estimates, seen, as_r, source)
    observed, index = _censor(model, seen, drawn, as_r), seen.row
    table = {
        "subject": rows.ids.array.take(rows.subject[index]),
        "time": seen.times,
        "state": observed[:, 0] if model.hidden is None else seen.states + 1,
        **_carried_columns(model, index, as_r),
        "(obstype)": rows.obstype[index],
        **({} if model.hidden is None else {"(obstrue)": np.where(rows.truth[index] > 0, seen.states + 1, 0)}),
        **({} if drop_pci_imp or model.periods is None else {"(pci.imp)": rows.added[index].astype(np.int64)}),
        "keep": keep[index],
    }
    if model.hidden is not None:
        table |= {
            f"obs{place + 1}" if observed.shape[1] > 1 else "obs": values for place, values in enumerate(observed.T)
        }
    result = pd.DataFrame(table)
    return result[~rows.added[index]].reset_index(drop=True) if drop_pci_imp else result


@checked_keywords
def simfitted_msm(
    x: Any,
    drop_absorb: bool = True,
    drop_pci_imp: bool = True,
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> pd.DataFrame:
    """Simulate panel data from a fitted model, with the subjects, times, covariates and censoring of its own data.

    Every row is a visit: deaths are seen at the next of the original times, not exactly. With `baseline_time` or
    `enrollment_states`, first states are drawn given enrollment, so no subject is left out.

    Parameters
    ----------
    x : fitted model
        From `msm`; or from `msm_bayes`, whose posterior means are used.
    drop_absorb : bool
        Keep only the first visit in an absorbing state.
    drop_pci_imp : bool
        Leave out the rows that `pci` added.
    seed : int, optional
        Seed the stream first.
    corrected : bool, optional
        By default a seed gives R's data, with a warning if those do not follow the fitted model. R starts everyone
        in state 1; takes factors, products and `pci` periods less their means; loses absorptions just before a time
        in `pci`; and ignores `censor_states` and `obstrue`. True simulates the model as fitted, starting from each
        subject's first state or, in a hidden model, from the initial probabilities. Models that R cannot simulate
        (`hmodel`, phases, and the enrollment keywords) are always simulated as fitted. The default is the fit's.

    Returns
    -------
    pandas.DataFrame
        ``subject, time, state``; the design columns and their variables; the original ``(obstype)``; ``keep``, the
        row from 1 of the model's data when sorted by subject; and for a hidden model ``(obstrue)`` and the outcome
        ``obs`` (``obs1``, ``obs2``, ... for several).

    Examples
    --------
    >>> from msmpy import datasets, msm
    >>> Q = [[0, 0.1, 0, 0], [0, 0, 0.1, 0], [0, 0, 0, 0.1], [0, 0, 0, 0]]
    >>> fit = msm("state ~ months", subject="ptnum", data=datasets.psor(), qmatrix=Q)
    >>> list(simfitted_msm(fit, seed=1, corrected=True))
    ['subject', 'time', 'state', '(obstype)', 'keep']
    """
    fit = as_fit(x)
    dropping = flag("drop_absorb", drop_absorb), flag("drop_pci_imp", drop_pci_imp)
    return simulate_model(fit.model, np.asarray(fit.estimates), *dropping, stream(seed), correction(fit, corrected))
