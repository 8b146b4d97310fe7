"""The columns that every multi-state data set has, and the checks on their order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import vector
from lifecourse.errors import InputError, listed, warn
from lifecourse.tables import column, place
from msmpy.arguments import state_indices
from msmpy.model.formulas import Response

Censoring = dict[float, np.ndarray]
"""Each code for a censored observation, with the states (from 0) that it stands for."""


@dataclass(frozen=True, eq=False)
class Visits:
    """Every row of the caller's table. `subject` numbers `ids` in order of appearance, and is -1 where missing."""

    table: pd.DataFrame
    subject: np.ndarray
    ids: pd.Index
    time: np.ndarray
    outcomes: np.ndarray

    @property
    def unobserved(self) -> np.ndarray:
        return np.isnan(self.outcomes).all(axis=1)

    @property
    def placed(self) -> np.ndarray:
        """The rows that have a subject and a time."""
        return (self.subject >= 0) & ~np.isnan(self.time)

    def where(self, row: int) -> str:
        """A row, for a message."""
        who = f"subject {self.ids[self.subject[row]]}, " if self.subject[row] >= 0 else ""
        return f"{who}{place(self.table, int(row))}"


def read_visits(response: Response, subject: Any, table: pd.DataFrame) -> Visits:
    outcomes, time = response.read(table)
    codes, ids = (np.zeros(len(table), int), pd.Index([1])) if subject is None else pd.factorize(column(table, subject))
    visits = Visits(table, codes, ids, time, outcomes)
    for row in np.flatnonzero(np.isinf(time) | np.isinf(outcomes).any(axis=1))[:1]:
        raise InputError(f"The time or the outcome is infinite at {visits.where(row)}.")
    return visits


def check_order(visits: Visits, rows: np.ndarray) -> None:
    """Each subject's rows must be together and in order of time."""
    subject, time, outcomes = visits.subject[rows], visits.time[rows], visits.outcomes[rows]
    same = subject[1:] == subject[:-1]
    starts = np.flatnonzero(np.diff(subject, prepend=-1))
    if len(starts) and np.bincount(subject[starts]).max() > 1:
        again = starts[np.argmax(pd.Index(subject[starts]).duplicated())]
        raise InputError(
            f"A subject's observations are not adjacent: they start again at {visits.where(rows[again])}. "
            "Sort the data by subject, then by time."
        )
    for step in np.flatnonzero(same & (time[1:] < time[:-1]))[:1]:
        raise InputError(
            f"Observations are not ordered by time: {time[step + 1]:g} follows {time[step]:g} "
            f"at {visits.where(rows[step + 1])}."
        )
    clashes = np.flatnonzero(same & (time[1:] == time[:-1]) & (np.abs(outcomes[1:] - outcomes[:-1]) > 0).any(axis=1))
    if clashes.size:
        more = f", and in {clashes.size - 1} more places" if clashes.size > 1 else ""
        warn(f"Different states are observed at the same time at {visits.where(rows[clashes[0] + 1])}{more}.")


def check_states(visits: Visits, states: int, censoring: Censoring, expect_all: bool = True) -> None:
    """The one outcome column must hold states or censoring codes."""
    if visits.outcomes.shape[1] > 1:
        raise InputError("Several outcome columns need a hidden model with an hmodel.")
    state, known = visits.outcomes[:, 0], [*range(1, states + 1), *censoring]
    seen = pd.unique(state)
    if not np.isin(seen[~np.isnan(seen)], known).all():
        row = int(np.argmax(~np.isin(state, known) & ~np.isnan(state)))
        raise InputError(
            f"Unknown state {state[row]:g} at {visits.where(row)}. States are numbered 1 to {states}, "
            "as the rows of qmatrix are; give any other code in censor."
        )
    if expect_all and (unseen := [f"{code:g}" for code in known if code not in seen]):
        warn(f"The data contain no observations of state {listed(unseen)}.")


def read_censoring(censor: Any, censor_states: Any, states: int, default: np.ndarray) -> Censoring:
    if censor is None:
        if censor_states is not None:
            warn("censor_states is ignored, since there is no censor.")
        return {}
    codes = vector("censor", censor).tolist()
    if any(code in range(1, states + 1) for code in codes):
        warn("Some codes in censor are the same as actual states; those observations are taken as censored.")
    if censor_states is None:
        if len(codes) > 1:
            warn("There are several codes in censor but no censor_states; each stands for all the transient states.")
        return dict.fromkeys(codes, default)
    sets = list(censor_states.values()) if isinstance(censor_states, dict) else censor_states
    if len(codes) == 1 and not (isinstance(sets, list | tuple) and any(np.ndim(entry) for entry in sets)):
        sets = [sets]
    if not isinstance(sets, list | tuple | np.ndarray) or len(sets) != len(codes):
        raise InputError(
            f"censor_states must be a list with a set of states for each of the {len(codes)} codes in censor."
        )
    members = [np.unique(state_indices("censor_states", entry, states)) for entry in sets]
    if not all(map(len, members)):
        raise InputError("censor_states has an empty set of states.")
    return dict(zip(codes, members, strict=True))
