"""The matrix exponential and the delta method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.errors import InputError, checked_keywords, choice, listed
from lifecourse.expressions import derivative, evaluate, parse, variables
from msmpy.distributions.conventions import numbers

_METHODS = (
    "pade", "series", "analytic", "Higham08.b", "Higham08", "AlMohy-Hi09", "Ward77", "PadeRBS", "Pade", "Taylor",
    "PadeO", "TaylorO", "R_Eigen", "R_Pade", "R_Ward77", "hybrid_Eigen_Ward",
)  # fmt: skip


def matrix_exponential(matrices: np.ndarray) -> np.ndarray:
    """The exponential of each square matrix in the last two axes."""
    from scipy.linalg import expm

    # SciPy's shortcut for triangular matrices cancels when neighbours on the diagonal are nearly equal.
    # A small separate block keeps it from taking that shortcut.
    n = matrices.shape[-1]
    padded = np.zeros((*matrices.shape[:-2], n + 2, n + 2))
    padded[..., :n, :n] = matrices
    padded[..., n, n + 1] = padded[..., n + 1, n] = 2.0**-30
    return np.ascontiguousarray(expm(padded)[..., :n, :n])


def MatrixExp(mat: ArrayLike, t: ArrayLike = 1, method: str | None = None, **options: Any) -> np.ndarray | pd.DataFrame:
    """The matrix exponential, exp(t × mat).

    Parameters
    ----------
    mat : array_like
        A square matrix.
    t : float or array_like
        One multiplier, or several.
    method : str, optional
        Any method that R's msm or expm knows. They are routes to one answer, which is found here to working
        precision by scaling and squaring (Al-Mohy and Higham 2009), whichever is named.
    **options
        R passes these to expm to tune its algorithms. They cannot be honoured, and raise an error.

    Returns
    -------
    numpy.ndarray or pandas.DataFrame
        A matrix, labelled if `mat` is. With several `t`, an array whose last axis is time.

    Examples
    --------
    >>> MatrixExp([[-1, 1], [0, 0]], t=2).round(4)
    array([[0.1353, 0.8647],
           [0.    , 1.    ]])
    """
    if options:
        raise InputError(
            f"MatrixExp() cannot honour {listed(options)}: it has one algorithm, which needs no tuning. "
            "Its arguments are mat, t and method."
        )
    if method is not None:
        choice("method", method, _METHODS)
    matrix, times = numbers("mat", mat), numbers("t", t).ravel()
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"mat must be a square matrix, not of shape {matrix.shape}.")
    if not np.isfinite(matrix).all() or not np.isfinite(times).all():
        raise InputError("mat and t must be finite, with no value missing.")
    powers = matrix_exponential(times[:, None, None] * matrix)
    if times.size != 1:
        return np.moveaxis(powers, 0, -1)
    return pd.DataFrame(powers[0], mat.index, mat.columns) if isinstance(mat, pd.DataFrame) else powers[0]


@checked_keywords
def deltamethod(
    g: str | Sequence[str],
    mean: ArrayLike,
    cov: ArrayLike,
    ses: bool = True,
    *,
    constants: Mapping[str, float] | None = None,
) -> float | np.ndarray:
    """Standard errors of functions of estimates, by the delta method with exact derivatives.

    Parameters
    ----------
    g : str or list of str
        Formulas such as ``"~ exp(x1) / x2"``, in which ``x1``, ``x2``, ... are the elements of `mean`.
    mean : array_like
        The estimates.
    cov : array_like
        Their covariance matrix.
    ses : bool
        If false, return the covariance matrix of the formulas.
    constants : dict, optional
        Values of other names in the formulas, which R would find in the workspace.

    Returns
    -------
    float or numpy.ndarray
        A standard error for one formula, an array of them for a list, or a covariance matrix.

    Examples
    --------
    >>> round(deltamethod("~ x1 / x2", mean=[1, 2], cov=[[0.04, 0], [0, 0.16]]), 4)
    0.1414
    """
    point, covariance = numbers("mean", mean).ravel(), np.atleast_2d(numbers("cov", cov))
    if covariance.shape != (point.size, point.size):
        raise InputError(f"Covariances should be a {point.size} by {point.size} matrix, but cov is {covariance.shape}.")
    places = {f"x{place + 1}": place for place in range(point.size)}
    values = {"pi": np.pi, **(constants or {}), **dict(zip(places, point.tolist(), strict=True))}
    formulas = (
        list(g.values() if isinstance(g, Mapping) else g)
        if isinstance(g, Sequence | Mapping) and not isinstance(g, str)
        else [g]
    )
    jacobian, used = np.zeros((len(formulas), point.size)), np.zeros(point.size, dtype=bool)
    for row, formula in enumerate(formulas):
        if not isinstance(formula, str):
            raise InputError(f'g must be a formula such as "~ x1 / x2", or a list of them, not {formula!r}.')
        node = parse(formula.strip().removeprefix("~"))
        for name in variables(node):
            if name not in values:
                raise InputError(
                    f"{formula!r} uses {name!r}, which is not one of x1 to x{point.size} nor in constants."
                )
            if name in places:
                jacobian[row, places[name]], used[places[name]] = evaluate(derivative(node, name), values), True
    result = jacobian[:, used] @ covariance[np.ix_(used, used)] @ jacobian[:, used].T
    if not ses:
        return result
    errors = np.sqrt(np.diag(result))
    return float(errors[0]) if isinstance(g, str) else errors
