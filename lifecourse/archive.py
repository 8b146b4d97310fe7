"""Files of arrays, tables and JSON: versioned, free of pickle, and written whole or not at all.

An archive is a NumPy ``.npz`` file. ``header`` holds UTF-8 JSON with ``format`` and ``version``, ``array/NAME`` an
array, and ``table/NAME`` the bytes of an Arrow IPC stream (Parquet would turn numeric categories into numbers).
"""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError

FilePath = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` once it is complete and on disk."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def check_version(header: Any, path: FilePath, kind: str, newest: int) -> None:
    """Refuse a header of another format, or of a later release."""
    if not isinstance(header, dict) or header.get("format") != kind or not isinstance(header.get("version"), int):
        raise InputError(f"{path} is not a {kind}.")
    if header["version"] > newest:
        raise InputError(
            f"{path} is a {kind} of format version {header['version']}, and this release reads up to {newest}. "
            "Upgrade lifecourse."
        )


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise InputError(f"A value of type {type(value).__name__} cannot be saved: {value!r}.")


def _table_bytes(table: pd.DataFrame) -> np.ndarray:
    import pyarrow

    arrow, sink = pyarrow.Table.from_pandas(table), pyarrow.BufferOutputStream()
    with pyarrow.ipc.new_stream(sink, arrow.schema) as writer:
        writer.write_table(arrow)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _table_from(raw: np.ndarray) -> pd.DataFrame:
    import pyarrow

    return pyarrow.ipc.open_stream(raw.tobytes()).read_pandas()


def write_archive(
    path: FilePath, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], tables: Mapping[str, pd.DataFrame]
) -> None:
    """Write an archive; `header` must hold ``format`` and ``version``."""
    members: dict[str, Any] = {"header": np.frombuffer(json.dumps(header, default=_plain).encode(), np.uint8)}
    for name, values in arrays.items():
        members[f"array/{name}"] = np.asarray(values)
        if members[f"array/{name}"].dtype.hasobject:
            raise InputError(f"The array {name!r} holds Python objects, which cannot be saved.")
    for name, table in tables.items():
        members[f"table/{name}"] = _table_bytes(table)
    with replacing(path) as file:
        np.savez(file, **members)


def read_archive(
    path: FilePath, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, pd.DataFrame]]:
    """The header, arrays and tables of an archive of this kind."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                members = {name: archive[name] for name in archive.files}
            header = json.loads(members["header"].tobytes())
        except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, AttributeError) as error:
            raise InputError(f"{path} is not a {kind}, or it is damaged ({error}).") from error
    check_version(header, path, kind, newest)
    tables = {name: _table_from(raw) for name, raw in under(members, "table/").items()}
    return header, under(members, "array/"), tables


def under(members: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """The members whose names have this prefix, without it."""
    return {name.removeprefix(prefix): values for name, values in members.items() if name.startswith(prefix)}
