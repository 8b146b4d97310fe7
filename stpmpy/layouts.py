"""The long and short tables of visits, and the checked arrays that the models read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, warn
from lifecourse.tables import as_table, column_name, numeric_column, place
from stpmpy.arguments import biomarker_count


@dataclass(frozen=True)
class Intervals:
    """The rows of a long table. `person` indexes `ids`; `y` and `y_next` have a column for each biomarker."""

    ids: np.ndarray
    person: np.ndarray
    died: np.ndarray
    t1: np.ndarray
    t2: np.ndarray
    y: np.ndarray
    y_next: np.ndarray
    names: tuple[str, ...]

    @property
    def k(self) -> int:
        return self.y.shape[1]

    @property
    def gap(self) -> np.ndarray:
        return self.t2 - self.t1

    def take(self, rows: np.ndarray) -> "Intervals":
        """Some of the rows. People keep their numbers."""
        fields = ("person", "died", "t1", "t2", "y", "y_next")
        return replace(self, **{name: getattr(self, name)[rows] for name in fields})

    def followed_by(self, other: "Intervals") -> "Intervals":
        """These people, then those of another table."""
        joined = {
            name: np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("ids", "died", "t1", "t2", "y", "y_next")
        }
        person = np.concatenate([self.person, other.person + len(self.ids)])
        return Intervals(person=person, names=self.names, **joined)

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions of each person's earliest and latest rows."""
        order = np.lexsort((self.t2, self.t1, self.person))
        change = np.diff(self.person[order]) != 0
        return order[np.r_[True, change]], order[np.r_[change, True]]

    def describe(self) -> str:
        return f"{len(self.ids):,} people, {len(self.t1):,} intervals, {int(self.died.sum()):,} deaths"


def table_of(data: Any, argument: str) -> pd.DataFrame:
    """Any table, a matrix, or the result of `prepare_data`."""
    data = vars(data).get("model_continuous", data) if hasattr(data, "sections") else data
    table = as_table(pd.DataFrame(data) if isinstance(data, np.ndarray) and data.ndim == 2 else data, argument)
    if table.empty:
        raise InputError(f"{argument} has no rows.")
    if table.columns.has_duplicates:
        raise InputError(f"{argument} has two columns named {table.columns[table.columns.duplicated()][0]!r}.")
    return table


def find_column(table: pd.DataFrame, argument: str, which: Any) -> Any:
    """The name of a column given by name, or by its number from 1."""
    if isinstance(which, str):
        try:
            return column_name(table, which)
        except InputError as error:
            raise InputError(f"{argument}: {error}") from None
    if not isinstance(which, int | float | np.number) or which not in range(1, table.shape[1] + 1):
        raise InputError(
            f"{argument} must name a column, or number one of the {table.shape[1]} columns, not {which!r}."
        )
    return table.columns[int(which) - 1]


def refuse_rows(table: pd.DataFrame, bad: np.ndarray, problem: str, id_column: Any = None) -> None:
    """Raise for the first bad row, naming it and its person."""
    if bad.any():
        row = int(np.argmax(bad))
        person = table[table.columns[0] if id_column is None else id_column].iloc[row]
        others = f" (and {int(bad.sum()) - 1:,} more rows)" if bad.sum() > 1 else ""
        raise InputError(f"At {place(table, row)}, id {person}{others}: {problem}")


