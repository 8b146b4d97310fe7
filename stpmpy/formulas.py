"""The six coefficients of the time-dependent model, as formulas in age."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifecourse.arguments import number
from lifecourse.errors import InputError
from lifecourse.expressions import Call, Name, Node, deparse, derivative, evaluate, parse, variables
from stpmpy.arguments import named, refuse_unknown
from stpmpy.forecast import Step

CONSTANT_FORMULAS = {"at": "a", "f1t": "f1", "Qt": "Q", "ft": "f", "bt": "b", "mu0t": "mu0"}
MOST_PARAMETERS = 100


def parameters_of(node: Node) -> list[str]:
    return [name for name in variables(node) if name != "t"]


def _on_ages(slot: str, node: Node, t: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
    """A formula's value: one number if it does not depend on age."""
    if isinstance(node, Name) and node.name in values:
        return np.asarray(values[node.name])
    try:
        result = np.asarray(evaluate(node, {**values, "t": t}))
    except InputError as error:
        raise InputError(f"In the formula {slot} = {deparse(node)}: {error}") from None
    if result.dtype.kind not in "fiub" or result.shape not in ((), t.shape):
        raise InputError(f"The formula {slot} = {deparse(node)} must give one number for each age.")
    return result.astype(float, copy=False)


@dataclass(frozen=True)
class Formulas:
    """A formula for each of at, f1t, Qt, ft, bt and mu0t. Every name but t is a parameter."""

    nodes: Mapping[str, Node]

    @functools.cached_property
    def parameters(self) -> list[str]:
        """In order of first appearance."""
        return list(dict.fromkeys(name for node in self.nodes.values() for name in parameters_of(node)))

    @functools.cached_property
    def _derivatives(self) -> dict[str, dict[str, Node]]:
        return {
            slot: {name: derivative(node, name) for name in parameters_of(node)} for slot, node in self.nodes.items()
        }

    def replaced(self, slot: str, text: str) -> "Formulas":
        return Formulas({**self.nodes, slot: parse(text)})

    def value(self, slot: str, t: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        return _on_ages(slot, self.nodes[slot], t, values)

    def values(self, t: np.ndarray, values: Mapping[str, float]) -> list[np.ndarray]:
        """a, f1, Q, f, b and mu0 at these ages."""
        return [self.value(slot, t, values) for slot in self.nodes]

    def slopes(self, slot: str, t: np.ndarray, values: Mapping[str, float]) -> dict[str, np.ndarray]:
        """A formula's derivative by each of its parameters."""
        return {name: _on_ages(slot, node, t, values) for name, node in self._derivatives[slot].items()}

    def multiplier(self, slot: str) -> str | None:
        """The parameter that sets a formula's sign: all of it, or the factor of an exponential."""
        node = self.nodes[slot]
        factors = list(node.args) if isinstance(node, Call) and node.function == "*" else [node]
        rest = [factor for factor in factors if not (isinstance(factor, Call) and factor.function == "exp")]
        return rest[0].name if len(rest) == 1 and isinstance(rest[0], Name) and rest[0].name != "t" else None

    def describe(self) -> str:
        return ", ".join(f"{slot} = {deparse(node)}" for slot, node in self.nodes.items())


def read_formulas(argument: str, given: Any, defaults: Mapping[str, str]) -> Formulas:
    """The caller's formulas, with `defaults` for those left out."""
    texts = {} if given is None else named(argument, given)
    refuse_unknown(argument, texts, defaults)
    nodes = {}
    for slot, text in {**defaults, **texts}.items():
        try:
            nodes[slot] = parse(text if isinstance(text, str) else repr(number(slot, text)))
        except InputError as error:
            raise InputError(f"In the formula {slot} of {argument}: {error}") from None
    formulas = Formulas(nodes)
    if len(formulas.parameters) > MOST_PARAMETERS:
        raise InputError(f"{argument} has {len(formulas.parameters)} parameters; the limit is {MOST_PARAMETERS}.")
    # Finds unknown functions before their arguments are mistaken for parameters.
    with np.errstate(all="ignore"):
        formulas.values(np.array([1.0, 2.0, 3.0]), dict.fromkeys(formulas.parameters, 1.0))
    return formulas


@dataclass(frozen=True)
class Coefficients:
    """Formulas with their parameters' values. R's bt is a variance per unit of time; the corrected one is its root."""

    formulas: Formulas
    values: Mapping[str, float]
    b_is_variance: bool

    def table(self, t: np.ndarray) -> np.ndarray:
        """Rows a, f1, Q, f, variance and mu0, with a column for each age."""
        table = np.empty((6, len(t)))
        with np.errstate(all="ignore"):
            for row, value in zip(table, self.formulas.values(t, self.values), strict=True):
                row[:] = value
        table[4] **= 1 if self.b_is_variance else 2
        return table

    def at(self, t: np.ndarray) -> Step:
        a, f1, Q, f, variance, mu0 = self.table(t)
        drift, noise, risk = np.zeros((3, len(t), 2, 2))
        drift[:, 0, 0], drift[:, 0, 1], noise[:, 0, 0] = a, -a * f1, variance
        risk[:, 0, 0], risk[:, 0, 1], risk[:, 1, 0], risk[:, 1, 1] = Q, -Q * f, -Q * f, mu0 + Q * f * f
        return Step(drift, noise, risk)
