"""The file that a table came from, so that messages can point into it."""

import bisect
import functools
import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pandas as pd

_ATTRIBUTE = "lifecourse_source"


@dataclass(frozen=True)
class Source:
    """Where a table came from.

    Attributes
    ----------
    file : str
        The file, with its sheet or object if it has several.
    starts, rows : list of int
        From position ``starts[i]`` of the table on, the file's rows count up from ``rows[i]``.
    padded : list of str
        Columns of numbers that are kept as text for their leading zeros.
    doubts : dict
        For each column that was left as text because its numbers can be read in two ways, what to tell the user.
    codes : dict
        For each column that shows value labels, the number behind each label.
    named_rows : int
        The number of rows if the index holds the file's own row names, else 0.
    """

    file: str
    starts: list[int] = field(default_factory=lambda: [0])
    rows: list[int] = field(default_factory=lambda: [1])
    padded: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[str, float]] = field(default_factory=dict)
    named_rows: int = 0

    def row(self, position: int) -> int:
        """The file's row for a position in the table as it was read."""
        run = max(bisect.bisect_right(self.starts, position) - 1, 0)
        return self.rows[run] + position - self.starts[run]

    def mark(self, table: pd.DataFrame) -> pd.DataFrame:
        """Record this source on a table."""
        # As one string, because pandas deep-copies attributes at every operation and writes them to Parquet as JSON.
        table.attrs[_ATTRIBUTE] = json.dumps(asdict(self))
        return table


def option(name: str) -> str:
    """A reading option, for a message, as both Python and the commands spell it."""
    return f"{name}= of read_table (--{name.replace('_', '-')})"


def source_of(table: Any) -> Source | None:
    """The source of a table or column that came from a file."""
    text = table.attrs.get(_ATTRIBUTE) if isinstance(table, pd.DataFrame | pd.Series) else None
    return None if text is None else _decoded(text)


@functools.lru_cache(maxsize=16)
def _decoded(text: str) -> Source:
    return Source(**json.loads(text))


def with_row_names(table: pd.DataFrame, names: Any, source: Source) -> pd.DataFrame:
    """The table marked with its source, and indexed by the file's row names unless they merely count the rows."""
    index, count = pd.Index(names), len(table)
    counts_rows = any(index.equals(pd.RangeIndex(first, first + count)) for first in (0, 1))
    table.index = pd.RangeIndex(count) if counts_rows else index
    return replace(source, named_rows=0 if counts_rows else count).mark(table)
