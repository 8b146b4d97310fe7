"""The table of visits to simulate at, and the table that results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, use_correction, warn
from lifecourse.expressions.values import collation_key
from lifecourse.tables import as_table, column, column_name, numeric_column, place
from msmpy.simulation.cohort import Observations
from msmpy.simulation.timeline import Visits


@dataclass(frozen=True)
class Plan:
    """Visits sorted by subject and time; `source` is the position of each in `table`."""

    table: pd.DataFrame
    subject: pd.Series
    source: np.ndarray
    visits: Visits
    _numbers: dict[str, np.ndarray] = field(default_factory=dict)

    def numbers(self, name: str) -> np.ndarray:
        """A numeric column, visit by visit."""
        if name not in self._numbers:
            self._numbers[name] = numeric_column(self.table, name)[self.source]
        return self._numbers[name]

    def describe(self, row: int) -> str:
        """Where a visit is, for a message."""
        return f"{place(self.table, int(self.source[row]))} (subject {self.subject.iloc[self.source[row]]})"

    def shifts(
        self, effects: Mapping[str, np.ndarray], rows: np.ndarray, clock: np.ndarray | None = None
    ) -> np.ndarray:
        """Covariates times their effects at these visits; `clock` stands in for the time column."""
        values = np.empty((len(effects), rows.size))
        for values_of_one, name in zip(values, effects, strict=True):
            values_of_one[:] = clock if clock is not None and name == "time" else self.numbers(name)[rows]
            if not (finite := np.isfinite(values_of_one)).all():
                raise InputError(
                    f"Covariate {name!r} is missing or infinite in {self.describe(rows[np.argmin(finite)])}."
                )
        return values.T @ np.array(list(effects.values()))


def subject_ranks(subject: pd.Series) -> np.ndarray:
    """For each row, its subject's place in sorted order. A categorical column sorts by its categories."""
    if subject.isna().any():
        raise InputError(f"The subject is missing in {place(subject, int(np.argmax(subject.isna())))}.")
    if isinstance(subject.dtype, pd.CategoricalDtype) or subject.dtype.kind in "iufb":
        return pd.factorize(subject, sort=True)[0]
    codes, found = pd.factorize(subject)
    keys = [(1, collation_key(name)) if isinstance(name, str) else (0, name) for name in found.tolist()]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))[codes]


def optional_column(table: pd.DataFrame, name: str) -> Any:
    """The table's spelling of a column, or None if it has none."""
    try:
        return column_name(table, name)
    except InputError:
        return None


def read_plan(data: Any) -> Plan:
    """Check a table of visits, sort it by subject if need be, and drop repeated visits."""
    table = as_table(data)
    if optional_column(table, "time") is None:
        raise InputError(f'The "time" column is missing from data, whose columns are {list(table)}.')
    times = numeric_column(table, "time")
    if not times.size:
        raise InputError("data has no rows.")
    if not np.isfinite(times).all():
        raise InputError(f"The time is missing or infinite in {place(table, int(np.argmin(np.isfinite(times))))}.")
    named = optional_column(table, "subject") is not None
    subject = column(table, "subject") if named else pd.Series(np.ones(times.size, dtype=np.int64))
    ranks, source = subject_ranks(subject), np.arange(times.size)
    subjects_in_order = (np.diff(ranks) >= 0).all()
    if not subjects_in_order or ((np.diff(times) <= 0) & (np.diff(ranks) == 0)).any():
        source = np.lexsort((times, ranks))
        repeated = np.append(False, (np.diff(ranks[source]) == 0) & (np.diff(times[source]) == 0))
        source = source[~repeated]
        if not subjects_in_order:
            warn("Data are not ordered by subject and time; the output will be.")
        elif (backwards := np.flatnonzero(np.diff(source) < 0)).size:
            row = int(source[backwards[0]])
            raise InputError(
                f"Observations of subject {subject.iloc[row]} are not ordered by time, at {place(table, row)}."
            )
        if repeated.any():
            warn(f"Data contain {repeated.sum()} duplicated observation times for a subject; removing the duplicates.")
    first = np.flatnonzero(np.diff(ranks[source], prepend=-1, append=-1))
    return Plan(table, subject, source, Visits(times[source], first))


def kept_rows(plan: Plan, rows: np.ndarray, corrected: bool | None) -> np.ndarray:
    """The column ``keep``."""
    flaw = "R's column keep counts the rows of the data after sorting and removing duplicates, not the rows as given."
    moved = not np.array_equal(plan.source[rows], rows)
    return 1 + (plan.source[rows] if moved and use_correction(corrected, flaw) else rows)


def result_table(
    plan: Plan,
    seen: Observations,
    outcomes: np.ndarray | None,
    censored: np.ndarray,
    leading: Iterable[str],
    keep: np.ndarray,
) -> pd.DataFrame:
    """R's columns: subject, time, state, the `leading` ones, all others, keep, and the outcomes.

    Visits in `censored` states that have a positive ``cens`` show that code as their outcome, or else as their state.
    """
    source, recorded = plan.source[seen.row], {}
    observed = seen.states[:, None] + 1 if outcomes is None else outcomes
    if optional_column(plan.table, "cens") is not None:
        codes = plan.numbers("cens")[seen.row]
        observed = np.where(((codes > 0) & censored[seen.states])[:, None], codes[:, None], observed)
    if np.issubdtype(observed.dtype, np.floating) and (outcomes is None or outcomes.dtype.kind == "i"):
        observed = observed.astype(np.int64) if (observed == np.round(observed)).all() else observed
    if outcomes is not None:
        labels = ["obs"] if observed.shape[1] == 1 else [f"obs{place + 1}" for place in range(observed.shape[1])]
        recorded = dict(zip(labels, observed.T, strict=True))
    state = observed[:, 0] if outcomes is None else seen.states + 1
    columns = {"subject": plan.subject.array.take(source), "time": seen.times, "state": state}
    trailing = {"keep": keep, **recorded}
    used = {optional_column(plan.table, name) for name in ("subject", "time", "cens")}
    for name in dict.fromkeys([*(column_name(plan.table, name) for name in leading), *plan.table]):
        if name not in used:
            label = name
            while label in columns or label in trailing or (label != name and label in plan.table):
                label = f"{label}.1"
            columns[label] = column(plan.table, name).array.take(source)
    return pd.DataFrame({**columns, **trailing}, copy=False)
