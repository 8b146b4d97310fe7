"""Intervals with too many expected jumps for a series: scaling and squaring, one at a time.

Only the states on some path from where the subject may have been to where they may be seen are involved; the rest
form one sink. The matrix can then be rescaled as it is squared, so that a probability of exp(-5000) keeps its
logarithm. The derivative is squared up beside it, in the direction that the adjoint asks for.
"""

import math

import numpy as np

from lifecourse.compiled import kernel
from msmpy.engine.arrays import AFTER, BEFORE, D_AFTER, D_BEFORE, D_RATES, LOG_SCALE, RATES, STIFF_DURATION

_internal = kernel(_nrt=False, no_cpython_wrapper=True)

MATRICES = 6
_GENERATOR, _POWER, _DIRECTION, _SLOPE, _PRODUCT, _D_PRODUCT = np.arange(MATRICES)
_TERMS = 17  # enough for a matrix whose rows sum to at most 1
_MOST_JUMPS = 1e30
_REACHED, _INVOLVED = 1, 2


@_internal
def _add_product(matrices: np.ndarray, result: int, left: int, right: int) -> None:
    size = matrices.shape[1]
    for row in range(size):
        for middle in range(size):
            if matrices[left, row, middle] != 0.0:
                for column in range(size):
                    matrices[result, row, column] += matrices[left, row, middle] * matrices[right, middle, column]


@_internal
def _take_products(matrices: np.ndarray, factor: float) -> None:
    """The products, times a factor, become the power and its slope, and zeros are left behind."""
    for row in range(matrices.shape[1]):
        for column in range(matrices.shape[1]):
            matrices[_POWER, row, column] = matrices[_PRODUCT, row, column] * factor
            matrices[_SLOPE, row, column] = matrices[_D_PRODUCT, row, column] * factor
            matrices[_PRODUCT, row, column] = matrices[_D_PRODUCT, row, column] = 0.0


@_internal
def _mark_involved(
    edges: np.ndarray, tables: np.ndarray, lane: int, log_density: np.ndarray, jumps: bool, marks: np.ndarray
) -> None:
    states = len(marks) - 1
    for state in range(states):
        marks[state] = _REACHED if tables[BEFORE, state, lane] > 0.0 else 0
    for _ in range(states):
        for edge in range(len(edges)):
            marks[edges[edge, 1]] |= marks[edges[edge, 0]]
    for state in range(0 if jumps else states):
        marks[state] = _INVOLVED if marks[state] and log_density[state] > -np.inf else marks[state]
    for _ in range(states):
        for edge in range(len(edges)):
            source, target = edges[edge, 0], edges[edge, 1]
            if marks[source] and (marks[target] == _INVOLVED or (jumps and log_density[target] > -np.inf)):
                marks[source] = _INVOLVED


@_internal
def _square(matrices: np.ndarray, marks: np.ndarray, log_scale: float, adjoint: bool) -> float:
    """Square the power, whose true value is ``exp(log_scale)`` times what is held; returns the new `log_scale`."""
    sink, top = len(marks) - 1, 0.0
    if adjoint:
        _add_product(matrices, _D_PRODUCT, _POWER, _SLOPE)
        _add_product(matrices, _D_PRODUCT, _SLOPE, _POWER)
    _add_product(matrices, _PRODUCT, _POWER, _POWER)
    for row in range(sink):
        row_sum = 0.0
        for column in range(sink + 1):
            row_sum += matrices[_PRODUCT, row, column]
        for column in range(sink + 1):
            if marks[row] != _INVOLVED or (column == sink and log_scale != 0.0):
                matrices[_PRODUCT, row, column] = 0.0
            elif log_scale == 0.0:
                matrices[_PRODUCT, row, column] /= row_sum  # or rounding errors would double with each squaring
            if column < sink and matrices[_PRODUCT, row, column] > top:
                top = matrices[_PRODUCT, row, column]
    if top == 0.0 or (top > 1e-30 and log_scale == 0.0):
        top = 1.0
    _take_products(matrices, 1.0 / top)
    matrices[_POWER, sink, sink] = 1.0
    return 2 * log_scale + math.log(top)


@_internal
def cross_stiff(
    edges: np.ndarray,
    tables: np.ndarray,
    lane: int,
    log_density: np.ndarray,
    jumps: bool,
    adjoint: bool,
    matrices: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Fill one lane of the tables `AFTER` and `LOG_SCALE`, or with `adjoint` of `D_BEFORE` and `D_RATES`."""
    _mark_involved(edges, tables, lane, log_density, jumps, marks)
    sink, step = len(marks) - 1, tables[STIFF_DURATION, 0, lane]
    for matrix in range(MATRICES):
        for row in range(sink + 1):
            for column in range(sink + 1):
                matrices[matrix, row, column] = 0.0
    fastest = 0.0
    for edge in range(len(edges)):
        source, target = edges[edge, 0], edges[edge, 1]
        if marks[source] == _INVOLVED:
            matrices[_GENERATOR, source, target if marks[target] == _INVOLVED else sink] += tables[RATES, edge, lane]
            matrices[_GENERATOR, source, source] -= tables[RATES, edge, lane]
            fastest = (
                fastest if fastest > -matrices[_GENERATOR, source, source] else -matrices[_GENERATOR, source, source]
            )
    squarings, log_scale = 0, 0.0 if fastest * step < _MOST_JUMPS else np.nan
    while fastest * step > 1.0 and log_scale == 0.0:
        step, squarings = step / 2, squarings + 1

    for row in range(sink + 1):
        matrices[_GENERATOR, row, row] += fastest
        for column in range(sink + 1):
            matrices[_GENERATOR, row, column] *= step
            if adjoint and marks[row] == _INVOLVED and marks[column] == _INVOLVED:
                matrices[_DIRECTION, row, column] = tables[D_AFTER, row, lane] * tables[BEFORE, column, lane] * step
    for term in range(_TERMS + sink + 1, 0, -1):
        if adjoint:
            _add_product(matrices, _D_PRODUCT, _GENERATOR, _SLOPE)
            _add_product(matrices, _D_PRODUCT, _DIRECTION, _POWER)
        _add_product(matrices, _PRODUCT, _GENERATOR, _POWER)
        _take_products(matrices, 1.0 / term)
        for state in range(sink + 1):
            matrices[_POWER, state, state] += math.exp(-fastest * step)
    for _ in range(squarings):
        log_scale = _square(matrices, marks, log_scale, adjoint)

    tables[LOG_SCALE, 0, lane] = log_scale
    for state in range(sink):
        value = 0.0
        for other in range(sink if marks[state] == _INVOLVED else 0):
            if adjoint:
                value += matrices[_POWER, state, other] * tables[D_AFTER, other, lane]
            else:
                value += tables[BEFORE, other, lane] * matrices[_POWER, other, state]
        tables[D_BEFORE if adjoint else AFTER, state, lane] = value
    for edge in range(len(edges) if adjoint else 0):
        source, target = edges[edge, 0], edges[edge, 1]
        tables[D_RATES, edge, lane] = matrices[_SLOPE, target, source] - matrices[_SLOPE, source, source]
