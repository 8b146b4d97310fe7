"""R's approximation to the continuous model: Runge-Kutta steps, its Simpson weights and its pseudo-inverse.

It is kept apart from the exact solution because R's optimiser can be followed only if its errors are reproduced to
about eleven digits. With several biomarkers its covariance is nearly singular, so even the order of its sums matters.
The steps of one row depend on each other, so the compiler vectorises across rows instead.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lifecourse.compiled import kernel, run_ranges
from stpmpy.layouts import Intervals

LANES = 64
_EPSILON = 2.0**-52
_R_PI = 3.141592654
_STAGE_WEIGHTS = (0.5, 1.0, 1.0, 0.5)  # of a third of a step
_STAGE_ADVANCES = (0.5, 0.5, 1.0, 0.0)


@intrinsic(prefer_literal=True)
def _stack(_typing: Any, dims: Any, copies: Any) -> Any:
    """Room on the stack for `copies` of a mean and a covariance, which the compiler knows to overlap nothing."""
    size = (len(dims) + len(dims) ** 2) * copies.literal_value

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_value_type(types.float64), size=size)
        room.align = 64  # so that no vector straddles two cache lines
        return room

    return types.CPointer(types.float64)(dims, copies), generate


@kernel
def integrate(
    dims: tuple[int, ...],
    process: np.ndarray,
    curvature: float,
    t1: np.ndarray,
    gap: np.ndarray,
    steps: np.ndarray,
    y: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill each row of `out` with the final mean, covariance, hazard less its baseline, and the integrated hazard.

    The length of `dims` is the number of biomarkers, fixed at compile time so that the loops over them unroll.
    `curvature` multiplies the hazard's term (m - f)'Q(m - f).
    """
    k = len(dims)
    size = k + k * k
    f1, Q, f, b, slope = k * k, size, size + k * k, 2 * size, 2 * size + k
    p = _stack(dims, 3)
    for i in range(slope + k):
        p[i] = process[i]
    mu0, theta = process[-2], process[-1]
    state, trial, summed = _stack(dims, LANES), _stack(dims, LANES), _stack(dims, LANES)
    here, rate, product = _stack(dims, 1), _stack(dims, 1), _stack(dims, 1)
    step, third, counts = _stack(dims, LANES), _stack(dims, LANES), _stack(dims, LANES)
    level, growth = _stack(dims, LANES), _stack(dims, LANES)
    risk, total_risk = _stack(dims, LANES), _stack(dims, LANES)
    for first in range(0, len(t1), LANES):
        lanes = min(LANES, len(t1) - first)
        most = 0
        for lane in range(lanes):
            row = first + lane
            h = gap[row] / steps[row]
            step[lane], third[lane], counts[lane] = h, h / 3.0, steps[row]
            level[lane], growth[lane] = mu0 * math.exp(theta * t1[row]), math.exp(theta * h)
            total_risk[lane] = 0.0
            most = max(most, math.ceil(steps[row]))
            for i in range(size):
                summed[i * LANES + lane] = y[row, i] if i < k else 0.0
        for node in range(most + 1):
            weight = 1.0 if node == 0 else 2.0 if node % 2 == 1 and node > 1 else 4.0
            for lane in range(lanes):
                for i in range(size):
                    here[i] = state[i * LANES + lane] = trial[i * LANES + lane] = summed[i * LANES + lane]
                excess = 0.0
                for i in range(k):
                    excess += 2.0 * p[slope + i] * (p[f + i] - here[i])
                    for j in range(k):
                        square = curvature * (p[f + i] - here[i]) * (p[f + j] - here[j])
                        excess += p[Q + i * k + j] * (square + here[k + j * k + i])
                risk[lane] = excess
            # A row that has taken its steps stands still while the others finish.
            for lane in range(lanes):
                remaining = counts[lane] - node
                counted, going = 1.0 if remaining > -1.0 else 0.0, 1.0 if remaining > 0.0 else 0.0
                total_risk[lane] += (1.0 if remaining == 0.0 else weight) * counted * (level[lane] + risk[lane])
                level[lane] *= growth[lane] * going
                step[lane] *= going
                third[lane] *= going
            for stage in range(4 if node < most else 0):
                share, advance = _STAGE_WEIGHTS[stage], _STAGE_ADVANCES[stage]
                for lane in range(lanes):
                    for i in range(size):
                        here[i] = trial[i * LANES + lane]
                    # Sums start at -0.0, the only zero whose addition the compiler may drop.
                    for i in range(k):
                        for j in range(k):
                            total = -0.0
                            for m in range(k):
                                total += here[k + i * k + m] * p[Q + m * k + j]
                            product[i * k + j] = total
                    for i in range(k):
                        drift = selection = -0.0
                        for j in range(k):
                            drift += p[i * k + j] * (here[j] - p[f1 + j])
                            selection += product[i * k + j] * (p[f + j] - here[j])
                        rate[i] = drift + 2.0 * selection
                    for i in range(k):
                        for j in range(k):
                            left = right = selection = -0.0
                            for m in range(k):
                                left += p[i * k + m] * here[k + m * k + j]
                                right += here[k + i * k + m] * p[j * k + m]
                                selection += product[i * k + m] * here[k + m * k + j]
                            rate[k + i * k + j] = left + right + p[b + i] * p[b + j] - 2.0 * selection
                    part, reach = third[lane] * share, step[lane] * advance
                    for i in range(size):
                        summed[i * LANES + lane] += part * rate[i]
                        trial[i * LANES + lane] = state[i * LANES + lane] + reach * rate[i]
        for lane in range(lanes):
            row = first + lane
            for i in range(size):
                out[row, i] = state[i * LANES + lane]
            out[row, size], out[row, size + 1] = risk[lane], total_risk[lane] * gap[row] / steps[row] / 3.0


