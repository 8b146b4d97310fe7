"""Exact deaths and censoring: imputing the visits that deaths pre-empted, and allowing for both in what is expected."""

from typing import NamedTuple

import numpy as np

from lifecourse.random import stream
from msmpy.assessment.pearson.cells import NEGLIGIBLE, Grouping, classify
from msmpy.assessment.pearson.moves import Moves


class Imputed(NamedTuple):
    """By death and imputation: the length of the interval, whether follow-up ended first, and the length's class."""

    length: np.ndarray
    censored: np.ndarray
    length_class: np.ndarray


def _visit_distribution(visits: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct lengths of interval, and the product-limit probability of a longer one."""
    lengths, events = np.unique(np.round(visits, 4), return_counts=True)
    everything = np.sort(np.round(np.concatenate([visits, others]), 4))
    at_risk = len(everything) - np.searchsorted(everything + NEGLIGIBLE, lengths)
    return lengths, np.cumprod(1 - events / at_risk)


def impute(moves: Moves, grouping: Grouping, latest: np.ndarray, N: int, with_censored: bool, as_r: bool) -> Imputed:
    """Draw from the lengths of the intervals that ended near the same time, among those longer than the death's."""
    deaths, source = np.flatnonzero(moves.dies), stream()
    imputed = Imputed(np.empty((len(deaths), N)), np.ones((len(deaths), N), bool), np.empty((len(deaths), N), int))
    distributions = []
    for members in (grouping.time.codes == code for code in range(len(grouping.time.labels))):
        visits, others = ~moves.dies & ~moves.censored, moves.dies | (moves.censored & with_censored)
        distributions.append(_visit_distribution(moves.length[members & visits], moves.length[members & others]))
    for place, death in enumerate(deaths):
        lengths, beyond = distributions[grouping.time.codes[death]]
        before = np.append(1.0, beyond[:-1])
        possible = np.flatnonzero((lengths > moves.length[death]) & (lengths < latest[death]))
        imputed.length[place] = latest[death]
        if possible.size:
            # R divides by the probability beyond the first possible length, not by that of reaching it.
            with np.errstate(divide="ignore"):
                chances = (before - beyond)[possible] / (beyond if as_r else before)[possible[0]]
            imputed.censored[place] = source.runif(N) < 1 - chances.sum()
            drawn = source.sample(len(possible), N, True, chances) if len(possible) > 1 else 0
            imputed.length[place] = np.where(imputed.censored[place], latest[death], lengths[possible[drawn]])
        edges = grouping.edges[grouping.time.codes[death]]
        imputed.length_class[place] = classify(imputed.length[place], edges, as_r).codes
    return imputed


def expected_counts(moves: Moves, observed: np.ndarray, chances: np.ndarray, imputed: bool, as_r: bool) -> np.ndarray:
    """Expected counts with the shape of `observed`, whose last axis is the next state and then censoring.

    `chances` sums the probabilities of each next state, first where a visit was due and then where follow-up ended.
    Deaths are seen in both. As in Titman and Sharples's appendix, the living are scaled to the share seen at visits.
    """
    dead = moves.fit.model.transitions.absorbing
    pooled = apart = dead
    if as_r and dead[-1]:  # R allows for censoring as if the last state, and no other, were an exact death.
        apart = np.arange(len(dead)) == len(dead) - 1
        pooled, dead = (dead if moves.exact_deaths else apart), dead & moves.exact_deaths
    due, ended = chances[..., 0, :], chances[..., 1, :]
    censoring = moves.censored.any() * ended[..., ~dead].sum(axis=-1, keepdims=True)
    plain = np.concatenate([due + ended * pooled, censoring], axis=-1)
    plain[plain < NEGLIGIBLE] = 0.0
    if not (imputed or moves.censored.any()):
        return plain

    def totals(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All, and the share of the living who were seen."""
        everyone, seen = table.sum(axis=-1, keepdims=True), table[..., :-1][..., ~apart].sum(axis=-1, keepdims=True)
        living = seen + table[..., -1:]
        return everyone, np.where(living > 0, seen / np.where(living > 0, living, 1), float(not as_r))

    (count, share), (total, expected_share) = totals(observed), totals(plain)
    scaled = plain[..., :-1] * count / np.where(total > 0, total, 1)
    scaled[..., ~dead] *= np.where(expected_share > 0, share / np.where(expected_share > 0, expected_share, 1), 0)
    rest = count - scaled.sum(axis=-1, keepdims=True)
    return np.concatenate([scaled, np.where(np.abs(rest) < 1e-10, 0.0, rest)], axis=-1)
