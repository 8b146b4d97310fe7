"""The parameter vector in R's layout, and the map to it from the parameters that are optimised."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msmpy.outcomes.families import CONSTANTS

NEVER_ESTIMATED = CONSTANTS | {"p0", "pbase", "initpbase", "initp0"}


def to_working(natural: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The log of the distance from one limit, or the logit between two."""
    with np.errstate(all="ignore"):
        above, below = np.log(natural - lower), np.log(upper - natural)
        return np.where(
            np.isfinite(lower),
            np.where(np.isfinite(upper), above - below, above),
            np.where(np.isfinite(upper), below, natural),
        )


def to_natural(working: np.ndarray, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray | float]:
    """The inverse of `to_working` for one range, and its derivative."""
    if lower == -np.inf and upper == np.inf:
        return working, 1.0
    if upper == np.inf or lower == -np.inf:
        distance = np.exp(working) if upper == np.inf else -np.exp(working)
        return (lower if upper == np.inf else upper) + distance, distance
    share, rest = 1 / (1 + np.exp(-working)), 1 / (1 + np.exp(working))
    return lower + (upper - lower) * share, (upper - lower) * share * rest


def against_base(logits: np.ndarray) -> np.ndarray:
    """Log probabilities, the base category's first, from log odds against it along the last axis."""
    full = np.concatenate([np.zeros((*logits.shape[:-1], 1)), logits], axis=-1)
    shifted = full - full.max(axis=-1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Simplex:
    """The positions of probabilities that sum to 1: the base, and the others, which are log odds against it."""

    base: int
    others: np.ndarray


@dataclass(frozen=True, eq=False)
class Parameters:
    """The full vector keeps R's duplicates and constants. Methods that take one also take a stack of them.

    Attributes
    ----------
    kinds : ndarray
        R's name for each entry, such as ``qbase``.
    labels : list of str
        A name that tells each from the rest, such as ``logq[1,2]``.
    start : ndarray
        On the working scale, before constraints are applied.
    lower, upper : ndarray
        The natural range, which sets the working scale.
    leader, sign : ndarray
        An entry is `sign` times the start or estimate of its leader, the first entry that it is tied to.
    free : ndarray
        The positions of the parameters that are optimised.
    categories : tuple of Simplex
        The categorical outcomes.
    initial : Simplex or None
        The initial probabilities, if they are estimated.
    """

    kinds: np.ndarray
    labels: list[str]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    leader: np.ndarray
    sign: np.ndarray
    free: np.ndarray
    categories: tuple[Simplex, ...]
    initial: Simplex | None

    @cached_property
    def constant(self) -> np.ndarray:
        """Flags the entries that are never estimated."""
        return np.array([kind in NEVER_ESTIMATED for kind in self.kinds])

    @cached_property
    def duplicate(self) -> np.ndarray:
        return self.leader != np.arange(len(self.leader))

    @cached_property
    def distinct(self) -> np.ndarray:
        """The positions that could be optimised."""
        return np.flatnonzero(~self.constant & ~self.duplicate)

    @cached_property
    def fixed(self) -> np.ndarray:
        """R's ``fixedpars`` field, from 0: the constants, and the distinct parameters that are held."""
        held = self.constant | ~self.duplicate
        held[self.free] = False
        return np.flatnonzero(held)

    @property
    def free_labels(self) -> list[str]:
        return [self.labels[position] for position in self.free]

    def unfixed(self) -> "Parameters":
        """The same with every distinct parameter free."""
        return replace(self, free=self.distinct)

    def tie_matrix(self) -> np.ndarray:
        """Signs, with a row for each entry and a column for each free parameter that it copies."""
        return (self.leader[:, None] == self.free) * self.sign[:, None]

    def expand(self, free: np.ndarray) -> np.ndarray:
        """The full vector on the working scale, as in ``fit.estimates``."""
        full = np.empty((*free.shape[:-1], len(self.start)))
        full[...] = self.start
        full[..., self.free] = free
        tied = full[..., self.leader] * self.sign
        if self._ties_probabilities:
            probabilities = self._with_probabilities(full[..., self._row_leader])[..., self.leader]
            for simplex in self.categories:
                others = probabilities[..., simplex.others]
                with np.errstate(all="ignore"):
                    tied[..., simplex.others] = np.log(others / (1 - others.sum(axis=-1, keepdims=True)))
        for simplex in self.categories:
            tied[..., simplex.base] = 1 / (1 + np.exp(tied[..., simplex.others]).sum(axis=-1))
        return tied

    def pull_back(self, free: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the full vector, as one by the free parameters."""
        if self._ties_probabilities or gradient.ndim > 1:
            return np.einsum("...i,ij->...j", gradient, self.jacobian(free))
        return np.bincount(self.leader, gradient * self.sign, len(gradient))[self.free]

    def jacobian(self, free: np.ndarray) -> np.ndarray:
        """The derivatives of `expand`, with zero rows for the base probabilities."""
        jacobian = self.tie_matrix()
        if self._ties_probabilities:
            full = self.start.copy()
            full[self.free] = free
            probabilities = self._with_probabilities(full[self._row_leader])
            slopes = (self._row_leader[:, None] == self.free).astype(float)
            for simplex in self.categories:
                own, rows = probabilities[simplex.others], slopes[simplex.others]
                slopes[simplex.others] = own[:, None] * (rows - own @ rows)
            for simplex in self.categories:
                own, rows = probabilities[self.leader[simplex.others]], slopes[self.leader[simplex.others]]
                jacobian[simplex.others] = rows / own[:, None] + rows.sum(axis=0) / (1 - own.sum())
        return jacobian

    def transformed(self, working: np.ndarray) -> np.ndarray:
        """Each entry taken to its own range; log odds are left as they are."""
        natural = np.array(working, float)
        with np.errstate(over="ignore"):
            for (lower, upper), positions in self._by_range.items():
                natural[..., positions] = to_natural(natural[..., positions], lower, upper)[0]
        return natural

    def natural(self, working: np.ndarray) -> np.ndarray:
        """The full vector on the natural scale, as in ``fit.estimates_t``."""
        return self._with_probabilities(self.transformed(working), self.initial)

    def _with_probabilities(self, values: np.ndarray, also: Simplex | None = None) -> np.ndarray:
        result = values.copy()
        for simplex in (*self.categories, *([also] if also else [])):
            result[..., [simplex.base, *simplex.others]] = np.exp(against_base(values[..., simplex.others]))
        return result

    @cached_property
    def _by_range(self) -> dict[tuple[float, float], list[int]]:
        groups: dict[tuple[float, float], list[int]] = {}
        for position, limits in enumerate(zip(self.lower.tolist(), self.upper.tolist(), strict=True)):
            groups.setdefault(limits, []).append(position)
        return groups

    @cached_property
    def _ties_probabilities(self) -> bool:
        return bool((self.duplicate & (self.kinds == "p")).any())

    @cached_property
    def _row_leader(self) -> np.ndarray:
        """As in R, ties within one distribution bind log odds, and ties between distributions bind probabilities."""
        leader = np.arange(len(self.leader))
        for simplex in self.categories:
            ties = self.leader[simplex.others]
            leader[simplex.others] = simplex.others[np.argmax(ties[:, None] == ties, axis=1)] if ties.size else ties
        return leader
