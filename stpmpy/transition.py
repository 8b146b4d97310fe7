"""The exact solution of the continuous model over an interval.

With z = (y - centre, 1), the drift is Az and the hazard beyond its baseline is z'Wz. The equations for the survivors'
mean and covariance are then a Riccati system, solved by the exponential of [[-A', 2W], [B, A]]. Long or stiff intervals
are built by doubling a short one, which stays accurate where the exponential itself would overflow.

Everything is analytic and batched, so complex steps in the parameters give exact derivatives.
"""

from typing import NamedTuple

import numpy as np

from stpmpy.model import process_layout

_SERIES_TERMS = 22
_MOST_DOUBLINGS = 40


class Transition(NamedTuple):
    """Arrays of shape (processes, gaps, k + 1, k + 1). From z, survivors are N(`mean` z, `covariance`)."""

    mean: np.ndarray
    covariance: np.ndarray
    cumulative: np.ndarray  # z' cumulative z is the integrated hazard, less its baseline
    hazard: np.ndarray  # z' hazard z is the survivors' hazard at the end, less its baseline


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def affine_form(k: int, processes: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and W for each process."""
    a, f1, Q, f, b, slope = (processes[:, at] for at in list(process_layout(k).index.values())[:6])
    Q, offset = (Q + _transposed(Q)) / 2, f - centre
    drift, noise, risk = np.zeros((3, len(processes), k + 1, k + 1), dtype=processes.dtype)
    drift[:, :k, :k] = a
    drift[:, :k, k] = np.einsum("pij,pj->pi", a, centre - f1)
    noise[:, range(k), range(k)] = b * b
    pull = np.einsum("pij,pj->pi", Q, offset) + slope
    risk[:, :k, :k] = Q
    risk[:, :k, k] = risk[:, k, :k] = -pull
    risk[:, k, k] = ((pull + slope) * offset).sum(axis=1)
    return drift, noise, risk


def solve_intervals(k: int, processes: np.ndarray, centre: np.ndarray, gaps: np.ndarray) -> Transition:
    """The transition of each process (a row of `processes`) over each gap."""
    size = k + 1
    drift, noise, risk = affine_form(k, processes, centre)
    generator = np.empty((len(processes), 2 * size, 2 * size), dtype=processes.dtype)
    generator[:, :size, :size], generator[:, :size, size:] = -_transposed(drift), 2 * risk
    generator[:, size:, :size], generator[:, size:, size:] = noise, drift
    longest = float(gaps.max()) or 1.0
    reach = np.abs(np.linalg.eigvals(generator.real)).max() * longest
    doublings = int(np.clip(np.ceil(np.log2(max(reach, 1.0))), 0, _MOST_DOUBLINGS))
    step = generator * (longest / 2**doublings)
    series = np.empty((_SERIES_TERMS, *generator.shape), dtype=processes.dtype)
    series[0] = np.eye(2 * size)
    for order in range(1, _SERIES_TERMS):
        np.matmul(series[order - 1], step / order, out=series[order])
    powers = np.vander(gaps / longest, _SERIES_TERMS, increasing=True)
    flow = (powers @ series.reshape(_SERIES_TERMS, -1)).reshape(len(gaps), *generator.shape).swapaxes(0, 1)

    inverse, log_determinant = invert(flow[..., :size, :size])
    mean = _transposed(inverse)
    covariance = flow[..., size:, :size] @ inverse
    cumulative = inverse @ flow[..., :size, size:] / 2
    cumulative[..., k, k] += (log_determinant + np.outer(np.einsum("pii->p", drift), gaps / 2**doublings)) / 2
    for _ in range(doublings):
        tilt, log_determinant = invert(np.eye(size) + 2 * covariance @ cumulative)
        tilted = tilt @ mean
        cumulative = cumulative + _transposed(mean) @ cumulative @ tilted
        cumulative[..., k, k] += log_determinant / 2
        covariance = covariance + mean @ tilt @ covariance @ _transposed(mean)
        mean = mean @ tilted
    hazard = _transposed(mean) @ risk[:, None] @ mean
    hazard[..., k, k] += (risk[:, None] * covariance).sum(axis=(-1, -2))
    return Transition(mean, covariance, cumulative, hazard)


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and log-determinants; NaN where a determinant is not positive."""
    if matrices.shape[-1] == 1:
        inverse, determinant = 1 / matrices, matrices[..., 0, 0]
    elif matrices.shape[-1] == 2:
        # Several times faster than LAPACK's loop, in the commonest case.
        (p, q), (r, s) = np.moveaxis(matrices, (-2, -1), (0, 1))
        determinant = p * s - q * r
        inverse = (np.stack([s, -q, -r, p], axis=-1) / determinant[..., None]).reshape(matrices.shape)
    else:
        inverse, determinant = np.linalg.inv(matrices), np.linalg.det(matrices)
    return inverse, np.log(np.where(determinant.real > 0, determinant, np.nan))


def baseline_exposure(theta: np.ndarray | float, t1: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The integral of exp(theta t) over each interval, and its derivative by theta."""
    x = theta * gap
    small = np.abs(x) < 1e-3
    safe = np.where(small, 1.0, x)
    ratio = np.expm1(safe) / safe
    slope = np.where(small, 1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30)), ratio + (1 - ratio) / safe)
    ratio = np.where(small, 1 + x * (1 / 2 + x * (1 / 6 + x / 24)), ratio)
    scale = np.exp(theta * t1) * gap
    return scale * ratio, scale * (t1 * ratio + gap * slope)
