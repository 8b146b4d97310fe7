"""BAPC's accessors. Each reads the attribute of the same name."""

from collections.abc import Callable
from typing import Any

from inlapy.apc.table import APCList, checked, fit_of
from inlapy.fit import InlaFit


def _accessor(name: str, summary: str, returns: str) -> Callable[[APCList], Any]:
    def read(x: APCList) -> Any:
        return getattr(checked(x), name)

    read.__name__ = read.__qualname__ = name
    read.__doc__ = f"{summary}\n\nParameters\n----------\nx : APCList\n\nReturns\n-------\n{returns}\n"
    return read


epi = _accessor("epi", "The counts, periods by age groups.", "DataFrame")
pyrs = _accessor("pyrs", "The person-years, periods by age groups.", "DataFrame")
nage = _accessor("nage", "The number of age groups.", "int")
nperiod = _accessor("nperiod", "The number of periods.", "int")
ncohort = _accessor("ncohort", "The number of cohorts: ``gf * (nage - 1) + nperiod``.", "int")
gridfactor = _accessor("gridfactor", "The width of an age group over that of a period.", "int")
agelabels = _accessor("agelabels", "The labels of the age groups.", "list of str")
periodlabels = _accessor("periodlabels", "The labels of the periods.", "list of str")
cohortlabels = _accessor("cohortlabels", "The labels of the cohorts.", "list of str")
ageindex = _accessor("ageindex", "The age group of each cell, from 1. Cells run through the periods first.", "ndarray")
periodindex = _accessor("periodindex", "The period of each cell, from 1.", "ndarray")
cohortindex = _accessor(
    "cohortindex", "The cohort of each cell, from 1 for the oldest group in the first period.", "ndarray"
)
overdisindex = _accessor("overdisindex", "The number of each cell, from 1.", "ndarray")
stdweight = _accessor("stdweight", "The standard weights, summing to 1.", "ndarray or None")
stdobs = _accessor("stdobs", "The observed standardised rate times all person-years, by period.", "Series or None")
agespec_rate = _accessor(
    "agespec_rate", "Rates per person-year: for each age label, a table of ``mean`` and ``sd`` by period.", "dict"
)
agespec_proj = _accessor(
    "agespec_proj", "Predicted counts, with Poisson variation, laid out as `agespec_rate`.", "dict"
)
agestd_rate = _accessor(
    "agestd_rate", "The age-standardised rate by period; None without weights.", "DataFrame or None"
)
agestd_proj = _accessor(
    "agestd_proj", "That rate times all person-years, as a count; None without weights.", "DataFrame or None"
)


def inlares(x: APCList) -> InlaFit:
    """The fit behind a result of `BAPC`.

    Parameters
    ----------
    x : APCList

    Returns
    -------
    InlaFit
        Its terms are ``i`` (age), ``j`` (period), ``k`` (cohort) and ``z`` (overdispersion).
    """
    return fit_of(x)
