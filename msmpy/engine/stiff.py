"""One interval with too many expected jumps for a series: scaling and squaring.

Only the states on some path from where the subject may have been to where they may be seen are involved; the rest
form one sink. The matrix can then be rescaled as it is squared, so that a probability of exp(-5000) keeps its
logarithm. The derivative is squared up beside it, in the direction that the adjoint asks for.
"""

import math

import numpy as np

from lifecourse.compiled import kernel
from msmpy.engine.arrays import Graph, Workspace
from msmpy.engine.lanes import LANES

_internal = kernel(_nrt=False, no_cpython_wrapper=True)

_TERMS = 17  # enough for a matrix whose rows sum to at most 1
_MOST_JUMPS = 1e30
_REACHED, _WANTED = 1.0, 2.0


@_internal
def _add_product(matrices: np.ndarray, size: int, result: int, left: int, right: int) -> None:
    for row in range(size):
        for middle in range(size):
            factor = matrices[left + row * size + middle]
            if factor != 0.0:
                for column in range(size):
                    matrices[result + row * size + column] += factor * matrices[right + middle * size + column]


@_internal
def _take(matrices: np.ndarray, size: int, result: int, source: int, factor: float) -> None:
    """Move a matrix, times a factor, and leave zeros behind."""
    for cell in range(size * size):
        matrices[result + cell] = matrices[source + cell] * factor
        matrices[source + cell] = 0.0


@_internal
def _mark_involved(graph: Graph, work: Workspace, lane: int, jumps: bool, observes: bool) -> None:
    """Leaves `_WANTED` on the involved states."""
    marks = work.involved
    for state in range(graph.states):
        marks[state] = _REACHED if work.before[state * LANES + lane] > 0.0 else 0.0
    for _ in range(graph.states):
        for edge in range(graph.source.size):
            marks[graph.target[edge]] = max(marks[graph.target[edge]], marks[graph.source[edge]])
    for edge in range(graph.source.size):
        seen = not observes or work.log_density[graph.target[edge] * LANES + lane] > -np.inf
        if jumps and seen and marks[graph.source[edge]] > 0.0:
            marks[graph.source[edge]] = _WANTED
    for state in graph.carried:
        seen = not observes or work.log_density[state * LANES + lane] > -np.inf
        if not jumps and seen and marks[state] > 0.0:
            marks[state] = _WANTED
    for _ in range(graph.states):
        for edge in range(graph.source.size):
            if marks[graph.target[edge]] == _WANTED and marks[graph.source[edge]] > 0.0:
                marks[graph.source[edge]] = _WANTED


@_internal
def cross_stiff(
    graph: Graph, work: Workspace, lane: int, duration: float, jumps: bool, observes: bool, adjoint: bool
) -> None:
    """Write one lane of ``after`` and ``log_scale``, or with `adjoint` of ``d_before`` and ``d_rates``."""
    _mark_involved(graph, work, lane, jumps, observes)
    cells, marks, sink = work.matrices, work.involved, graph.states
    size = sink + 1
    area = size * size
    generator, power, direction, slope, product, d_product = 0, area, 2 * area, 3 * area, 4 * area, 5 * area
    for cell in range(6 * area):
        cells[cell] = 0.0

    fastest = 0.0
    for state in range(sink):
        if marks[state] == _WANTED:
            fastest = max(fastest, work.exits[state * LANES + lane])
    if not fastest * duration < _MOST_JUMPS:
        work.log_scale[lane] = np.nan
        return
    step, squarings = duration, 0
    while fastest * step > 1.0:
        step, squarings = step / 2, squarings + 1

    for state in range(size):
        involved = state < sink and marks[state] == _WANTED
        leaving = work.exits[state * LANES + lane] if involved else 0.0
        cells[generator + state * (size + 1)] = (fastest - leaving) * step
        for other in range(sink if adjoint and involved else 0):
            cells[direction + state * size + other] = (
                work.d_after[state * LANES + lane]
                * work.before[other * LANES + lane]
                * step
                * (marks[other] == _WANTED)
            )
    for edge in range(graph.source.size):
        source, target = np.int64(graph.source[edge]), np.int64(graph.target[edge])
        if marks[source] == _WANTED:
            column = target if marks[target] == _WANTED else sink
            cells[generator + source * size + column] += work.rates[edge * LANES + lane] * step

    for term in range(_TERMS + size, 0, -1):
        if adjoint:
            _add_product(cells, size, d_product, generator, slope)
            _add_product(cells, size, d_product, direction, power)
            _take(cells, size, slope, d_product, 1.0 / term)
        _add_product(cells, size, product, generator, power)
        _take(cells, size, power, product, 1.0 / term)
        for state in range(size):
            cells[power + state * (size + 1)] += math.exp(-fastest * step)

    log_scale = 0.0
    for _ in range(squarings):
        if adjoint:
            _add_product(cells, size, d_product, power, slope)
            _add_product(cells, size, d_product, slope, power)
        _add_product(cells, size, product, power, power)
        top = 0.0
        for state in range(sink):
            row, row_sum = product + state * size, 0.0
            for column in range(size):
                row_sum += cells[row + column]
            for column in range(size):
                if marks[state] != _WANTED or (column == sink and log_scale != 0.0):
                    cells[row + column] = 0.0
                elif log_scale == 0.0:
                    cells[row + column] /= row_sum  # or rounding errors would double with each squaring
                if column < sink:
                    top = max(top, cells[row + column])
        rescale = top > 0.0 and (top < 1e-30 or log_scale != 0.0)
        log_scale = 2 * log_scale + (math.log(top) if rescale else 0.0)
        _take(cells, size, power, product, 1.0 / top if rescale else 1.0)
        _take(cells, size, slope, d_product, 1.0 / top if rescale else 1.0)
        cells[power + area - 1] = 1.0

    for state in range(sink):
        value = 0.0
        for other in range(sink if marks[state] == _WANTED else 0):
            if adjoint:
                value += cells[power + state * size + other] * work.d_after[other * LANES + lane]
            else:
                value += work.before[other * LANES + lane] * cells[power + other * size + state]
        (work.d_before if adjoint else work.after)[state * LANES + lane] = value
    work.log_scale[lane] = log_scale
    for edge in range(graph.source.size if adjoint else 0):
        source, target = np.int64(graph.source[edge]), np.int64(graph.target[edge])
        work.d_rates[edge * LANES + lane] += cells[slope + target * size + source] - cells[slope + source * (size + 1)]
