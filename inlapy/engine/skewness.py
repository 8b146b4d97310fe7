"""Third cumulants of the simplified Laplace approximation, at a cost linear in the rows.

The cumulant of a target t is ``sum_j d_j cov(t, eta_j)**3``, which for all targets costs rows times targets.
Row j can add at most ``|d_j| sd(eta_j)**3`` to any skewness. In a large model, rows below `_RESOLUTION` are
therefore thinned by systematic sampling and weighted up, and more data mean fewer rows kept. Rows that share the
target's own node in a diagonal block are summed apart, since they alone are strongly tied to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from inlapy.engine.conditional import Conditional
from inlapy.engine.model import LatentModel

_RESOLUTION = 0.004
_EXACT_UP_TO = 200_000
_ROWS_A_NODE = 16
_CHUNK_CELLS = 500_000
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True, eq=False)
class Targets:
    """Linear functions ``matrix @ x + offset`` of the field: the field itself, predictors of `rows`, or any others."""

    matrix: sparse.csr_array
    offset: np.ndarray | float = 0.0
    whole_field: bool = False
    rows: np.ndarray | None = None

    @classmethod
    def field(cls, model: LatentModel) -> "Targets":
        return cls(sparse.eye_array(model.layout.size, format="csr"), whole_field=True)

    @classmethod
    def predictors(cls, model: LatentModel, rows: np.ndarray) -> "Targets":
        return cls(model.layout.matrix[rows], model.offset[rows], rows=rows)

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def variances(self, at: Conditional) -> np.ndarray:
        if self.whole_field:
            return at.factor.variances
        if self.rows is not None:
            return at.factor.predictor_variances[self.rows]
        return at.factor.group_covariances(self.matrix, 1).ravel()


def _thin(order: np.ndarray, chances: np.ndarray, phase: float) -> tuple[np.ndarray, np.ndarray]:
    """A systematic sample of the rows in this order, and the weight of each row taken."""
    chances = np.minimum(chances[order], 1.0)
    taken = np.diff(np.floor(phase + np.cumsum(chances)), prepend=0.0) > 0
    return order[taken], 1 / chances[taken]


def third_cumulants(at: Conditional, targets: Targets, turn: int = 0, weight: float = 1.0) -> np.ndarray:
    """One for each target.

    Each `turn` samples other rows, so that errors cancel over the integration points; a point of little `weight`
    needs fewer rows.
    """
    layout, factor = at.model.layout, at.factor
    total, phase = np.zeros(len(targets)), (0.5 + turn * _GOLDEN) % 1
    rows, scale, apart = np.flatnonzero(at.third), np.ones(1), False
    resolution = _RESOLUTION * np.clip(0.1 / weight, 1, 10)
    width = max(len(targets), layout.size)
    if len(rows) * width > _EXACT_UP_TO:
        diagonal_block = layout.block is not None and layout.block.order == 0
        apart = diagonal_block and (targets.whole_field or targets.rows is not None)
        shared = np.abs(factor.predictor_variances - factor.own_variances) if apart else factor.predictor_variances
        rows, scale = _thin(layout.similar_rows_together, np.abs(at.third) * shared**1.5 / resolution, phase)
    thirds, step = at.third[rows] * scale, max(1, _CHUNK_CELLS // width)
    for start in range(0, len(rows), step):
        chunk = rows[start : start + step]
        covariances = factor.covariances_with(layout.matrix[chunk])
        if apart:
            own = np.flatnonzero(layout.block_nodes[chunk] >= 0)
            covariances[layout.core_size + layout.block_nodes[chunk[own]], own] -= factor.own_variances[chunk[own]]
        if not targets.whole_field:
            covariances = targets.matrix @ covariances
        total += (covariances * covariances * covariances) @ thirds[start : start + step]
    return total + _own_node_part(at, targets, phase) if apart else total


def _own_node_part(at: Conditional, targets: Targets, phase: float) -> np.ndarray:
    layout, factor = at.model.layout, at.factor
    nodes, inside = layout.block_nodes, layout.block_nodes >= 0

    def excess(covariances: np.ndarray, rows: np.ndarray) -> np.ndarray:
        shared = covariances - factor.own_variances[rows]
        return at.third[rows] * (covariances * covariances * covariances - shared * shared * shared)

    if targets.rows is None:
        rows = np.flatnonzero(inside)
        return np.bincount(
            layout.core_size + nodes[rows], excess(factor.covariances_with_own_node[rows], rows), layout.size
        )
    sizes = np.abs(at.third) * inside
    members = np.bincount(nodes + 1, sizes > 0)[nodes + 1]
    shares = sizes / np.maximum(np.bincount(nodes + 1, sizes)[nodes + 1], 1e-300)
    chances = np.where(members <= _ROWS_A_NODE, sizes > 0, _ROWS_A_NODE * shares)
    rows, scale = _thin(layout.similar_rows_together, chances, phase)
    first, last = (np.searchsorted(nodes[rows], nodes[targets.rows], side) for side in ("left", "right"))
    total = np.zeros(len(targets))
    for rank in range(int((last - first).max())):
        active = np.flatnonzero(first + rank < last)
        partners = first[active] + rank
        covariances = factor.covariances_within_node(targets.rows[active], rows[partners])
        total[active] += scale[partners] * excess(covariances, rows[partners])
    return total
