"""Any form of data to a pandas table."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from lifecourse.errors import InputError
from lifecourse.tables.source import Source


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file."""
    try:
        return Source(str(path), rows=[2]).mark(pd.read_csv(path, float_precision="round_trip"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def as_table(data: Any, argument: str = "data") -> pd.DataFrame:
    """A path, a pandas or Polars frame, or a dict of columns, as a pandas table."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    raise InputError(f"{argument} must be a table, a dict of columns or a path, not {type(data).__name__}.")
