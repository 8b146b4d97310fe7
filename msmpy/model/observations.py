"""The rows that a model uses: checked, with incomplete ones dropped."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lifecourse.arguments import flag, number
from lifecourse.design import complete_rows
from lifecourse.errors import InputError, choice, listed, use_correction, warn
from lifecourse.formula import Formula, union
from lifecourse.tables import numeric_column
from msmpy.arguments import state_indices
from msmpy.model.hidden import Hidden
from msmpy.model.specification import Specification
from msmpy.model.transitions import Transitions
from msmpy.model.visits import Censoring, Visits, check_order, check_states

VISIT, EXACT, DEATH = 1, 2, 3
"""The values of ``obstype``."""


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays with an entry for each row used, in order of subject and time.

    Attributes
    ----------
    visits : Visits
        The caller's whole table.
    row : ndarray
        The row of that table; for a row that `pci` added, the one whose covariates it carries.
    time, outcomes, obstype : ndarray
    truth : ndarray
        R's ``obstrue``: the true state from 1, or 0 if it is unknown. On a censored row, any positive value says that
        the set holds the true state, not the observed one.
    censored : ndarray
        The index in `sets`, or -1.
    sets : ndarray
        For each kind of censoring, a flag for each state.
    codes : tuple of float
        For each kind of censoring, its code in `outcomes`.
    added : ndarray
        Flags the rows that `pci` added.
    dropped : dict
        How many rows were left out, by reason.
    """

    visits: Visits
    row: np.ndarray
    time: np.ndarray
    outcomes: np.ndarray
    obstype: np.ndarray
    truth: np.ndarray
    censored: np.ndarray
    added: np.ndarray
    sets: np.ndarray
    codes: tuple[float, ...]
    dropped: dict[str, int] = field(default_factory=dict)

    def take(self, index: np.ndarray) -> "Observations":
        by_row = ("row", "time", "outcomes", "obstype", "truth", "censored", "added")
        return replace(self, **{name: getattr(self, name)[index] for name in by_row})

    @cached_property
    def first(self) -> np.ndarray:
        """Flags each subject's first row."""
        return np.diff(self.visits.subject[self.row], prepend=-1) != 0

    @cached_property
    def last(self) -> np.ndarray:
        return np.append(self.first[1:], True)

    @cached_property
    def subject(self) -> np.ndarray:
        """Each row's subject, as an index of `ids`."""
        return np.cumsum(self.first) - 1

    @cached_property
    def ids(self) -> pd.Index:
        return self.visits.ids[self.visits.subject[self.row[self.first]]]

    def where(self, index: int) -> str:
        """A row, for a message; an added row is named by the visit that follows it."""
        return self.visits.where(self.row[index + int(np.argmin(self.added[index:]))])


def read_deaths(spec: Specification, transitions: Transitions, hidden: Hidden | None) -> np.ndarray:
    """A flag for each state whose time of entry is known exactly."""
    given = spec.death if spec.deathexact is None else spec.deathexact
    deaths = np.zeros(transitions.states, bool)
    if isinstance(given, bool | np.bool_):
        deaths[-1] = given
    elif given is not None:
        deaths[state_indices("deathexact", given, transitions.states)] = True
    for emission in hidden.emissions if hidden else ():
        if deaths[emission.state] and not emission.column and emission.distribution.label != "identity":
            raise InputError(f"State {emission.state + 1} is in deathexact, so its outcome must be hmmIdent.")
    for state in np.flatnonzero(deaths & ~transitions.absorbing)[:1]:
        note = " With phase_states, it counts the states after they are split." if transitions.phased else ""
        raise InputError(f"State {state + 1} is in deathexact, but is not absorbing.{note}")
    if deaths.any() and spec.exacttimes:
        warn("deathexact is ignored, since with exacttimes every time of entry is exact.")
    return deaths


