"""Any form of data to a pandas table."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, checked_keywords, listed, suggestion
from lifecourse.tables.conversion import grid_table
from lifecourse.tables.delimited import read_delimited
from lifecourse.tables.excel import read_workbook
from lifecourse.tables.typed_files import read_arrow, read_r_data, read_statistical

_DECOMPRESSORS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}
# Files are told apart by how they begin, because extensions are often wrong.
_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "R": rb"RD[XA][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n",
    "Arrow": rb"PAR1[\0-\x1f]|ARROW1\0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb"(?s).{0,80}SPSS PORT FILE",
}
_OPTIONS = {
    "text": {"encoding", "sep", "decimal", "skip", "na_strings"},
    "Excel": {"decimal", "skip", "na_strings", "sheet"},
    "R": {"encoding", "sheet"},
    "Arrow": set(),
    "por": set(),
}
_FORMAT_NAMES = {
    "Arrow": "Parquet or Feather",
    "sas7bdat": "SAS",
    "xport": "SAS",
    "dta": "Stata",
    "sav": "SPSS",
    "por": "SPSS",
}


@checked_keywords
def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    na_strings: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, R, SAS, Stata, SPSS, Parquet or Feather file, compressed or not.

    The format and layout are detected, so the options are needed only where a message asks for one.

    Parameters
    ----------
    path : path
        The file.
    encoding : str, optional
        The encoding of its text, such as ``"cp1250"``.
    sep : str, optional
        The field separator: one character, ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then group thousands.
    skip : int, optional
        The number of rows above the header.
    na_strings : str or list of str, optional
        Text that means missing, besides ``NA``, ``.`` and an empty cell.
    sheet : str or int, optional
        The Excel sheet, by name or by number from 1; or the name of a data frame in an ``.rda`` file.

    Returns
    -------
    pandas.DataFrame
        Factors keep their order of levels, numbers with leading zeros stay text, and row names become the index.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in more than one way.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if skip is not None and (not isinstance(skip, int | np.integer) or skip < 0):
        raise InputError(f"skip must be a number of rows, not {skip!r}.")
    file, kind = os.fspath(path), "compressed"
    content = _file_content(file)
    missing = [] if na_strings is None else [str(text).strip() for text in _items(na_strings)]
    given = {
        "encoding": encoding,
        "sep": sep,
        "decimal": decimal,
        "skip": skip,
        "na_strings": na_strings,
        "sheet": sheet,
    }
    try:
        content = _unpacked(content, file)
        kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, content)), "text")
        for name, value in given.items():
            if value is not None and name not in _OPTIONS.get(kind, {"encoding"}):
                raise InputError(f"{name} does not apply to {file}, whose format is {_FORMAT_NAMES.get(kind, kind)}.")
        if kind == "R":
            return read_r_data(content, file, sheet, encoding)
        if kind == "Arrow":
            return read_arrow(content, file)
        if kind == "Excel":
            grid = read_workbook(content, file, sheet, skip)
        elif kind != "text":
            return read_statistical(content, file, kind, encoding)
    except (InputError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # Each library fails on a damaged file in ways of its own.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"Cannot read the {_FORMAT_NAMES.get(kind, kind)} file {file}, which may be damaged or protected: {reason}"
        ) from error
    if kind == "text":
        grid = read_delimited(content, file, encoding, sep, skip)
    return grid_table(grid, decimal, missing, header_is_first=skip is not None)


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _file_content(file: str) -> bytes:
    if "://" in file or "\n" in file or "\0" in file:
        raise InputError(f"{file[:80]!r} is not the path of a file. Save the data to a file first.")
    path = Path(os.path.expanduser(file))
    try:
        return path.read_bytes()
    except FileNotFoundError:
        neighbours = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        raise MissingFileError(f"There is no file {file}.{suggestion(path.name, neighbours[:2000])}") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {file}: {'it is a folder' if os.path.isdir(path) else error.strerror}."
        ) from None


class MissingFileError(InputError, FileNotFoundError):
    """A path at which there is no file."""


def _unpacked(content: bytes, file: str) -> bytes:
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, content):
            return bytes(decompress(content))
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if len(names) == 1:
                return archive.read(names[0])
            if "mimetype" in names:
                raise InputError(f"{file} is an OpenDocument file. Save it as .xlsx or CSV.")
            if "[Content_Types].xml" not in names:
                raise InputError(f"{file} holds several files ({listed(names)}). Unpack the one to read.")
    return content


def as_table(data: Any, argument: str = "data") -> pd.DataFrame:
    """Data in any accepted form, as a pandas table. The original is never changed.

    Parameters
    ----------
    data : path, DataFrame or dict
        A file for `read_table`; a pandas, Polars or Arrow table; a dict of columns; a list of dicts, one a row; or
        a structured array.
    argument : str
        The caller's name for it, for messages.

    Returns
    -------
    pandas.DataFrame
    """
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if isinstance(data, Mapping):
        return _from_columns(data, argument)
    if type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        frame = data.lazy().collect()
        # Only an Enum has an order of its own; that of a Categorical is an accident of its rows.
        unordered = [name for name, dtype in frame.schema.items() if str(dtype).startswith("Categorical")]
        table = frame.cast(dict.fromkeys(unordered, str)).to_pandas()
        return table.assign(**{name: table[name].cat.as_unordered() for name in table.select_dtypes("category")})
    if hasattr(data, "to_pandas") and isinstance(table := data.to_pandas(), pd.DataFrame):
        return table
    is_rows = isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
    if is_rows or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    raise InputError(
        f"{argument} must be a pandas or Polars table, a dict of columns or the path of a file, "
        f"not {'None' if data is None else type(data).__name__}."
    )


def _from_columns(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    # By position, as in R: pandas would align Series on their indexes and fill the gaps with NaN.
    columns = {name: values.array if isinstance(values, pd.Series) else values for name, values in data.items()}
    lengths = {
        name: len(values)
        for name, values in columns.items()
        if pd.api.types.is_list_like(values) and hasattr(values, "__len__")
    }
    if len(set(lengths.values())) > 1:
        sizes = listed((f"{name!r} has {length}" for name, length in lengths.items()), 12)
        raise InputError(f"The columns of {argument} differ in length: {sizes}.")
    try:
        return pd.DataFrame(columns)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must map each column's name to a list of values: {error}") from None
