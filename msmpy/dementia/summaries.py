"""What the derived outputs share: whom they describe, and credible limits from a posterior's draws."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lifecourse.arguments import number, vector
from lifecourse.errors import InputError, listed
from lifecourse.posterior import Posterior
from lifecourse.results import normal_quantile
from msmpy.dementia.data import MOST_EDUCATION
from msmpy.dementia.parameters import read_draws, read_parameters
from msmpy.dementia.process import EDUC_CENTRE, OLDEST, YOUNGEST
from msmpy.outputs.containers import Summary

_DRAWS_AT_ONCE = 200  # Bounds the memory that matrices by draw and age take.


class Person(NamedTuple):
    male: int
    educ: float
    apoe4: int

    def __str__(self) -> str:
        return f"{'Men' if self.male else 'Women'} {'with' if self.apoe4 else 'without'} APOE ε4"


def read_people(male: Any, educ: Any, apoe4: Any) -> list[Person]:
    """Every combination of the values of `male` and `apoe4`."""
    years = EDUC_CENTRE if educ is None else number("educ", educ)
    if not 0 <= years <= MOST_EDUCATION:
        raise InputError(f"educ must be years from 0 to {MOST_EDUCATION}, not {years:g}.")
    levels = []
    for name, given in (("male", male), ("apoe4", apoe4)):
        values = vector(name, given)
        if not values.size or not np.isin(values, (0, 1)).all():
            raise InputError(f"{name} must be 0, 1, or a list of both, not {given!r}.")
        levels.append(dict.fromkeys(values.astype(int).tolist()))
    return [Person(sex, years, carrier) for sex, carrier in itertools.product(*levels)]


def read_ages(ages: Any, argument: str) -> np.ndarray:
    values = vector(argument, ages)
    if not values.size or (outside := values[(values < YOUNGEST) | (values > OLDEST)]).size:
        raise InputError(
            f"{argument} must be from {YOUNGEST} to {OLDEST}, not {listed(outside) if values.size else []}."
        )
    return values


def summarise(function: Callable[[np.ndarray], np.ndarray], parameters: Any, cl: float | None) -> Summary:
    """A function of rows of parameters at the posterior means, as in the paper, with its spread over any draws."""
    if cl is not None:
        normal_quantile(cl)
    estimate = function(read_parameters(parameters)[None])[0]
    if cl is None or not isinstance(parameters, Posterior):
        return Summary(estimate)
    draws = read_draws(parameters)
    values = np.concatenate([function(draws[at : at + _DRAWS_AT_ONCE]) for at in range(0, len(draws), _DRAWS_AT_ONCE)])
    lower, upper = np.quantile(values, [(1 - cl) / 2, (1 + cl) / 2], axis=0)
    return Summary(estimate, values.std(axis=0, ddof=int(len(values) > 1)), lower, upper)