@kernel
def _determinant(matrix: np.ndarray, size: int) -> float:
    """By cofactors where R uses them, and otherwise by elimination, in place."""
    m = matrix
    if 2 <= size <= 3:
        result = m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
        if size == 3:
            result = m[0, 0] * (m[2, 2] * m[1, 1] - m[2, 1] * m[1, 2])
            result -= m[1, 0] * (m[2, 2] * m[0, 1] - m[2, 1] * m[0, 2])
            result += m[2, 0] * (m[1, 2] * m[0, 1] - m[1, 1] * m[0, 2])
        if _EPSILON < abs(result) < 1 / _EPSILON:
            return result
    result = 1.0
    for i in range(size):
        pivot = i
        for row in range(i + 1, size):
            if abs(matrix[row, i]) > abs(matrix[pivot, i]):
                pivot = row
        for column in range(i, size):
            matrix[i, column], matrix[pivot, column] = matrix[pivot, column], matrix[i, column]
        result *= matrix[i, i] if pivot == i else -matrix[i, i]
        if result == 0.0:
            break
        for row in range(i + 1, size):
            factor = matrix[row, i] / matrix[i, i]
            for column in range(i + 1, size):
                matrix[row, column] -= factor * matrix[i, column]
    return result


@kernel
def _pseudo_inverse_form(matrix: np.ndarray, size: int, tolerance: float) -> float:
    """e' pinv(G) e, for G in the first rows of `matrix` and e in the next, by Jacobi rotations of its columns."""
    for j in range(size):
        matrix[size + 1, j] = matrix[size, j]
    for _ in range(30):
        rotated = False
        for i in range(size):
            for j in range(i + 1, size):
                left = right = cross = 0.0
                for row in range(size):
                    left += matrix[row, i] * matrix[row, i]
                    right += matrix[row, j] * matrix[row, j]
                    cross += matrix[row, i] * matrix[row, j]
                if cross * cross > 1e-30 * left * right:
                    rotated = True
                    ratio = (right - left) / (2.0 * cross)
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio * ratio))
                    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                    for row in range(size + 1):
                        u, v = matrix[row, i], matrix[row, j]
                        matrix[row, i], matrix[row, j] = cosine * (u - tangent * v), cosine * (v + tangent * u)
        if not rotated:
            break
    form = 0.0
    for j in range(size):
        square = along = 0.0
        for row in range(size):
            square += matrix[row, j] * matrix[row, j]
            along += matrix[row, j] * matrix[size + 1, row]
        if not square < tolerance * tolerance:
            form += matrix[size, j] * along / square
    return form


@kernel
def _densities(
    moments: np.ndarray, y_next: np.ndarray, tolerance: float, negative_determinant: float, out: np.ndarray
) -> None:
    """R's normal log-density of the values that were seen."""
    k = y_next.shape[1]
    seen, eliminated, rotated = np.empty(k, np.int64), np.empty((k, k)), np.empty((k + 2, k))
    for row in range(len(out)):
        size = 0
        for i in range(k):
            if not math.isnan(y_next[row, i]):
                seen[size] = i
                size += 1
        if size == 1:
            determinant = moments[row, k + seen[0] * (k + 1)]
            error = y_next[row, seen[0]] - moments[row, seen[0]]
            form = error * error / determinant if abs(determinant) >= tolerance else 0.0
        else:
            for i in range(size):
                rotated[size, i] = y_next[row, seen[i]] - moments[row, seen[i]]
                for j in range(size):
                    eliminated[i, j] = rotated[i, j] = moments[row, k + seen[i] * k + seen[j]]
            determinant, form = _determinant(eliminated, size), _pseudo_inverse_form(rotated, size, tolerance)
        if determinant < 0.0:
            determinant = negative_determinant
        out[row] = -0.5 * (size * math.log(2.0 * _R_PI) + math.log(determinant) + form)


def inherited_steps(gap: np.ndarray) -> np.ndarray:
    """R's step counts: 50, until a gap above 2 sets them to twice its length for that row and the following ones."""
    latest = np.maximum.accumulate(np.where(gap > 2, np.arange(len(gap)), -1))
    return np.where(latest < 0, 50.0, 2 * gap[latest])


@dataclass(frozen=True)
class Quadrature:
    """The terms in which R's continuous likelihoods differ from each other."""

    steps: np.ndarray
    pinv_tol: float
    log_death_hazard: bool = True
    curvature: float = 1.0
    negative_determinant: float = np.nan

    def row_terms(self, rows: Intervals, process: np.ndarray) -> np.ndarray:
        """Each row's log-likelihood."""
        k, gap, died = rows.k, rows.gap, np.flatnonzero(rows.died)
        moments, terms = np.empty((len(gap), k + k * k + 2)), np.empty(len(gap))

        def score(start: int, stop: int) -> None:
            part = slice(start, stop)
            where = (rows.t1[part], gap[part], self.steps[part], rows.y[part])
            integrate((0,) * k, process, self.curvature, *where, moments[part])
            _densities(moments[part], rows.y_next[part], self.pinv_tol, self.negative_determinant, terms[part])

        run_ranges(score, len(gap), grain=1 + 2048 // k**2)
        hazard = process[-2] * np.exp(process[-1] * rows.t2[died]) + moments[died, -2]
        terms[died] = np.log(hazard) if self.log_death_hazard else hazard
        return terms - moments[:, -1]
