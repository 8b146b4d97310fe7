"""Scenarios: their identity, their labels, and the seeds of their replicates."""

import dataclasses
import enum
import functools
import hashlib
import itertools
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count
from lifecourse.errors import InputError

_LONGEST_LABEL = 40
_SEED_MASK = 2**31 - 1  # Every seed also suits R's set.seed.


@dataclass(frozen=True)
class Scenario:
    """One setting of a study.

    Attributes
    ----------
    key : str
        A digest of the values, which their order and container types do not affect.
    label : str
        As in ``"n=200, design=delayed"``.
    cells : dict
        What the tables show for each value: itself, or a text if it is not a scalar.
    values : dict
        The keyword arguments of the replicate function; empty in a scenario that was read from a store.
    """

    key: str
    label: str
    cells: dict[str, Any]
    values: dict[str, Any]


def _digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]


def plain_value(value: Any) -> Any:
    """A JSON value that stands for `value` in every process and release. Seeds rest on it: it must never change."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, pd.DataFrame):
        return {str(name): plain_value(column.to_numpy()) for name, column in value.items()}
    if isinstance(value, Mapping | pd.Series):
        return {str(name): plain_value(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_value(item) for item in value]
    if isinstance(value, functools.partial):
        return plain_value([value.func, value.args, value.keywords])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [type(value).__name__, {f.name: plain_value(getattr(value, f.name)) for f in dataclasses.fields(value)}]
    # The name of a lambda, a closure or a bound method does not say what it computes.
    owner = getattr(value, "__self__", None)
    stateless = not getattr(value, "__closure__", None) and (owner is None or isinstance(owner, type | type(os)))
    if callable(value) and stateless and getattr(value, "__name__", "<").isidentifier():
        return value.__name__
    raise InputError(
        f"A scenario cannot hold {value!r}, which would not be recognised in another run. Use numbers, text, named "
        "functions, or lists, arrays and dicts of them; or pass a name, and look the object up inside the replicate."
    )


def _cell(value: Any, plain: Any) -> Any:
    if isinstance(plain, list | dict):
        text = json.dumps(plain, ensure_ascii=False)
        return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 10]}... {_digest(plain)[:6]}"
    return float(value) if isinstance(value, float | np.floating) else plain


def make_scenario(values: Mapping[str, Any]) -> Scenario:
    """The scenario with these keyword arguments."""
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError(f"Each of the scenarios must be a dict of keyword arguments, not {values!r}.")
    if "seed" in values:
        raise InputError("scenarios cannot set 'seed': each replicate gets its own, from the seed of the study.")
    plain = {name: plain_value(value) for name, value in values.items()}
    cells = {name: _cell(value, plain[name]) for name, value in values.items()}
    label = ", ".join(f"{name}={cell}" for name, cell in cells.items())
    return Scenario(_digest(plain), label or "all", cells, dict(values))


def _levels(name: str, values: Any) -> list[Any]:
    if isinstance(values, set | frozenset):
        raise InputError(f"scenarios[{name!r}] is a set, which has no fixed order. Give a list.")
    single = isinstance(values, str | Mapping | pd.DataFrame) or not np.iterable(values)
    if not (levels := [values] if single else list(values)):
        raise InputError(f"scenarios[{name!r}] has no values.")
    return levels


def expand(scenarios: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None) -> list[Scenario]:
    """Every combination of a dict's values, the last varying fastest; or the dicts of a list."""
    settings: list[Any]
    if scenarios is None:
        settings = [{}]
    elif isinstance(scenarios, pd.DataFrame):
        settings = scenarios.to_dict("records")
    elif isinstance(scenarios, Mapping):
        grid = itertools.product(*(_levels(name, values) for name, values in scenarios.items()))
        settings = [dict(zip(scenarios, values, strict=True)) for values in grid]
    elif isinstance(scenarios, str) or not np.iterable(scenarios) or not (settings := list(scenarios)):
        raise InputError(f"scenarios must be a dict of lists, or a list of at least one dict, not {scenarios!r}.")
    expanded = [make_scenario(values) for values in settings]
    seen: set[str] = set()
    for scenario in expanded:
        if seen & {scenario.key, scenario.label}:
            raise InputError(f"The scenario {scenario.label} occurs twice in scenarios.")
        seen |= {scenario.key, scenario.label}
    return expanded


def seed_for(seed: int, key: str, number: int) -> int:
    """A keyed permutation of the replicate's number, so that no two replicates of a scenario share a seed."""
    digest = hashlib.sha256(f"{seed} {key}".encode()).digest()
    for start in range(0, 16, 4):
        number = (number ^ int.from_bytes(digest[start : start + 4], "big")) * 0x2C1B3C6D & _SEED_MASK
        number ^= number >> 15
    return number


def replicate_seed(seed: int, scenario: Mapping[str, Any] | None, replicate: int) -> int:
    """The seed that `run_study` gives to one replicate.

    Parameters
    ----------
    seed : int
        The seed of the study.
    scenario : dict or None
        One scenario's values, such as ``{"n": 200}``.
    replicate : int
        The replicate's number, from 1.

    Returns
    -------
    int
        From 0 to 2**31 - 1.
    """
    key = make_scenario({} if scenario is None else scenario).key
    return seed_for(count("seed", seed, 0), key, count("replicate", replicate, 1))
