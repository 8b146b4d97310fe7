"""Running one replicate, and the JSON record of what came of it.

Every result passes through its record, stored or not, so that a resumed study equals an unbroken one.
"""

import copy
import functools
import hashlib
import inspect
import json
import random
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, listed
from lifecourse.study.scenarios import Scenario, plain_value, seed_for

NUMERIC_COLUMNS = ("estimate", "truth", "se", "lower", "upper")

# Columns of the study's own tables. A scenario's value of such a name is shown as scenario_NAME.
_MEASURES = ("bias", "empirical_se", "model_se", "rmse", "coverage")
_TAKEN = frozenset(
    {"scenario", "replicate", "parameter", "message", "traceback", "mean", *NUMERIC_COLUMNS, *_MEASURES}
    | {"replicates", "failures", "missing", "intervals", *(f"{name}_mcse" for name in _MEASURES)}
)


def scenario_columns(scenario: Scenario) -> dict[str, Any]:
    """The cells that describe a scenario in the study's tables."""
    cells = {f"scenario_{name}" if name in _TAKEN else name: cell for name, cell in scenario.cells.items()}
    return {"scenario": scenario.label, **cells}


def fingerprint(function: Any) -> str:
    """A digest of a function's source and bound arguments, to notice results that an older version gave."""
    text = ""
    while isinstance(function, functools.partial):
        with suppress(InputError):
            text += json.dumps(plain_value([function.args, function.keywords]), sort_keys=True)
        function = function.func
    try:
        text += inspect.getsource(function).strip()
    except (OSError, TypeError):
        text += getattr(function, "__name__", type(function).__name__)
    return hashlib.sha256(text.encode()).hexdigest()[:8]


@contextmanager
def streams_restored() -> Iterator[None]:
    """Give the caller's random streams back after replicates have reseeded them."""
    from lifecourse.random import stream

    python, numpy, shared, seeded = random.getstate(), np.random.get_state(), stream().state.copy(), stream().seeded
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)
        stream().state[:], stream().seeded = shared, seeded


def call_replicate(replicate: Callable[..., Any], seed: int, scenario: Scenario) -> Any:
    """Call `replicate` so that nothing from an earlier call, through a random stream or an argument, reaches it."""
    from lifecourse.random import set_seed

    set_seed(seed)
    np.random.seed(seed)
    random.seed(seed)
    return replicate(seed, **copy.deepcopy(scenario.values))


@dataclass(frozen=True)
class Recorder:
    """Turns (position of a scenario, number of a replicate) into whether it succeeded, and its record."""

    replicate: Callable[..., Any]
    scenarios: Sequence[Scenario]
    seed: int

    def __call__(self, task: tuple[int, int]) -> tuple[bool, bytes]:
        head = self._head(task)
        scenario = self.scenarios[task[0]]
        body: dict[str, Any]
        with warnings.catch_warnings(record=True) as caught:
            # The caller's filters do not reach workers, so they must not decide anything here either.
            warnings.simplefilter("always")
            for category in (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning):
                warnings.simplefilter("ignore", category)
            try:
                returned = call_replicate(self.replicate, head["seed"], scenario)
                own = {**scenario_columns(scenario), "replicate": head["replicate"], "seed": head["seed"]}
                body = {"columns": _columns(returned, own)}
            except (Exception, SystemExit) as error:
                body = {"message": f"{type(error).__name__}: {error}", "traceback": traceback.format_exc(limit=-8)}
        if caught:
            body["warnings"] = list(dict.fromkeys(f"{item.category.__name__}: {item.message}" for item in caught))
        return "columns" in body, _encoded({**head, **body})

    def lost(self, task: tuple[int, int], error: Exception) -> tuple[bool, bytes]:
        """The same for a replicate that took its worker down."""
        return False, _encoded({**self._head(task), "message": f"{type(error).__name__}: {error}", "traceback": ""})

    def _head(self, task: tuple[int, int]) -> dict[str, Any]:
        key = self.scenarios[task[0]].key
        return {"scenario": key, "replicate": task[1], "seed": seed_for(self.seed, key, task[1])}


def _encoded(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode()


def _as_frame(returned: Any) -> pd.DataFrame:
    if isinstance(returned, Mapping):
        returned = pd.DataFrame(dict(returned) if any(map(np.ndim, returned.values())) else [returned])
    elif isinstance(returned, list) and all(isinstance(row, Mapping) for row in returned):
        returned = pd.DataFrame(returned)
    elif type(returned).__module__.startswith("polars"):
        returned = pd.DataFrame(returned.to_dict(as_series=False))
    if not isinstance(returned, pd.DataFrame):
        hint = " Return its estimates_table()." if hasattr(returned, "estimates_table") else ""
        raise InputError(f"The replicate must return a DataFrame, not {type(returned).__name__}.{hint}")
    named = [name for name in returned.index.names if name is not None and name not in returned.columns]
    return returned.reset_index(named) if named else returned


def _scalar(name: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str) and name in NUMERIC_COLUMNS:
        raise InputError(f"The column {name!r} that the replicate returned holds the text {value!r}.")
    if not isinstance(value, float | int | str):
        raise InputError(f"The column {name!r} that the replicate returned must hold numbers or text, not {value!r}.")
    return value


def _columns(returned: Any, own: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The checked columns of a replicate's table, without those that the study adds itself."""
    frame = _as_frame(returned)
    columns = {str(name): [_scalar(str(name), value) for value in values.tolist()] for name, values in frame.items()}
    if len(columns) < frame.shape[1]:
        raise InputError(f"The replicate returned a column twice: {listed(frame.columns, 20)}.")
    if absent := [name for name in ("parameter", "estimate") if name not in columns]:
        raise InputError(f"The replicate's table has no column {absent[0]!r}; it has {listed(columns, 20) or 'none'}.")
    if ("lower" in columns) != ("upper" in columns):
        raise InputError("The replicate's table must have both 'lower' and 'upper', or neither.")
    for name in [name for name in own if name in columns]:
        if any(value != own[name] for value in columns.pop(name)):
            raise InputError(f"The replicate returned a column {name!r}, which the study's table has too. Rename it.")
    rows = list(zip(columns.get("method", [None] * len(frame)), columns["parameter"], strict=True))
    if len(set(rows)) < len(rows):
        repeated = next(row[1] for row in rows if rows.count(row) > 1)
        raise InputError(f"The replicate returned {repeated!r} twice. Tell such rows apart by a column 'method'.")
    return columns
