"""Functions that learn from a whole column (levels, knots, means) and apply the same to new rows.

Each takes the `state` of its own call, which is empty the first time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lifecourse import splines
from lifecourse.errors import InputError, listed, warn
from lifecourse.expressions.values import (
    Basis,
    Categories,
    Value,
    as_categories,
    as_labels,
    as_numbers,
    flag,
    is_logical,
    single_number,
    whole_number,
)

State = dict[str, Any]

MOST_BASIS_COLUMNS = 200
MOST_DEGREE = 25


def known_levels(categories: Categories, levels: tuple[str, ...], what: str) -> Categories:
    """The same values among levels learnt before; a new level is an error."""
    if categories.levels != levels and (new := [level for level in categories.used_levels() if level not in levels]):
        raise InputError(f"Level {new[0]!r} of {what} is unknown. Its levels are {listed(map(repr, levels), 12)}.")
    return categories.with_levels(levels)


def _observed(x: Value) -> np.ndarray:
    numbers = np.ravel(as_numbers(x))
    numbers = numbers[~np.isnan(numbers)]
    if not numbers.size or np.isinf(numbers).any():
        raise InputError("its values must be finite, and not all missing.")
    return numbers


def _factor(
    state: State, x: Value, levels: Value | None = None, labels: Value | None = None, *, ordered: Any = None
) -> Value:
    categories = as_categories(x)
    is_ordered = categories.kind == "ordered" if ordered is None else flag(ordered, "ordered")
    if levels is None:
        categories = known_levels(categories, state.setdefault("levels", categories.used_levels()), "the factor")
    else:
        if len(set(given := as_labels(levels))) < len(given):
            raise InputError("levels holds a value twice.")
        categories = categories.with_levels(given)
    if labels is not None:
        names, count = as_labels(labels), len(categories.levels)
        if len(names) == 1 and count > 1:
            names = [f"{names[0]}{index + 1}" for index in range(count)]
        categories = _labelled(categories, names)
    return replace(categories, kind="ordered" if is_ordered else "factor")


def _labelled(categories: Categories, names: list[str]) -> Categories:
    if len(names) != len(categories.levels):
        raise InputError(f"there are {len(categories.levels)} levels but {len(names)} labels.")
    return replace(categories, levels=tuple(names)).with_levels(tuple(dict.fromkeys(names)))


def _as_factor(state: State, x: Value) -> Value:
    return x if isinstance(x, Categories) and x.kind in ("factor", "ordered") else _factor(state, x)


def _ordered(state: State, x: Value, levels: Value | None = None, labels: Value | None = None) -> Value:
    return _factor(state, x, levels, labels, ordered=True)


def _cut(
    state: State,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Value:
    if "edges" not in state:
        state["edges"] = _edges(x, breaks)
    edges, numbers = state["edges"], as_numbers(x)
    closed_right, closed_end = flag(right, "right"), flag(include_lowest, "include.lowest")
    codes = np.searchsorted(edges, numbers, side="left" if closed_right else "right") - 1
    if closed_end:
        codes = np.where(numbers == edges[0], 0, np.where(numbers == edges[-1], len(edges) - 2, codes))
    codes = np.where(codes == len(edges) - 1, -1, codes)
    if labels is not None and is_logical(labels) and not flag(labels, "labels"):
        return np.where(codes < 0, np.nan, codes + 1.0)
    names = _interval_names(edges, closed_right, closed_end, whole_number(dig_lab, "dig.lab", 1, 22))
    result = Categories(codes, names, "ordered" if flag(ordered_result, "ordered_result") else "factor")
    return result if labels is None else _labelled(result, as_labels(labels))


def _edges(x: Value, breaks: Value) -> np.ndarray:
    given = np.sort(np.ravel(as_numbers(breaks)))
    if given.size > 1:
        if not np.all(given[1:] > given[:-1]):
            raise InputError("breaks must all differ, and none may be missing.")
        return given
    count, observed = whole_number(breaks, "The number of breaks", 2, MOST_BASIS_COLUMNS), _observed(x)
    low, high = observed.min(), observed.max()
    margin = ((high - low) or abs(low) or 1.0) / 1000
    edges = np.linspace(low, high, count + 1) if high > low else np.linspace(low - margin, high + margin, count + 1)
    edges[[0, -1]] = low - margin, high + margin
    return edges


def _interval_names(edges: np.ndarray, closed_right: bool, closed_end: bool, least_digits: int) -> tuple[str, ...]:
    # R pads Inf to the width of -Inf when it prints both.
    infinite = {"-inf": "-Inf", "inf": " Inf" if np.isneginf(edges[0]) else "Inf"}
    for digits in range(least_digits, max(12, least_digits) + 1):
        texts = [infinite.get(text, text) for text in (f"{edge + 0.0:.{digits}g}" for edge in edges)]
        if len(set(texts)) == len(texts):
            break
    else:
        return tuple(f"Range_{index}" for index in range(1, len(edges)))
    names = [
        f"({low},{high}]" if closed_right else f"[{low},{high})" for low, high in zip(texts, texts[1:], strict=False)
    ]
    if closed_end:
        end = 0 if closed_right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return tuple(names)


def _scale(state: State, x: Value, center: Any = np.True_, scale: Any = np.True_) -> Value:
    if not state:
        observed = _observed(x)
        shift = observed.mean() * flag(center, "center") if is_logical(center) else single_number(center, "center")
        if not is_logical(scale):
            divisor = single_number(scale, "scale")
        elif flag(scale, "scale"):
            divisor = np.sqrt(np.sum((observed - shift) ** 2) / max(observed.size - 1, 1))
        else:
            divisor = 1.0
        if divisor == 0:
            raise InputError("a constant cannot be scaled.")
        state.update(shift=shift, divisor=divisor)
    return np.asarray((as_numbers(x) - state["shift"]) / state["divisor"])


def _poly(state: State, x: Value, degree: Any = 1, *, raw: Any = False) -> Value:
    highest, numbers = whole_number(degree, "degree", 1, MOST_DEGREE), np.ravel(as_numbers(x))
    if flag(raw, "raw"):
        return Basis.numbered(numbers[:, None] ** np.arange(1, highest + 1))
    if not state:
        observed = _observed(x)
        if highest >= np.unique(observed).size:
            raise InputError("degree must be less than the number of distinct values.")
        state["polynomials"] = splines.OrthogonalPolynomials.over(observed, highest)
    return Basis.numbered(state["polynomials"](numbers))


def _knots(x: Value, df: Any, knots: Any, boundary: Any, columns_without_knots: int) -> tuple[np.ndarray, np.ndarray]:
    """The interior and boundary knots: those given, or quantiles and the range."""
    observed = _observed(x)
    ends = np.array([observed.min(), observed.max()]) if boundary is None else np.sort(np.ravel(as_numbers(boundary)))
    if ends.size != 2 or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise InputError("Boundary.knots (by default the range of the values) must be two different numbers.")
    if knots is not None:
        interior = np.sort(np.ravel(as_numbers(knots)))
        if interior.size > MOST_BASIS_COLUMNS or not np.all((interior >= ends[0]) & (interior <= ends[1])):
            raise InputError(
                f"knots must lie between the boundary knots, {ends[0]:g} and {ends[1]:g}, "
                f"and number at most {MOST_BASIS_COLUMNS}."
            )
        return interior, ends
    count = 0 if df is None else whole_number(df, "df", 1, MOST_BASIS_COLUMNS) - columns_without_knots
    if count < 0:
        warn(f"df is too small for this spline; {columns_without_knots} is used.")
    if count <= 0:
        return np.empty(0), ends
    inside = _observed(observed[(observed >= ends[0]) & (observed <= ends[1])])
    return np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1]), ends


def _bs(
    state: State,
    x: Value,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Value:
    power, keep_first = whole_number(degree, "degree", 1, MOST_DEGREE), flag(intercept, "intercept")
    if not state:
        state["knots"] = _knots(x, df, knots, Boundary_knots, power + keep_first)
    numbers, (interior, ends) = np.ravel(as_numbers(x)), state["knots"]
    if np.any((numbers < ends[0]) | (numbers > ends[1])):
        warn(f"bs() is extrapolated to values beyond its boundary knots, {ends[0]:g} and {ends[1]:g}.")
    return Basis.numbered(splines.b_splines(numbers, interior, ends, power)[:, 1 - keep_first :])


def _ns(
    state: State, x: Value, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None
) -> Value:
    keep_first = flag(intercept, "intercept")
    if not state:
        state["knots"] = _knots(x, df, knots, Boundary_knots, 1 + keep_first)
    interior, ends = state["knots"]
    if interior.size and interior[-1] == ends[1]:
        raise InputError(f"a knot falls on the upper boundary, {ends[1]:g}. Give knots, or a smaller df.")
    return Basis.numbered(splines.natural_splines(np.ravel(as_numbers(x)), interior, ends, keep_first))


def _summarised(state: State, statistic: Callable[..., Any], numbers: np.ndarray, na_rm: Any) -> Value:
    if not state:
        if np.isnan(numbers).any() and not flag(na_rm, "na.rm"):
            raise InputError("some values are missing. Add na.rm = TRUE.")
        state["value"] = np.asarray(statistic(_observed(numbers)))
    return state["value"]


def _summary(statistic: Callable[..., Any]) -> Callable[..., Value]:
    def summarise(state: State, x: Value, *, na_rm: Any = False) -> Value:
        return _summarised(state, statistic, as_numbers(x), na_rm)

    return summarise


def _extreme(statistic: Callable[..., Any]) -> Callable[..., Value]:
    def summarise(state: State, x: Value, *others: Value, na_rm: Any = False) -> Value:
        return _summarised(state, statistic, np.concatenate([np.ravel(as_numbers(v)) for v in (x, *others)]), na_rm)

    return summarise


def _quantile(state: State, x: Value, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = False) -> Value:
    return _summarised(state, lambda numbers: np.quantile(numbers, as_numbers(probs)), as_numbers(x), na_rm)


LEARNING_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "factor": _factor,
    "as.factor": _as_factor,
    "ordered": _ordered,
    "as.ordered": lambda state, x: _ordered(state, x),
    "droplevels": lambda state, x: _factor(state, x),
    "cut": _cut,
    "scale": _scale,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sd": _summary(lambda numbers: np.std(numbers, ddof=1)),
    "min": _extreme(np.min),
    "max": _extreme(np.max),
    "range": _extreme(lambda numbers: [numbers.min(), numbers.max()]),
    "quantile": _quantile,
}
