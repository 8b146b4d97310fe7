"""Operators and functions whose result for a row depends on that row alone."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lifecourse.errors import InputError, listed, warn
from lifecourse.expressions.values import (
    Basis,
    Categories,
    Value,
    as_categories,
    as_labels,
    as_numbers,
    as_value,
    collation_key,
    flag,
    is_labelled,
    is_logical,
    is_missing,
    logical,
    single_number,
    whole_number,
)
from lifecourse.tables.cells import parse_number

MOST_SEQUENCE = 10_000


def _columnwise(operation: Callable[..., Any], *operands: Value) -> Value:
    """Apply a numeric operation, column by column if one operand is a matrix."""
    basis = next((operand for operand in operands if isinstance(operand, Basis)), None)
    arrays = [
        operand.values
        if isinstance(operand, Basis)
        else as_numbers(operand)[..., None]
        if basis
        else as_numbers(operand)
        for operand in operands
    ]
    return Basis(operation(*arrays), basis.names) if basis else np.asarray(operation(*arrays))


def _unary(operation: Callable[..., Any]) -> Callable[..., Value]:
    return lambda x: _columnwise(operation, x)


def _binary(operation: Callable[..., Any]) -> Callable[..., Value]:
    return lambda x, y: _columnwise(operation, x, y)


def _special(name: str, *leading: int) -> Callable[..., Value]:
    def apply(x: Value) -> Value:
        import scipy.special

        return _columnwise(functools.partial(getattr(scipy.special, name), *leading), x)

    return apply


def _plus(*operands: Value) -> Value:
    return _columnwise(np.add if len(operands) == 2 else np.positive, *operands)


def _minus(*operands: Value) -> Value:
    return _columnwise(np.subtract if len(operands) == 2 else np.negative, *operands)


def _log(x: Value, base: Value | None = None) -> Value:
    if base is None:
        return _columnwise(np.log, x)
    # The dedicated routines are exact at whole powers, which matters under floor().
    exact = {10.0: np.log10, 2.0: np.log2}.get(as_numbers(base).item()) if as_numbers(base).size == 1 else None
    return _columnwise(exact, x) if exact else _columnwise(lambda a, b: np.log(a) / np.log(b), x, base)


def _round(x: Value, digits: Value | None = None) -> Value:
    places = 0 if digits is None else whole_number(digits, "digits", -15, 15)
    numbers = as_numbers(x)
    if places == 0:
        return np.asarray(np.rint(numbers))
    # R takes the nearer of the two representable candidates, and the even one in a tie.
    power = 10.0**places
    below = np.floor(numbers * power)
    down, up = below / power, np.ceil(numbers * power) / power
    take_down = (numbers - down < up - numbers) | ((numbers - down == up - numbers) & (below % 2 == 0))
    return np.where(take_down, down, up)


def _warn_of_absent_levels(column: Value, wanted: Value) -> None:
    """A misspelt level, or a code where the column shows labels, would otherwise be false in every row."""
    if isinstance(column, Categories) and is_labelled(column) and column.codes.size > max(is_missing(wanted).size, 1):
        absent = [label for label in as_labels(wanted) if label not in column.levels]
        if absent:
            warn(f"A formula compares with {absent[0]!r}, but the values are {listed(map(repr, column.levels), 8)}.")


def _comparison(operation: np.ufunc) -> Callable[..., Value]:
    def compare(x: Value, y: Value) -> Value:
        missing = is_missing(x) | is_missing(y)
        if not (is_labelled(x) or is_labelled(y)):
            return logical(operation(as_numbers(x), as_numbers(y)), missing)
        left, right = as_categories(x), as_categories(y)
        if operation in (np.equal, np.not_equal):
            _warn_of_absent_levels(x, y)
            _warn_of_absent_levels(y, x)
        levels = sorted({*left.levels, *right.levels}, key=collation_key)
        if operation not in (np.equal, np.not_equal):
            if ordered := next((side for side in (left, right) if side.kind == "ordered"), None):
                if unknown := set(levels) - set(ordered.levels):
                    raise InputError(f"{min(unknown)!r} is not a level of the ordered factor.")
                levels = list(ordered.levels)
            elif left.kind != "text" or right.kind != "text":
                return logical(operation(as_numbers(x), as_numbers(y)), missing)
        return logical(operation(left.with_levels(levels).codes, right.with_levels(levels).codes), missing)

    return compare


def _connective(decisive: bool) -> Callable[..., Value]:
    """Or (decisive is true) and And: one decisive operand settles the result even if the other is missing."""

    def connect(x: Value, y: Value) -> Value:
        left, right = np.abs(np.sign(as_numbers(x))), np.abs(np.sign(as_numbers(y)))
        settled = (left == decisive) | (right == decisive)
        return logical(settled == decisive, ~settled & np.isnan(left + right))

    return connect


def _not(x: Value) -> Value:
    return logical(as_numbers(x) == 0, is_missing(x))


def _is_in(x: Value, table: Value) -> Value:
    if is_labelled(x) or is_labelled(table):
        _warn_of_absent_levels(x, table)
        categories, wanted = as_categories(x), set(as_labels(table))
        found = categories.by_level([level in wanted for level in categories.levels], False).astype(bool)
    else:
        found = np.isin(as_numbers(x), as_numbers(table))
    return np.asarray(found | (is_missing(x) & is_missing(table).any()))


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    condition = as_numbers(test)
    if any(isinstance(branch, Categories) and branch.kind == "text" for branch in (yes, no)):
        texts = np.where(condition != 0, as_categories(yes).texts(), as_categories(no).texts())
        return as_value(np.where(np.isnan(condition), np.array(None), texts), "ifelse()")
    numbers = np.where(np.isnan(condition), np.nan, np.where(condition != 0, _as_numeric(yes), _as_numeric(no)))
    if all(is_logical(branch) or is_missing(branch).all() for branch in (yes, no)):
        return logical(numbers != 0, np.isnan(numbers))
    return numbers


def _as_numeric(x: Value) -> np.ndarray:
    if isinstance(x, Basis) and len(x.names) == 1:
        return x.values[:, 0]
    if isinstance(x, Categories) and x.kind in ("factor", "ordered"):
        return x.by_level(np.arange(1.0, len(x.levels) + 1), np.nan)
    return as_numbers(x)


def _as_logical(x: Value) -> Value:
    if isinstance(x, Categories) and is_labelled(x):
        truth = {"true": 1.0, "t": 1.0, "false": 0.0, "f": 0.0}
        x = x.by_level([truth.get(level.lower(), parse_number(level)) for level in x.levels], np.nan).astype(float)
    return logical(as_numbers(x) != 0, is_missing(x))


def _as_character(x: Value) -> Value:
    categories = as_categories(x)
    return replace(categories.with_levels(sorted(categories.used_levels(), key=collation_key)), kind="text")


def _parallel(keeping: np.ufunc, skipping: np.ufunc) -> Callable[..., Value]:
    def extreme(first: Value, *others: Value, na_rm: Any = False) -> Value:
        operation = skipping if flag(na_rm, "na.rm") else keeping
        return np.asarray(functools.reduce(operation, map(as_numbers, others), as_numbers(first)))

    return extreme


def _combine(*items: Value | None) -> Value | None:
    present = [item for item in items if item is not None]
    if not present:
        return None
    if any(is_labelled(item) for item in present):
        return as_value(np.concatenate([np.ravel(as_categories(item).texts()) for item in present]), "c()")
    numbers = np.concatenate([np.ravel(as_numbers(item)) for item in present])
    return logical(numbers != 0, np.isnan(numbers)) if all(map(is_logical, present)) else numbers


def _sequence(from_: Value, to: Value, by: Value | None = None, length_out: Value | None = None) -> Value:
    start, end = single_number(from_, "from"), single_number(to, "to")
    if length_out is not None:
        if by is not None:
            raise InputError("give by or length.out, not both.")
        return np.linspace(start, end, whole_number(length_out, "length.out", 1, MOST_SEQUENCE))
    step = math.copysign(1.0, end - start) if by is None else single_number(by, "by")
    if step == 0 or not 0 <= (end - start) / step < MOST_SEQUENCE:
        raise InputError(f"a sequence must reach its end in fewer than {MOST_SEQUENCE:,} steps.")
    numbers = start + step * np.arange(int((end - start) / step + 1e-10) + 1)
    return np.minimum(numbers, end) if step > 0 else np.maximum(numbers, end)


def _relevel(x: Value, ref: Value) -> Value:
    if not isinstance(x, Categories) or x.kind not in ("factor", "text"):
        raise InputError("relevel() needs an unordered factor: write relevel(factor(x), ref = ...).")
    if is_labelled(ref):
        first = as_labels(ref)
        if len(first) != 1 or first[0] not in x.levels:
            raise InputError(f"ref must be one of the levels {', '.join(map(repr, x.levels[:20]))}.")
    else:
        first = [
            x.levels[whole_number(ref, "A numeric ref is a position among the levels, so it", 1, len(x.levels)) - 1]
        ]
    return replace(x.with_levels(first + [level for level in x.levels if level != first[0]]), kind="factor")


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("(", "I", "offset"), lambda x: x),
    "+": _plus,
    "-": _minus,
    "*": _binary(np.multiply),
    "/": _binary(np.divide),
    "^": _binary(np.power),
    "%%": _binary(np.mod),
    "%/%": _binary(np.floor_divide),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "&": _connective(False),
    "|": _connective(True),
    "!": _not,
    "%in%": _is_in,
    ":": _sequence,
    **{
        name: _unary(getattr(np, name))
        for name in "exp expm1 log2 log10 log1p sqrt abs sign floor trunc sin cos tan sinh cosh tanh".split()  # noqa: SIM905
    },
    "ceiling": _unary(np.ceil),
    "asin": _unary(np.arcsin),
    "acos": _unary(np.arccos),
    "atan": _unary(np.arctan),
    "plogis": _special("expit"),
    "qlogis": _special("logit"),
    "pnorm": _special("ndtr"),
    "qnorm": _special("ndtri"),
    "dnorm": _unary(lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi)),
    "gamma": _special("gamma"),
    "lgamma": _special("gammaln"),
    "digamma": _special("digamma"),
    "trigamma": _special("polygamma", 1),
    "log": _log,
    "round": _round,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ifelse": _ifelse,
    "is.na": lambda x: is_missing(x),
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.logical": _as_logical,
    "as.character": _as_character,
    "relevel": _relevel,
    "c": _combine,
    "seq": _sequence,
}
