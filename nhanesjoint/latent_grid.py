"""Each person's latents given the readings alone, for one pressure at a time.

Given the two precisions, M and Delta are normal, so only the precisions need a grid. The trapezoid rule in log
precision converges geometrically. Each person's grid reaches down to the precision that would explain the whole gap
between home and clinic as noise: a few people have a second mode there, and it moves the coefficients.
"""

import math
from typing import Any

import numpy as np

from lifecourse.compiled import kernel, run_ranges
from nhanesjoint.hyperparameters import MEAN_DELTA, MEAN_M, SHAPE, VARIANCE_DELTA, VARIANCE_M
from nhanesjoint.readings import COUNT, MEAN, SPREAD

_MOST_NODES = 160
_TAIL = 13.0  # The grid ends where the log density has fallen by this much.
_GRAIN = 200


def _conditional(clinic_weight: Any, home_weight: Any, clinic_gap: Any, home_gap: Any, hyper: Any) -> tuple[Any, ...]:
    """The normal law of M and Delta given the precisions of the two means and their gaps from the prior's.

    Returns the shifts of M and Delta from their prior means, then the first row and the determinant of the precision
    matrix. It is plain arithmetic, so that kernels, NumPy and PyTensor share it.
    """
    total, cross = home_weight + clinic_weight, home_weight - clinic_weight
    level_prior, difference_prior = 1 / hyper[VARIANCE_M], 1 / hyper[VARIANCE_DELTA]
    determinant = level_prior * difference_prior + total * (level_prior + difference_prior)
    determinant = determinant + 4 * clinic_weight * home_weight
    clinic_pull, home_pull = clinic_weight * clinic_gap, home_weight * home_gap
    level = clinic_pull * (difference_prior + 2 * home_weight) + home_pull * (difference_prior + 2 * clinic_weight)
    difference = home_pull * (level_prior + 2 * clinic_weight) - clinic_pull * (level_prior + 2 * home_weight)
    return level / determinant, difference / determinant, level_prior + total, cross, determinant


_compiled_conditional = kernel(_conditional)


def level_and_difference(counts: Any, means: Any, hyper: Any, precisions: Any, normals: Any) -> tuple[Any, Any, Any]:
    """M, Delta and the determinant of their precision matrix, from two standard normals and pairs by place."""
    level, difference, level_precision, cross, determinant = _conditional(
        counts[0] * precisions[0],
        counts[1] * precisions[1],
        means[0] - hyper[MEAN_M] + hyper[MEAN_DELTA],
        means[1] - hyper[MEAN_M] - hyper[MEAN_DELTA],
        hyper,
    )
    noise = normals[1] * (level_precision / determinant) ** 0.5
    level = level - cross / level_precision * noise + normals[0] * level_precision**-0.5
    return hyper[MEAN_M] + level, hyper[MEAN_DELTA] + difference + noise, determinant


@kernel
def _fill_axis(
    count: float, spread: float, gap: float, alpha: float, theta: float, tau: np.ndarray, log_mass: np.ndarray
) -> int:
    """Nodes for one precision, with the log of prior times likelihood apart from the means. Returns their number."""
    shape, rate = alpha + count / 2, alpha / theta + spread
    tail_shape = max(shape - 1.5, 0.5)  # of the integrand for the variance of sigma
    top = math.log(shape / rate * (1 + _TAIL / shape + math.sqrt(2 * _TAIL / shape)))
    bottom = math.log(shape / (rate + count * gap * gap / 2))
    bottom -= _TAIL / tail_shape + min(1.0, math.sqrt(2 * _TAIL / tail_shape))
    size = min(int((top - bottom) * math.sqrt(shape + 1) / 0.8) + 2, _MOST_NODES)
    step = (top - bottom) / (size - 1)
    constant = alpha * math.log(alpha / theta) - math.lgamma(alpha) - count / 2 * math.log(2 * math.pi) + math.log(step)
    for node in range(size):
        log_tau = top - node * step
        tau[node] = math.exp(log_tau)
        log_mass[node] = constant + shape * log_tau - rate * tau[node]
    return size


