"""The value of an expression. Only the functions listed in this package can be called."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, suggestion
from lifecourse.expressions.functions import FUNCTIONS
from lifecourse.expressions.learnt import LEARNING_FUNCTIONS, State
from lifecourse.expressions.nodes import CONSTANTS, SHADOWED_CONSTANTS, Call, Name, Node, Number, Text, deparse
from lifecourse.expressions.values import Basis, Categories, Value, as_numbers, as_value
from lifecourse.tables.columns import formula_column

Memory = dict[Call, State]

_FUNCTION_NAMES = frozenset({*FUNCTIONS, *LEARNING_FUNCTIONS, "cbind"})


def evaluate(node: Node, lookup: Mapping[str, Any] | pd.DataFrame) -> Any:
    """Evaluate an expression as R would.

    Parameters
    ----------
    node : Node
        The expression.
    lookup : mapping or DataFrame
        Columns or single values, by name.

    Returns
    -------
    object
        Numbers as a float array (two-dimensional for ``cbind`` and bases), truth values as a bool array (as floats
        if any is missing), text as an object array and a factor as a ``pandas.Categorical``. A single value is a
        scalar, and ``NULL`` is None.

    Raises
    ------
    InputError
        For an unknown name or function, or arguments that a function cannot use.
    """
    value = Evaluator(lookup).value(node)
    if isinstance(value, Basis):
        return value.values
    if isinstance(value, Categories):
        if value.kind in ("factor", "ordered"):
            return pd.Categorical.from_codes(np.ravel(value.codes), value.levels, ordered=value.kind == "ordered")
        value = value.texts() if value.kind == "text" else as_numbers(value)
    return None if value is None else value[()] if value.ndim == 0 else value


def check_functions(node: Node) -> None:
    """Refuse an expression that calls anything but the listed functions."""
    if isinstance(node, Call):
        _function_name(node)
        for child in node.children:
            check_functions(child)


def _function_name(node: Call) -> str:
    name = node.function.rpartition("::")[2]
    if name in ("&&", "||"):
        raise InputError(f"Use {name[0]} rather than {name} in {deparse(node)}: it is applied row by row.")
    if name not in _FUNCTION_NAMES:
        hint = suggestion(name.removeprefix("np."), _FUNCTION_NAMES)
        raise InputError(f"The function {node.function!r} is not allowed in a formula.{hint}")
    return name


class Evaluator:
    """Evaluates expressions over one set of columns, keeping in `memory` what its functions learn."""

    def __init__(self, lookup: Mapping[str, Any] | pd.DataFrame, memory: Memory | None = None) -> None:
        self.lookup = lookup
        self.memory: Memory = {} if memory is None else memory
        self.columns: dict[str, Value] = {}

    def value(self, node: Node) -> Value | None:
        """The value of an expression; None for ``NULL``."""
        if isinstance(node, Number):
            return np.asarray(node.value, dtype=float)
        if isinstance(node, Text):
            return Categories(np.asarray(0), (node.value,), "text")
        if isinstance(node, Name):
            return self._variable(node.name)
        name = _function_name(node)
        args = [self.value(argument) for argument in node.args]
        keywords = {keyword: self.value(argument) for keyword, argument in node.keywords}
        try:
            with np.errstate(all="ignore"):
                if name == "cbind":
                    return _bound_columns(node, [*args, *keywords.values()])
                if name in LEARNING_FUNCTIONS:
                    return _call(LEARNING_FUNCTIONS[name], [self.memory.setdefault(node, {}), *args], keywords)
                return _call(FUNCTIONS[name], args, keywords)
        except ValueError as error:
            reason = str(error) if isinstance(error, InputError) else f"its arguments do not fit together ({error})."
            raise InputError(f"In {deparse(node)}: {reason}") from None

    def _variable(self, name: str) -> Value | None:
        if name in CONSTANTS:
            return None if CONSTANTS[name] is None else np.asarray(CONSTANTS[name])
        if name in SHADOWED_CONSTANTS and name not in self.lookup:
            return np.asarray(SHADOWED_CONSTANTS[name])
        if name not in self.columns:
            self.columns[name] = as_value(formula_column(self.lookup, name), name)
        return self.columns[name]


def _bound_columns(node: Call, values: list[Value | None]) -> Basis:
    if node.keyword_positions and node.keyword_positions[0] < len(node.args):
        raise InputError("named columns must come after unnamed ones.")
    matrix = np.column_stack(np.broadcast_arrays(*(np.ravel(as_numbers(value)) for value in values)))
    names = [argument.name if isinstance(argument, Name) else "" for argument in node.args]
    names += [keyword for keyword, _ in node.keywords]
    return Basis(matrix, tuple(names)) if any(names) else Basis.numbered(matrix)


@functools.cache
def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def _call(function: Callable[..., Any], args: list[Any], keywords: dict[str, Any]) -> Any:
    """Match arguments as R does: by name or unique prefix first, then by position."""
    parameters = _parameters(function)
    by_r_name = {
        name.rstrip("_").replace("_", "."): name
        for name, parameter in parameters.items()
        if name != "state" and parameter.kind is not parameter.VAR_POSITIONAL
    }
    named = {}
    for keyword, value in keywords.items():
        dotted = keyword.replace("_", ".")
        matches = [dotted] if dotted in by_r_name else [name for name in by_r_name if name.startswith(dotted)]
        if len(matches) != 1 or by_r_name[matches[0]] in named:
            raise InputError(f"the argument {keyword!r} is not available.{suggestion(keyword, by_r_name)}")
        named[by_r_name[matches[0]]] = value
    positional: list[Any] = []
    remaining = list(args)
    for name, parameter in parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            positional, remaining = positional + remaining, []
        elif parameter.kind is not parameter.KEYWORD_ONLY:
            value = named.pop(name) if name in named else remaining.pop(0) if remaining else parameter.default
            if value is parameter.empty or (value is None and parameter.default is not None):
                raise InputError(f"the argument {name.rstrip('_')!r} is missing.")
            positional.append(value)
    if remaining:
        raise InputError("there are too many arguments.")
    return function(*positional, **named)
