"""From a table of visits to a table of intervals."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifecourse.arguments import number
from lifecourse.errors import InputError, checked_keywords, use_correction, warn
from lifecourse.results import Result, Section
from lifecourse.tables import place
from stpmpy.arguments import is_absent
from stpmpy.layouts import find_column, long_table, read_flags, read_ids, read_numbers, refuse_rows, table_of


@dataclass(frozen=True)
class Visits:
    """A short table's columns as arrays, in the table's row order. `person` indexes the sorted `ids`."""

    table: pd.DataFrame
    columns: tuple[Any, ...]  # id, status, age, then the biomarkers
    ids: np.ndarray
    person: np.ndarray
    died: np.ndarray
    age: np.ndarray
    y: np.ndarray
    event_age: np.ndarray | None

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.columns[3:]]

    def refuse(self, positions: np.ndarray, problem: str) -> None:
        refuse_rows(self.table, np.isin(np.arange(len(self.age)), positions), problem, self.columns[0])


class PreparedData(Result):
    """``model_continuous``, the long table that every model takes, and ``model_discrete``, None as in R."""

    def __getitem__(self, name: Any) -> Any:
        return [self.model_continuous, None][name] if isinstance(name, int) else super().__getitem__(name)

    def sections(self) -> list[Section]:
        table = self.model_continuous
        size = f"{table['id'].nunique():,} people, {len(table):,} intervals, {table['case'].sum():,} deaths"
        return [f"Prepared data: {size}. The first rows of model_continuous:", table.head()]


def read_visits(table: pd.DataFrame, chosen: dict[str, Any], covariates: Any) -> Visits:
    """Check a short table. `chosen` maps the caller's arguments for id, status, age and event age to their values."""
    if table.shape[1] < 4:
        raise InputError(f"A table of visits needs four columns (id, status, age, a biomarker), not {table.shape[1]}.")
    id_, status, age, event = (
        None
        if default is None and is_absent(which)
        else find_column(table, name, default if is_absent(which) else which)
        for (name, which), default in zip(chosen.items(), (1, 2, 3, None), strict=True)
    )
    if is_absent(covariates):
        markers = [name for name in table.columns if name not in (id_, status, age, event)]
    else:
        wanted = [covariates] if np.ndim(covariates) == 0 else list(covariates)
        markers = [find_column(table, "covariates", which) for which in wanted]
    columns = (id_, status, age, *markers)
    if not markers or len(set(columns)) < len(columns):
        raise InputError(f"Id, status, age and at least one covariate must be different columns, not {list(columns)}.")
    person, ids = read_ids(table, id_, sort=True)
    return Visits(
        table=table,
        columns=columns,
        ids=ids,
        person=person,
        died=read_flags(table, status, id_),
        age=read_numbers(table, age, id_),
        y=np.column_stack([read_numbers(table, name, id_) for name in markers]),
        event_age=None if event in (None, age) else read_numbers(table, event, id_),
    )


def pair_as_r(visits: Visits, interval: float) -> pd.DataFrame:
    """R's long table, whose rules pass over its first and last rows."""
    order = np.argsort(visits.person, kind="stable")
    continues = np.r_[np.diff(visits.person[order]) == 0, False]
    starts = np.flatnonzero(continues | (np.bincount(visits.person) == 1)[visits.person[order]])
    start, end = order[starts], order[starts + continues[starts]]
    keep = visits.age[start] <= visits.age[end]
    if not keep.any():
        raise InputError("No two visits of one person have ages in order.")
    if not keep.all():
        first = place(visits.table, int(end[~keep][0]))
        warn(f"{int((~keep).sum())} interval(s) were left out for a missing or falling age, first at {first}.")
    start, end = start[keep], end[keep]
    person, died, t1, t2 = visits.person[start], visits.died[end], visits.age[start], visits.age[end]
    y, y_next = visits.y[start], visits.y[end]
    inner = np.ones(len(start), dtype=bool)
    inner[[0, -1]] = False
    same_before, same_after = person == np.roll(person, 1), person == np.roll(person, -1)
    passing_on = np.flatnonzero(inner & ~died & same_before & same_after)
    y[passing_on + 1] = y_next[passing_on]
    y_next[inner & died] = np.nan
    t2[inner & ~died & ~same_after & (t1 == t2)] += interval / 2
    return long_table(visits.ids[person], died, t1, t2, y, y_next, visits.names, "case")


def in_age_order(visits: Visits) -> np.ndarray:
    """The positions of the visits that have an age, by person and age."""
    undated = np.isnan(visits.age)
    if visits.event_age is None:
        visits.refuse(np.flatnonzero(undated & visits.died), "a death has a missing age.")
    if undated.all():
        raise InputError(f"Every age in column {visits.columns[2]!r} is missing.")
    if undated.any():
        first = place(visits.table, int(np.argmax(undated)))
        warn(f"{int(undated.sum())} visit(s) with a missing age were left out, first at {first}.")
    order = np.lexsort((visits.died, visits.age, visits.person))
    order = order[~undated[order]]
    if visits.event_age is None:
        followed = order[:-1][np.diff(visits.person[order]) == 0]
        advice = "If the status is the person's final one, give the age that it belongs to as col_age_event."
        visits.refuse(followed[visits.died[followed]], f"a death is followed by another visit. {advice}")
    return order


