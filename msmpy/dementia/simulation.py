"""Studies like the Mayo Clinic Study of Aging, simulated as the paper describes."""

import numpy as np
import pandas as pd

from lifecourse.arguments import count, flag
from lifecourse.errors import InputError, checked_keywords
from lifecourse.random import RStream, stream
from msmpy.dementia.data import COLUMNS
from msmpy.dementia.model import death_bias
from msmpy.dementia.parameters import (
    BIAS_C,
    BIAS_D,
    COVARIATES,
    MMSE_EFFECTS,
    POSITION,
    Parameters,
    positions,
    read_parameters,
    true_parameters,
)
from msmpy.dementia.process import (
    ALLOWED,
    BIASED,
    DEAD,
    ENROLLING,
    MOVES,
    YOUNGEST,
    generators,
    initial_probabilities,
    move_rates,
)
from msmpy.dementia.responses import DIAGNOSES, NORMAL_RESPONSES, mmse_design
from msmpy.mathematics import matrix_exponential
from msmpy.model.enrollment import Enrollment
from msmpy.simulation.cohort import Process, run_cohort
from msmpy.simulation.timeline import Timeline, Visits

_MALE, _APOE4 = 0.508, 0.272
# Quantiles, by probability, like those of the authors' synthetic study.
_ENTRY_AGE = {0: 50.2, 0.1: 59.2, 0.2: 65.0, 0.3: 70.9, 0.5: 74.3, 0.7: 79.6, 0.9: 84.4, 0.95: 87.0, 1: 91.8}
_EDUCATION = {0: 6, 0.05: 11, 0.08: 12, 0.33: 12, 0.5: 14, 0.75: 16, 0.9: 18, 1: 20}
_GAP = {0: 0.9, 0.05: 1.13, 0.25: 1.23, 0.5: 1.29, 0.75: 1.38, 0.95: 1.65, 1: 2.7}
_STAYING, _FOLLOW_UP = 0.9125, 12.0
_MAY_BE_SCANNED, _BOTH_SCANS, _THICKNESS_ONLY, _PIB_ONLY = 0.573, 0.227, 0.231, 0.002


def _draw(quantiles: dict, size: int, source: RStream) -> np.ndarray:
    return np.interp(source.runif(size), list(quantiles), list(quantiles.values()))


def _entry_distribution(values: np.ndarray, subjects: pd.DataFrame) -> np.ndarray:
    """Each subject's probabilities of states 1 to 4 at enrollment, given that they are in one of them."""
    entry, living = subjects["age"].to_numpy(), len(ENROLLING)
    pattern = subjects.groupby(list(COVARIATES), sort=False).ngroup().to_numpy()
    patterns = subjects[list(COVARIATES)].drop_duplicates().to_numpy(float).T
    birthday = np.tile(initial_probabilities(values), (patterns.shape[1], 1))
    at_entry = np.empty((len(subjects), living))
    for age in range(YOUNGEST, int(entry.max()) + 1):
        # Nobody returns to states 1 to 4, so their block of Q is all that is needed.
        blocks = generators(move_rates(values, age, *patterns))[:, :living, :living]
        if (due := np.flatnonzero(np.floor(entry) == age)).size:
            part_year = matrix_exponential(blocks[pattern[due]] * (entry[due] - age)[:, None, None])
            at_entry[due] = np.einsum("nr,nrs->ns", birthday[pattern[due]], part_year)
        birthday = np.einsum("nr,nrs->ns", birthday, matrix_exponential(blocks))
    if not (at_entry.sum(axis=1) > 0).all():
        raise InputError("At these parameters, nobody stays alive and free of dementia for long enough to enrol.")
    return at_entry / at_entry.sum(axis=1, keepdims=True)


def _schedule(entry: np.ndarray, source: RStream) -> tuple[np.ndarray, np.ndarray]:
    """For each subject, a row of planned visits (NaN after the last), and the age until which a death is recorded."""
    ages, end = [entry], entry + _FOLLOW_UP
    while not np.isnan(ages[-1]).all():
        leaves = ~np.isnan(ages[-1]) & (source.runif(len(entry)) >= _STAYING)
        end = np.where(leaves, ages[-1], end)
        following = ages[-1] + _draw(_GAP, len(entry), source)
        ages.append(np.where(following < end, following, np.nan))
    return np.column_stack(ages[:-1]), end


