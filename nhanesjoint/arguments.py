"""Checks of plain arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count, numbers
from lifecourse.errors import InputError, listed


def chosen_seed(seed: Any) -> int:
    """The caller's seed, or a fresh one."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else count("seed", seed, 0)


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
    vector = numbers(argument, values)
    if vector.shape != (len(labels),):
        raise InputError(f"{argument} needs {len(labels)} values ({listed(labels, 8)}), but has {vector.size}.")
    if positive and (vector <= 0).any():
        raise InputError(f"{argument} must be positive, but its value for {labels[int(np.argmin(vector))]} is not.")
    return vector
