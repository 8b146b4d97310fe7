"""Random terms: independent effects and random walks on irregular nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlapy.engine.priors import Precision

ORDERS = {"iid": 0, "rw1": 1, "rw2": 2}


@dataclass(frozen=True, eq=False)
class Term:
    """One ``f(...)``: its prior precision is ``tau * differences.T @ differences + diagonal * I``."""

    name: str
    model: str
    ids: np.ndarray
    positions: np.ndarray
    replicates: tuple[object, ...]
    constrained: bool
    scaled: bool
    diagonal: float
    precision: Precision

    @property
    def order(self) -> int:
        return ORDERS[self.model]

    @property
    def size(self) -> int:
        """The number of nodes over all replicates."""
        return len(self.positions) * len(self.replicates)

    @property
    def rank(self) -> int:
        return self.size - len(self.replicates) * max(self.order, int(self.constrained))

    @cached_property
    def variance_at_unit_precision(self) -> float:
        """The typical prior variance of a node when tau is 1."""
        return 1.0 if self.scaled or not self.order else generalised_variance(self.positions, self.order)

    @cached_property
    def differences(self) -> sparse.csr_array:
        single = difference_matrix(self.positions, self.order)
        if self.scaled and self.order:
            single = single * np.sqrt(generalised_variance(self.positions, self.order))
        return sparse.csr_array(sparse.kron(sparse.eye_array(len(self.replicates)), single, format="csr"))

    @cached_property
    def structure(self) -> sparse.csr_array:
        return sparse.csr_array(self.differences.T @ self.differences)


def difference_matrix(positions: np.ndarray, order: int) -> sparse.csr_array:
    """The increments that are independent and standard normal when tau is 1 (Lindgren and Rue 2008)."""
    count, gaps = len(positions), np.diff(positions)
    if order == 0:
        bands = [np.ones(count)]
    elif order == 1:
        bands = [-(gaps**-0.5), gaps**-0.5]
    else:
        weight = np.sqrt(2 / (gaps[:-1] + gaps[1:]))
        before, after = weight / gaps[:-1], weight / gaps[1:]
        bands = [before, -before - after, after]
    return sparse.diags_array(bands, offsets=list(range(order + 1)), shape=(count - order, count), format="csr")


def generalised_variance(positions: np.ndarray, order: int) -> float:
    """The weighted geometric mean of a walk's variances, free of its level and slope (Sørbye and Rue 2014).

    A walk pinned at its start has covariances in closed form, and the constraints only project that walk along
    its null space, so the cost is linear in the nodes.
    """
    count, span = len(positions), positions[-1] - positions[0]
    at = (positions - positions[0]) / span
    gaps = np.diff(at)
    lengths = np.concatenate([gaps[:1], (gaps[:-1] + gaps[1:]) / 2, gaps[-1:]])
    constraints = np.stack([lengths, np.cumsum(lengths)])[:order]
    null_space = np.stack([np.ones(count), at], axis=1)[:, :order]
    beyond = np.cumsum(constraints[:, ::-1], axis=1)[:, ::-1]
    if order == 1:
        steps = np.concatenate([[0.0], gaps])
        pinned = at
        with_constraints = np.cumsum(steps * beyond, axis=1)
    else:
        kinks = np.concatenate([[0.0], lengths[1:-1], [0.0]])
        pinned = at**2 * np.cumsum(kinks) - 2 * at * np.cumsum(kinks * at) + np.cumsum(kinks * at**2)
        load = kinks * (np.cumsum((constraints * at)[:, ::-1], axis=1)[:, ::-1] - at * beyond)
        with_constraints = at * np.cumsum(load, axis=1) - np.cumsum(load * at, axis=1)
    removal = null_space @ np.linalg.inv(constraints @ null_space)
    variances = (
        pinned
        - 2 * np.sum(removal * with_constraints.T, axis=1)
        + np.sum(removal @ (constraints @ with_constraints.T) * removal, axis=1)
    )
    # The weights sum to the span only on even nodes, so the unit of the positions enters through each log.
    logs = np.log(variances) + (2 * order - 1) * np.log(span)
    return float(np.exp(lengths @ logs * (count - 1) / count))
