"""One path with its exact transition times."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import number
from lifecourse.errors import InputError, checked_keywords, use_correction
from lifecourse.random import stream
from lifecourse.results import Result, Section
from msmpy.arguments import off_diagonal, state_indices
from msmpy.distributions.conventions import numbers
from msmpy.simulation.paths import simulate_paths


class SimulatedPath(Result):
    """The ``states`` of a path, the ``times`` at which they were entered, and the ``qmatrix`` given."""

    def sections(self) -> Iterable[Section]:
        yield pd.DataFrame({"times": self.times, "states": self.states})


def _covariate_pieces(
    covs: ArrayLike, beta: ArrayLike | None, obstimes: ArrayLike, transitions: int
) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the covariates change, and their effects on the log rates from each."""
    if beta is None:
        raise InputError("covs needs beta, the covariates' effects.")
    values, effects, times = (
        numbers("covs", covs),
        np.atleast_2d(numbers("beta", beta)),
        numbers("obstimes", obstimes).ravel(),
    )
    if values.ndim < 2:
        values = values.reshape(-1, 1) if len(effects) == 1 else values.reshape(1, -1)
    if values.ndim != 2 or effects.shape != (values.shape[1], transitions):
        raise InputError(
            f"beta should have a row for each of the {values.shape[1]} columns of covs and a column for each of the "
            f"{transitions} allowed transitions, not the shape {effects.shape}."
        )
    if not (values.size and times.size and all(np.isfinite(array).all() for array in (values, effects, times))):
        raise InputError("covs, beta and obstimes must be finite, with no value missing.")
    changes = np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))
    if changes.size > 1 and times.size != len(values):
        raise InputError(f"obstimes has {times.size} times for the {len(values)} rows of covs.")
    if (np.diff(times) < 0).any():
        raise InputError("obstimes should be in increasing order.")
    return times[changes], values[changes] @ effects


@checked_keywords
def sim_msm(
    qmatrix: ArrayLike,
    maxtime: float,
    covs: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    obstimes: ArrayLike = 0,
    start: int = 1,
    mintime: float = 0,
    *,
    seed: int | None = None,
    corrected: bool | None = None,
) -> SimulatedPath:
    """Simulate one path of a Markov process. After the same seed it is the path that R gives.

    Parameters
    ----------
    qmatrix : array_like
        Transition rates with covariates at zero. The diagonal is ignored.
    maxtime : float
        When to stop, if the path has not been absorbed.
    covs : array_like, optional
        Covariate values, with a row for each of `obstimes`. Each row holds until the next.
    beta : array_like, optional
        Effects on the log rates: a row for each covariate and a column for each positive rate, read row by row.
    obstimes : array_like
        When the rows of `covs` begin.
    start : int
        The first state.
    mintime : float
        The first time.
    seed : int, optional
        Seed the stream first.
    corrected : bool, optional
        If covariates change and `mintime` is not the first of `obstimes`, R times the changes during the first stay
        as if it were. True takes them at their own times.

    Returns
    -------
    SimulatedPath
        ``states``, ``times`` and ``qmatrix``. A path that is not absorbed ends with its state repeated at `maxtime`.

    Examples
    --------
    >>> path = sim_msm([[0, 0.1, 0.1], [0.5, 0, 0.1], [0, 0, 0]], maxtime=12, seed=3)
    >>> path.states, path.times.round(2)
    (array([1, 2, 1, 2, 2]), array([ 0.  ,  8.65, 10.71, 11.73, 12.  ]))
    """
    matrix = off_diagonal("qmatrix", qmatrix)
    allowed, first_state = matrix > 0, state_indices("start", number("start", start), len(matrix))
    begin, end = number("mintime", mintime), number("maxtime", maxtime, finite=False)
    if begin > end:
        raise InputError(f"mintime ({begin:g}) must not be after maxtime ({end:g}).")
    if covs is not None:
        times, shifts = _covariate_pieces(covs, beta, obstimes, int(allowed.sum()))
    elif beta is None:
        times, shifts = np.array([begin]), np.zeros((1, 1))
    else:
        raise InputError("beta needs covs, the covariates' values.")
    flaw = "R takes the covariates of the first stay as if the first of obstimes were mintime."
    if times[0] != begin and (times.size == 1 or use_correction(corrected, flaw)):
        current = max(int(np.searchsorted(times, begin, side="right")) - 1, 0)
        times, shifts = np.append(begin, times[current + 1 :]), shifts[current:]
    with np.errstate(over="ignore"):
        rates = matrix[allowed] * np.exp(shifts)
    pieces = np.array([0, times.size])
    path = simulate_paths(allowed, rates, times, pieces, first_state, np.array([begin]), np.array([end]), stream(seed))
    states, entries = path.states + 1, path.times.copy()
    if allowed[path.states[-1]].any() and begin < end:
        states, entries = np.append(states, states[-1]), np.append(entries, end)
    given = qmatrix.copy() if isinstance(qmatrix, pd.DataFrame) else np.array(qmatrix, dtype=float)
    return SimulatedPath(states=states, times=entries, qmatrix=given)
