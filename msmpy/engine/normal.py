"""Normal log densities for all states at once, and their adjoint.

For each outcome, ``coefficients`` has a row of effects for each design column, then rows of intercepts, of one over
the standard deviations (0 in a state that is not normal) and of the log normalising constants.
"""

import numpy as np

from lifecourse.compiled import kernel
from msmpy.engine.lanes import if_positive, load, store
from msmpy.engine.tracing import LANES


@kernel(_nrt=False)
def normal_pass(
    outcomes: np.ndarray,
    design: np.ndarray,
    kind: np.ndarray,
    emitting: np.ndarray,
    coefficients: np.ndarray,
    by_kind: np.ndarray,
    table: np.ndarray,
    d_coefficients: np.ndarray,
) -> None:
    """Fill `table` with ``by_kind[kind]`` plus the log densities of `outcomes`, in the states that are `emitting`.

    If `d_coefficients` is not empty, run backwards: `table` is the adjoint, and `by_kind` and `d_coefficients` are
    added to. The row for standard deviations then receives derivatives by their logarithms.
    """
    columns, stride, backward = design.shape[1], table.shape[1], d_coefficients.size > 0
    for part in range(0, stride, LANES):
        for row in range(len(table)):
            own, shared = row * stride + part, kind[row] * stride + part
            value, emits = load(table, own) if backward else load(by_kind, shared), load(emitting, shared)
            for outcome in range(outcomes.shape[1]):
                if outcomes[row, outcome] != outcomes[row, outcome]:
                    continue
                effects = outcome * (columns + 3) * stride + part
                intercept = effects + columns * stride
                residual = outcomes[row, outcome] - load(coefficients, intercept)
                for column in range(columns):
                    residual -= design[row, column] * load(coefficients, effects + column * stride)
                precision = load(coefficients, intercept + stride)
                z = residual * precision
                if not backward:
                    value += if_positive(emits, load(coefficients, intercept + 2 * stride) - 0.5 * z * z)
                    continue
                weight = value * emits
                slope = weight * z * precision
                for column in range(columns):
                    at = effects + column * stride
                    store(d_coefficients, at, load(d_coefficients, at) + design[row, column] * slope)
                store(d_coefficients, intercept, load(d_coefficients, intercept) + slope)
                at = intercept + stride
                store(d_coefficients, at, load(d_coefficients, at) + weight * (z * z - 1.0))
            if backward:
                store(by_kind, shared, load(by_kind, shared) + value)
            else:
                store(table, own, value)
