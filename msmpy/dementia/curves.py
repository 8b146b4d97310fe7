"""The probabilities of dementia, and of reaching it by the Alzheimer's path, by age."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifecourse.arguments import flag
from lifecourse.errors import InputError, checked_keywords
from msmpy.dementia.parameters import Parameters
from msmpy.dementia.process import DEAD, MOVES, YOUNGEST, generators, move_rates
from msmpy.dementia.summaries import Person, read_ages, read_people, summarise
from msmpy.mathematics import matrix_exponential

CURVES = {"dementia": "Any dementia", "alzheimers": "Alzheimer's path", "state5": "Dementia without amyloid"}

# An eighth state stands for state 6 reached from 4; it has state 6's death rate.
_VIA_FOUR = DEAD + 1
_SPLIT_MOVES = [(4, _VIA_FOUR) if move == (4, 6) else move for move in MOVES] + [(_VIA_FOUR, DEAD)]
_SPLIT_RATES = [*range(len(MOVES)), list(MOVES).index((6, DEAD))]
_LIVING = [state - 1 for state in range(1, _VIA_FOUR + 1) if state != DEAD]
_MONTHS = 12
_FASTEST_EXIT = 1e8  # Per year. A faster one is as good as instant, and would round the slow rates away.


def _yearly_rates(draws: np.ndarray, ages: np.ndarray, person: Person) -> np.ndarray:
    return move_rates(draws, np.arange(YOUNGEST, int(ages.max()) + 1), *person)


def _transitions(q: np.ndarray, years: ArrayLike) -> np.ndarray:
    exits = -np.diagonal(q, axis1=-2, axis2=-1)[..., None]
    return matrix_exponential(q / np.maximum(exits / _FASTEST_EXIT, 1) * np.reshape(years, (-1, 1, 1)))


def _given_alive(draws: np.ndarray, ages: np.ndarray, person: Person) -> np.ndarray:
    """By draw and age, the probabilities of states 1 to 5, of 6 reached from 5, and of 6 reached from 4."""
    q = generators(_yearly_rates(draws, ages, person)[..., _SPLIT_RATES], _SPLIT_MOVES)[..., _LIVING, :][..., _LIVING]
    birthdays = [np.eye(len(_LIVING))[np.zeros((len(draws), 1), int)]]
    for year in _transitions(q, 1).swapaxes(0, 1)[:-1]:
        following = birthdays[-1] @ year
        birthdays.append(following / following.sum(axis=-1, keepdims=True))
    years, rest = (ages - YOUNGEST).astype(int), ages % 1
    states = np.stack(birthdays, axis=1)[:, years]
    if (within := rest > 0).any():
        states[:, within] = states[:, within] @ _transitions(q[:, years[within]], rest[within])
    return states[:, :, 0] / states.sum(axis=-1)


def _published_alzheimers(draws: np.ndarray, ages: np.ndarray, person: Person) -> np.ndarray:
    """The authors' sum over the month h of entering state 4, which conditions on survival only from h on."""
    months = np.rint((ages - YOUNGEST) * _MONTHS).astype(int)
    q = generators(_yearly_rates(draws, ages, person))
    monthly = _transitions(q, 1 / _MONTHS)
    state = np.eye(DEAD)[np.zeros((len(draws), 1), int)]
    # For each h so far: the rate of entering state 4 then, and the probabilities of states 4 and 6 since.
    entering, since = np.zeros((len(draws), months.max() + 1)), np.zeros((len(draws), months.max() + 1, 2))
    curve = np.zeros((len(draws), len(ages)))
    for month in range(1, months.max() + 1):
        step = monthly[:, (month - 1) // _MONTHS]
        state, since[:, 1:month] = state @ step, since[:, 1:month] @ step[:, [[3], [5]], [3, 5]]
        if (due := months == month).any():
            demented = since[:, 1:month, 1] / since[:, 1:month].sum(axis=-1)
            curve[:, due] = (entering[:, 1:month] * demented).sum(axis=1, keepdims=True) / _MONTHS
        entering[:, month], since[:, month, 0] = (state[:, 0, :3] * q[:, month // _MONTHS, :3, 3]).sum(axis=1), 1
    return curve


def _curves(draws: np.ndarray, ages: np.ndarray, person: Person, corrected: bool) -> np.ndarray:
    states = _given_alive(draws, ages, person)
    alzheimers = states[..., -1] if corrected else _published_alzheimers(draws, ages, person)
    return np.stack([states[..., 4:].sum(axis=-1), alzheimers, states[..., 4]], axis=-1)


@checked_keywords
def probabilities(
    parameters: Parameters,
    ages: ArrayLike = range(51, 101),
    *,
    male: ArrayLike = (0, 1),
    apoe4: ArrayLike = (0, 1),
    educ: float | None = None,
    corrected: bool = True,
    cl: float | None = None,
) -> pd.DataFrame:
    """The probability of dementia at each age, given alive then and in state 1 at 50 (the paper's Figure 8).

    There is no death bias, so the curves describe the population, not those who enrol.

    Parameters
    ----------
    parameters : DementiaFit, Series or dict
        A fit's posterior means are plugged in.
    ages : array_like
        From 50 to 120.
    male, apoe4 : int or list of int
        There is a curve for each combination.
    educ : float, optional
        Years of education; by default the paper's mean, 14.04.
    corrected : bool
        False gives the authors' monthly sum for ``alzheimers``, which is not the probability that it is meant to be:
        it conditions on survival only after state 4 is entered. Its `ages` must be whole months.
    cl : float, optional
        The level of pointwise credible limits, which need a fit.

    Returns
    -------
    pandas.DataFrame
        Columns ``male, apoe4, age``; ``dementia`` (state 5 or 6); ``alzheimers`` (state 6, reached from state 4); and
        ``state5``. With `cl`, also ``dementia_lower``, ``dementia_upper`` and so on.

    Examples
    --------
    >>> from msmpy import dementia
    >>> dementia.probabilities(dementia.true_parameters(), 90, male=0, apoe4=0).round(4)
       male  apoe4   age  dementia  alzheimers  state5
    0     0      0  90.0    0.0601       0.027  0.0284
    """
    ages, corrected = read_ages(ages, "ages"), flag("corrected", corrected)
    if not corrected and np.abs(ages * _MONTHS - np.rint(ages * _MONTHS)).max() > 1e-6:
        raise InputError("With corrected=False, ages must be whole months, since the authors' curve sums over months.")
    ages = ages if corrected else np.rint(ages * _MONTHS) / _MONTHS
    tables = []
    for person in read_people(male, educ, apoe4):
        found = summarise(partial(_curves, ages=ages, person=person, corrected=corrected), parameters, cl)
        if cl is not None and found.lower is None:
            raise InputError("cl needs the result of dementia.fit: given values have no credible limits.")
        parts = [
            found.part((slice(None), index)).table(None, [name, None, f"{name}_lower", f"{name}_upper"])
            for index, name in enumerate(CURVES)
        ]
        tables.append(
            pd.concat([pd.DataFrame({"male": person.male, "apoe4": person.apoe4, "age": ages}), *parts], axis=1)
        )
    return pd.concat(tables, ignore_index=True)
