"""A folder that keeps each finished replicate.

Each run appends to a file of its own, ``study-NUMBER-TAG.records``, so runs never write over each other. A line is the
CRC-32 of a JSON text in eight hex digits, a space, and that text. The first line describes the run, and each other is
one replicate. A line counts only if its checksum holds, so a replicate is stored whole or not at all.
"""

import json
import os
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lifecourse.archive import FilePath, check_version, replacing
from lifecourse.errors import InputError, warn
from lifecourse.study.scenarios import Scenario

_FORMAT, _VERSION = "lifecourse study store", 1
_PATTERN = "study-[0-9][0-9][0-9][0-9]*-????????.records"
_SYNC_SECONDS = 1.0

Slot = tuple[str, int]


@dataclass
class Contents:
    """What a store holds. A slot is a scenario's key and a replicate's number."""

    seed: int | None = None
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    records: dict[Slot, bytes] = field(default_factory=dict)
    succeeded: dict[Slot, str] = field(default_factory=dict)  # The fingerprint of the function that did it.


def _line(text: bytes) -> bytes:
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _text(line: bytes) -> bytes | None:
    text = line[9:].rstrip(b"\r\n")
    return text if line[:9] == _line(text)[:9] and text else None


def _folder(store: FilePath) -> Path:
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"store must be the path of a folder, not {store!r}.")
    folder = Path(store).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"store must be a folder, but {store} is a file.")
    return folder


def read_store(store: FilePath) -> Contents:
    """Everything in a store; nothing if there is none yet."""
    contents = Contents()
    for path in sorted(_folder(store).glob(_PATTERN)):
        with path.open("rb") as file:
            header = json.loads(_text(file.readline()) or "null")
            check_version(header, path, _FORMAT, _VERSION)
            if contents.seed not in (None, header["seed"]):
                raise InputError(f"The store {store} mixes runs of seed {contents.seed} and seed {header['seed']}.")
            contents.seed = header["seed"]
            described = {item["key"]: Scenario(**item, values={}) for item in header["scenarios"]}
            # The latest run sets the order, and scenarios that it left out come last.
            contents.scenarios = described | {key: s for key, s in contents.scenarios.items() if key not in described}
            damaged = sum(not _take(contents, line, header["function"]) and line.endswith(b"\n") for line in file)
        if damaged:
            warn(f"{path} has {damaged} damaged line(s). Those replicates are left out until they are run again.")
    return contents


def _take(contents: Contents, line: bytes, function: str) -> bool:
    if (text := _text(line)) is None:
        return False
    record = json.loads(text)
    slot = (record["scenario"], record["replicate"])
    if slot not in contents.succeeded:
        contents.records[slot] = text
        if "columns" in record:
            contents.succeeded[slot] = function
    return True


@contextmanager
def appending(
    store: FilePath, seed: int, scenarios: Sequence[Scenario], function: str
) -> Iterator[Callable[[bytes], None]]:
    """Begin a run's file; gives the function that adds a record to it."""
    folder = _folder(store)
    path = folder / f"study-{len(list(folder.glob(_PATTERN))) + 1:04d}-{uuid.uuid4().hex[:8]}.records"
    header: dict[str, Any] = {"format": _FORMAT, "version": _VERSION, "seed": seed, "function": function}
    header["scenarios"] = [{"key": item.key, "label": item.label, "cells": item.cells} for item in scenarios]
    with replacing(path) as first:
        first.write(_line(json.dumps(header).encode()))
    synced = time.monotonic()
    with path.open("ab") as file:

        def append(record: bytes) -> None:
            nonlocal synced
            file.write(_line(record))
            file.flush()  # From here it outlives this process; after the next sync, a power cut too.
            if time.monotonic() - synced > _SYNC_SECONDS:
                os.fsync(file.fileno())
                synced = time.monotonic()

        try:
            yield append
        finally:
            os.fsync(file.fileno())
