"""The factorised precision ``Q + A.T @ W @ A`` of the field, on the space that the constraints leave."""

from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError
from scipy import linalg, sparse
from scipy.linalg import lapack

from inlapy.engine.layout import scaled_rows
from inlapy.engine.model import LatentModel
from inlapy.engine.terms import Term


def _by_row(vector: np.ndarray, like: np.ndarray) -> np.ndarray:
    return vector if like.ndim == 1 else vector[:, None]


def _dense(matrix: np.ndarray | sparse.sparray) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Block:
    """The eliminated term given the core: diagonal or banded, each replicate perhaps summing to zero."""

    def __init__(self, term: Term, tau: float, weights: np.ndarray) -> None:
        self._order, self._shape = term.order, (len(term.replicates), len(term.positions))
        self.diagonal = weights + term.diagonal + (tau * term.structure.diagonal() if term.order else tau)
        if term.order:
            bands = [np.pad(tau * term.structure.diagonal(k), (0, k)) for k in range(1, term.order + 1)]
            self._root = linalg.cholesky_banded(np.stack([self.diagonal, *bands]), lower=True, check_finite=False)
        else:
            self._root = np.sqrt(self.diagonal)[None]
        self.log_determinant = 2 * np.log(self._root[0]).sum()
        self._share = None
        if term.constrained:
            response = self._free_solve(np.ones(term.size)).reshape(self._shape)
            self._totals = response.sum(axis=1, keepdims=True)
            self._share = response / self._totals
            self.log_determinant += np.log(self._totals / self._shape[1]).sum()

    def _free_solve(self, right: np.ndarray) -> np.ndarray:
        if self._order and right.size:
            return lapack.dpbtrs(self._root, right, lower=1)[0]
        return right / _by_row(self.diagonal, right)

    def _constrain(self, free: np.ndarray) -> np.ndarray:
        if self._share is None or not free.size:
            return free
        grouped = free.reshape(*self._shape, -1)
        return (grouped - self._share[:, :, None] * grouped.sum(axis=1, keepdims=True)).reshape(free.shape)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._constrain(self._free_solve(right))

    def variances(self) -> np.ndarray:
        if self._order:
            from inlapy.engine.banded import inverse_diagonal

            free = inverse_diagonal(np.ascontiguousarray(self._root))
        else:
            free = 1 / self.diagonal
        return free if self._share is None else free - (self._share**2 * self._totals).ravel()

    def colour(self, noise: np.ndarray) -> np.ndarray:
        if self._order:
            return self._constrain(lapack.dtbtrs(self._root, noise, uplo="L", trans="T")[0])
        return self._constrain(noise / self._root[0][:, None])