def read_observations(
    spec: Specification, visits: Visits, hidden: Hidden | None, rates: Formula, deaths: np.ndarray, censoring: Censoring
) -> Observations:
    states = len(deaths)
    _check_outcomes(spec, visits, hidden, censoring, states)
    rows = np.arange(len(visits.time))
    censored, sets = np.full(len(rows), -1), np.zeros((len(censoring), states), bool)
    for index, (code, members) in enumerate(censoring.items()):
        censored[visits.outcomes[:, 0] == code], sets[index, members] = index, True
    first, last = _ends(visits.subject, len(visits.ids))
    truth = _read_truth(spec, visits, hidden, censored, states)
    obstype = _read_obstype(spec, visits, hidden, deaths, first)
    if hidden is not None and hidden.ematrix is not None:
        outcome_missing = visits.unobserved & (truth == 0) & ~first
    else:
        outcome_missing = visits.unobserved & (hidden is None)
    check_order(visits, np.flatnonzero(visits.placed & ~outcome_missing))

    reasons = {
        "missing subject or time": ~visits.placed,
        "missing state": outcome_missing,
        "missing covariate": _lacks_covariates(visits, hidden, rates, last, truth),
    }
    if spec.subject_weights is not None:
        reasons["missing weight"] = np.isnan(numeric_column(visits.table, spec.subject_weights)) & (first | ~last)
    kept = ~np.logical_or.reduce(list(reasons.values()))
    if hidden is None:
        reasons["only one observation"] = kept & (np.bincount(visits.subject + 1, kept)[visits.subject + 1] == 1)
    elif hidden.init_formula.terms:
        # Whichever row comes first needs the covariates of the initial probabilities.
        usable = np.flatnonzero(kept & complete_rows(hidden.init_formula, visits.table))
        earliest = np.full(len(visits.ids), len(rows))
        np.minimum.at(earliest, visits.subject[usable], usable)
        reasons["missing covariate"] |= kept & (rows < earliest[visits.subject])
    kept, dropped = _drop(spec, visits, reasons)
    everything = Observations(
        visits,
        rows,
        visits.time,
        visits.outcomes,
        obstype,
        truth,
        censored,
        np.zeros(len(rows), bool),
        sets,
        tuple(censoring),
        dropped,
    )
    return everything.take(np.flatnonzero(kept))


def _ends(subject: np.ndarray, subjects: int) -> tuple[np.ndarray, np.ndarray]:
    """Flags for each subject's first and last row, before any row is dropped."""
    rows = np.arange(len(subject))
    first, last = np.full(subjects + 1, len(rows)), np.zeros(subjects + 1, int)
    np.minimum.at(first, subject, rows)
    np.maximum.at(last, subject, rows)
    return first[subject] == rows, last[subject] == rows


def _check_outcomes(
    spec: Specification, visits: Visits, hidden: Hidden | None, censoring: Censoring, states: int
) -> None:
    columns = visits.outcomes.shape[1]
    if hidden is None:
        check_states(visits, states, censoring)
    elif spec.hmodel is None and columns == 1:
        check_states(visits, states, censoring, expect_all=False)
    elif hidden.multivariate and columns != (most := max(emission.column or 0 for emission in hidden.emissions) + 1):
        raise InputError(
            f"The response has {columns} outcome columns, but hmodel has up to {most} outcomes in a state."
        )
    if censoring and columns > 1:
        raise InputError("censor cannot be used with several outcome columns; leave unknown outcomes missing.")


def _read_obstype(
    spec: Specification, visits: Visits, hidden: Hidden | None, deaths: np.ndarray, first: np.ndarray
) -> np.ndarray:
    exact = flag("exacttimes", spec.exacttimes)
    if spec.obstype is None:
        if exact or not deaths.any():
            return np.full(len(first), EXACT if exact else VISIT)
        seen = hidden.identified(visits.outcomes) if hidden else visits.outcomes == np.arange(1, len(deaths) + 1)
        return np.where(seen[:, deaths].any(axis=1), DEATH, VISIT)
    if isinstance(spec.obstype, str):
        obstype = numeric_column(visits.table, spec.obstype)
    else:
        obstype = np.full(len(first), number("obstype", spec.obstype))
    known = np.isin(obstype, (VISIT, EXACT, DEATH))
    for row in np.flatnonzero(~known & ~first & visits.placed)[:1]:
        raise InputError(f"obstype must be 1, 2 or 3, but is {obstype[row]:g} at {visits.where(row)}.")
    return np.where(known, obstype, VISIT).astype(int)