def _histories(values: np.ndarray, subjects: pd.DataFrame, corrected: bool, source: RStream) -> pd.DataFrame:
    """A row for each visit and each recorded death, with the true ``state`` from 0."""
    start = source.sample_rows(_entry_distribution(values, subjects))
    planned, end = _schedule(subjects["age"].to_numpy(), source)
    # Paths run to a last time that is no visit, so that a death after the last visit is seen.
    times = np.column_stack([planned, end])
    subject, place = np.nonzero(~np.isnan(times))
    visits = Visits(times[subject, place], np.searchsorted(subject, np.arange(len(subjects) + 1)))
    covariates = subjects[list(COVARIATES)].to_numpy(float)[subject]
    bias = death_bias(corrected, *values[positions(BIAS_C, BIAS_D)])
    timeline = Timeline(Enrollment(None, None, 1.0, bias, np.array([move in BIASED for move in MOVES])))
    process = Process(ALLOWED, lambda rows, age: move_rates(values, age, *covariates[rows].T), timeline)
    paths = run_cohort(process, visits, start, source)
    closing, dead = place == planned.shape[1], paths.states == DEAD - 1
    age = np.where(closing, paths.last_entry[subject], visits.times)
    rows = subjects.iloc[subject].assign(age=age, dead=dead.astype(int), state=paths.states)
    return rows[closing == dead].reset_index(drop=True)


def _responses(values: np.ndarray, visits: pd.DataFrame, subjects: int, source: RStream) -> pd.DataFrame:
    size, state = len(visits), visits["state"].to_numpy()
    scanned = (source.runif(subjects) < _MAY_BE_SCANNED)[visits["id"].to_numpy() - 1]
    kind = np.searchsorted(np.cumsum([_THICKNESS_ONLY, _BOTH_SCANS, _PIB_ONLY]), source.runif(size))
    taken = {"mmse": True, "thickness": scanned & (kind <= 1), "pib": scanned & (kind >= 1) & (kind <= 2)}
    effects = {"mmse": mmse_design(visits.assign(mmse=0)) @ values[positions(*MMSE_EFFECTS)]}
    drawn = {}
    for name, response in NORMAL_RESPONSES.items():
        mean, sd = values[positions(*response.means)][state], np.exp(values[POSITION[f"{name}_logvar"]] / 2)
        measured = response.from_model(source.rnorm(size, mean + effects.get(name, 0.0), sd))
        drawn[name] = np.where(taken[name], measured, np.nan)
    right, names = zip(*DIAGNOSES, strict=True)
    wrong = source.runif(size) < 1 / (1 + np.exp(-values[positions(*names)][state]))
    return pd.DataFrame(drawn | {"dementia": (np.array(right)[state] != wrong).astype(float)}, index=visits.index)


@checked_keywords
def simulate(
    n: int, seed: int | None = None, *, parameters: Parameters | None = None, corrected: bool = False
) -> pd.DataFrame:
    """Simulate a study of people who enrol alive and free of dementia, at ages from 50 to 92.

    Visits are about 1.3 years apart. After each, a subject leaves with probability 0.0875; follow-up ends at 12 years.
    Every visit has an MMSE score (neither rounded nor capped at 30) and a diagnosis, and some have scans.

    Parameters
    ----------
    n : int
        The number of subjects.
    seed : int, optional
        Seeds the shared stream first.
    parameters : Series, dict or DementiaFit, optional
        By default `true_parameters`.
    corrected : bool
        As for `loglik`.

    Returns
    -------
    pandas.DataFrame
        The columns that `loglik` and `fit` take.
    """
    n, values = count("n", n), read_parameters(true_parameters() if parameters is None else parameters)
    corrected, source = flag("corrected", corrected), stream(seed)
    subjects = pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "age": _draw(_ENTRY_AGE, n, source),
            "male": (source.runif(n) < _MALE).astype(int),
            "educ": np.rint(_draw(_EDUCATION, n, source)).astype(int),
            "apoe4": (source.runif(n) < _APOE4).astype(int),
        }
    )
    rows = _histories(values, subjects, corrected, source)
    return rows.join(_responses(values, rows[rows["dead"] == 0], n, source))[list(COLUMNS)]
