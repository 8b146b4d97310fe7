"""The kinds of value that expressions work on, and R's conversions between them.

Numbers are float arrays with NaN for missing, and truth values are bool arrays. Text, factors and truth values with
gaps are `Categories`. A matrix is a `Basis`. A single value is an array with no dimension.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.expressions.nodes import number_text
from lifecourse.tables.cells import DATES_ADVICE, holds_dates, parse_number

LOGICAL_LEVELS = ("FALSE", "TRUE")

# Unicode's default collation, which R uses in English and most other locales: these first, then digits and letters.
_PUNCTUATION = "\t _-\u2013\u2014,;:!?.'\"()[]{}@*/\\&#%`^+\u00b1<=>|~\u2264\u2265$"
_PUNCTUATION_RANK = {character: rank - len(_PUNCTUATION) for rank, character in enumerate(_PUNCTUATION)}
_BASE_LETTERS = str.maketrans({"\u00f8": "o\u0338", "\u00e6": "ae", "\u0153": "oe", "\u0142": "l\u0335"})


@dataclass(frozen=True, eq=False)
class Categories:
    """Values from a set of levels; a code of -1 is missing."""

    codes: np.ndarray
    levels: tuple[str, ...]
    kind: Literal["text", "logical", "factor", "ordered"]

    def by_level(self, values: Any, missing: Any) -> np.ndarray:
        """For each element, the entry of `values` that belongs to its level."""
        return np.asarray(np.append(values, missing)[self.codes])

    def texts(self) -> np.ndarray:
        """The labels, with None for missing."""
        return np.asarray(np.array([*self.levels, None], dtype=object)[self.codes], dtype=object)

    def with_levels(self, levels: Sequence[str]) -> "Categories":
        """The same values among other levels; those that have no place become missing."""
        if tuple(levels) == self.levels:
            return self
        places = {level: place for place, level in enumerate(levels)}
        codes = self.by_level(np.array([places.get(level, -1) for level in self.levels], dtype=np.intp), -1)
        return replace(self, codes=codes, levels=tuple(levels))

    def used_levels(self, rows: Any = None) -> tuple[str, ...]:
        """The levels that occur, in their order."""
        codes = np.ravel(self.codes if rows is None else self.codes[rows])
        counts = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:]
        return tuple(level for level, count in zip(self.levels, counts, strict=True) if count)


@dataclass(frozen=True, eq=False)
class Basis:
    """Several numeric columns, with what each adds to the label."""

    values: np.ndarray
    names: tuple[str, ...]

    @classmethod
    def numbered(cls, values: np.ndarray) -> "Basis":
        """Columns named 1, 2, ..."""
        return cls(values, tuple(str(index + 1) for index in range(values.shape[1])))


Value = np.ndarray | Categories | Basis


def collation_key(text: str) -> tuple[Any, ...]:
    """Sorts text as R does in an English locale: by letter, then by accent, then lower case first."""
    letters = unicodedata.normalize("NFD", text.casefold().translate(_BASE_LETTERS))
    ranks = [_PUNCTUATION_RANK.get(letter, ord(letter)) for letter in letters if not unicodedata.combining(letter)]
    return ranks, letters, text.swapcase()


def level_text(value: Any) -> str:
    """A single value as the label of a level."""
    if isinstance(value, bool | np.bool_):
        return LOGICAL_LEVELS[bool(value)]
    return number_text(float(value)) if isinstance(value, Real) else str(value)


def as_value(data: Any, name: str) -> Value:
    """A column, or a single value, in the form that expressions work on."""
    if isinstance(data, Categories | Basis):
        return data
    dtype = getattr(data, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        levels = tuple(level_text(level) for level in dtype.categories)
        codes = np.asarray(getattr(data, "array", data).codes, dtype=np.intp)
        factor = Categories(codes, levels, "ordered" if dtype.ordered else "factor")
        return factor.with_levels(tuple(dict.fromkeys(levels)))
    if isinstance(dtype, pd.StringDtype):
        return _from_objects(data, (len(data),), name)
    if isinstance(dtype, pd.api.extensions.ExtensionDtype) and dtype.kind in "iufb":
        numbers = data.to_numpy(dtype=float, na_value=np.nan)
        return logical(numbers != 0, np.isnan(numbers)) if dtype.kind == "b" else numbers
    array = data.to_numpy() if isinstance(data, pd.Series) else np.asarray(data)
    if array.dtype.kind == "b":
        return array
    if array.dtype.kind in "iuf":
        return array.astype(float, copy=False)
    if array.dtype.kind in "mM":
        raise InputError(f"Column {name!r} {DATES_ADVICE}")
    objects = np.asarray(data, dtype=object)
    return _from_objects(objects.ravel(), objects.shape, name)


def _from_objects(data: Any, shape: tuple[int, ...], name: str) -> Value:
    codes, found = pd.factorize(data)
    codes, distinct = codes.reshape(shape), found.tolist()
    if distinct and all(isinstance(item, bool | np.bool_) for item in distinct):
        return logical(np.array([*distinct, False])[codes], codes < 0)
    if holds_dates(distinct):
        raise InputError(f"Column {name!r} {DATES_ADVICE}")
    if not any(isinstance(item, str) for item in distinct):
        try:
            return np.asarray(np.array([*distinct, np.nan], dtype=float)[codes])
        except (TypeError, ValueError):
            raise InputError(f"{name!r} must hold numbers, text or truth values, not {distinct[0]!r}.") from None
    labels = tuple(level_text(item) for item in distinct)
    return Categories(codes, labels, "text").with_levels(sorted(set(labels), key=collation_key))


def logical(truth: Any, missing: Any) -> Value:
    """Truth values, of which some may be missing."""
    if not np.any(missing):
        return np.asarray(truth, dtype=bool)
    return Categories(np.where(missing, -1, truth).astype(np.intp), LOGICAL_LEVELS, "logical")


def is_logical(value: Value) -> bool:
    """Whether these are truth values."""
    return value.kind == "logical" if isinstance(value, Categories) else getattr(value, "dtype", None) == np.bool_


def is_labelled(value: Value) -> bool:
    """Whether this is text or a factor."""
    return isinstance(value, Categories) and value.kind != "logical"


def is_missing(value: Value) -> np.ndarray:
    """Which elements, or rows of a matrix, are missing."""
    if isinstance(value, Categories):
        return np.asarray(value.codes < 0)
    return np.isnan(value.values).any(axis=1) if isinstance(value, Basis) else np.asarray(np.isnan(value))


def as_numbers(value: Value | None) -> np.ndarray:
    """The value as floats, for arithmetic."""
    if value is None:
        raise InputError("NULL stands where a number is needed.")
    if isinstance(value, Basis):
        raise InputError("a matrix stands where a single column is needed.")
    if not isinstance(value, Categories):
        return np.asarray(value, dtype=float)
    if value.kind == "logical":
        return value.by_level([0.0, 1.0], np.nan)
    if value.kind != "text":
        raise InputError("a factor stands where numbers are needed. as.numeric(as.character(x)) reads its labels.")
    numbers = [parse_number(level) for level in value.levels]
    if None in numbers:
        raise InputError(f"the text {value.levels[numbers.index(None)]!r} stands where a number is needed.")
    return value.by_level(numbers, np.nan)


def as_categories(value: Value | None) -> Categories:
    """The value as levels, sorted as R's ``factor`` sorts them."""
    if isinstance(value, Categories):
        return value
    if value is not None and is_logical(value):
        return Categories(np.asarray(value, dtype=np.intp), LOGICAL_LEVELS, "logical")
    numbers = as_numbers(value)
    codes, distinct = pd.factorize(numbers.ravel(), sort=True)
    labels = tuple(number_text(number) for number in distinct.tolist())
    return Categories(codes.reshape(numbers.shape), labels, "factor").with_levels(tuple(dict.fromkeys(labels)))


def as_labels(value: Value | None) -> list[str]:
    """The elements of a short vector as text, without the missing ones."""
    return [text for text in np.ravel(as_categories(value).texts()) if text is not None]


def single_number(value: Value | None, argument: str) -> float:
    """The one number that an argument must be."""
    numbers = as_numbers(value)
    if numbers.size != 1 or not np.isfinite(numbers).all():
        raise InputError(f"{argument} must be a single number.")
    return float(numbers.item())


def whole_number(value: Value | None, argument: str, least: int, most: int) -> int:
    """The one whole number that an argument must be."""
    number = single_number(value, argument)
    if not number.is_integer() or not least <= number <= most:
        raise InputError(f"{argument} must be a whole number from {least} to {most}, not {number:g}.")
    return int(number)


def flag(value: Any, argument: str) -> bool:
    """The one truth value that an argument must be."""
    return bool(single_number(value, argument))
