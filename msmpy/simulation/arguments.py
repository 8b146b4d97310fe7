"""Checks of the simulators' arguments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.expressions.values import collation_key
from lifecourse.tables import place
from msmpy.distributions.conventions import numbers


def off_diagonal(argument: str, value: Any) -> np.ndarray:
    """A square matrix of rates or probabilities, with its diagonal set to zero."""
    matrix = np.array(numbers(argument, value))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{argument} must be a square matrix, with equal numbers of rows and columns, not {matrix.shape}."
        )
    np.fill_diagonal(matrix, 0)
    if not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError(f"Off-diagonal entries of {argument} must be finite and not negative.")
    return matrix


def state_indices(argument: str, value: Any, states: int) -> np.ndarray:
    """States numbered from 1, as indices from 0."""
    given = numbers(argument, value).ravel()
    if (unknown := given[~np.isin(given, np.arange(1, states + 1))]).size:
        raise InputError(f"{argument} holds {unknown[0]:g}, which is not one of the states 1 to {states}.")
    return given.astype(np.int64) - 1


def one_number(argument: str, value: Any) -> float:
    """A single number that is not missing."""
    given = numbers(argument, value)
    if given.size != 1 or np.isnan(given).any():
        raise InputError(f"{argument} must be one number, not {value!r}.")
    return given.item()


def named_effects(argument: str, value: Any, length: int, acted_on: str) -> dict[str, np.ndarray]:
    """Covariates' names, each with `length` effects."""
    if value is None:
        return {}
    if not isinstance(value, Mapping | pd.Series):
        raise InputError(f"{argument} must be a dict from column names to effects, not {value!r}.")
    effects = {name: numbers(f"{argument}[{name!r}]", effect).ravel() for name, effect in dict(value).items()}
    for name, effect in effects.items():
        if effect.size != length or not np.isfinite(effect).all():
            raise InputError(
                f"The effects of {name!r} in {argument} should be finite and of length {length}, "
                f"one for each {acted_on}, not {effect.tolist()}."
            )
    return effects


def subject_ranks(subject: pd.Series) -> np.ndarray:
    """For each row, its subject's place in sorted order. A categorical column sorts by its categories."""
    if subject.isna().any():
        raise InputError(f"The subject is missing in {place(subject, int(np.argmax(subject.isna())))}.")
    if isinstance(subject.dtype, pd.CategoricalDtype) or subject.dtype.kind in "iufb":
        return pd.factorize(subject, sort=True)[0]
    codes, found = pd.factorize(subject)
    keys = [(1, collation_key(name)) if isinstance(name, str) else (0, name) for name in found.tolist()]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))[codes]