class Factor:
    """Solves, variances and draws for one set of precisions and row weights.

    Raises `numpy.linalg.LinAlgError` if the precision is not positive definite.
    """

    def __init__(self, model: LatentModel, taus: np.ndarray, weights: np.ndarray) -> None:
        self._layout = layout = model.layout
        self._constraints = model.constraints
        self.block: Block | None = None
        core = self._eliminate(taus, weights) if layout.block else layout.core_product(weights)
        core.ravel()[:: layout.core_size + 1] += model.ridge[: layout.core_size]
        for number, structure in model.core_structures.items():
            core[layout.spans[number], layout.spans[number]] += taus[number] * structure
        self.log_determinant = self.block.log_determinant if self.block else 0.0
        if len(self._constraints):
            # Projecting out the constrained directions and giving them a known precision keeps the matrix square.
            rows = self._constraints
            self._stiffness = rows**2 @ core.diagonal()
            half = rows @ core
            half -= (half @ rows.T + np.diag(self._stiffness)) @ rows / 2
            core -= np.concatenate([rows, half]).T @ np.concatenate([half, rows])
            self.log_determinant -= np.log(self._stiffness).sum()
        self._root: np.ndarray
        self._root, failed = lapack.dpotrf(core.T, lower=1, overwrite_a=1) if layout.core_size else (core, 0)
        if not failed:
            self.log_determinant += 2 * np.log(self._root.diagonal()).sum()
        if failed or not np.isfinite(self.log_determinant):
            raise LinAlgError("The precision matrix is not positive definite.")

    def _eliminate(self, taus: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Factorise the block, and return what the rows then say about the core."""
        layout = self._layout
        assert layout.block is not None
        tau, sums = float(taus[layout.eliminated]), layout.block_diagonal(weights)
        self.block = block = Block(layout.block, tau, sums)
        if layout.one_row_a_node:
            # Overdispersion only shrinks each weight; the general subtraction would cancel when counts are huge.
            self._share = sums / block.diagonal
            self._shrinkage = np.append((tau + layout.block.diagonal) / block.diagonal, 1.0)[layout.block_nodes]
            return layout.core_product(weights * self._shrinkage)
        coupling = layout.coupling(weights)
        dense = isinstance(coupling, np.ndarray)
        self._gain = block.solve(coupling) if dense else scaled_rows(coupling, 1 / block.diagonal)
        return layout.core_product(weights) - _dense(coupling.T @ self._gain)

    @cached_property
    def _gain(self) -> np.ndarray | sparse.csr_array:
        """How far each block node gives way to the core. Only with one row a node is it left until needed."""
        return scaled_rows(self._layout.row_of_node[0], self._share)

    def _project(self, core: np.ndarray) -> np.ndarray:
        return core - self._constraints.T @ (self._constraints @ core) if len(self._constraints) else core

    def _core_solve(self, right: np.ndarray) -> np.ndarray:
        if right.ndim == 2 or not right.size:
            return self.core_covariance @ right
        return self._project(lapack.dpotrs(self._root, self._project(right), lower=1)[0])

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance of the field times a vector or matrix."""
        size = self._layout.core_size
        if self.block is None:
            return self._core_solve(right)
        if self._layout.one_row_a_node:
            (rows, transposed), share = self._layout.row_of_node, _by_row(self._share, right)
            core = self._core_solve(right[:size] - transposed @ (share * right[size:]))
            return np.concatenate([core, self.block.solve(right[size:]) - share * (rows @ core)])
        core = self._core_solve(right[:size] - self._gain.T @ right[size:])
        return np.concatenate([core, self.block.solve(right[size:]) - self._gain @ core])

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Turn columns of standard normal noise into centred draws of the field."""
        size = self._layout.core_size
        core = self._project(linalg.solve_triangular(self._root, noise[:size], lower=True, trans="T"))
        if self.block is None:
            return core
        return np.concatenate([core, self.block.colour(noise[size:]) - self._gain @ core])

    @cached_property
    def core_covariance(self) -> np.ndarray:
        inverse_root = lapack.dtrtri(self._root, lower=1)[0] if self._root.size else self._root
        covariance = inverse_root.T @ inverse_root
        if len(self._constraints):
            covariance -= (self._constraints.T / self._stiffness) @ self._constraints
        return covariance

    @cached_property
    def _block_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The variance of each block node, and for each row that node's covariance with the rest of the predictor."""
        assert self.block is not None
        if self._layout.one_row_a_node:
            explained = self._share**2 * self._layout.block_diagonal(self._core_variances)
            return 1 / self.block.diagonal + explained, (self._shrinkage - 1) * self._core_variances
        spread = self._gain @ self.core_covariance
        explained = np.asarray((self._gain * spread).sum(axis=1))
        return self.block.variances() + explained, -self._layout.block_loadings(spread)

    @cached_property
    def variances(self) -> np.ndarray:
        """Of every node of the field."""
        core = self.core_covariance.diagonal()
        return core.copy() if self.block is None else np.concatenate([core, self._block_moments[0]])

    @cached_property
    def _core_variances(self) -> np.ndarray:
        return np.maximum(self._layout.core_variances(self.core_covariance), 0.0)

    @cached_property
    def predictor_variances(self) -> np.ndarray:
        """Of every row's predictor."""
        if self.block is None:
            return self._core_variances
        if self._layout.one_row_a_node:
            return self.own_variances + self._shrinkage**2 * self._core_variances
        return np.maximum(self._core_variances + self.covariances_with_own_node + self._block_moments[1], 0.0)

    @cached_property
    def own_variances(self) -> np.ndarray:
        """The variance that each row's node in a diagonal block would have if all else were known."""
        assert self.block is not None
        return np.append(1 / self.block.diagonal, 0.0)[self._layout.block_nodes]

    @cached_property
    def covariances_with_own_node(self) -> np.ndarray:
        """Of each row's predictor with its node in the block."""
        variances, with_rest = self._block_moments
        return np.append(variances, 0.0)[self._layout.block_nodes] + with_rest

    def covariances_with(self, loadings: sparse.csr_array) -> np.ndarray:
        """Of every node with a few predictors, which are the columns."""
        return (loadings @ self.core_covariance).T if self.block is None else self.solve(loadings.toarray().T)

    def covariances_within_node(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Of the predictors of pairs of rows that share their node in the block."""
        core = self._layout.core_covariances(self.core_covariance, left, right)
        return core + self.covariances_with_own_node[left] + self._block_moments[1][right]

    def group_covariances(self, combinations: sparse.csr_array, size: int) -> np.ndarray:
        """The covariance matrix of each run of `size` linear combinations of the field."""
        split = self._layout.core_size
        loadings, on_block = combinations[:, :split], combinations[:, split:]
        shape = (combinations.shape[0] // size, size, -1)
        local = np.zeros((shape[0], size, size))
        if self.block is not None and on_block.nnz:
            loadings = loadings - on_block @ self._gain
            entries = on_block.tocoo()
            if self._layout.independent_block and on_block.nnz == len(np.unique(entries.col)):
                own = np.bincount(entries.row, entries.data**2 / self.block.diagonal[entries.col], shape[0] * size)
                local[:, np.arange(size), np.arange(size)] = own.reshape(-1, size)
            else:
                dense = on_block.toarray()
                local = dense.reshape(shape) @ self.block.solve(dense.T).T.reshape(shape).transpose(0, 2, 1)
        if not split:
            return local
        spread = (loadings @ self.core_covariance).reshape(shape)
        return local + spread @ _dense(loadings).reshape(shape).transpose(0, 2, 1)
