"""How rows load on the latent field, laid out so that every product is linear in the rows.

The field is the *core* (fixed effects, then the smaller terms), which is factorised densely, followed by the
*block*: the largest term, whose diagonal or banded precision is eliminated first.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.engine.terms import Term
from lifecourse.errors import InputError

MOST_CORE_NODES = 5_000
MOST_COUPLINGS = 200_000_000
# Below these sizes a dense factorisation of everything is the quicker.
_SMALLEST_BLOCK = {"iid": 50, "rw1": 300, "rw2": 300}


def eliminated_term(terms: Sequence[Term]) -> int | None:
    """The number of the term that is worth eliminating first, if any is."""
    large = [number for number, term in enumerate(terms) if term.size >= _SMALLEST_BLOCK[term.model]]
    return max(large, key=lambda number: terms[number].size, default=None)


class Layout:
    """The matrix A of ``eta = A x``. ``nodes[k]`` is each row's node in term k, or -1 for none."""

    def __init__(self, fixed: np.ndarray, terms: Sequence[Term], nodes: Sequence[np.ndarray]) -> None:
        self.fixed = np.asfortranarray(fixed)
        self.rows, self.fixed_count = fixed.shape
        self.eliminated = eliminated_term(terms)
        self.core_terms = [number for number in range(len(terms)) if number != self.eliminated]
        self.core_size = self.fixed_count + sum(terms[number].size for number in self.core_terms)
        self.block = None if self.eliminated is None else terms[self.eliminated]
        self.block_size = self.block.size if self.block else 0
        self.size = self.core_size + self.block_size
        self._check_size()
        self.spans = [slice(self.core_size, self.size)] * len(terms)
        start = self.fixed_count
        for number in self.core_terms:
            self.spans[number] = slice(start, start + terms[number].size)
            start += terms[number].size
        # A row without a node points just past the core, where arrays are padded with zeros.
        self.core_nodes = [
            np.where(nodes[number] < 0, self.core_size, nodes[number] + self.spans[number].start)
            for number in self.core_terms
        ]
        self.block_nodes = np.full(self.rows, -1) if self.eliminated is None else nodes[self.eliminated]
        self.matrix = self._loadings(nodes)
        self.transposed = self.matrix.T
        self._node_loadings = self.matrix[:, self.fixed_count : self.core_size]
        self._node_sums = self._node_loadings.T
        self._block_sums = sparse.csr_array(self.matrix[:, self.core_size :].T)
        self.independent_block = self.block is not None and self.block.order == 0 and not self.block.constrained
        self.one_row_a_node = self.independent_block and int(np.diff(self._block_sums.indptr).max()) <= 1

    def _check_size(self) -> None:
        if self.core_size > MOST_CORE_NODES or self.core_size * self.block_size > MOST_COUPLINGS:
            raise InputError(
                f"The model has {self.core_size:,} effects outside its largest f() term and {self.block_size:,} in it; "
                f"the limits are {MOST_CORE_NODES:,} outside and {MOST_COUPLINGS:,} for the product. "
                "inla_group() reduces the nodes of a smooth effect."
            )

    def _loadings(self, nodes: Sequence[np.ndarray]) -> sparse.csr_array:
        columns = np.empty((self.rows, self.fixed_count + len(nodes)), np.int32)
        values = np.empty(columns.shape)
        columns[:, : self.fixed_count], values[:, : self.fixed_count] = np.arange(self.fixed_count), self.fixed
        in_field_order = sorted(range(len(nodes)), key=lambda number: self.spans[number].start)
        for place, number in enumerate(in_field_order, self.fixed_count):
            columns[:, place] = np.maximum(nodes[number], 0) + self.spans[number].start
            values[:, place] = nodes[number] >= 0
        starts = np.arange(self.rows + 1) * columns.shape[1]
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(self.rows, self.size))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _node_pairs(self) -> tuple[sparse.csc_array, np.ndarray, np.ndarray]:
        """Which rows join each pair of core nodes, and that pair's two flat places in a matrix of the core."""
        size, nodes = self.core_size, np.reshape(self.core_nodes, (-1, self.rows)).astype(np.int64)
        first, second = (nodes[terms] for terms in np.triu_indices(len(nodes)))
        present = (first < size) & (second < size)
        pair, cells = pd.factorize((first * size + second)[present])
        sums = sparse.csc_array((np.ones(len(pair)), (pair, np.nonzero(present)[1])), shape=(len(cells), self.rows))
        return sums, cells, cells % max(size, 1) * size + cells // max(size, 1)

    @cached_property
    def _core_matrix(self) -> sparse.csr_array:
        return self.matrix[:, : self.core_size]

    @cached_property
    def _sparse_coupling(self) -> bool:
        filled = (abs(self._block_sums) @ abs(self._core_matrix)).nnz
        return self.independent_block and filled < 0.05 * self.block_size * self.core_size

    @cached_property
    def _coupling_cells(self) -> list[np.ndarray]:
        block = np.where(self.block_nodes < 0, self.block_size, self.block_nodes)
        return [block * (self.core_size + 1) + nodes for nodes in self.core_nodes]

    @cached_property
    def row_of_node(self) -> tuple[sparse.csr_array, sparse.csc_array]:
        """The core loadings of each block node's row, where there is one row a node; and their transpose."""
        loadings = sparse.csr_array(self._block_sums @ self._core_matrix)
        return loadings, loadings.T

    @cached_property
    def similar_rows_together(self) -> np.ndarray:
        """An order of the rows in which neighbours share nodes, the block's above all."""
        return np.lexsort([*self.fixed.T[1:3], *self.core_nodes, self.block_nodes])

    def spans_constant(self) -> bool:
        """Whether the fixed effects can stand in for an intercept."""
        ones = np.ones(self.rows)
        return bool(self.fixed_count) and np.allclose(self.fixed @ np.linalg.lstsq(self.fixed, ones)[0], ones)

    def core_product(self, weights: np.ndarray) -> np.ndarray:
        """The core's part of ``A.T @ diag(weights) @ A``."""
        size, count = self.core_size, self.fixed_count
        product = np.zeros((size, size))
        pair_sums, cells, mirrored = self._node_pairs
        product.ravel()[cells] = product.ravel()[mirrored] = pair_sums @ weights
        weighted = self.fixed * weights[:, None]
        product[:count, :count] = self.fixed.T @ weighted
        for column, values in enumerate(weighted.T if size > count else ()):
            product[count:, column] = product[column, count:] = self._node_sums @ values
        return product

    def block_diagonal(self, weights: np.ndarray) -> np.ndarray:
        """The block's part of the same product, which is diagonal because a row has one node."""
        return self._block_sums @ weights

    def coupling(self, weights: np.ndarray) -> np.ndarray | sparse.csr_array:
        """The part of the same product between block and core."""
        if self._sparse_coupling:
            return self._block_sums @ scaled_rows(self._core_matrix, weights)
        shape = (self.block_size + 1, self.core_size + 1)
        product = np.zeros((self.block_size, self.core_size))
        for cells in self._coupling_cells:
            product += np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)[:-1, :-1]
        for column, values in enumerate(self.fixed.T):
            product[:, column] = self._block_sums @ (values * weights)
        return product

    def core_variances(self, covariance: np.ndarray) -> np.ndarray:
        """``a @ covariance @ a`` for each row, over the core."""
        count, (pair_sums, cells, mirrored) = self.fixed_count, self._node_pairs
        total = pair_sums.T @ (covariance.take(cells) * np.where(cells == mirrored, 1.0, 2.0))
        for column, with_fixed in enumerate(covariance[:count, :count] @ self.fixed.T):
            with_fixed += self._node_loadings @ (2 * covariance[column, count:])
            total += with_fixed * self.fixed[:, column]
        return total

    def core_covariances(self, covariance: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """``a[left] @ covariance @ a[right]`` for pairs of rows, over the core."""
        padded, count = np.pad(covariance, (0, 1)), self.fixed_count
        first, second = self.fixed[left], self.fixed[right]
        with_fixed, total = first @ padded[:count, :count], np.zeros(len(first))
        for nodes in self.core_nodes:
            with_fixed += padded[nodes[left], :count]
            total += np.einsum("ij,ij->i", first, padded[nodes[right], :count])
            for others in self.core_nodes:
                total += padded[nodes[left], others[right]]
        return total + np.einsum("ij,ij->i", with_fixed, second)

    def block_loadings(self, by_node: np.ndarray) -> np.ndarray:
        """``by_node[node of row] @ a[row]`` for each row, given a core vector for each block node."""
        padded = np.pad(by_node, (0, 1))
        total = np.zeros(self.rows)
        for column, values in enumerate(self.fixed.T):
            total += padded[:, column][self.block_nodes] * values
        for cells in self._coupling_cells:
            total += padded.take(cells)
        return total


def scaled_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """``diag(factors) @ matrix``."""
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
