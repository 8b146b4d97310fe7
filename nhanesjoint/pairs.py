"""The concordance index, from pairs counted in n log n time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import numbers
from lifecourse.compiled import kernel
from lifecourse.errors import InputError, checked_keywords, choice, warn
from lifecourse.results import Result, Section, normal_quantile

INTERVALS = ("conservative", "noether")


@dataclass(repr=False, eq=False)
class Concordance(Result):
    """A concordance index with its interval, Noether's standard error and the numbers of pairs."""

    c_index: float
    lower: float
    upper: float
    se: float
    concordant: int
    discordant: int
    tied: int

    def sections(self) -> Iterable[Section]:
        yield f"C index {self.c_index:.4f} ({self.lower:.4f} to {self.upper:.4f}), standard error {self.se:.4f}"
        yield f"Pairs: {self.concordant:,} concordant, {self.discordant:,} discordant, {self.tied:,} tied in score"


@kernel
def _add(tree: np.ndarray, position: int, amount: int) -> None:
    """Add to one position of a Fenwick tree."""
    position += 1
    while position < len(tree):
        tree[position] += amount
        position += position & -position


@kernel
def _sum_before(tree: np.ndarray, position: int) -> int:
    total = 0
    while position > 0:
        total += tree[position]
        position -= position & -position
    return total


@kernel
def _sweep(
    kind: np.ndarray, subject: np.ndarray, rank: np.ndarray, owner: np.ndarray, cuts: np.ndarray, counts: np.ndarray
) -> None:
    """Follow time through exits (kind 0), comparisons (1) and entries (2), counting each person's pairs.

    A comparison sets the death `owner` against everyone at risk whose rank lies between its first and last cut. Its
    four cuts bound the lower, the equal and the higher scores.
    """
    trees = np.zeros((3, len(rank) + 2), np.int64)
    at_risk, as_lower, as_higher = trees[0], trees[1], trees[2]
    for step in range(len(kind)):
        index = subject[step]
        if kind[step] == 1:
            for part in range(3):
                found = _sum_before(at_risk, cuts[index, part + 1]) - _sum_before(at_risk, cuts[index, part])
                counts[part, owner[index]] += found
            for edge in range(2):
                _add(as_lower, cuts[index, edge], 1 - 2 * edge)
                _add(as_higher, cuts[index, 2 + edge], 1 - 2 * edge)
        else:
            # A person's pairs as the survivor are the comparisons that covered their rank between entry and exit.
            sign = kind[step] - 1
            _add(at_risk, rank[index], sign)
            counts[0, index] -= sign * _sum_before(as_lower, rank[index] + 1)
            counts[2, index] -= sign * _sum_before(as_higher, rank[index] + 1)


