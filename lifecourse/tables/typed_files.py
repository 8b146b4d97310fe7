"""Formats whose columns carry their own types: R, SAS, Stata, SPSS, Parquet and Arrow."""

import io
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, listed, suggestion
from lifecourse.tables.cells import parse_number
from lifecourse.tables.source import Source, option, with_row_names


def read_r_data(content: bytes, file: str, name: str | int | None, encoding: str | None) -> pd.DataFrame:
    """The data frame or matrix in an ``.rds`` or ``.rda`` file."""
    import rdata

    is_workspace = content.startswith(b"RD")
    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_dates("D"), "POSIXct": _r_dates("s")}
    constructors["haven_labelled"] = lambda values, _attributes: values
    with warnings.catch_warnings():
        # It warns of each class that it has no constructor for, such as a tibble, and then rightly uses the next.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        found = rdata.conversion.convert(
            parsed, constructors, default_encoding=encoding or "utf-8", force_default_encoding=encoding is not None
        )
    if isinstance(found, Mapping):
        tables = {str(key): table for key, value in found.items() if (table := _r_table(value)) is not None}
        if name is None and len(tables) > 1:
            raise InputError(f"{file} holds the tables {listed(map(repr, tables), 12)}. Choose with {option('sheet')}.")
        if name is not None and name not in tables:
            raise InputError(
                f"{file} has no table {name!r}, only {listed(map(repr, tables))}.{suggestion(name, tables)}"
            )
        table = next(iter(tables.values()), None) if name is None else tables[str(name)]
    elif name is not None:
        raise InputError(f"{file} holds a single object, so sheet does not apply to it.")
    else:
        table = _r_table(found)
    if table is None:
        raise InputError(f"{file} holds no data frame or matrix.")
    row_names = table.index
    if all(isinstance(label, str) and label.isdecimal() and label == str(int(label)) for label in row_names):
        row_names = row_names.astype(np.int64)
    return with_row_names(_plain_columns(table), np.asarray(row_names), Source(file))


def _r_dates(unit: str) -> Any:
    return lambda values, _attributes: pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit=unit).to_numpy()


def _r_table(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value
    if getattr(value, "ndim", None) != 2:
        return None
    names = [value.coords[dim].values if dim in value.coords else None for dim in getattr(value, "dims", ())]
    rows, columns = names or (None, None)
    if columns is None:
        columns = [f"V{index + 1}" for index in range(value.shape[1])]
    return pd.DataFrame(value.values if names else value, index=rows, columns=columns)


def _plain_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Names without stray spaces, and NumPy's types for numbers, as the same data would have from a CSV file."""
    table = table.set_axis([str(name).strip() for name in table.columns], axis=1)
    for position, dtype in enumerate(table.dtypes):
        values = table.iloc[:, position]
        if dtype.kind in "iuf" or (dtype.kind == "b" and not values.hasnans):
            is_float = dtype.kind == "f" or values.hasnans
            plain = (
                values.to_numpy(float, na_value=np.nan)
                if is_float
                else values.to_numpy(f"{dtype.kind}8" if dtype.kind != "b" else bool)
            )
            table.isetitem(position, plain)
        elif isinstance(dtype, pd.StringDtype):
            table.isetitem(position, values.to_numpy(object, na_value=None))
    return table


def read_statistical(content: bytes, file: str, kind: str, encoding: str | None) -> pd.DataFrame:
    """A SAS, Stata or SPSS file; `kind` is its usual extension. Fully labelled columns become categories."""
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        path.write_bytes(content)
        table, details = getattr(pyreadstat, f"read_{kind}")(str(path), **({"encoding": encoding} if encoding else {}))
    source = Source(file)
    for name in table.columns:
        values = table[name]
        labels = {code: str(label) for code, label in details.variable_value_labels.get(name, {}).items()}
        used = sorted(set(values.dropna())) if labels else []
        if pd.api.types.infer_dtype(values) == "string":
            # These formats pad text with spaces, and have no missing text but the empty one.
            table[name] = values.str.strip().mask(lambda texts: texts == "")
        elif used and len({labels[code] for code in used if code in labels}) == len(used):
            table[name] = pd.Categorical(values.map(labels), categories=[labels[code] for code in used])
            # A factor with the levels 1, 2, 3 may have been saved with the codes 0, 1, 2.
            if any(parse_number(labels[code]) is None for code in used):
                source.codes[name] = {labels[code]: float(code) for code in used}
        elif pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float", "empty"):
            table[name] = pd.to_numeric(values)
    return source.mark(table)


def read_arrow(content: bytes, file: str) -> pd.DataFrame:
    """A Parquet or Feather file."""
    table = (pd.read_parquet if content.startswith(b"PAR1") else pd.read_feather)(io.BytesIO(content))
    table.attrs = {}
    if any(name is not None for name in table.index.names):
        table = table.reset_index(drop=all(name in table.columns for name in table.index.names))
    return with_row_names(_plain_columns(table), table.index, Source(file))
