"""Columns by name, with errors that point at the cell at fault."""

import contextlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, listed, suggestion, warn
from lifecourse.tables.cells import DATES_ADVICE, holds_dates, looks_numeric, parse_number, spells_date
from lifecourse.tables.source import option, source_of

Table: TypeAlias = pd.DataFrame | Mapping[str, Any]

_MANY_LEVELS = 12
_WITH_UNIT = re.compile(r"-?[$\u00a3\u20ac] ?-?[\d.,]+|-?[\d.,]+ ?[^\d\s.,+-][^\d]{0,7}")


def _folded(name: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _dotted(name: object) -> str:
    """Equal for a header and the name that R's ``read.csv`` makes of it."""
    return re.sub(r"[\W_]", ".", _folded(name))


def column_name(table: Table, name: Any) -> Any:
    """The table's own spelling of a column's name.

    Parameters
    ----------
    table : DataFrame or mapping
        In a table that came from a file, letter case, stray spaces and R's dots for spaces need not match.
    name : str
        The name asked for.

    Returns
    -------
    str

    Raises
    ------
    InputError
        If no column has the name, or several may.
    """
    if not isinstance(name, str | int | np.integer):
        raise InputError(f"A column is named by a string, not by {type(name).__name__}.")
    if name in table:
        return name
    names, source = list(table), source_of(table)
    if source is not None:
        for simplify in (_folded, _dotted):
            matches = [known for known in names if simplify(known) == simplify(name)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"{source.file}: {name!r} could be any of the columns {listed(map(repr, matches))}.")
    hint = suggestion(name, names) or f" The columns are {listed(map(repr, names), 12) or 'none'}."
    raise InputError(f"There is no column {name!r} in {source.file if source else 'the data'}.{hint}")


def column(table: Table, name: Any) -> pd.Series:
    """A column, found as `column_name` finds it.

    Parameters
    ----------
    table : DataFrame or mapping
    name : str

    Returns
    -------
    pandas.Series
    """
    values = _lookup(table, name)
    return values if isinstance(values, pd.Series) else pd.Series(values, name=name)


def _lookup(table: Table, name: Any) -> Any:
    values = table[column_name(table, name)]
    if isinstance(values, pd.DataFrame):
        source = source_of(table)
        raise InputError(
            f"There are {values.shape[1]} columns named {name!r} in {source.file if source else 'the data'}."
        )
    return values


def place(table: Table | pd.Series, position: int) -> str:
    """Where a row is, for a message.

    Parameters
    ----------
    table : DataFrame, Series or mapping
    position : int
        The row's position, from 0.

    Returns
    -------
    str
        ``"visits.csv, row 7"``, counted as an editor or spreadsheet counts, if the table came from a file; else
        ``"row 6"``, counted from 1.
    """
    source = source_of(table)
    if source is None or not isinstance(table, pd.DataFrame | pd.Series):
        return f"row {position + 1}"
    label = table.index[position]
    if source.named_rows:
        is_whole = len(table) == source.named_rows
        return f"{source.file}, {f'row {source.row(position)}' if is_whole else 'the row'} (named {label})"
    return f"{source.file}, row {source.row(int(label) if isinstance(label, int | np.integer) else position)}"


def numeric_column(table: Table, name: Any) -> np.ndarray:
    """A column as floats.

    Parameters
    ----------
    table : DataFrame or mapping
    name : str

    Returns
    -------
    ndarray
        A copy, with NaN for missing values. Text and categories that spell numbers give those numbers, and
        value labels from a file give their codes.

    Raises
    ------
    InputError
        If the column holds dates or other text. The message names the row and the value.
    """
    values = column(table, name)
    if values.dtype.kind in "iufb":
        return np.array(values.to_numpy(dtype=float, na_value=np.nan))
    _refuse_doubtful(values)
    codes, found = pd.factorize(values)
    distinct = list(found)
    if holds_dates(distinct):
        raise _dates_error(values)
    source = source_of(values)
    labelled = source.codes.get(str(values.name), {}) if source else {}
    numbers = [labelled[item] if item in labelled else _cell_number(item) for item in distinct]
    if None in numbers:
        wrong = [index for index, number in enumerate(numbers) if number is None]
        # Among decimal commas, the cell to blame is the word that kept them from being read.
        worst = next((index for index in wrong if not looks_numeric(distinct[index])), wrong[0])
        if spells_date(str(distinct[worst])) and len(wrong) == len(numbers):
            raise _dates_error(values)
        raise InputError(_not_a_number(values, int(np.argmax(codes == worst))))
    return np.array([*numbers, np.nan], dtype=float)[codes]


def _cell_number(item: Any) -> float | None:
    if isinstance(item, str):
        return parse_number(item)
    try:
        return float(item)
    except (TypeError, ValueError):
        return None


def _not_a_number(values: pd.Series, position: int) -> str:
    shown = str(values.iloc[position])[:60]
    hint = f" If that means missing, give it in {option('na_strings')}." if source_of(values) else ""
    return f"Column {values.name!r} must hold numbers, but has {shown!r} in {place(values, position)}.{hint}"


def _dates_error(values: pd.Series) -> InputError:
    source = source_of(values)
    return InputError(f"Column {values.name!r}{f' of {source.file}' if source else ''} {DATES_ADVICE}")


def _refuse_doubtful(values: pd.Series) -> None:
    source = source_of(values)
    if source is not None and values.name in source.doubts and pd.api.types.is_string_dtype(values.dtype):
        raise InputError(source.doubts[str(values.name)])


def formula_column(table: Table, name: str) -> Any:
    """A column for a formula: as it is, except that a file's numbers with leading zeros are numbers."""
    values = _lookup(table, name)
    source = source_of(values)
    if source is not None and pd.api.types.is_string_dtype(values.dtype):
        _refuse_doubtful(values)
        # Identifiers that are too long for a float stay text, as does a column that the user has since recoded.
        with contextlib.suppress(InputError):
            if values.name in source.padded and not np.any(np.abs(numbers := numeric_column(table, name)) >= 1e15):
                return numbers
    return values


def check_categorical_text(table: Table, name: str, levels: Sequence[str]) -> None:
    """Object to text that is about to become a factor, if it looks like dates, like numbers, or misspelt."""
    if levels and all(map(spells_date, levels)):
        raise _dates_error(column(table, name))
    spellings: dict[str, str] = {}
    for level in levels:
        if (other := spellings.setdefault(_folded(level).rstrip("."), level)) != level:
            warn(f"Column {name!r} has both {other!r} and {level!r}. As in R, they are different levels.")
            break
    words = [level for level in levels if not looks_numeric(level)]
    if len(words) == len(levels):
        if len(levels) < _MANY_LEVELS or not all(map(_WITH_UNIT.fullmatch, levels)):
            return
    elif not words:
        words = [level for level in levels if parse_number(level) is None]
        if not words and len(levels) < _MANY_LEVELS:
            return
    values = column(table, name)
    is_word = values.isin(words).to_numpy()
    if len(words) < len(levels) <= 2 * len(words) and 2 * is_word.sum() >= values.count():
        return
    problem = _not_a_number(values, int(np.argmax(is_word))) if words else f"Column {name!r} holds numbers as text."
    message = f"{problem} If its values are categories, write factor({name})."
    if words and source_of(values) is not None:
        raise InputError(message)
    warn(f"{message} It is taken for a factor with {len(levels)} levels, as in R.")
