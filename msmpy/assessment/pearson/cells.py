"""The rows and columns of the table: groups of intervals by quantiles, and kinds of transition."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifecourse.arguments import vector
from lifecourse.errors import InputError
from lifecourse.expressions.values import collation_key
from msmpy.assessment.pearson.moves import Moves
from msmpy.model import Model
from msmpy.model.formulas import PERIOD
from msmpy.outputs.intervals import quantiles
from msmpy.outputs.profiles import generators
from msmpy.prediction.flow import reachable, transition_matrices

NEGLIGIBLE = float(np.sqrt(np.finfo(float).eps))
_POINT_WIDTH = 1e-6
"""Two equal quantiles make a class of this width, for that one value."""


class Classes(NamedTuple):
    codes: np.ndarray
    labels: list[Any]


def even_quantiles(values: np.ndarray, groups: int) -> np.ndarray:
    return quantiles(values, np.minimum(np.arange(groups + 1) * (1 / groups), 1))


def _merged(codes: np.ndarray, labels: list[str]) -> Classes:
    renumbered, distinct = pd.factorize(np.array(labels, object))
    return Classes(renumbered[codes], list(distinct))


def classify(values: np.ndarray, edges: np.ndarray, as_r: bool) -> Classes:
    """Classes closed on the left. R merges those whose labels, to two decimals, are the same."""
    texts = pd.Series([f"{edge:.15g}" for edge in edges])
    edges = edges[texts.groupby(texts).cumcount().to_numpy() < 2]
    edges[edges == edges.max()] = max(edges.max(), values.max())
    edges[edges == edges.min()] = min(edges.min(), values.min())
    points = edges[1:] == edges[:-1]
    breaks = np.sort(edges + _POINT_WIDTH * np.append(False, points))
    codes = np.clip(np.searchsorted(breaks, values, side="right") - 1, 0, len(points) - 1)

    def text(value: float) -> str:
        return f"{round(value, 2) + 0.0:.15g}" if as_r else f"{value:.6g}"

    opens, closes = np.where(np.append(False, points[:-1]), "(", "["), [*")" * (len(points) - 1), "]"]
    labels = [
        text(low) if point else f"{opening}{text(low)},{text(high)}{closing}"
        for low, high, point, opening, closing in zip(edges[:-1], edges[1:], points, opens, closes, strict=True)
    ]
    codes, labels = _merged(codes, labels) if as_r else (codes, labels)
    for code in range(len(labels)):
        if (members := values[codes == code]).size and members.min() == members.max():
            labels[code] = text(members[0])
    return _merged(codes, labels) if as_r else Classes(codes, labels)


def _by_quantile(values: np.ndarray, groups: int, as_r: bool) -> Classes:
    return classify(values, even_quantiles(values, min(len(np.unique(values)), groups)), as_r)


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each interval's classes. `edges` has, for each class of time, the quantiles of its intervals' lengths."""

    time: Classes
    length: np.ndarray
    rates: Classes
    user: Classes
    edges: list[np.ndarray]

    def cells(self, which: np.ndarray, length: np.ndarray, used: np.ndarray) -> np.ndarray:
        """The row of the table for some intervals, given their classes of length and all such classes in use."""
        others = self.rates.codes[which] + len(self.rates.labels) * self.user.codes[which]
        return self.time.codes[which] + len(self.time.labels) * (np.searchsorted(used, length) + len(used) * others)

    def labels(self, used: np.ndarray) -> pd.DataFrame:
        """A row for each cell, time varying fastest; a factor that has one level is left out."""
        levels = {"User": self.user.labels, "Cov": self.rates.labels, "Interval": used + 1, "Time": self.time.labels}
        places = np.indices([len(labels) for labels in levels.values()]).reshape(len(levels), -1)
        columns = {name: np.array(labels)[at] for (name, labels), at in zip(levels.items(), places, strict=True)}
        varied = [name for name in reversed(levels) if len(levels[name]) > 1]
        return pd.DataFrame(columns)[varied]