class Timeline(NamedTuple):
    """Visits and events by person and age. `source` is the row of the table, or -1 for an event that had none."""

    source: np.ndarray
    person: np.ndarray
    died: np.ndarray
    age: np.ndarray
    y: np.ndarray


def timeline(visits: Visits) -> Timeline:
    """The visits in order, each person's ending at their event age if there is one."""
    order = in_age_order(visits)
    person, died, age, y = visits.person[order], visits.died[order], visits.age[order], visits.y[order]
    if visits.event_age is None:
        return Timeline(order, person, died, age, y)
    last = np.flatnonzero(np.r_[np.diff(person) != 0, True])
    by_person = pd.DataFrame({"age": visits.event_age, "died": visits.died}).groupby(visits.person).max()
    event, fatal = (by_person[name].to_numpy()[person[last]] for name in ("age", "died"))
    visits.refuse(order[last[fatal & np.isnan(event)]], "a death has a missing event age.")
    visits.refuse(order[last[event < age[last]]], "the visit comes after the person's event age.")
    # A death at an age that has a row without measurements is that row; any other event is a new row.
    own_row = (event == age[last]) & np.isnan(y[last]).all(axis=1)
    died = np.zeros_like(died)
    died[last] = fatal & own_row
    added = (event > age[last]) | (fatal & ~own_row)
    inserted = (-1, person[last[added]], fatal[added], event[added], np.nan)
    pairs = zip((order, person, died, age, y), inserted, strict=True)
    return Timeline(*(np.insert(values, last[added] + 1, new, axis=0) for values, new in pairs))


def pair_all(visits: Visits, line: Timeline) -> pd.DataFrame:
    """A row for each two consecutive entries of the timeline."""
    _, person, died, age, y = line
    start = np.flatnonzero(np.diff(person) == 0)
    repeated = (age[start] == age[start + 1]) & ~died[start + 1]
    if repeated.any():
        first = visits.ids[person[start[repeated][0]]]
        warn(f"{int(repeated.sum())} pair(s) of visits at one age give no interval, first for id {first}.")
    start = start[~repeated]
    if not len(start):
        raise InputError("Nobody has two visits at different ages.")
    if lone := len(visits.ids) - len(np.unique(person[start])):
        warn(f"{lone} person(s) with a single visit and no follow-up were left out.")
    end = start + 1
    y_next = np.where(died[end, None], np.nan, y[end])
    return long_table(
        visits.ids[person[start]], died[end], age[start], age[end], y[start], y_next, visits.names, "case"
    )


@checked_keywords
def prepare_data(
    x: Any,
    col_id: str | int | None = None,
    col_status: str | int | None = None,
    col_age: str | int | None = None,
    col_age_event: str | int | None = None,
    covariates: Any = None,
    interval: float = 1,
    verbose: bool = False,
    *,
    corrected: bool | None = None,
) -> PreparedData:
    """Turn a table with a row for each visit into the long table that the models take.

    Parameters
    ----------
    x : table or path
        A row for each visit. A death is a last row with status 1 and the age at death.
    col_id, col_status, col_age : str or int, optional
        Columns by name or by number from 1; the first three by default.
    col_age_event : str or int, optional
        A column with each person's age at death or censoring. R ignores it, so it needs ``corrected=True``.
    covariates : str, int or list, optional
        The biomarkers; all other columns by default.
    interval : int
        R gives half of this length to a person's last interval if it has none. Not used if `corrected`.
    verbose : bool
        Print the size of the result.
    corrected : bool, optional
        Sort visits by age, treat every row alike, leave out people without follow-up and end at the event age.

    Returns
    -------
    PreparedData
        ``model_continuous`` has the columns ``id, case, t1, t2, NAME, NAME.next, ...``.
    """
    interval = number("interval", interval)
    if interval < 1:
        warn(f"interval must be at least 1, not {interval:g}; 1 is used.")
    elif interval != round(interval):
        raise InputError(f"interval must be an integer, not {interval:g}.")
    elif corrected and interval != 1:
        warn("interval has no effect with corrected=True, which invents no follow-up.")
    if isinstance(x, str | os.PathLike) and not Path(x).expanduser().exists():
        raise InputError(f"x must be a file in a table format such as csv or sas7bdat, but {x} does not exist.")
    chosen = {"col_id": col_id, "col_status": col_status, "col_age": col_age, "col_age_event": col_age_event}
    visits = read_visits(table_of(x, "x"), chosen, covariates)
    if visits.event_age is not None:
        use_correction(corrected, "R's prepare_data ignores col_age_event, so follow-up ends at the last visit.")
    table = pair_all(visits, timeline(visits)) if corrected else pair_as_r(visits, max(interval, 1))
    prepared = PreparedData(model_continuous=table, model_discrete=None)
    if verbose:
        print(prepared)
    return prepared
