"""A model's specification as JSON and a table, from which a saved posterior builds its model again."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.formula import Formula
from msmpy.model import DeathBias, Specification
from msmpy.outcomes.distribution import Categorical, Distribution, Multivariate

# The keys, and the classes' field names, are part of the file format.
_CLASSES: dict[str, Any] = {
    "distribution": Distribution,
    "categorical": Categorical,
    "multivariate": Multivariate,
    "death_bias": DeathBias,
}


def encoded(value: Any) -> Any:
    """An argument as JSON. Whatever is not a list or a scalar is a dict of one entry, whose key is its type."""
    if isinstance(value, np.generic | np.ndarray):
        return encoded(value.tolist())
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, Formula):
        return str(value)
    if isinstance(value, pd.DataFrame):
        return {"frame": encoded([value.to_numpy(), value.index, value.columns])}
    if isinstance(value, Mapping):
        return {"dict": encoded(list(value.items()))}
    for name, kind in _CLASSES.items():
        if type(value) is kind:
            return {name: {field.name: encoded(getattr(value, field.name)) for field in fields(value)}}
    if isinstance(value, tuple):
        return {"tuple": encoded(list(value))}
    if np.iterable(value):
        return [encoded(item) for item in value]
    raise InputError(f"msm_bayes cannot keep an argument of type {type(value).__name__}: {value!r}.")


def decoded(value: Any) -> Any:
    """The inverse of `encoded`, with lists in place of arrays."""
    if isinstance(value, list):
        return [decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((name, content),) = value.items()
    if name in _CLASSES:
        return _CLASSES[name](**{field: decoded(item) for field, item in content.items()})
    parts = decoded(content)
    return pd.DataFrame(*parts) if name == "frame" else dict(parts) if name == "dict" else tuple(parts)


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """The table with text in place of any mixture of Python objects, and without columns that no name can reach."""
    import pyarrow

    table = table.loc[:, ~table.columns.duplicated(keep=False)].rename(columns=str)
    for name in table.columns[(table.dtypes == "object") | (table.dtypes == "category")]:
        try:
            pyarrow.array(table[name], from_pandas=True)
        except (pyarrow.ArrowException, OverflowError):
            table[name] = table[name].map(str, na_action="ignore")
    table.attrs = {}
    return table.reset_index(drop=True) if table.index.dtype == object else table


def stored_specification(spec: Specification) -> tuple[dict[str, Any], pd.DataFrame]:
    """The arguments that differ from their defaults, and the data."""
    given = {field.name: getattr(spec, field.name) for field in fields(spec) if field.name != "data"}
    defaults = {field.name: field.default for field in fields(spec)}
    arguments = {name: encoded(value) for name, value in given.items() if value is not defaults[name]}
    # What was learnt in reading a file, such as the codes behind labels, travels in attrs.
    notes = {name: note for name, note in spec.data.attrs.items() if isinstance(name, str) and isinstance(note, str)}
    return {"arguments": arguments, "attrs": notes}, _storable(spec.data)


def restored_specification(stored: Mapping[str, Any], table: pd.DataFrame) -> Specification:
    """The inverse of `stored_specification`."""
    data = table.copy()
    data.attrs = dict(stored["attrs"])
    return Specification(data=data, **{name: decoded(value) for name, value in stored["arguments"].items()})
