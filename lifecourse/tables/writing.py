"""Tables to CSV files that are safe to open in a spreadsheet."""

import os
from typing import Any

import pandas as pd

from lifecourse.tables.cells import parse_number

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def with_label_columns(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """The table with flat column names, and with its row labels, unless they are mere numbers, as first columns."""
    frame = table.to_frame(table.name or "value") if isinstance(table, pd.Series) else table
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    frame = frame.set_axis(names, axis=1)
    if frame.index.names == [None] and (frame.index.dtype.kind in "iu" or frame.empty):
        return frame
    labels = [name or f"label{level or ''}" for level, name in enumerate(frame.index.names)]
    return frame.reset_index(names=[f"{label}.row" if label in names else label for label in labels])


def _defused(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    is_formula = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula and parse_number(cell) is None else cell


def write_csv(table: pd.DataFrame | pd.Series, path: str | os.PathLike[str]) -> None:
    """Write a table as UTF-8 CSV, with every digit of its numbers.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.

    Parameters
    ----------
    table : DataFrame or Series
        Row labels are written unless they are unnamed whole numbers.
    path : path
        The file, which is replaced if it exists.
    """
    frame = with_label_columns(table).rename(columns=_defused)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "iufbmM":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(_defused))
    # With this line ending the writer quotes a cell that holds either character, so no cell can start a new row.
    frame.to_csv(path, index=False, encoding="utf-8", lineterminator="\r\n")
