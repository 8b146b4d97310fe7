"""Names, order and meaning of the parameters of the continuous models."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

Roles = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Layout:
    """Named scalars, vectors and matrices laid end to end, matrices by rows."""

    shapes: Mapping[str, tuple[int, ...]]

    @functools.cached_property
    def index(self) -> dict[str, np.ndarray]:
        """The positions of each parameter's entries, in its own shape."""
        positions, used = {}, 0
        for name, shape in self.shapes.items():
            positions[name] = used + np.arange(int(np.prod(shape))).reshape(shape)
            used += positions[name].size
        return positions

    @functools.cached_property
    def labels(self) -> list[str]:
        return [
            name if np.prod(shape) == 1 else f"{name}[{','.join(str(i + 1) for i in entry)}]"
            for name, shape in self.shapes.items()
            for entry in np.ndindex(shape)
        ]

    @property
    def size(self) -> int:
        return len(self.labels)

    def pack(self, values: Mapping[str, Any]) -> np.ndarray:
        """One vector, with NaN for the parameters that `values` lacks."""
        vector = np.full(self.size, np.nan)
        for name, value in values.items():
            vector[self.index[name]] = value
        return vector

    def unpack(self, vector: np.ndarray) -> dict[str, Any]:
        return {name: vector[at] if at.ndim else float(vector[at]) for name, at in self.index.items()}


def parameter_shapes(k: int) -> dict[str, tuple[int, ...]]:
    """R's seven parameters, in R's order."""
    return {"a": (k, k), "f1": (k,), "Q": (k, k), "f": (k,), "b": (k,), "mu0": (), "theta": ()}


@functools.cache
def process_layout(k: int) -> Layout:
    """A process: dY = a(Y - f1)dt + b dW, with hazard mu0 exp(theta t) + (Y - f)'Q(Y - f) + 2 slope'(f - Y)."""
    return Layout({"a": (k, k), "f1": (k,), "Q": (k, k), "f": (k,), "b": (k,), "slope": (k,), "mu0": (), "theta": ()})


def process_vector(k: int, values: Mapping[str, Any]) -> np.ndarray:
    """A process from its parameters; absent ones are 0."""
    return np.nan_to_num(process_layout(k).pack(values))


@dataclass(frozen=True)
class Model:
    """Parameters, and the role that each plays in the process of each group of people.

    With two groups, a person's process lies on the line between theirs: at 0 the first, at 1 the second.
    """

    layout: Layout
    k: int
    groups: tuple[Roles, ...]

    @functools.cached_property
    def _embeddings(self) -> np.ndarray:
        process = process_layout(self.k)
        matrices = np.zeros((len(self.groups), process.size, self.layout.size))
        for matrix, roles in zip(matrices, self.groups, strict=True):
            for role, at in roles.items():
                matrix[process.index[role].ravel(), at.ravel()] = 1
        return matrices

    def embedding(self, share: float = 0.0) -> np.ndarray:
        """The matrix that takes the parameters to the process at a point between the groups."""
        return (1 - share) * self._embeddings[0] + share * self._embeddings[-1]

    def positions(self, *roles: str) -> np.ndarray:
        """Every position that plays one of these roles in some group."""
        found = [group[role].ravel() for group in self.groups for role in roles if role in group]
        return np.unique(np.concatenate(found)) if found else np.empty(0, dtype=int)

    @functools.cached_property
    def idle(self) -> np.ndarray:
        """Which parameters the likelihood does not depend on."""
        return ~self._embeddings.any(axis=(0, 1)) & (np.array(self.layout.labels) != "p")

    def spread(self, *processes: np.ndarray) -> np.ndarray:
        """Parameters from one process, or from one for each group. Those without a role are 0."""
        vector = np.zeros(self.layout.size)
        for number, roles in enumerate(self.groups):
            process = processes[number % len(processes)]
            for role, at in roles.items():
                vector[at.ravel()] = process[process_layout(self.k).index[role].ravel()]
        return vector


def roles_by_name(layout: Layout, gomp: bool, suffix: str = "") -> dict[str, np.ndarray]:
    """The roles of parameters that bear R's names. Without a Gompertz baseline, theta has none."""
    return {name: layout.index[name + suffix] for name in parameter_shapes(1) if gomp or name != "theta"}
