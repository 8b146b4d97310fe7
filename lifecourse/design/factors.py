"""The expressions that terms are made of: their values, levels and contrasts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, listed, warn
from lifecourse.expressions import Call, Name, Node, deparse, variables
from lifecourse.expressions.evaluation import Evaluator
from lifecourse.expressions.values import (
    LOGICAL_LEVELS,
    Basis,
    Categories,
    Value,
    as_numbers,
    is_logical,
    is_missing,
)
from lifecourse.formula import Formula
from lifecourse.splines import OrthogonalPolynomials
from lifecourse.tables.columns import check_categorical_text
from lifecourse.tables.columns import place as place_of_row

_MOST_ORDERED_LEVELS = 25

Frame: TypeAlias = Mapping[str, Any] | pd.DataFrame


@dataclass(frozen=True)
class Factor:
    """One of the expressions that terms are made of.

    Attributes
    ----------
    node : Node
        The expression.
    label : str
        Its text, such as ``factor(sex)``.
    levels : tuple of str or None
        Its levels, baseline first; None if it is numeric.
    ordered : bool
        Whether its contrasts are polynomials.
    suffixes : tuple of str
        What each of its columns adds to the label, under contrasts.
    """

    node: Node
    label: str
    levels: tuple[str, ...] | None = None
    ordered: bool = False
    suffixes: tuple[str, ...] = ("",)

    def coding(self, full: bool) -> np.ndarray:
        """A row for each level: its dummies if `full`, else its contrasts."""
        count = len(self.levels or ())
        if self.ordered and not full:
            scores = np.arange(count, dtype=float)
            return OrthogonalPolynomials.over(scores, count - 1)(scores)
        return np.eye(count)[:, 1 - full :]


def learn_factor(node: Node, evaluator: Evaluator, rows: Any, drop_unused: bool, is_used: bool) -> Factor:
    label, value = deparse(node), column_value(node, evaluator)
    if isinstance(value, Basis):
        return Factor(node, label, suffixes=value.names if len(value.names) > 1 else ("",))
    if is_logical(value):
        return Factor(node, label, LOGICAL_LEVELS, suffixes=LOGICAL_LEVELS[1:])
    if not isinstance(value, Categories):
        return Factor(node, label)
    levels = value.used_levels(rows) if drop_unused or value.kind == "text" else value.levels
    if is_used:
        if value.kind == "text" and isinstance(node, Name):
            check_categorical_text(evaluator.lookup, node.name, levels)
        if len(levels) < 2:
            raise InputError(f"{label} needs at least two levels, but has {listed(map(repr, levels)) or 'none'}.")
        if value.kind == "ordered" and len(levels) > _MOST_ORDERED_LEVELS:
            raise InputError(f"{label} is ordered, and has more than {_MOST_ORDERED_LEVELS} levels.")
    if value.kind != "ordered":
        return Factor(node, label, levels, suffixes=levels[1:])
    degrees = (".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, len(levels))))
    return Factor(node, label, levels, ordered=True, suffixes=degrees[: len(levels) - 1])


def complete_rows(formula: Formula, frame: Frame) -> np.ndarray:
    """The rows in which no factor or offset of a formula is missing.

    Parameters
    ----------
    formula : Formula
        Its response and specials play no part.
    frame : DataFrame or mapping of arrays
        The data.

    Returns
    -------
    ndarray of bool
    """
    return rows_without_gaps(formula, Evaluator(frame))


def rows_without_gaps(formula: Formula, evaluator: Evaluator) -> np.ndarray:
    missing = np.zeros(row_count(evaluator.lookup), dtype=bool)
    for node in (*formula.factors, *formula.offsets):
        missing |= is_missing(column_value(node, evaluator))
    return ~missing


def row_count(frame: Frame) -> int:
    if isinstance(frame, pd.DataFrame):
        return len(frame)
    return next((len(values) for values in frame.values() if np.ndim(values)), 0)


def column_value(node: Node, evaluator: Evaluator) -> Value:
    value = evaluator.value(node)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = Basis.numbered(as_numbers(value))
    array = value.codes if isinstance(value, Categories) else value.values if isinstance(value, Basis) else value
    if value is None or np.shape(array)[:1] != (row_count(evaluator.lookup),):  # type: ignore[arg-type]
        raise InputError(f"{deparse(node)} must have a value for each of the {row_count(evaluator.lookup)} rows.")
    if isinstance(node, Call) and isinstance(value, np.ndarray) and (undefined := np.isnan(value)).any():
        _warn_of_undefined(node, undefined, evaluator)
    return value


def _warn_of_undefined(node: Call, undefined: np.ndarray, evaluator: Evaluator) -> None:
    """The logarithm of a negative number counts as missing, and its row would be dropped without a word."""
    for name in evaluator.columns.keys() & variables(node):
        undefined = undefined & ~is_missing(evaluator.columns[name])
    if undefined.any() and not re.search(r"\bNA\b", label := deparse(node)):
        first = place_of_row(evaluator.lookup, int(np.argmax(undefined)))
        warn(f"{label} is undefined in {undefined.sum()} row(s), which count as missing. The first is {first}.")
