"""Checks of plain arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, listed
from lifecourse.sampling import check_count


def flag(argument: str, value: Any) -> bool:
    """`value` as a bool; text such as ``"False"`` would otherwise count as true."""
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise InputError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def chosen_seed(seed: Any) -> int:
    """The caller's seed, or a fresh one."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else check_count("seed", seed, 0)


def floats(argument: str, values: Any) -> np.ndarray:
    """`values` as an array of finite floats."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must hold numbers.") from None
    if not np.isfinite(array).all():
        first = int(np.argmin(np.isfinite(array).ravel()))
        raise InputError(f"{argument} must hold finite numbers, but its value {first + 1} is {array.flat[first]}.")
    return array


def labelled_vector(argument: str, values: Any, labels: Sequence[str], positive: bool = False) -> np.ndarray:
    """A number for each label, from a sequence in their order, or by name (``sys_mean`` or ``beta[sys_mean]``)."""
    if isinstance(values, pd.Series) and not pd.api.types.is_integer_dtype(values.index):
        values = values.to_dict()
    if isinstance(values, Mapping):
        named = {label: values.get(label, values.get(f"{argument}[{label}]")) for label in labels}
        if absent := [label for label, value in named.items() if value is None]:
            raise InputError(f"{argument} has no value for {listed(absent)}.")
        if len(values) != len(labels):
            raise InputError(f"{argument} must name {listed(labels, 8)} and nothing else.")
        values = list(named.values())
    vector = floats(argument, values)
    if vector.shape != (len(labels),):
        raise InputError(f"{argument} needs {len(labels)} values ({listed(labels, 8)}), but has {vector.size}.")
    if positive and (vector <= 0).any():
        raise InputError(f"{argument} must be positive, but its value for {labels[int(np.argmin(vector))]} is not.")
    return vector
