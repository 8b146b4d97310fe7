"""Hamiltonian motion under a normal density, with bounces off linear walls, solved exactly.

With the density's precision as the mass matrix, a point moves on an ellipse, so its height above any wall is a
sinusoid in time and the first hit has a closed form (Pakman and Paninski 2014, J. Comput. Graph. Stat. 23, 518-542).
"""

import math

import numpy as np

from lifecourse.compiled import kernel

_MOST_BOUNCES = 10_000


class Walls:
    """The region where ``normals @ x > 0``, except that a wall may be passed wherever its partner holds.

    Parameters
    ----------
    normals : numpy.ndarray
        A row for each wall.
    partners : numpy.ndarray
        For each wall, the other of its pair; or itself, if it must always hold.
    """

    def __init__(self, normals: np.ndarray, partners: np.ndarray) -> None:
        self.normals, self.partners = normals, partners.astype(np.int64)
        rows, columns = np.nonzero(normals)
        starts = np.searchsorted(rows, np.arange(len(normals) + 1))
        self._sparse = starts, np.ascontiguousarray(columns), normals[rows, columns]

    def binding(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each wall, the higher of it and its partner: which that is, and the height above it."""
        heights = self.normals @ position
        higher = np.where(heights[self.partners] > heights, self.partners, np.arange(len(heights)))
        return higher, heights[higher]

    def contain(self, position: np.ndarray) -> bool:
        return bool((self.binding(position)[1] > 0).all())

    def travel(
        self, position: np.ndarray, velocity: np.ndarray, mean: np.ndarray, covariance: np.ndarray, duration: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The position and velocity after `duration`, in which 2 pi is one orbit; None if the bounces never end."""
        offset, velocity = position - mean, velocity.copy()
        scratch = np.empty((3, len(self.partners)))
        arrived = _travel(offset, velocity, mean, covariance, duration, *self._sparse, self.partners, *scratch)
        return (mean + offset, velocity) if arrived else None


@kernel
def _heights(starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    for wall in range(out.size):
        total = 0.0
        for entry in range(starts[wall], starts[wall + 1]):
            total += weights[entry] * point[columns[entry]]
        out[wall] = total


@kernel
def _first_hit(
    level: np.ndarray, cosine: np.ndarray, sine: np.ndarray, partners: np.ndarray, limit: float
) -> tuple[int, float]:
    """The wall whose height, ``level + cosine cos(t) + sine sin(t)``, first falls through zero; -1 if none does."""
    first = -1
    for wall in range(level.size):
        amplitude = math.sqrt(cosine[wall] ** 2 + sine[wall] ** 2)
        if amplitude <= abs(level[wall]) or abs(level[wall] + cosine[wall]) > amplitude * limit:
            continue
        time = (math.atan2(sine[wall], cosine[wall]) + math.acos(-level[wall] / amplitude)) % (2 * math.pi)
        other = partners[wall]
        if time < limit and (
            other == wall or level[other] + cosine[other] * math.cos(time) + sine[other] * math.sin(time) <= 0
        ):
            first, limit = wall, time
    return first, limit


@kernel
def _travel(
    offset: np.ndarray,
    velocity: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    duration: float,
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    partners: np.ndarray,
    level: np.ndarray,
    cosine: np.ndarray,
    sine: np.ndarray,
) -> bool:
    _heights(starts, columns, weights, mean, level)
    for _ in range(_MOST_BOUNCES):
        _heights(starts, columns, weights, offset, cosine)
        _heights(starts, columns, weights, velocity, sine)
        wall, time = _first_hit(level, cosine, sine, partners, duration)
        cos, sin = math.cos(time), math.sin(time)
        for k in range(offset.size):
            offset[k], velocity[k] = offset[k] * cos + velocity[k] * sin, velocity[k] * cos - offset[k] * sin
        if wall < 0:
            return True
        duration -= time
        # The reflection that keeps the kinetic energy turns the velocity along covariance @ normal.
        approach, variance = 0.0, 0.0
        for entry in range(starts[wall], starts[wall + 1]):
            approach += weights[entry] * velocity[columns[entry]]
            for other in range(starts[wall], starts[wall + 1]):
                variance += weights[entry] * covariance[columns[entry], columns[other]] * weights[other]
        for entry in range(starts[wall], starts[wall + 1]):
            for k in range(offset.size):
                velocity[k] -= 2 * approach / variance * weights[entry] * covariance[columns[entry], k]
    return False
