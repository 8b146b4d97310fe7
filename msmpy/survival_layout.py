"""Exactly observed transitions, laid out for survival software."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, checked_keywords, warn
from lifecourse.tables import as_table, column, column_name, numeric_column, place
from msmpy.arguments import off_diagonal, state_indices
from msmpy.simulation.plan import subject_ranks

_OWN_COLUMNS = ("id", "from", "to", "Tstart", "Tstop", "time", "status", "trans")


def _intervals(table: pd.DataFrame, subject: pd.Series, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that open and close each interval of positive length, by subject and then time."""
    ranks = subject_ranks(subject)
    order = np.argsort(ranks, kind="stable")
    within = np.diff(ranks[order]) == 0
    opens, closes = order[:-1][within], order[1:][within]
    lengths = times[closes] - times[opens]
    if (lengths < 0).any():
        row = int(closes[np.argmax(lengths < 0)])
        raise InputError(
            f"Observations of subject {subject.iloc[row]} are not ordered by time, at {place(table, row)}."
        )
    if instant := np.count_nonzero(lengths == 0):
        warn(f"Omitting {instant} rows with two observations at the same time.")
    return opens[lengths > 0], closes[lengths > 0]


@checked_keywords
def msm2Surv(
    data: Any,
    subject: str | None = None,
    time: str | None = None,
    state: str | None = None,
    covs: str | Sequence[str] | None = None,
    Q: ArrayLike | None = None,
) -> pd.DataFrame:
    """Turn exact transition times into a row for each transition at risk, as Cox models need.

    Parameters
    ----------
    data : DataFrame, dict or path
        A row for each entry into a state, or end of follow-up, in time order within subject.
    subject, time, state : str
        The columns that hold these. Required.
    covs : str or list of str, optional
        Columns to carry over, from the row that opens each interval; by default all others. One whose name is
        taken gets the suffix ``.2``.
    Q : array_like
        A square matrix that is positive where a transition is allowed. Required.

    Returns
    -------
    pandas.DataFrame
        Columns ``id, from, to, Tstart, Tstop, time, status``, the covariates, and ``trans``, which counts the
        allowed transitions row by row. ``status`` is 1 for the transition made. ``attrs["trans"]`` is the matrix
        of those numbers, as nested lists with NaN elsewhere.

    Examples
    --------
    >>> visits = {"who": [1, 1, 1], "t": [0, 2, 5], "s": [1, 2, 3]}
    >>> msm2Surv(visits, "who", "t", "s", Q=[[0, 1, 1], [0, 0, 1], [0, 0, 0]])
       id  from  to  Tstart  Tstop  time  status  trans
    0   1     1   2     0.0    2.0   2.0       1      1
    1   1     1   3     0.0    2.0   2.0       0      2
    2   1     2   3     2.0    5.0   3.0       1      3
    """
    for argument, value in {"subject": subject, "time": time, "state": state, "Q": Q}.items():
        if value is None:
            raise InputError(f"{argument} variable not given." if argument != "Q" else "Q is not given.")
    table, allowed = as_table(data), off_diagonal("Q", Q) > 0
    ids, times, codes = column(table, subject), numeric_column(table, time), numeric_column(table, state)
    for name, values in ((time, times), (state, codes)):
        if np.isnan(values).any():
            raise InputError(f"Column {name!r} is missing in {place(table, int(np.argmax(np.isnan(values))))}.")
    states = state_indices(f"The state column {state!r}", codes, len(allowed))
    opens, closes = _intervals(table, ids, times)
    moved = np.flatnonzero(states[opens] != states[closes])
    if (forbidden := moved[~allowed[states[opens[moved]], states[closes[moved]]]]).size:
        where = place(table, int(closes[forbidden[0]]))
        warn(f"{forbidden.size} observed transitions are not allowed by Q, and have trans 0; the first is at {where}.")
    at_risk = allowed[states[opens]]
    at_risk[moved, states[closes[moved]]] = True
    interval, to = np.nonzero(at_risk)
    opens, closes = opens[interval], closes[interval]

    def carried(values: pd.Series) -> Any:
        return values.array.take(opens)

    numbering = np.where(allowed, np.cumsum(allowed).reshape(allowed.shape), 0)
    out = {
        "id": carried(ids),
        "from": states[opens] + 1,
        "to": to + 1,
        "Tstart": times[opens],
        "Tstop": times[closes],
        "time": times[closes] - times[opens],
        "status": (to == states[closes]).astype(np.int64),
    }
    if covs is None:
        used = {column_name(table, name) for name in (subject, time, state)}
        covs = [name for name in table if name not in used]
    for name in [covs] if isinstance(covs, str) else covs:
        label = name
        while label in _OWN_COLUMNS or (label != name and label in table):
            label += ".2"
        out[label] = carried(column(table, name))
    result = pd.DataFrame({**out, "trans": numbering[states[opens], to]})
    # Lists, because pandas compares attrs with == whenever it joins tables.
    result.attrs["trans"] = [[number or np.nan for number in row] for row in numbering.tolist()]
    return result
