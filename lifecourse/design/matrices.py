"""Terms to columns, with all that is needed to make the same columns for new rows."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lifecourse.design.factors import Factor, Frame, column_value, learn_factor, row_count, rows_without_gaps
from lifecourse.design.given_values import (
    given_numbers,
    known_spelling,
    level_weights,
    matching_level,
    with_truth_levels,
)
from lifecourse.errors import InputError, listed, suggestion, warn
from lifecourse.expressions import Name, variables
from lifecourse.expressions.evaluation import Evaluator, Memory
from lifecourse.expressions.learnt import known_levels
from lifecourse.expressions.values import (
    Basis,
    Categories,
    as_categories,
    as_numbers,
    as_value,
    is_logical,
)
from lifecourse.formula import Formula
from lifecourse.tables.columns import formula_column, numeric_column

MOST_COLUMNS = 5_000


@dataclass(frozen=True, eq=False)
class Design:
    """A formula, with the levels, knots and scalings learnt from data. `learn_design` makes one.

    Attributes
    ----------
    formula : Formula
        The formula.
    factors : tuple of Factor
        The expressions that terms are made of, in order of appearance.
    labels : list of str
        R's label for each column. There is no column for the intercept.
    column_terms : list of str
        For each column, the key of its term, as in `Formula.term_keys`.
    """

    formula: Formula
    factors: tuple[Factor, ...]
    labels: list[str]
    column_terms: list[str]
    # For each term, its factors' places and whether each has a dummy for every level.
    _layout: tuple[tuple[tuple[int, bool], ...], ...] = field(repr=False)
    _memory: Memory = field(repr=False)
    # The levels of each variable that is not numeric, with no rows.
    _categorical: dict[str, Categories] = field(repr=False)

    @property
    def variables(self) -> list[str]:
        """The columns of the data that the formula reads."""
        return self.formula.variables

    def columns_using(self, variable: str) -> np.ndarray:
        """A mask of the columns that depend on this variable."""
        keys = {term.key for term in self.formula.terms if any(variable in variables(node) for node in term.factors)}
        return np.array([key in keys for key in self.column_terms], dtype=bool)

    def complete(self, frame: Frame) -> np.ndarray:
        """A mask of the rows in which no factor or offset is missing."""
        return rows_without_gaps(self.formula, self._evaluator(frame))

    def matrix(self, frame: Frame) -> np.ndarray:
        """The design matrix.

        Parameters
        ----------
        frame : DataFrame or mapping of arrays
            The rows.

        Returns
        -------
        ndarray, shape (rows, len(labels))
            NaN where a value is missing. An unknown level is an error.
        """
        evaluator = self._evaluator(frame)
        used = sorted({place for term in self._layout for place, _ in term})
        values = {place: self._factor_value(self.factors[place], evaluator) for place in used}
        blocks = {}
        for place, full in {part for term in self._layout for part in term}:
            value = values[place]
            if isinstance(value, Categories):
                coding = self.factors[place].coding(full)
                value = np.vstack([coding, np.full(coding.shape[1], np.nan)]).take(value.codes, axis=0)
            blocks[place, full] = value
        return self._products(blocks, row_count(frame))

    def row(self, values: Mapping[str, Any], *, warn_unknown: bool = True) -> np.ndarray:
        """One row of the design matrix, from values given by name.

        Parameters
        ----------
        values : mapping
            Keys are variables (``age``), factors (``log(age)``, ``factor(z)``) or column labels (``factor(z)2``);
            the more specific key prevails. The columns of a factor that nothing is given for are 0, which is the
            baseline of an unordered factor. Interactions are the products of their parts.
        warn_unknown : bool
            Whether to warn of keys that this design does not know.

        Returns
        -------
        ndarray, shape (len(labels),)
        """
        known = self.names()
        given = {known_spelling(str(name), known): value for name, value in values.items()}
        if warn_unknown and (unknown := [name for name in given if name not in known]):
            warn(f"Covariate {listed(map(repr, unknown))} is unknown, and is ignored.{suggestion(unknown[0], known)}")
        parts = {place: self._row_part(self.factors[place], given) for term in self._layout for place, _ in term}
        blocks = {
            (place, full): (parts[place] @ factor.coding(full) if factor.levels else parts[place])[None, :]
            for term in self._layout
            for place, full in term
            for factor in [self.factors[place]]
        }
        row = self._products(blocks, 1)[0]
        products = {term.key for term in self.formula.terms if len(term.factors) > 1}
        for index, label in enumerate(self.labels):
            if label in given and self.column_terms[index] in products:
                row[index] = given_numbers(given[label], label)[0]
        return row

    def names(self) -> set[str]:
        """The keys that `row` understands."""
        parts = (
            factor.label + suffix
            for factor in self.factors
            for suffix in ("", *factor.suffixes, *(factor.levels or ()))
        )
        return {*self.variables, *self.labels, *parts}

    def _evaluator(self, frame: Frame, names: list[str] | None = None) -> Evaluator:
        """Reads each variable as the kind of value that it was when the design was learnt."""
        evaluator = Evaluator(frame, self._memory)
        for name, learnt in self._categorical.items():
            if names is not None and name not in names:
                continue
            value = as_value(formula_column(frame, name), name)
            if learnt.kind == "logical":
                evaluator.columns[name] = value if is_logical(value) else with_truth_levels(as_categories(value), name)
            else:
                categories = as_categories(value)
                levels = tuple(dict.fromkeys(learnt.levels + categories.used_levels()))
                evaluator.columns[name] = replace(categories.with_levels(levels), kind=learnt.kind)
        return evaluator

    @staticmethod
    def _factor_value(factor: Factor, evaluator: Evaluator) -> np.ndarray | Categories:
        value = column_value(factor.node, evaluator)
        if factor.levels is not None:
            return known_levels(as_categories(value), factor.levels, factor.label)
        if isinstance(value, Categories) and isinstance(factor.node, Name):
            value = numeric_column(evaluator.lookup, factor.node.name)
        return value.values if isinstance(value, Basis) else as_numbers(value)[:, None]

    def _products(self, blocks: Mapping[tuple[int, bool], np.ndarray], rows: int) -> np.ndarray:
        matrix, start = np.empty((rows, len(self.labels))), 0
        for term in self._layout:
            block = blocks[term[0]]
            for part in term[1:]:
                width = block.shape[1] * blocks[part].shape[1]
                block = (blocks[part][:, :, None] * block[:, None, :]).reshape(rows, width)
            matrix[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return matrix

    def _row_part(self, factor: Factor, given: Mapping[str, Any]) -> np.ndarray:
        """The factor's columns if it is numeric, else the weight of each level."""
        names = variables(factor.node)
        value: Any = None
        if factor.label in given:
            value = given[factor.label]
        elif any(name in given for name in names):
            frame = {name: [self._raw_value(name, given)] for name in names}
            found = self._factor_value(factor, self._evaluator(frame, names))
            value = found.texts()[0] if isinstance(found, Categories) else found[0]
            if value is None or not (isinstance(value, str) or np.isfinite(value).all()):
                where = ", ".join(f"{name} = {frame[name][0]}" for name in names)
                raise InputError(f"{factor.label} has no finite value at {where}.")
        if factor.levels is not None:
            level = (
                matching_level(value, factor.levels, factor.label)
                if value is not None or factor.label in given
                else None
            )
            return level_weights(factor, level, given)
        part = np.zeros(len(factor.suffixes))
        if value is not None or factor.label in given:
            part[:] = given_numbers(value, factor.label, part.size)
        for index, suffix in enumerate(factor.suffixes):
            if suffix and factor.label + suffix in given:
                part[index] = given_numbers(given[factor.label + suffix], factor.label + suffix)[0]
        return part

    def _raw_value(self, name: str, given: Mapping[str, Any]) -> Any:
        if name not in self._categorical:
            return float(given_numbers(given.get(name, 0.0), name)[0])
        levels = self._categorical[name].levels
        return matching_level(given[name], levels, name) if name in given else levels[0]


