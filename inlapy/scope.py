"""What the names in a formula stand for: columns of the data, then entries of ``env``, and never the caller's own."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from inlapy.controls import read_control
from inlapy.grouping import inla_group
from lifecourse.errors import InputError, suggestion
from lifecourse.expressions import Call, Name, Node, deparse, evaluate, variables
from lifecourse.expressions.nodes import CONSTANTS, SHADOWED_CONSTANTS
from lifecourse.tables import as_table, column, numeric_column, place


def called(node: Node) -> str | None:
    """The function that a node calls, in Python's spelling and without its package."""
    return node.function.rpartition("::")[2].replace(".", "_") if isinstance(node, Call) else None


def matched_arguments(call: Call, positional: Iterable[str], others: Iterable[str] = ()) -> dict[str, Node]:
    """The arguments of a call by name, matched as R matches them."""
    names = list(positional)
    if len(dict(call.keywords)) < len(call.keywords):
        raise InputError(f"{deparse(call)} gives an argument twice.")
    given = read_control(f"{call.function}()", dict(call.keywords), [*names, *others])
    free = [name for name in names if name not in given]
    if len(call.args) > len(free):
        raise InputError(f"{deparse(call)}: the argument {deparse(call.args[len(free)])} needs a name.")
    given |= dict(zip(free, call.args, strict=False))
    if names[0] not in given:
        raise InputError(f"{deparse(call)} needs a variable as its first argument.")
    return given


@dataclass(frozen=True, eq=False)
class Scope:
    """The rows of a model. After a Cox expansion, `subjects` is the row of `table` that each one comes from."""

    table: pd.DataFrame
    env: Mapping[str, Any]
    subjects: np.ndarray | None = None
    added: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Any, env: Mapping[str, Any] | None) -> "Scope":
        if data is None:
            raise InputError("data is needed: a table, a dict of columns or the path of a file.")
        if env is not None and not isinstance(env, Mapping):
            raise InputError(f"env must be a dict of the names that the formula uses, not {type(env).__name__}.")
        names = dict(env or {})
        if isinstance(data, Mapping):
            # Like an R list, a dict may also hold priors, a survival response and the nodes of a term.
            vectors = {name: value for name, value in data.items() if _is_vector(value)}
            lengths = pd.Series([len(value) for value in vectors.values()], dtype=int)
            surviving = [len(value.time) for value in data.values() if type(value).__name__ == "InlaSurv"]
            rows = surviving[0] if surviving else lengths.mode().max() if vectors else 0
            columns = {name: value for name, value in vectors.items() if len(value) == rows}
            names |= {name: value for name, value in data.items() if name not in columns}
            data = columns or pd.DataFrame(index=range(rows))
        table = as_table(data)
        if not len(table):
            raise InputError("data has no rows.")
        return cls(table, names)

    def __len__(self) -> int:
        return len(self.table if self.subjects is None else self.subjects)

    def expanded(self, subjects: np.ndarray, added: Mapping[str, np.ndarray]) -> "Scope":
        return replace(self, subjects=subjects, added=added)

    def place(self, mask: np.ndarray) -> str:
        """The first row of the user's data at which `mask` is true."""
        row = int(np.argmax(mask))
        return place(self.table, row if self.subjects is None else int(self.subjects[row]))

    def env_key(self, name: str) -> str | None:
        return next((key for key in (name, name.replace(".", "_"), name.replace("_", ".")) if key in self.env), None)

    def _unexpanded(self, name: str) -> Any:
        if name not in self.table and (key := self.env_key(name)) is not None:
            return self.env[key]
        if name not in self.table and name in SHADOWED_CONSTANTS:
            return SHADOWED_CONSTANTS[name]
        try:
            return column(self.table, name)
        except InputError as error:
            hint = suggestion(name, self.env) or " Anything that is not a column must be passed in env."
            raise InputError(f"{error}{'' if 'mean' in str(error) or name in self.table else hint}") from None

    def variable(self, name: str) -> Any:
        return self.added[name] if name in self.added else self._by_row(self._unexpanded(name))

    def _by_row(self, value: Any) -> Any:
        if self.subjects is None or not _is_vector(value) or len(value) != len(self.table):
            return value
        return (value if isinstance(value, pd.Series) else pd.Series(value)).iloc[self.subjects]

    def lookup(self, names: Iterable[str]) -> dict[str, Any]:
        """The values of these names, led by a column that gives the number of rows."""
        return {"": np.zeros(len(self)), **{name: self.variable(name) for name in names}}

    def values(self, node: Node) -> Any:
        """An expression with a value for each row."""
        if isinstance(node, Call) and called(node) == "inla_group":
            arguments = matched_arguments(node, ("x", "n", "method", "idx_only"))
            x = self.numbers(arguments.pop("x"))
            return inla_group(x, **{name: self.setting(value) for name, value in arguments.items()})
        return self._one_a_row(deparse(node), evaluate(node, self.lookup(variables(node))))

    def _one_a_row(self, label: str, values: Any) -> Any:
        if np.ndim(values) == 0 and values is not None:
            return np.full(len(self), values)
        if np.shape(values) != (len(self),):
            raise InputError(f"{label} must have one value for each of the {len(self.table):,} rows of the data.")
        return values

    def numbers(self, node: Node) -> np.ndarray:
        """An expression with a number, or NaN, for each row."""
        if isinstance(node, Name) and node.name not in CONSTANTS:
            return self._as_numbers(node.name, self.variable(node.name))
        return self._as_numbers(deparse(node), self.values(node))

    def argument(self, label: str, value: Any) -> np.ndarray:
        """An argument such as ``E``: the name of a column, or the numbers themselves."""
        return self.numbers(Name(value)) if isinstance(value, str) else self._as_numbers(label, self._by_row(value))

    def _as_numbers(self, label: str, values: Any) -> np.ndarray:
        return numeric_column({label: self._one_a_row(label, values)}, label)

    def setting(self, node: Node) -> Any:
        """The value of an option typed in a formula; ``list(a = ...)`` gives a dict."""
        if isinstance(node, Call) and node.function in ("list", "dict"):
            if node.args:
                raise InputError(f"Every entry of {deparse(node)} needs a name.")
            return {name: self.setting(value) for name, value in node.keywords}
        if isinstance(node, Name) and node.name in ("T", "F"):
            return node.name == "T"
        if isinstance(node, Name) and node.name not in CONSTANTS:
            key = self.env_key(node.name)
            # No column can hold a prior.
            return self.env[key] if key and isinstance(self.env[key], Mapping) else self._unexpanded(node.name)
        return evaluate(node, {name: self._unexpanded(name) for name in variables(node)})


def _is_vector(value: Any) -> bool:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        return False
    return len(getattr(value, "shape", (0,))) == 1