def read_ids(table: pd.DataFrame, name: Any, *, sort: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Each row's person, numbered from 0, and the people's ids."""
    person, ids = pd.factorize(table[name], sort=sort)
    refuse_rows(table, person < 0, f"the id in column {name!r} is missing.", name)
    return person, np.asarray(ids)


def read_numbers(table: pd.DataFrame, name: Any, id_column: Any = None, *, complete: bool = False) -> np.ndarray:
    """A column without infinite values and, if `complete`, without missing ones."""
    values = numeric_column(table, name)
    refuse_rows(table, np.isinf(values), f"column {name!r} is infinite.", id_column)
    if complete:
        refuse_rows(table, np.isnan(values), f"column {name!r} is missing.", id_column)
    return values


def read_flags(table: pd.DataFrame, name: Any, id_column: Any = None) -> np.ndarray:
    """A column of 0 and 1, as truth values."""
    values = read_numbers(table, name, id_column, complete=True)
    bad = (values != 0) & (values != 1)
    refuse_rows(table, bad, f"column {name!r} must be 0 or 1, not {values[np.argmax(bad)]:g}.", id_column)
    return values == 1


def read_long(table: pd.DataFrame, argument: str, *, complete: bool = True) -> Intervals:
    """A long table, read by position. `complete` asks for the starting values in every row."""
    columns = list(table.columns)
    if len(columns) < 6 or len(columns) % 2:
        raise InputError(
            f"{argument} has {len(columns)} columns. The long layout has id, xi, t1, t2, then y and y.next for each "
            "biomarker; prepare_data makes it from a table of visits."
        )
    biomarker_count(len(columns) // 2 - 2)
    if misplaced := [name for name in columns[4::2] if str(name).endswith(".next")]:
        raise InputError(
            f"The columns of {argument} are read by position, as id, xi, t1, t2, y1, y1.next, y2, y2.next and so on, "
            f"but {misplaced[0]!r} stands where a starting value belongs."
        )
    person, ids = read_ids(table, columns[0])
    rows = Intervals(
        ids=ids,
        person=person,
        died=read_flags(table, columns[1]),
        t1=read_numbers(table, columns[2], complete=True),
        t2=read_numbers(table, columns[3], complete=True),
        y=np.column_stack([read_numbers(table, name) for name in columns[4::2]]),
        y_next=np.column_stack([read_numbers(table, name) for name in columns[5::2]]),
        names=tuple(map(str, columns[4::2])),
    )
    _check_sequence(rows, argument)
    if complete:
        for name, values in zip(rows.names, rows.y.T, strict=True):
            advice = "Leave out the visits that lack it, or fill them with spm_impute."
            refuse_rows(table, np.isnan(values), f"{name!r} is missing at the start of the interval. {advice}")
    return rows


def _check_sequence(rows: Intervals, argument: str) -> None:
    order = np.lexsort((rows.t1, rows.person))
    earlier, later = (part[np.diff(rows.person[order]) == 0] for part in (order[:-1], order[1:]))
    overlapping = rows.t1[later] < rows.t2[earlier] - 1e-6 * np.abs(rows.t2[earlier])
    # A short table of three biomarkers has the width of a long table of one.
    if len(later) and ((overlapping | (rows.gap[earlier] < 0)).mean() > 0.9):
        raise InputError(
            f"The columns of {argument} do not read as id, xi, t1, t2, y, y.next: nearly all intervals overlap or run "
            "backwards. If it has a row for each visit, pass it through prepare_data."
        )
    if overlapping.any():
        warn(f"{argument} has overlapping intervals, first for id {rows.ids[rows.person[later[overlapping][0]]]}.")
    if (after_death := rows.died[earlier]).any():
        first = rows.ids[rows.person[earlier[after_death][0]]]
        warn(f"{argument} has rows after a death, first for id {first}; xi should be 1 in a last row only.")


def informative_rows(table: pd.DataFrame, rows: Intervals) -> np.ndarray:
    """Which rows a continuous model can score: a survivor's interval needs a length."""
    refuse_rows(table, rows.gap < 0, "t2 comes before t1.")
    keep = (rows.gap > 0) | rows.died
    if not (rows.gap > 0).any():
        raise InputError("No interval has t2 after t1.")
    if not keep.all():
        warn(f"{(~keep).sum()} interval(s) of length 0 were left out, first at {place(table, int(np.argmin(keep)))}.")
    return keep


def read_continuous(data: Any, argument: str) -> Intervals:
    """The rows of a long table for a continuous model."""
    table = table_of(data, argument)
    rows = read_long(table, argument)
    return rows.take(informative_rows(table, rows))


def long_table(
    ids: Any,
    died: np.ndarray,
    t1: np.ndarray,
    t2: np.ndarray,
    y: np.ndarray,
    y_next: np.ndarray,
    names: Sequence[str],
    status: str = "xi",
) -> pd.DataFrame:
    """A long table with R's column names."""
    labels = ["id", status, "t1", "t2", *(label for name in names for label in (name, f"{name}.next"))]
    values = [ids, died.astype(np.int64), t1, t2, *(side[:, i] for i in range(len(names)) for side in (y, y_next))]
    if len(set(labels)) < len(labels):
        raise InputError(f"The long table would have two columns of one name among {labels}; rename the biomarker.")
    return pd.DataFrame(dict(zip(labels, values, strict=True)))


def short_table(long: pd.DataFrame) -> pd.DataFrame:
    """A row for each visit, from a long table whose people are in order."""
    ids = long["id"].to_numpy()
    last = np.r_[ids[1:] != ids[:-1], True]
    source = np.repeat(np.arange(len(long)), 1 + last)
    closing = np.r_[False, np.diff(source) == 0]

    def merged(opening: str, ending: str) -> np.ndarray:
        return np.where(closing, long[ending].to_numpy()[source], long[opening].to_numpy()[source])

    columns = {"id": ids[source], "xi": long["xi"].to_numpy()[source] * closing, "t": merged("t1", "t2")}
    return pd.DataFrame(columns | {name: merged(name, f"{name}.next") for name in long.columns[4::2]})