def count_pairs(
    time: np.ndarray,
    event: np.ndarray,
    score: np.ndarray,
    entry: np.ndarray | None = None,
    group: np.ndarray | None = None,
    baselines: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """Each person's concordant, tied and discordant pairs, as three rows; a tie is counted for its death only.

    Without `baselines`, pairs stay within a group. With them they cross groups, and group g's score at time t has
    ``baselines[0][g] + baselines[1][g] * t`` added to it.
    """
    size, deaths = len(time), np.flatnonzero(event)
    group = np.zeros(size, np.int64) if group is None else group
    levels, dense = np.unique(score, return_inverse=True)
    keys = group * (len(levels) + 1) + dense
    order = np.argsort(keys, kind="stable")
    rank = np.empty(size, np.int64)
    rank[order] = np.arange(size)
    if baselines is None:
        owner, other, threshold = deaths, group[deaths], score[deaths]
    else:
        present = np.unique(group)
        owner, other = np.repeat(deaths, len(present)), np.tile(present, len(deaths))
        level, slope = (values[group[owner]] - values[other] for values in baselines)
        threshold = score[owner] + (level + slope * time[owner])
    within = [0, np.searchsorted(levels, threshold), np.searchsorted(levels, threshold, "right"), len(levels)]
    cuts = np.column_stack([np.searchsorted(keys[order], other * (len(levels) + 1) + edge) for edge in within])

    entry = np.full(size, -np.inf) if entry is None else entry
    followed = np.flatnonzero(entry < time)
    kind = np.repeat([0, 1, 2], [len(followed), len(owner), len(followed)])
    subject = np.concatenate([followed, np.arange(len(owner)), followed])
    # At one time, exits come first and entries last: both inequalities of a comparable pair are strict.
    steps = np.argsort(np.concatenate([time[followed], time[owner], entry[followed]]), kind="stable")
    counts = np.zeros((3, size), np.int64)
    _sweep(kind[steps], subject[steps], rank, owner, cuts, counts)
    return counts


def summarise_pairs(counts: np.ndarray, interval: str, alpha: float) -> Concordance:
    """The index and Pencina and D'Agostino's interval, from `count_pairs`; NaN if there is no untied pair."""
    interval = choice("interval", interval, INTERVALS)
    if isinstance(alpha, bool) or not isinstance(alpha, int | float | np.number) or not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha!r}.")
    z, size = normal_quantile(1 - alpha), counts.shape[1]
    totals = int(counts[0].sum()) // 2, int(counts[2].sum()) // 2, int(counts[1].sum())
    pairs = totals[0] + totals[1]
    if not pairs:
        return Concordance(np.nan, np.nan, np.nan, np.nan, *totals)
    index = totals[0] / pairs
    excess = (1 - index) * counts[0] - index * counts[2]
    variance = (excess @ excess - 2 * pairs * index * (1 - index)) / pairs**2
    se = float(np.sqrt(variance * (size - 1) / (size - 2))) if size > 2 and variance >= 0 else np.nan
    if interval == "noether":
        middle, margin = index, z * se
    else:
        w = z**2 * (size - 1) / pairs
        middle, margin = (w + 2 * index) / (2 + 2 * w), np.sqrt(w**2 + 4 * w * index * (1 - index)) / (2 + 2 * w)
    lower, upper = np.clip([middle - margin, middle + margin], 0, 1)
    return Concordance(index, float(lower), float(upper), se, *totals)


@checked_keywords
def concordance(
    time: ArrayLike,
    event: ArrayLike,
    score: ArrayLike,
    entry: ArrayLike | None = None,
    strata: Any = None,
    interval: str = "conservative",
    alpha: float = 0.05,
) -> Concordance:
    """The share of comparable pairs in which the person who died first had the higher score.

    A pair is comparable if one has the event strictly before the other's time. Pairs with equal scores are left out.

    Parameters
    ----------
    time, event, score : array_like
        Each person's time of exit, whether it was by the event, and a score that rises with risk.
    entry : array_like, optional
        Times of entry. The survivor of a pair must have entered strictly before the death.
    strata : array_like, optional
        Labels. Only people with the same label are compared.
    interval : {"conservative", "noether"}
        Which interval to give.
    alpha : float
        One minus the interval's level.

    Returns
    -------
    Concordance
        With ``c_index, lower, upper, se, concordant, discordant, tied``.

    References
    ----------
    Pencina and D'Agostino (2004), Overall C as a measure of discrimination in survival analysis.
    """
    given = {"time": time, "event": event, "score": score} | ({} if entry is None else {"entry": entry})
    vectors = {name: numbers(name, values) for name, values in given.items()}
    if strata is not None:
        if np.ndim(strata) != 1:
            raise InputError("strata must be a vector with a label for each person.")
        vectors["strata"] = pd.factorize(np.asarray(strata, dtype=object))[0].astype(np.int64)
        if (vectors["strata"] < 0).any():
            raise InputError(f"strata is missing for person {np.argmin(vectors['strata']) + 1}.")
    for name, values in vectors.items():
        if values.ndim != 1 or len(values) != vectors["time"].size:
            raise InputError(f"{name} must be a vector of length {vectors['time'].size}, not of shape {values.shape}.")
    if not np.isin(vectors["event"], (0, 1)).all():
        raise InputError("event must hold only 0 and 1.")
    if entry is not None and (late := vectors["entry"] > vectors["time"]).any():
        raise InputError(f"entry is after time for person {np.argmax(late) + 1}. Both must be on one time scale.")
    counts = count_pairs(
        vectors["time"], vectors["event"], vectors["score"], vectors.get("entry"), vectors.get("strata")
    )
    result = summarise_pairs(counts, interval, alpha)
    if np.isnan(result.c_index):
        warn("There is no comparable pair with unequal scores, so the concordance is undefined.")
    return result