def _user_classes(moves: Moves, groups: Any) -> Classes:
    if groups is None:
        return Classes(np.zeros(len(moves.end), int), [1])
    values = moves.by_row(groups, "groups")[1]
    if values.isna().any():
        raise InputError("groups must have no missing value at the end of an interval.")
    levels = pd.Categorical(values).remove_unused_categories()
    if not isinstance(values.dtype, pd.CategoricalDtype) and levels.categories.inferred_type == "string":
        levels = levels.reorder_categories(sorted(levels.categories, key=collation_key))
    return Classes(levels.codes.astype(int), list(levels.categories))


def group_intervals(
    moves: Moves, length: np.ndarray, counts: tuple[int, int, int], groups: Any, as_r: bool
) -> Grouping:
    """`counts` are the numbers of classes of time, of length and of covariates."""
    model, (times, lengths, rates) = moves.fit.model, counts
    # Classes must not depend on how an interval ends, and a death brings its end forward.
    clock = model.observations.time[moves.start if moves.exact_deaths and not as_r else moves.end]
    time, by_length, edges = _by_quantile(clock, times, as_r), np.zeros(len(length), int), []
    for code in range(len(time.labels)):
        members = time.codes == code
        visits = members & ~moves.dies & ~moves.censored
        edges.append(
            even_quantiles(length[visits if visits.any() else members], lengths) if members.any() else length[:0]
        )
        if members.any():
            by_length[members] = classify(length[members], edges[-1], as_r).codes
    # Periods alone make no classes of covariates; R sees that only if the cuts are whole numbers.
    period = re.compile(rf"{PERIOD}\[\d+,(\d+|Inf)\)" if as_r else rf"{PERIOD}\[.*")
    if model.periods is not None and all(map(period.fullmatch, model.layout.rates.covariates.labels)):
        rates = 1
    return Grouping(
        time, by_length, _by_quantile(moves.total_rates(as_r), rates, as_r), _user_classes(moves, groups), edges
    )


def possible_moves(moves: Moves, as_r: bool) -> np.ndarray:
    """Flags by observed state and next observed state; one more column is for censoring.

    R takes a move to be possible if it is likely enough within one unit of time.
    """
    model, rows, absorbing = moves.fit.model, moves.fit.model.observations, moves.fit.model.transitions.absorbing
    chances = reachable(model.transitions.initial > 0).astype(float)
    if as_r:
        generator = generators(model, moves.fit.working[None], model.layout.rates.covariates.row("mean"))
        chances = transition_matrices(generator, 1.0)[0]
    if model.hidden is not None and model.hidden.ematrix is not None:
        chances = (model.hidden.ematrix > 0).T @ chances @ (model.hidden.ematrix > 0)
    possible = (chances > NEGLIGIBLE) & ~np.outer(absorbing, absorbing)
    hidden_by_censoring = rows.sets[np.unique(rows.censored[moves.end[moves.censored]])].any(axis=0)
    return np.column_stack([possible, (possible & hidden_by_censoring).any(axis=1)])


@dataclass(frozen=True, eq=False)
class Columns:
    """`members` flags, by observed state, next state and column, the transitions that the column counts."""

    members: np.ndarray
    labels: list[str]
    source: np.ndarray
    censored: np.ndarray

    def add_up(self, table: np.ndarray) -> np.ndarray:
        """Sum the last two axes, which are by pair of states, into the columns."""
        return table.reshape(*table.shape[:-2], -1) @ self.members.reshape(-1, len(self.labels))


def read_columns(model: Model, possible: np.ndarray, transitions: Any) -> Columns:
    states, (source, target) = model.transitions.states, np.nonzero(possible)
    names = np.array([f"{r + 1}-{s + 1 if s < states else 99}" for r, s in zip(source, target, strict=True)])
    given = np.arange(len(names)) if transitions is None else vector("transitions", transitions)
    if len(given) != len(names):
        raise InputError(f"transitions has {len(given)} indices, but expected {len(names)}: for {', '.join(names)}.")
    _, leaders, place = np.unique(given, return_index=True, return_inverse=True)
    if model.hidden is None and (source != source[leaders][place]).any():
        raise InputError("Only transitions from the same origin can be grouped.")
    members = np.zeros((*possible.shape, len(leaders)))
    members[source, target, place] = 1
    labels = [",".join(names[place == index]) for index in range(len(leaders))]
    return Columns(members, labels, source[leaders], target[leaders] == states)
