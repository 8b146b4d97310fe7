"""Carrying state distributions across their intervals, and the adjoint of that.

``after = before @ expm(Q t)`` by uniformisation: with λ the largest exit rate, (Q + λI)t has no negative entry, so
its Taylor series has no cancellation, whatever the eigenvalues, and small probabilities keep their relative accuracy.
The factor exp(-λt) is kept apart, as a logarithm. The result does not depend on λ, so λ has no adjoint.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir

from msmpy.engine.arrays import Graph
from msmpy.engine.tracing import DOUBLE, INT64, LANES, Lanes, Trace

STIFF = 200.0
"""Expected jumps in an interval beyond which a matrix is squared, in place of a series that would overflow."""

_ERROR = 1e-12
_CENTRED = 3.0
_CLASSES_PER_ROOT = 64


@functools.cache
def _terms_by_class() -> np.ndarray:
    """The terms that leave a relative error under `_ERROR`, for matrices of each size; class k ends at (k + 1)**2."""
    size = (np.arange(1, int(STIFF**0.5 * _CLASSES_PER_ROOT) + 2)[:, None] / _CLASSES_PER_ROOT) ** 2
    omitted = np.arange(1, 2 * STIFF)
    # A centred sum can be as small as exp(-size); an uncentred one grows with its terms.
    log_sum = np.where(size <= _CENTRED / 2, -size, size)
    log_error = omitted * np.log(size) - np.cumsum(np.log(omitted)) - log_sum
    return np.argmax(
        (omitted > size) & (log_error + np.log(omitted / np.maximum(omitted - size, 1)) < np.log(_ERROR)), axis=1
    )


def _extra_terms(graph: Graph) -> int:
    """An entry's series starts only once a path reaches it; and a derivative's, one term later than its value's."""
    return max(min(graph.longest_walk, len(graph.carried) - 1), 1)


def series_size(graph: Graph) -> int:
    return (int(_terms_by_class().max()) + _extra_terms(graph)) * len(graph.carried) * LANES


