"""The states, and the moves allowed between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lifecourse.arguments import number, vector
from lifecourse.errors import InputError, warn
from msmpy.arguments import MOST_STATES, off_diagonal, state_indices, state_labels


@dataclass(frozen=True, eq=False)
class Transitions:
    """States and transitions are indexed from 0; transitions run row by row.

    Attributes
    ----------
    initial : ndarray
        Starting rates, with a zero diagonal.
    labels : list of str
        For each state, such as ``State 2 [P1]``.
    recorded_labels : list of str
        For each state of the data, which has no phases.
    recorded : ndarray
        For each state, the state of the data that it is a phase of, or is.
    phased : tuple of int
        The states of the data that are split in two, in the order given.
    """

    initial: np.ndarray
    labels: list[str]
    recorded_labels: list[str]
    recorded: np.ndarray
    phased: tuple[int, ...] = ()

    @property
    def states(self) -> int:
        return len(self.labels)

    @cached_property
    def source(self) -> np.ndarray:
        return np.nonzero(self.initial)[0]

    @cached_property
    def target(self) -> np.ndarray:
        return np.nonzero(self.initial)[1]

    @cached_property
    def absorbing(self) -> np.ndarray:
        """A flag for each state."""
        return self.initial.sum(axis=1) == 0

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Each transition as users name it, counting from 1."""
        return list(zip((self.source + 1).tolist(), (self.target + 1).tolist(), strict=True))

    @cached_property
    def first_phase(self) -> np.ndarray:
        """For each state of the data, the state that it is entered by."""
        return np.searchsorted(self.recorded, np.arange(len(self.recorded_labels)))

    def generator(self, rates: np.ndarray) -> np.ndarray:
        """Q, with shape (..., states, states), from rates with shape (..., transitions)."""
        generator = np.zeros((*rates.shape[:-1], self.states, self.states))
        generator[..., self.source, self.target] = rates
        diagonal = np.arange(self.states)
        generator[..., diagonal, diagonal] = 0.0 - generator.sum(axis=-1)
        return generator


def read_transitions(qmatrix: Any, phase_states: Any = None, phase_inits: Any = None) -> Transitions:
    """Check `qmatrix`, and split the states that have two phases."""
    if qmatrix is None:
        raise InputError("qmatrix is needed: a square matrix, positive where a transition is allowed.")
    rates = off_diagonal("qmatrix", qmatrix)
    if not rates.any():
        raise InputError("qmatrix is all zero off the diagonal, so it allows no transition.")
    labels = state_labels(qmatrix, len(rates))
    if phase_states is None:
        if phase_inits is not None:
            warn("phase_inits is ignored, since there are no phase_states.")
        return Transitions(rates, labels, labels, np.arange(len(rates)))

    phased = state_indices("phase_states", phase_states, len(rates)).tolist()
    if len(set(phased)) < len(phased) or not rates[phased].any(axis=1).all():
        raise InputError("phase_states must be distinct states, none of them absorbing.")
    if len(rates) + len(phased) > MOST_STATES:
        raise InputError(f"phase_states takes the model beyond the limit of {MOST_STATES} states.")
    starts = [phase_inits] if isinstance(phase_inits, Mapping) else phase_inits
    if starts is not None and (not isinstance(starts, Sequence) or len(starts) != len(phased)):
        raise InputError(f"phase_inits must be a list with an entry for each of the {len(phased)} phase_states.")
    recorded = np.sort(np.concatenate([np.arange(len(rates)), phased])).astype(int)
    entry = np.searchsorted(recorded, np.arange(len(rates)))
    split, names = np.zeros((len(recorded), len(recorded))), [labels[state] for state in recorded]
    split[np.ix_(entry, entry)] = rates
    for place, state in enumerate(phased):
        first, targets = entry[state], np.flatnonzero(rates[state])
        if starts is None:
            exits = rates[state, targets, None] * [0.8, 1.2]
            change = 0.5 / exits[:, 0].sum()
        else:
            change, exits = _phase_start(starts[place], f"phase_inits[{place}]", len(targets))
        split[first : first + 2, entry[targets]] = exits.T
        split[first, first + 1] = change
        names[first : first + 2] = [f"{labels[state]} [P1]", f"{labels[state]} [P2]"]
    return Transitions(off_diagonal("phase_inits", split), names, labels, recorded, tuple(phased))


def _phase_start(start: Any, argument: str, targets: int) -> tuple[float, np.ndarray]:
    if isinstance(start, Sequence) and len(start) == 2:
        start = {"trans": start[0], "exit": start[1]}
    if not isinstance(start, Mapping) or set(start) != {"trans", "exit"}:
        raise InputError(f'{argument} must be a dict with the keys "trans" and "exit".')
    exits = vector(f'{argument}["exit"]', start["exit"])
    if np.atleast_2d(start["exit"]).shape != (targets, 2):
        raise InputError(f'{argument}["exit"] must have 2 columns, and a row for each of the {targets} exit states.')
    return number(f'{argument}["trans"]', start["trans"]), exits.reshape(targets, 2)
