"""Covariate values that a user gives by name."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from lifecourse.design.factors import Factor
from lifecourse.errors import InputError, listed
from lifecourse.expressions import deparse, parse
from lifecourse.expressions.values import (
    LOGICAL_LEVELS,
    Categories,
    level_text,
)
from lifecourse.tables.cells import parse_number


def with_truth_levels(categories: Categories, name: str) -> Categories:
    spelt = tuple(matching_level(level, LOGICAL_LEVELS, name) for level in categories.levels)
    return Categories(categories.codes, spelt, "logical").with_levels(LOGICAL_LEVELS)


def known_spelling(name: str, known: set[str]) -> str:
    """``I(age-70)`` is ``I(age - 70)``."""
    return name if name in known or _respelt(name) not in known else _respelt(name)


@functools.lru_cache(maxsize=256)
def _respelt(name: str) -> str:
    with contextlib.suppress(InputError):
        return deparse(parse(name))
    return name


def matching_level(value: Any, levels: tuple[str, ...], what: str) -> str:
    if not isinstance(value, str) and np.size(value) == 1:
        value = np.ravel(value)[0]
    text = level_text(value)
    if text in levels:
        return text
    truth = {"FALSE": 0.0, "TRUE": 1.0}
    number = truth.get(text, parse_number(text))
    equal = [level for level in levels if number is not None and truth.get(level, parse_number(level)) == number]
    if len(equal) != 1:
        raise InputError(f"Level {text!r} of {what} is unknown. Its levels are {listed(map(repr, levels), 12)}.")
    return equal[0]


def level_weights(factor: Factor, level: str | None, given: Mapping[str, Any]) -> np.ndarray:
    levels = factor.levels or ()

    def given_columns(suffixes: tuple[str, ...]) -> dict[int, float]:
        labels = {index: factor.label + suffix for index, suffix in enumerate(suffixes) if suffix}
        return {index: given_numbers(given[label], label)[0] for index, label in labels.items() if label in given}

    dummies = given_columns(levels)
    if level is None and factor.ordered and not dummies:
        weights = np.full(len(levels), 1 / len(levels))
    else:
        weights = np.zeros(len(levels))
        weights[0 if level is None else levels.index(level)] = 1.0
        weights[list(dummies)] = list(dummies.values())
        if 0 not in dummies:
            weights[0] = 1 - weights[1:].sum()
        elif len(levels) == 2 and 1 not in dummies:
            weights[1] = 1 - weights[0]
    if factor.ordered:
        contrasts = factor.coding(full=False)
        for index, value in given_columns(factor.suffixes).items():
            weights += (value - weights @ contrasts[:, index]) * contrasts[:, index]
    return weights


def given_numbers(value: Any, name: str, count: int = 1) -> np.ndarray:
    with contextlib.suppress(TypeError, ValueError):
        numbers = np.ravel(np.asarray(value, dtype=float))
        if numbers.size == count and np.isfinite(numbers).all():
            return numbers
    wanted = "a finite number" if count == 1 else f"{count} finite numbers, one for each of its columns"
    raise InputError(f"The value of {name} must be {wanted}, not {value!r}.")
