"""Transition probabilities and times in states, for whole stacks of intensity matrices at once.

Every draw of an interval needs them, some at absurd rates, so they are found without subtraction where that matters.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_TERMS = 13
_LONGEST_STEP = 0.2
"""With at most this many expected jumps in a step, `_TERMS` terms reach rounding error."""


class Spell(NamedTuple):
    """A stretch of time with constant rates: a generator for each draw."""

    start: float
    duration: float
    generator: np.ndarray


def _flow(generator: np.ndarray, duration: np.ndarray | float, discount: float, integrate: bool) -> list[np.ndarray]:
    """A series over a short step, then doubling. Rescaling the rows keeps rounding from doubling too."""
    shape, states = generator.shape, generator.shape[-1]
    rates, identity = generator.reshape(-1, states, states), np.eye(states)
    time = np.broadcast_to(duration, shape[:-2]).ravel()
    fastest = discount - np.diagonal(rates, axis1=1, axis2=2).min(axis=1)
    doublings = np.maximum(np.frexp(fastest * time / _LONGEST_STEP)[1], 0)
    step = np.ldexp(time.astype(float), -doublings)[:, None, None]
    scaled = (rates - discount * identity) * step
    series = identity + scaled / _TERMS
    for order in range(_TERMS - 1, 1, -1):
        series = scaled @ series
        series *= 1 / order
        series += identity
    moves, stays = _rescaled(np.maximum(identity + scaled @ series, 0)), series * step
    for done in range(doublings.max(initial=0)):
        some = slice(None) if doublings.min() > done else np.flatnonzero(doublings > done)
        half = moves[some]
        if integrate:
            stays[some] += np.exp(-discount * np.ldexp(step[some], done)) * (half @ stays[some])
        moves[some] = _rescaled(half @ half)
    return [moves.reshape(shape), stays.reshape(shape)]


def _rescaled(matrices: np.ndarray) -> np.ndarray:
    return matrices / np.einsum("nrs->nr", matrices)[..., None]


def transition_matrices(generator: np.ndarray, duration: np.ndarray | float) -> np.ndarray:
    """exp(Q t), with `duration` broadcast over the leading axes."""
    return _flow(generator, duration, 0.0, integrate=False)[0]


def across(spells: Iterable[Spell]) -> np.ndarray:
    """The transition matrices over one spell after another."""
    product = None
    for spell in spells:
        moves = transition_matrices(spell.generator, spell.duration)
        product = moves if product is None else product @ moves
    assert product is not None
    return product


def reachable(allowed: np.ndarray) -> np.ndarray:
    """Whether each column's state can be reached from the row's, in any number of moves."""
    reach = allowed | np.eye(len(allowed), dtype=bool)
    for _ in range(len(allowed).bit_length()):
        reach = reach @ reach
    return reach


def passing(allowed: np.ndarray) -> np.ndarray:
    """Flags the states that are left for good, sooner or later."""
    reach = reachable(allowed)
    return (reach & ~reach.T).any(axis=1)


def _fundamental(generator: np.ndarray, inside: np.ndarray, discount: float) -> np.ndarray:
    """The inverse of ``discount - Q`` within some states, by Grassmann, Taksar and Heyman's elimination."""
    rates, size = np.maximum(generator[:, inside][:, :, inside], 0), int(inside.sum())
    exits = discount + generator[:, inside][:, :, ~inside].sum(axis=2)
    inverse, pivots = np.tile(np.eye(size), (len(generator), 1, 1)), np.zeros((len(generator), size))
    for state in range(size):
        rest = slice(state + 1, None)
        pivots[:, state] = exits[:, state] + rates[:, state, rest].sum(axis=1)
        shares = rates[:, rest, state] / pivots[:, state, None]
        rates[:, rest, rest] += shares[:, :, None] * rates[:, None, state, rest]
        exits[:, rest] += shares * exits[:, state, None]
        inverse[:, rest] += shares[:, :, None] * inverse[:, None, state]
    for state in reversed(range(size)):
        onward = np.einsum("nr,nrs->ns", rates[:, state, state + 1 :], inverse[:, state + 1 :])
        inverse[:, state] = (inverse[:, state] + onward) / pivots[:, state, None]
    return inverse


def time_in_states(occupancy: np.ndarray, spell: Spell, discount: float) -> tuple[np.ndarray, np.ndarray]:
    """The time in each state during a spell, discounted to its start, and the occupancy at its end.

    `occupancy` is by draw, row and state. An endless spell gives infinite time in the states that are never left.
    """
    if np.isfinite(spell.duration):
        moves, stays = _flow(spell.generator, spell.duration, discount, integrate=True)
        return occupancy @ stays, occupancy @ moves
    allowed = spell.generator[0] > 0
    finite = passing(allowed) | (discount > 0)
    times = np.where((occupancy > 0) @ reachable(allowed), np.inf, 0.0)
    times[..., finite] = occupancy[..., finite] @ _fundamental(spell.generator, finite, discount)
    return times, occupancy


def entries(times: np.ndarray, generator: np.ndarray) -> np.ndarray:
    """The expected number of entries into each state, from the times in each."""
    moves = np.maximum(generator, 0)
    endless = np.isinf(times)
    return np.where(endless @ (moves > 0), np.inf, np.where(endless, 0.0, times) @ moves)