def learn_design(formula: Formula, frame: Frame, *, rows: Any = None, drop_unused: bool = False) -> Design:
    """Learn the levels, knots and scalings of a formula from data.

    Parameters
    ----------
    formula : Formula
        Its response and specials play no part.
    frame : DataFrame or mapping of arrays
        The data. R learns knots, scalings and the levels of ``factor()`` before it drops incomplete rows, so pass
        every row.
    rows : array of bool or int, optional
        The rows that the model keeps. As in R, a text column has only the levels found in these.
    drop_unused : bool
        Whether factors too lose the levels that `rows` lack, as in R's ``lm`` and ``glm``.

    Returns
    -------
    Design
    """
    evaluator = Evaluator(frame)
    used = {node for term in formula.terms for node in term.factors}
    factors = tuple(learn_factor(node, evaluator, rows, drop_unused, node in used) for node in formula.factors)
    for node in formula.offsets:
        evaluator.value(node)
    layout = _layout(formula, factors)
    labels: list[str] = []
    column_terms: list[str] = []
    for term, parts in zip(formula.terms, layout, strict=True):
        names = [
            [factors[place].label + suffix for suffix in (full and factors[place].levels) or factors[place].suffixes]
            for place, full in parts
        ]
        if len(labels) + (width := math.prod(map(len, names))) > MOST_COLUMNS:
            raise InputError(f"{term.label} takes the design beyond the limit of {MOST_COLUMNS:,} columns.")
        labels += [":".join(reversed(combination)) for combination in itertools.product(*reversed(names))]
        column_terms += [term.key] * width
    categorical = {
        name: replace(as_categories(value), codes=np.empty(0, dtype=np.intp))
        for name, value in evaluator.columns.items()
        if isinstance(value, Categories) or is_logical(value)
    }
    return Design(formula, factors, labels, column_terms, layout, evaluator.memory, categorical)


def _layout(formula: Formula, factors: tuple[Factor, ...]) -> tuple[tuple[tuple[int, bool], ...], ...]:
    """R's rule: a factor has contrasts in a term if the rest of that term is contained in an earlier one."""
    places = {factor.node: place for place, factor in enumerate(factors)}
    earlier: list[set[int]] = [set()]
    lacks_constant = not formula.intercept
    layout = []
    for term in formula.terms:
        members, parts = [places[node] for node in term.factors], []
        for place in members:
            full = False
            if factors[place].levels is not None:
                rest = set(members) - {place}
                full = lacks_constant or not any(rest <= other for other in earlier)
                lacks_constant = False
            parts.append((place, full))
        earlier.append(set(members))
        layout.append(tuple(parts))
    return tuple(layout)