def _read_truth(
    spec: Specification, visits: Visits, hidden: Hidden | None, censored: np.ndarray, states: int
) -> np.ndarray:
    if hidden is None or spec.obstrue is None:
        return np.zeros(len(censored), int)
    truth, outcome = numeric_column(visits.table, spec.obstrue), visits.outcomes[:, 0]
    if pd.api.types.infer_dtype(visits.table[spec.obstrue]) == "boolean" or np.isin(truth, (0, 1)).all():
        if visits.outcomes.shape[1] > 1:
            raise InputError(
                "With several outcomes, obstrue must hold the true state or be missing, not be a 0/1 flag."
            )
        identified = hidden.identified(visits.outcomes)
        state = np.where((outcome > states) & identified.any(axis=1), identified.argmax(axis=1) + 1, outcome)
        truth = np.where(truth == 1, np.where(censored >= 0, 1, state), 0)
    truth = np.nan_to_num(truth)
    for row in np.flatnonzero(~np.isin(truth, np.arange(states + 1)))[:1]:
        raise InputError(
            f"obstrue gives the true state {truth[row]:g} at {visits.where(row)}, but the states are 1 to {states}."
        )
    if hidden.ematrix is not None:
        differs = np.flatnonzero((truth > 0) & (censored < 0) & (np.abs(outcome - truth) > 0))
        if differs.size and not use_correction(
            spec.corrected,
            f"obstrue differs from the observed state at {visits.where(differs[0])}. With an ematrix, R takes the "
            "observed state for the true one wherever obstrue is not 0.",
        ):
            truth[differs] = outcome[differs]
    return truth.astype(int)


def _lacks_covariates(
    visits: Visits, hidden: Hidden | None, rates: Formula, last: np.ndarray, truth: np.ndarray
) -> np.ndarray:
    """Rates never use a subject's last row, but its outcome may."""
    lacks = ~complete_rows(rates, visits.table) & ~last
    if hidden is not None:
        needless = visits.unobserved | hidden.identified(visits.outcomes).any(axis=1)
        needless |= (truth > 0) & (hidden.ematrix is not None)
        lacks |= ~complete_rows(union(emission.formula for emission in hidden.emissions), visits.table) & ~(
            last & needless
        )
    return lacks


def _drop(spec: Specification, visits: Visits, reasons: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[str, int]]:
    strict = choice("na_action", str(spec.na_action).replace("_", "."), ("na.omit", "na.fail")) == "na.fail"
    kept, dropped = np.ones(len(visits.time), bool), {}
    for reason, flagged in reasons.items():
        rows = np.flatnonzero(flagged & kept)
        if rows.size and strict:
            raise InputError(
                f"na_action is na.fail, and the data have missing values or single visits: "
                f"{reason} at {visits.where(rows[0])}."
            )
        if rows.size:
            kept[rows], dropped[reason] = False, rows.size
        if rows.size and reason == "only one observation":
            warn(
                "Subjects with only one complete observation give no information, and are left out: "
                f"{listed(visits.ids[visits.subject[rows]], 3)}."
            )
    if not kept.any():
        raise InputError(
            f"No rows are left to fit: {listed(f'{rows} with {reason}' for reason, rows in dropped.items())}."
        )
    return kept, dropped


def warn_after_absorption(observations: Observations, absorbing: np.ndarray) -> None:
    absorbed = np.isin(observations.outcomes[:, 0], np.flatnonzero(absorbing) + 1)
    for index in np.flatnonzero(absorbed[:-1] & absorbed[1:] & ~observations.first[1:])[:1]:
        warn(f"There is an absorbing-to-absorbing transition at {observations.where(index + 1)}.")


def read_weights(observations: Observations, name: str | None) -> np.ndarray:
    """Each subject's weight, from their first row."""
    if name is None:
        return np.ones(len(observations.ids))
    by_row = numeric_column(observations.visits.table, name)[observations.row]
    weights = by_row[observations.first]
    for index in np.flatnonzero(observations.first & ~(np.isfinite(by_row) & (by_row >= 0)))[:1]:
        raise InputError(
            f"subject_weights must be finite and not negative, but is {by_row[index]:g} at {observations.where(index)}."
        )
    if not weights.any():
        raise InputError("subject_weights are all zero.")
    for index in np.flatnonzero(np.abs(by_row - weights[observations.subject]) > 0)[:1]:
        warn(f"A subject has non-unique weights, at {observations.where(index)}; each subject's first is used.")
    return weights