class Flow:
    """Writes the code that moves one block. Lists have a vector for each state or transition."""

    def __init__(self, trace: Trace, graph: Graph, rates: list[Lanes], duration: Lanes, series: Any) -> None:
        self.trace, self.graph, self.rates, self.duration, self.series = trace, graph, rates, duration, series
        self.exits = [trace.lanes(0.0)] * graph.states
        for state in {source for source, _ in graph.edges}:
            self.exits[state] = _total(
                [rate for rate, (source, _) in zip(rates, graph.edges, strict=True) if source == state]
            )
        jumps = functools.reduce(trace.maximum, [self.exits[state] for state in graph.carried]) * duration
        self.is_stiff = jumps > STIFF
        self.elapsed = trace.where(self.is_stiff, 0.0, duration)
        self.shift = trace.where(
            jumps < np.nextafter(STIFF, np.inf), jumps, 0.0
        )  # never NaN, since it picks from a table
        if graph.longest_walk < len(graph.carried):
            # With no cycle the diagonal alone sets the terms needed, and centring it halves it. While it is small,
            # the cancellation that this brings costs about a digit.
            self.shift = trace.where(self.shift > _CENTRED, self.shift, self.shift * 0.5)
        self.terms = self._count_terms()

    def move(self, before: list[Lanes]) -> list[Any]:
        """The distribution after the interval, then the log of its scale. Stiff lanes are left as they were."""
        trace, carried = self.trace, self.graph.carried
        diagonal, inflows = self._matrix(transposed=False)

        def horner(turn: Any, sums: list[Lanes]) -> list[Lanes]:
            term = trace.builder.sub(self.terms, turn)
            trace.store_all(self._partial_sums(term), sums)
            share = self._reciprocal(term)
            return [
                before[state] + value * share
                for state, value in zip(carried, _product(sums, diagonal, inflows), strict=True)
            ]

        moved = dict(zip(carried, trace.repeat(self.terms, [before[state] for state in carried], horner), strict=True))
        return [*(moved.get(state, value) for state, value in enumerate(before)), 0.0 - self.shift]

    def move_adjoint(self, d_after: list[Lanes]) -> list[Lanes]:
        """The adjoints of the distribution before, then of the rates, from the partial sums that `move` left."""
        trace, graph, carried = self.trace, self.graph, self.graph.carried
        diagonal, outflows = self._matrix(transposed=True)
        size = len(carried)
        entries = [(place, place) for place in range(size)]
        entries += [(carried.index(source), carried.index(target)) for _, source, target in graph.carried_edges]

        def unwind(turn: Any, values: list[Lanes]) -> list[Lanes]:
            current, totals, d_entries = values[:size], values[size : 2 * size], values[2 * size :]
            term = trace.builder.add(turn, INT64(1))
            sums, share = (
                trace.load_all(self._partial_sums(term), size),
                self._reciprocal(trace.builder.add(term, INT64(1))),
            )
            product = _product(current, diagonal, outflows)
            return [
                *(value * share for value in product),
                *(total + value for total, value in zip(totals, product, strict=True)),
                *(value + sums[row] * current[column] for value, (row, column) in zip(d_entries, entries, strict=True)),
            ]

        start = [d_after[state] for state in carried]
        values = trace.repeat(self.terms, [*start, *start, *[0.0] * len(entries)], unwind)
        d_before = dict(zip(carried, values[size : 2 * size], strict=True))
        d_diagonal = dict(zip(carried, values[2 * size : 3 * size], strict=True))
        d_off = dict(zip((edge for edge, _, _ in graph.carried_edges), values[3 * size :], strict=True))
        return [
            *(d_before.get(state, value) for state, value in enumerate(d_after)),
            *(
                (d_off.get(edge, 0.0) - d_diagonal[source]) * self.elapsed
                for edge, (source, _) in enumerate(graph.edges)
            ),
        ]

    def stay(self, before: list[Lanes]) -> list[Any]:
        """Like `move`, where the state is known not to change. The scale is that of the best chance of staying."""
        trace = self.trace
        occupied = [trace.where(value > 0.0, leaving, 1e300) for value, leaving in zip(before, self.exits, strict=True)]
        slowest = functools.reduce(trace.minimum, occupied)
        chances = [trace.exp(trace.minimum((slowest - leaving) * self.duration, 0.0)) for leaving in self.exits]
        trace.store_all(self.series, chances)
        return [*(value * chance for value, chance in zip(before, chances, strict=True)), 0.0 - slowest * self.duration]

    def stay_adjoint(self, after: list[Lanes], d_after: list[Lanes]) -> list[Lanes]:
        chances = self.trace.load_all(self.series, self.graph.states)
        return [
            *(value * chance for value, chance in zip(d_after, chances, strict=True)),
            *(0.0 - d_after[source] * after[source] * self.duration for source, _ in self.graph.edges),
        ]

    def _matrix(self, transposed: bool) -> tuple[list[Lanes], list[list[tuple[int, Lanes]]]]:
        """The diagonal of the shifted Qt, and each column's other entries with their rows, among the carried states."""
        carried = self.graph.carried
        others: list[list[tuple[int, Lanes]]] = [[] for _ in carried]
        for edge, source, target in self.graph.carried_edges:
            row, column = (target, source) if transposed else (source, target)
            others[carried.index(column)].append((carried.index(row), self.rates[edge] * self.elapsed))
        return [self.shift - self.exits[state] * self.elapsed for state in carried], others

    def _count_terms(self) -> Any:
        builder, counts = self.trace.builder, (_terms_by_class() + _extra_terms(self.graph)).tolist()
        table = ir.GlobalVariable(builder.module, ir.ArrayType(ir.IntType(16), len(counts)), "terms")
        table.initializer, table.global_constant = table.value_type(counts), True
        root = builder.call(
            builder.module.declare_intrinsic("llvm.sqrt", [DOUBLE]), [self.trace.across(self.shift, self.trace.maximum)]
        )
        size_class = builder.fptosi(builder.fmul(root, DOUBLE(_CLASSES_PER_ROOT)), INT64)
        return builder.zext(builder.load(builder.gep(table, [INT64(0), size_class])), INT64)

    def _partial_sums(self, term: Any) -> Any:
        builder = self.trace.builder
        return self.trace.at(
            self.series, builder.mul(builder.sub(term, INT64(1)), INT64(len(self.graph.carried) * LANES))
        )

    def _reciprocal(self, integer: Any) -> Lanes:
        builder = self.trace.builder
        return self.trace.lanes(builder.fdiv(DOUBLE(1.0), builder.sitofp(integer, DOUBLE)))


def _total(values: list[Lanes]) -> Lanes:
    return functools.reduce(Lanes.__add__, values)


def _product(vector: list[Lanes], diagonal: list[Lanes], others: list[list[tuple[int, Lanes]]]) -> list[Lanes]:
    return [
        _total([own * entry, *(vector[row] * other for row, other in column)])
        for own, entry, column in zip(vector, diagonal, others, strict=True)
    ]
