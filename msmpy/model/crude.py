"""Counts of observed transitions, and the rates that they suggest."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, checked_keywords
from lifecourse.tables import as_table, column
from msmpy.arguments import off_diagonal, state_labels
from msmpy.model.formulas import read_response
from msmpy.model.specification import Specification
from msmpy.model.visits import Censoring, Visits, check_order, check_states, read_censoring, read_visits


@checked_keywords
def statetable_msm(state: Any, subject: Any = None, data: Any = None) -> pd.DataFrame:
    """Count the pairs of successive states.

    Parameters
    ----------
    state, subject : str or array_like
        Columns of `data`, or the values themselves. Without `subject`, all rows are one subject's.
    data : DataFrame, mapping or path, optional

    Returns
    -------
    pandas.DataFrame
        A row for each state left and a column for each state seen.

    Examples
    --------
    >>> from msmpy import datasets
    >>> statetable_msm("state", "PTNUM", datasets.cav()).loc[1].tolist()
    [1367, 204, 44, 148]
    """
    if data is None and (isinstance(state, str) or isinstance(subject, str)):
        raise InputError("state and subject can name columns only if data is given.")
    table = {} if data is None else as_table(data)

    def values(given: Any) -> pd.Series:
        return column(table, given) if isinstance(given, str) else pd.Series(given)

    codes, states = pd.factorize(values(state), sort=True)
    subjects = np.zeros(len(codes)) if subject is None else pd.factorize(values(subject))[0]
    if len(subjects) != len(codes):
        raise InputError(f"state has {len(codes)} values, but subject has {len(subjects)}.")
    labels = np.asarray(states)
    if labels.dtype.kind == "f" and not (labels % 1).any():
        labels = labels.astype(int)
    left = (subjects[1:] == subjects[:-1]) & (codes[:-1] >= 0)
    paired = left & (codes[1:] >= 0)
    counts = np.bincount(codes[:-1][paired] * len(labels) + codes[1:][paired], minlength=len(labels) ** 2)
    table = pd.DataFrame(
        counts.reshape(len(labels), len(labels)), pd.Index(labels, name="from"), pd.Index(labels, name="to")
    )
    return table.iloc[np.unique(codes[:-1][left])]


def crude_rates(visits: Visits, allowed: np.ndarray, censoring: Censoring, unseen: np.ndarray) -> np.ndarray:
    """Moves seen over time spent, with a small rate for the transitions flagged in `unseen` that have no moves."""
    states = len(allowed)
    rows = np.flatnonzero(visits.placed & ~visits.unobserved & ~np.isin(visits.outcomes[:, 0], list(censoring)))
    state, paired = visits.outcomes[rows, 0].astype(int) - 1, np.diff(visits.subject[rows]) == 0
    source, target = state[:-1][paired], state[1:][paired]
    moves = np.bincount(source * states + target, minlength=states**2).reshape(states, states)
    exposure = np.bincount(source, np.diff(visits.time[rows])[paired], states)[:, None]
    rates = np.divide(moves, exposure, out=np.zeros(moves.shape), where=exposure > 0)
    if not rates.any():
        raise InputError("No subject has two known states at different times, so the data suggest no rates.")
    return np.where((rates == 0) & unseen, rates[rates > 0].mean() / 100, rates) * (allowed > 0)


@checked_keywords
def crudeinits_msm(
    formula: str,
    subject: Any = None,
    qmatrix: Any = None,
    data: Any = None,
    censor: Any = None,
    censor_states: Any = None,
) -> pd.DataFrame:
    """Rates estimated as if the visits were the exact times of the transitions.

    Parameters
    ----------
    formula, subject, data, censor, censor_states
        As in `msm`. Censored rows are left out.
    qmatrix : array_like
        Positive where a transition is allowed. One that is never seen gets a small rate if its entry is exactly 1,
        and otherwise zero.

    Returns
    -------
    pandas.DataFrame
        A transition intensity matrix.

    Examples
    --------
    >>> from msmpy import datasets
    >>> allowed = [[0, 1, 1], [0, 0, 1], [0, 0, 0]]
    >>> rates = crudeinits_msm("state ~ time", "ptnum", allowed, datasets.bos3())
    >>> round(float(rates.iloc[0, 1]), 5)
    0.00052
    """
    spec = Specification(formula, subject, data).with_table()
    allowed = off_diagonal("qmatrix", qmatrix)
    censoring = read_censoring(censor, censor_states, len(allowed), np.flatnonzero(allowed.any(axis=1)))
    visits = read_visits(read_response(formula), spec.subject, spec.data)
    check_states(visits, len(allowed), censoring)
    check_order(visits, np.flatnonzero(visits.placed & ~visits.unobserved))
    rates = crude_rates(visits, allowed, censoring, unseen=allowed == 1)
    labels = state_labels(qmatrix, len(rates))
    return pd.DataFrame(rates - np.diag(rates.sum(axis=1)), labels, labels)