@kernel
def _fill_grid(
    person: np.ndarray, hyper: np.ndarray, tau: np.ndarray, log_mass: np.ndarray, grid: np.ndarray, normal: np.ndarray
) -> tuple[int, int, float]:
    """One person's posterior masses and conditional normals; returns the grid's size and the log evidence."""
    clinic_gap = person[0, MEAN] - hyper[MEAN_M] + hyper[MEAN_DELTA] if person[0, COUNT] else 0.0
    home_gap = person[1, MEAN] - hyper[MEAN_M] - hyper[MEAN_DELTA] if person[1, COUNT] else 0.0
    correlation = (hyper[VARIANCE_M] - hyper[VARIANCE_DELTA]) / (hyper[VARIANCE_M] + hyper[VARIANCE_DELTA])
    widest = max(abs(clinic_gap), abs(clinic_gap - correlation * home_gap))
    rows = _fill_axis(person[0, COUNT], person[0, SPREAD], widest, hyper[SHAPE], hyper[SHAPE + 1], tau[0], log_mass[0])
    widest = max(abs(home_gap), abs(home_gap - correlation * clinic_gap))
    columns = _fill_axis(
        person[1, COUNT], person[1, SPREAD], widest, hyper[SHAPE + 2], hyper[SHAPE + 3], tau[1], log_mass[1]
    )
    peak = -math.inf
    for row in range(rows):
        clinic_weight = person[0, COUNT] * tau[0, row]
        for col in range(columns):
            home_weight = person[1, COUNT] * tau[1, col]
            level, difference, level_precision, cross, determinant = _compiled_conditional(
                clinic_weight, home_weight, clinic_gap, home_gap, hyper
            )
            misfit = clinic_weight * clinic_gap * (clinic_gap - level + difference)
            misfit += home_weight * home_gap * (home_gap - level - difference)
            grid[row, col] = log_mass[0, row] + log_mass[1, col] - misfit / 2
            peak = max(peak, grid[row, col])
            normal[row, col, 0], normal[row, col, 1] = level, difference
            normal[row, col, 2], normal[row, col, 3], normal[row, col, 4] = level_precision, cross, determinant
    total = 0.0
    for row in range(rows):
        for col in range(columns):
            height = grid[row, col] - peak
            grid[row, col] = math.exp(height) / math.sqrt(normal[row, col, 4]) if height > -2 * _TAIL else 0.0
            total += grid[row, col]
    for row in range(rows):
        for col in range(columns):
            grid[row, col] /= total
    return rows, columns, peak + math.log(total) - math.log(hyper[VARIANCE_M] * hyper[VARIANCE_DELTA]) / 2


