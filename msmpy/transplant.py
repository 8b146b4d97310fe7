"""The heart-transplant simulation designs of Williams, Storlie, Therneau, Jack and Hannig (2020, JASA 115, 16-31).

Cardiac allograft vasculopathy is absent (state 1), mild (2) or severe (3); state 4 is death. Each log rate is linear
in the whole years since the transplant and in sex, and the living states are seen with error.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count
from lifecourse.errors import checked_keywords
from lifecourse.random import RStream, stream
from msmpy.datasets import cav
from msmpy.simulation import simmulti_msm

__all__ = ["model", "simulate", "true_parameters"]

_MOVES = ((1, 2), (1, 4), (2, 3), (2, 4), (3, 4))
_LOG_RATES = (-2.54, -2.94, -1.10, -3.92, -2.12)
_EFFECTS = {"years": (0.11, -0.24, -0.15, 0.23, 0.08), "sex": (-0.56, 0.15, -0.03, 0.21, 1.17)}
_ERRORS = {(1, 2): 0.01, (2, 1): 0.24, (2, 3): 0.06, (3, 2): 0.11}
_INITIAL = (0.95, 0.04, 0.01, 0.0)
_DEAD = 4
_SHARE_OF_WOMEN = 87 / 622
_LAST_YEAR = 20.0
_SHARE_AT_BASELINE, _ENTRY_MEAN, _ENTRY_SD = 0.25, 5.0, 1.0


def _matrix(cells: Any, values: Any) -> np.ndarray:
    matrix = np.zeros((_DEAD, _DEAD))
    matrix[tuple(np.array(list(cells)).T - 1)] = list(values)
    return matrix


def true_parameters() -> pd.Series:
    """The values behind `simulate`, on the working scale and under the labels of a fit of `model`.

    Returns
    -------
    pandas.Series
        ``logq[r,s]`` at year 0 and sex 0, ``years[r,s]``, ``sex[r,s]``, ``logite[r,s]`` and ``logitinit[s]``.
    """
    values = {
        f"{name}[{r},{s}]": value
        for name, row in {"logq": _LOG_RATES, **_EFFECTS}.items()
        for (r, s), value in zip(_MOVES, row, strict=True)
    }
    right = 1 - _matrix(_ERRORS, _ERRORS.values()).sum(axis=1)
    values |= {f"logite[{r},{s}]": np.log(error / right[r - 1]) for (r, s), error in _ERRORS.items()}
    values |= {f"logitinit[{state}]": np.log(_INITIAL[state - 1] / _INITIAL[0]) for state in (2, 3)}
    return pd.Series(values)


@checked_keywords
def model(conditioned: bool = True) -> dict[str, Any]:
    """The arguments of `msm` or `msm_bayes` that fit the paper's model, from round starting values.

    Parameters
    ----------
    conditioned : bool
        Whether to condition on being alive at enrollment. False gives the paper's biased comparator.

    Returns
    -------
    dict
        To be used as ``msm(data=data, **model())``.
    """
    return {
        "formula": "state ~ years",
        "subject": "id",
        "qmatrix": _matrix(_MOVES, [0.1] * len(_MOVES)),
        "covariates": "~ years + sex",
        "ematrix": _matrix(_ERRORS, [0.1] * len(_ERRORS)),
        "initprobs": [0.9, 0.05, 0.05, 0.0],
        "est_initprobs": True,
        "deathexact": _DEAD,
        "center": False,
        "baseline_time": 0,
        "enrollment_states": [1, 2, 3] if conditioned else None,
        "time_step": 1,
    }


@functools.cache
def _gaps() -> np.ndarray:
    """The times between the visits of the real study's survivors."""
    data = cav()
    survivors = data[data.groupby("PTNUM")["state"].transform("max") < _DEAD]
    return survivors.groupby("PTNUM")["years"].diff().dropna().to_numpy()


def _schedules(entry: np.ndarray, source: RStream) -> np.ndarray:
    """A row of visit times for each subject, running past the end of follow-up."""
    gaps, visits = _gaps(), [entry]
    while visits[-1].min() <= _LAST_YEAR:
        visits.append(visits[-1] + gaps[source.sample(gaps.size, entry.size, replace=True)])
    return np.column_stack(visits)


@checked_keywords
def simulate(n: int = 2000, delayed: bool = False, seed: int | None = None) -> pd.DataFrame:
    """Simulate a cohort of transplant recipients.

    Gaps between visits are resampled from the survivors in `msmpy.datasets.cav`. Follow-up ends with the last visit
    that is due by year 20, and a death before then is recorded at its exact time.

    Parameters
    ----------
    n : int
        The number of transplants.
    delayed : bool
        If False, everyone is first seen at time 0. If True, a quarter are; the others are due at a normal time with
        mean 5 and SD 1, and are left out if they have died by then, which about 15.7% of the `n` have.
    seed : int, optional
        Seeds the shared stream first.

    Returns
    -------
    pandas.DataFrame
        A row for each visit or death: ``id``, ``years`` since the transplant, ``sex`` and the observed ``state``.
    """
    n, source = count("n", n, 1), stream(seed)
    sex = (source.runif(n) < _SHARE_OF_WOMEN).astype(np.int64)
    start = source.sample(_DEAD, n, replace=True, prob=_INITIAL) + 1
    entry = np.zeros(n)
    if delayed:
        late = source.runif(n) >= _SHARE_AT_BASELINE
        entry = late * np.maximum(source.rnorm(n, _ENTRY_MEAN, _ENTRY_SD), 0)
    times = _schedules(entry, source)
    due = times <= _LAST_YEAR
    subject = np.nonzero(due)[0]
    seen = simmulti_msm(
        {"subject": subject + 1, "time": times[due], "sex": sex[subject]},
        _matrix(_MOVES, np.exp(_LOG_RATES)),
        {"time": _EFFECTS["years"], "sex": _EFFECTS["sex"]},
        death=_DEAD,
        start=start,
        ematrix=_matrix(_ERRORS, _ERRORS.values()),
        time_step=1,
        baseline_time=0,
        enrollment_states=[1, 2, 3],
    )
    columns = {"id": "subject", "years": "time", "sex": "sex", "state": "obs"}
    return pd.DataFrame({ours: seen[theirs].to_numpy() for ours, theirs in columns.items()})
