"""Polynomial and spline bases, scaled as R's ``poly``, ``bs`` and ``ns`` scale them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class OrthogonalPolynomials:
    """Polynomials of degree 1, 2, ... that are orthonormal over a set of points, held as a three-term recurrence."""

    centres: tuple[float, ...]
    norms: tuple[float, ...]

    @classmethod
    def over(cls, points: np.ndarray, degree: int) -> "OrthogonalPolynomials":
        """The polynomials up to this degree."""
        centres, norms = [], [float(np.sqrt(points.size))]
        previous, current = np.zeros(points.size), np.full(points.size, 1 / norms[0])
        for _ in range(degree):
            centres.append(float(points @ current**2))
            following = (points - centres[-1]) * current - norms[-1] * previous
            norms.append(float(np.linalg.norm(following)))
            previous, current = current, following / norms[-1]
        return cls(tuple(centres), tuple(norms))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Their values at `x`, a column for each degree."""
        columns = [np.zeros(x.size), np.full(x.size, 1 / self.norms[0])]
        for index, centre in enumerate(self.centres):
            columns.append(((x - centre) * columns[-1] - self.norms[index] * columns[-2]) / self.norms[index + 1])
        return np.column_stack(columns[2:])


def b_splines(x: np.ndarray, interior: np.ndarray, ends: np.ndarray, degree: int, derivative: int = 0) -> np.ndarray:
    """The whole B-spline basis, by the Cox-de Boor recurrence.

    Parameters
    ----------
    x : ndarray, shape (n,)
        Where to evaluate. Beyond the ends, the outermost polynomial pieces continue. NaN gives a row of NaN.
    interior, ends : ndarray
        The sorted interior knots, and the two boundary knots.
    degree : int
        The degree of the pieces.
    derivative : int
        The order of the derivative to return, at most `degree`.

    Returns
    -------
    ndarray, shape (n, len(interior) + degree + 1)
    """
    knots = np.concatenate([np.full(degree + 1, ends[0]), interior, np.full(degree + 1, ends[1])])
    first, last = np.searchsorted(knots, ends[0], "right") - 1, np.searchsorted(knots, ends[1], "left") - 1
    piece = np.clip(np.searchsorted(knots, x, "right") - 1, first, last)
    active = [np.ones(x.size)]
    for order in range(1, degree + 1):
        raised = [np.zeros(x.size)]
        for index, spline in enumerate(active):
            left, right = knots[piece + index + 1 - order], knots[piece + index + 1]
            share = spline / (right - left)
            falling, rising = (-order, order) if order > degree - derivative else (right - x, x - left)
            raised[-1] += falling * share
            raised.append(rising * share)
        active = raised
    basis = np.zeros((x.size, interior.size + degree + 1))
    rows = np.arange(x.size)
    for index, spline in enumerate(active):
        basis[rows, piece - degree + index] = spline
    basis[np.isnan(x)] = np.nan
    return basis


def natural_splines(x: np.ndarray, interior: np.ndarray, ends: np.ndarray, intercept: bool) -> np.ndarray:
    """Cubic splines that are straight beyond the boundary knots.

    Parameters
    ----------
    x, interior, ends : ndarray
        As in `b_splines`.
    intercept : bool
        Whether the basis spans the constant.

    Returns
    -------
    ndarray, shape (n, len(interior) + 1 + intercept)
    """
    nearest = np.clip(x, ends[0], ends[1])
    basis = b_splines(nearest, interior, ends, 3)
    if (outside := (x < ends[0]) | (x > ends[1])).any():
        basis[outside] += (x - nearest)[outside, None] * b_splines(nearest[outside], interior, ends, 3, derivative=1)
    curvature = b_splines(ends, interior, ends, 3, derivative=2)
    return basis[:, 1 - intercept :] @ _null_space(curvature[:, 1 - intercept :])


def _null_space(constraints: np.ndarray) -> np.ndarray:
    """By Householder reflections. The basis is not unique, and coefficients equal R's only with these signs."""
    count, size = constraints.shape
    rotation = np.eye(size)
    for index in range(count):
        normal = (constraints[index] @ rotation)[index:]
        normal[0] += np.linalg.norm(normal) * (1 if normal[0] >= 0 else -1)
        rotation[:, index:] -= np.outer(rotation[:, index:] @ normal, 2 * normal / (normal @ normal))
    return rotation[:, count:]
