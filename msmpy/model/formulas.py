"""The formulas of a model, parsed and checked."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError
from lifecourse.expressions import Call, Name, Node, deparse, evaluate
from lifecourse.formula import Formula, parse_formula, union
from lifecourse.tables import numeric_column
from msmpy.model.transitions import Transitions

PERIOD = "timeperiod"
"""The factor that `pci` adds."""


def covariate_formula(text: Any, argument: str) -> Formula:
    """A one-sided formula; None has no terms."""
    if text is None or isinstance(text, Formula):
        return text or Formula()
    if not isinstance(text, str):
        raise InputError(f'{argument} must be a formula such as "~ age + sex", not {type(text).__name__}.')
    formula = parse_formula(text)
    if formula.response is not None or formula.offsets or not formula.intercept:
        raise InputError(f"{argument} cannot have a left side or an offset, nor drop its intercept; got {text!r}.")
    return formula


@dataclass(frozen=True, eq=False)
class RateFormulas:
    """The union of the terms on rates, and the keys of each transition's terms if they differ."""

    formula: Formula
    by_transition: list[set[str]] | None = None

    def with_period(self) -> "RateFormulas":
        keys = self.by_transition and [terms | {PERIOD} for terms in self.by_transition]
        return RateFormulas(union([self.formula, parse_formula(f"~ {PERIOD}")]), keys)

    def uses(self, column_terms: list[str], transitions: int) -> np.ndarray:
        """For each design column and transition, whether there is an effect."""
        keys = self.by_transition or [set(column_terms)] * transitions
        return np.array([[term in terms for terms in keys] for term in column_terms], bool).reshape(-1, transitions)


def read_rate_formulas(covariates: Any, transitions: Transitions) -> RateFormulas:
    if not isinstance(covariates, Mapping):
        return RateFormulas(covariate_formula(covariates, "covariates"))
    formulas: dict[tuple[int, ...], Formula] = {}
    for name, text in covariates.items():
        match = re.fullmatch(r"\s*(\d+)\s*-\s*(\d+)\s*", str(name))
        if match is None:
            raise InputError(
                f'The keys of covariates must be in the format "number-number", such as "1-2"; got {name!r}.'
            )
        pair = tuple(map(int, match.groups()))
        if pair not in transitions.pairs:
            raise InputError(f"covariates names the transition {name}, which qmatrix does not allow.")
        formulas[pair] = covariate_formula(text, f"covariates[{name!r}]")
    keys = [set(formulas.get(pair, Formula()).term_keys) for pair in transitions.pairs]
    return RateFormulas(union(formulas.values()), keys)


@dataclass(frozen=True, eq=False)
class Response:
    """The two sides of ``state ~ time``."""

    outcomes: tuple[Node, ...]
    time: Node

    @property
    def time_is_column(self) -> bool:
        return isinstance(self.time, Name)

    @property
    def time_name(self) -> str:
        return self.time.name if isinstance(self.time, Name) else deparse(self.time)

    @property
    def outcome_names(self) -> list[str]:
        return [node.name if isinstance(node, Name) else deparse(node) for node in self.outcomes]

    def read(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The outcomes, with a column for each, and the times."""
        return np.column_stack([_numbers(node, table) for node in self.outcomes]), _numbers(self.time, table)


def read_response(text: Any) -> Response:
    formula = parse_formula(text)
    if formula.response is None or len(formula.factors) != 1 or len(formula.terms) != 1 or formula.offsets:
        raise InputError(f'formula must be like "state ~ time", with covariates given apart; got {text!r}.')
    left = formula.response
    return Response(
        left.children if isinstance(left, Call) and left.function == "cbind" else (left,), formula.factors[0]
    )


def _numbers(node: Node, table: pd.DataFrame) -> np.ndarray:
    if isinstance(node, Name):
        return numeric_column(table, node.name)
    values = evaluate(node, table)
    if np.shape(values) != (len(table),):
        raise InputError(f"{deparse(node)} must give one value for each row.")
    return numeric_column({deparse(node): values}, deparse(node))
