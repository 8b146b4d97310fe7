"""Coordinates in which a likelihood is close to quadratic and its constraints are a box.

A warp changes some entries of a parameter vector in place: `inward` to its own coordinates and `outward` back.
`outward` takes a batch of complex vectors, for its derivatives. `adjust` rewrites the bounds and typical sizes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stpmpy.likelihood import COMPLEX_STEP


class Warp(Protocol):
    def inward(self, x: np.ndarray) -> None: ...

    def outward(self, x: np.ndarray) -> None: ...

    def adjust(self, lower: np.ndarray, upper: np.ndarray, typical: np.ndarray) -> None: ...


@dataclass(frozen=True)
class Logarithm:
    at: int

    def inward(self, x: np.ndarray) -> None:
        x[self.at] = np.log(x[self.at])

    def outward(self, x: np.ndarray) -> None:
        x[:, self.at] = np.exp(x[:, self.at])

    def adjust(self, lower: np.ndarray, upper: np.ndarray, typical: np.ndarray) -> None:
        with np.errstate(divide="ignore"):
            lower[self.at], upper[self.at], typical[self.at] = np.log(lower[self.at]), np.log(upper[self.at]), 1.0


@dataclass(frozen=True)
class BaselineAtAge:
    """The baseline hazard at a central age, which unlike mu0 is nearly independent of theta."""

    mu0: int
    theta: int
    age: float
    death_rate: float

    def inward(self, x: np.ndarray) -> None:
        x[self.mu0] *= np.exp(x[self.theta] * self.age)

    def outward(self, x: np.ndarray) -> None:
        x[:, self.mu0] *= np.exp(-x[:, self.theta] * self.age)

    def adjust(self, _lower: np.ndarray, _upper: np.ndarray, typical: np.ndarray) -> None:
        typical[self.mu0] = self.death_rate


@dataclass(frozen=True)
class DriftAtCentre:
    """The drift at the data's centre, which unlike f1 stays finite as a passes through 0."""

    a: np.ndarray
    f1: np.ndarray
    centre: np.ndarray

    def inward(self, x: np.ndarray) -> None:
        x[self.f1] = x[self.a] @ (self.centre - x[self.f1])

    def outward(self, x: np.ndarray) -> None:
        x[:, self.f1] = self.centre - np.linalg.solve(x[:, self.a], x[:, self.f1, None])[..., 0]

    def adjust(self, _lower: np.ndarray, _upper: np.ndarray, typical: np.ndarray) -> None:
        typical[self.f1] *= np.diag(typical[self.a])


@dataclass(frozen=True)
class Symmetric:
    """The lower triangle of Q."""

    Q: np.ndarray

    def inward(self, x: np.ndarray) -> None:
        x[self.Q] = np.tril(x[self.Q])

    def outward(self, x: np.ndarray) -> None:
        x[:, self.Q] = x[:, np.maximum(self.Q, self.Q.T)]

    def adjust(self, lower: np.ndarray, upper: np.ndarray, _typical: np.ndarray) -> None:
        above = self.Q[np.triu_indices(len(self.Q), 1)]
        lower[above] = upper[above] = 0.0


@dataclass(frozen=True)
class Root:
    """L with Q = LL', and L'(f - centre), which unlike f stays finite where the hazard is nearly monotone."""

    Q: np.ndarray
    f: np.ndarray | None
    centre: np.ndarray

    def inward(self, x: np.ndarray) -> None:
        x[self.Q] = np.linalg.cholesky(x[self.Q])
        if self.f is not None:
            x[self.f] = x[self.Q].T @ (x[self.f] - self.centre)

    def outward(self, x: np.ndarray) -> None:
        root = x[:, self.Q]
        x[:, self.Q] = root @ root.swapaxes(1, 2)
        if self.f is not None:
            x[:, self.f] = self.centre + np.linalg.solve(root.swapaxes(1, 2), x[:, self.f, None])[..., 0]

    def adjust(self, lower: np.ndarray, upper: np.ndarray, typical: np.ndarray) -> None:
        sizes = np.sqrt(np.diag(typical[self.Q]))
        lower[self.Q], typical[self.Q] = -np.inf, sizes[:, None]
        if self.f is not None:
            typical[self.f] *= sizes
        Symmetric(self.Q).adjust(lower, upper, typical)


class Coordinates:
    """The free parameters, warped, and divided by their typical sizes."""

    def __init__(
        self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, typical: np.ndarray, warps: Sequence[Warp]
    ) -> None:
        self._warps, self._bounds = warps, (lower, upper)
        self._template, low, high, sizes = start.copy(), lower.copy(), upper.copy(), typical.copy()
        for warp in warps:
            warp.inward(self._template)
            warp.adjust(low, high, sizes)
        self.free = np.flatnonzero(low < high)
        self._sizes = sizes[self.free]
        self.lower, self.upper = low[self.free] / self._sizes, high[self.free] / self._sizes
        self.start = np.clip(self._template[self.free] / self._sizes, self.lower, self.upper)

    def natural(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters at `u`, and their derivatives by it."""
        batch = np.tile(self._template.astype(complex), (len(u) + 1, 1))
        batch[:, self.free] = (u + np.eye(len(u) + 1, len(u)) * (COMPLEX_STEP * 1j)) * self._sizes
        for warp in self._warps:
            warp.outward(batch)
        return batch[-1].real, batch[:-1].imag.T / COMPLEX_STEP

    def reported(self, u: np.ndarray) -> np.ndarray:
        """The parameters at `u`, exactly on their bounds where `u` is."""
        x = np.clip(self.natural(u)[0], *self._bounds)
        for own, natural in zip((self.lower, self.upper), self._bounds, strict=True):
            x[self.free[u == own]] = natural[self.free[u == own]]
        return x