@kernel
def _integrate(
    statistics: np.ndarray,
    hyper: np.ndarray,
    power: float,
    evidence: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    work: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add up the first and (lower-triangular) second moments of M - m_M, |Delta| and the two precisions' powers."""
    tau, log_mass, grid, normal = work
    for person in range(len(statistics)):
        rows, columns, evidence[person] = _fill_grid(statistics[person], hyper, tau, log_mass, grid, normal)
        for col in range(columns):
            tau[1, col] **= power
        for row in range(rows):
            clinic = tau[0, row] ** power
            for col in range(columns):
                mass = grid[row, col]
                if mass == 0.0:
                    continue
                level, difference = normal[row, col, 0], hyper[MEAN_DELTA] + normal[row, col, 1]
                level_precision, cross, determinant = normal[row, col, 2], normal[row, col, 3], normal[row, col, 4]
                variance = level_precision / determinant
                ratio = difference / math.sqrt(2 * variance)
                mean_sign = math.erf(ratio)
                size = math.sqrt(2 * variance / math.pi) * math.exp(-ratio * ratio) + difference * mean_sign
                values = (level, size, clinic, tau[1, col])
                for one in range(4):
                    first[person, one] += mass * values[one]
                    for other in range(one + 1):
                        second[person, one, other] += mass * values[one] * values[other]
                second[person, 0, 0] += mass * (1 + cross * cross / determinant) / level_precision
                second[person, 1, 0] -= mass * cross / determinant * mean_sign  # Stein's lemma
                second[person, 1, 1] += mass * (variance + difference * difference - size * size)


@kernel
def _invert(
    statistics: np.ndarray,
    hyper: np.ndarray,
    tilt: float,
    uniforms: np.ndarray,
    precisions: np.ndarray,
    work: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Turn pairs of uniforms into nodes of the grid, whose masses are first multiplied by the precisions ** -tilt."""
    tau, scratch, grid, normal = work
    for person in range(len(statistics)):
        rows, columns, _ = _fill_grid(statistics[person], hyper, tau, scratch, grid, normal)
        for col in range(columns):
            scratch[1, col] = tau[1, col] ** -tilt
        total = 0.0
        for row in range(rows):
            running = 0.0
            for col in range(columns):
                running += grid[row, col] * scratch[1, col]
                grid[row, col] = running
            total += running * tau[0, row] ** -tilt
            scratch[0, row] = total
        for point in range(uniforms.shape[1]):
            row = col = 0
            for node in range(rows - 1):
                row += scratch[0, node] < uniforms[person, point, 0] * total
            for node in range(columns - 1):
                col += grid[row, node] < uniforms[person, point, 1] * grid[row, columns - 1]
            precisions[person, point, 0], precisions[person, point, 1] = tau[0, row], tau[1, col]


def _workspace() -> tuple[np.ndarray, ...]:
    size = _MOST_NODES
    return np.empty((2, size)), np.empty((2, size)), np.empty((size, size)), np.empty((size, size, 5))


def integrate(statistics: np.ndarray, hyper: np.ndarray, power: float = -0.5) -> tuple[np.ndarray, ...]:
    """The log density of each person's readings, and the mean and covariance of M, |Delta| and precisions ** power."""
    statistics, count = np.ascontiguousarray(statistics), len(statistics)
    evidence, mean, second = np.empty(count), np.zeros((count, 4)), np.zeros((count, 4, 4))

    def task(start: int, stop: int) -> None:
        part = slice(start, stop)
        _integrate(statistics[part], hyper, power, evidence[part], mean[part], second[part], _workspace())

    run_ranges(task, count, _GRAIN)
    covariance = second + np.tril(second, -1).swapaxes(1, 2) - mean[:, :, None] * mean[:, None, :]
    mean[:, 0] += hyper[MEAN_M]
    return evidence, mean, covariance


def invert(statistics: np.ndarray, hyper: np.ndarray, uniforms: np.ndarray, tilt: float = 0.0) -> np.ndarray:
    """Draws of M, Delta and the two precisions from uniforms, both as (person, point, 4).

    With a `tilt` they favour large sigmas, and each draw needs the weight ``(tau_clinic * tau_home) ** tilt``.
    """
    from scipy.special import ndtri

    statistics, pairs = np.ascontiguousarray(statistics), np.ascontiguousarray(uniforms[..., :2])
    precisions = np.empty(pairs.shape)

    def task(start: int, stop: int) -> None:
        _invert(statistics[start:stop], hyper, tilt, pairs[start:stop], precisions[start:stop], _workspace())

    run_ranges(task, len(statistics), _GRAIN)
    by_place = (precisions[..., 0], precisions[..., 1])
    normals = (ndtri(uniforms[..., 2]), ndtri(uniforms[..., 3]))
    counts, means = (statistics[:, :, index].T[..., None] for index in (COUNT, MEAN))
    level, difference, _ = level_and_difference(counts, means, hyper, by_place, normals)
    return np.stack([level, difference, *by_place], axis=-1)
