"""A simulated cohort with first myocardial infarctions and survival after them."""

import numpy as np
import pandas as pd

from inlapy.api import generator
from lifecourse import arguments
from lifecourse.errors import checked_keywords

_SURVEYS, _SURVEY_SHARES = (1979, 1986, 1994, 2001, 2007), (0.42, 0.2, 0.28, 0.03, 0.07)
_END = 2015
_DAYS = 365.25
_WINTER_MONTHS = (11, 12, 1)
_WINTER_RATE_RATIO = 1.15
# The log hazard per day after an infarction is a step function of these days, plus effects of age and sex.
_STEP_STARTS = np.concatenate([[0, 28], np.arange(1, 37) * _DAYS])


def _infarction_rate(age: np.ndarray, year: int, male: np.ndarray) -> np.ndarray:
    """Per person-year: it rises with age, less steeply in men, and falls from 2000."""
    by_age = np.where(male, -4.38 + 0.062 * (age - 60) - 0.0012 * (age - 60) ** 2, -5.6 + 0.095 * (age - 60))
    return np.exp(by_age - 0.045 * max(year - 2000, 0))


def _days_to_death(age: np.ndarray, male: np.ndarray, random: np.random.Generator) -> np.ndarray:
    years = _STEP_STARTS / _DAYS
    baseline = np.where(_STEP_STARTS == 0, -4.78, np.where(_STEP_STARTS == 28, -8.7, -9.2 + 0.07 * years))
    steps = np.exp(baseline + np.where(male[:, None], 0.012 * (years - 10), 0.0))
    hazards = steps * np.exp(0.035 * (age - 65) + 0.035 * np.maximum(age - 65, 0) - 0.15)[:, None]
    reached = np.cumsum(np.pad(hazards[:, :-1] * np.diff(_STEP_STARTS), ((0, 0), (1, 0))), axis=1)
    target, rows = random.exponential(size=len(age)), np.arange(len(age))
    step = (reached <= target[:, None]).sum(axis=1) - 1
    return _STEP_STARTS[step] + (target - reached[rows, step]) / hazards[rows, step]


@checked_keywords
def simulate_cohort(n: int = 39_870, *, seed: int | None = None) -> pd.DataFrame:
    """Simulate a population cohort of the size and shape of the Tromsø Study as analysed by Skjold (2019).

    People join at surveys from 1979 and are followed to the end of 2014. The rate of a first infarction rises with
    age, is higher in men, is 15% higher from November to January, and falls by 4.5% a year from 2000. Afterwards the
    hazard of death is high for 28 days, drops, then climbs, a little faster in men. Its age effect steepens at 65.
    Season does not affect it.

    Parameters
    ----------
    n : int
        The number of people.
    seed : int, optional
        By default the cohort follows `set_seed`.

    Returns
    -------
    pandas.DataFrame
        A row for each person: ``sex`` (1 for men); ``birth``, ``entry`` and ``exit`` in calendar years; and ``mi``,
        1 if the exit is an infarction. For those: ``month``, ``season`` (0 for November to January), whole years of
        ``age``, days of further follow-up ``time``, and ``status``, 1 for death.
    """
    count, random = arguments.count("n", n, 1, 10_000_000), generator(seed)
    male = random.random(count) < 0.5
    entry = random.choice(_SURVEYS, count, p=_SURVEY_SHARES).astype(float)
    birth = entry - 20 - 62 * random.beta(1.1, 2.6, count)
    exit, month = np.full(count, float(_END)), np.full(count, np.nan)
    shares = np.where(np.isin(np.arange(1, 13), _WINTER_MONTHS), _WINTER_RATE_RATIO, 1.0)
    for year in range(min(_SURVEYS), _END):
        rows = np.flatnonzero((entry <= year) & (exit == _END))
        age = year + 0.5 - birth[rows]
        infarction, leaving = _infarction_rate(age, year, male[rows]), 0.01 + np.exp(-5.6 + 0.105 * (age - 60))
        ends = random.random(len(rows)) < -np.expm1(-infarction - leaving)
        struck = (random.random(len(rows)) * (infarction + leaving) < infarction)[ends]
        months = random.choice(12, len(struck), p=shares / shares.sum())
        exit[rows[ends]] = year + (months + random.random(len(struck))) / 12
        month[rows[ends][struck]] = months[struck] + 1
    people = pd.DataFrame({"sex": male.astype(int), "birth": birth, "entry": entry, "exit": exit})
    patients = np.flatnonzero(~np.isnan(month))
    age = np.floor(exit - birth)[patients]
    death, censoring = _days_to_death(age, male[patients], random), (_END - exit[patients]) * _DAYS
    after = {
        "month": month[patients],
        "season": 1.0 - np.isin(month[patients], _WINTER_MONTHS),
        "age": age,
        "time": np.ceil(np.minimum(death, censoring)),
        "status": (death <= censoring).astype(float),
    }
    return people.assign(mi=(~np.isnan(month)).astype(int)).join(pd.DataFrame(after, patients))
