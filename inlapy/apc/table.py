"""Counts and person-years by period and age, and the projections that `BAPC` adds to them."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from inlapy.apc import labels, reading
from inlapy.fit import InlaFit
from lifecourse import arguments
from lifecourse.errors import InputError, checked_keywords, suggestion, warn
from lifecourse.results import Result, Section
from lifecourse.tables import as_table

MOST_CELLS = 50_000
_LABELS = ("agelabels", "periodlabels", "cohortlabels")
_INDICES = ("ageindex", "periodindex", "cohortindex", "overdisindex")


class APCList(Result):
    """The data of an age-period-cohort model.

    Each of BAPC's accessors is also an attribute, and assigning to it does what R's replacement function does:
    ``agelabels(x) <- new`` is ``x.agelabels = new``.

    ``x[periods, ages]`` is a part of the table, without results. It takes slices, lists or masks of positions,
    which count from 0, or of labels.

    Parameters
    ----------
    epi, pyrs : DataFrame, array, dict or path
        Counts and person-years: a row for each period, and a column for each age group from the youngest. The
        periods are the index, or a first column such as ``year``. Counts may be missing; person-years may not.
    gf : int
        The width of an age group over that of a period.
    agelab, periodlab, cohortlab : sequence of str, optional
        Labels in place of the table's own.
    """

    agelabels: list[str]
    periodlabels: list[str]
    cohortlabels: list[str]

    @checked_keywords
    def __init__(
        self,
        epi: Any,
        pyrs: Any,
        gf: int,
        agelab: Sequence[Any] | None = None,
        periodlab: Sequence[Any] | None = None,
        cohortlab: Sequence[Any] | None = None,
    ) -> None:
        self._counts, periods, ages = reading.wide_table(epi, "epi")
        self._person_years, their_periods, their_ages = reading.wide_table(pyrs, "pyrs")
        self._check_shapes()
        self.gridfactor = arguments.count("gf, the width of an age group over that of a period,", gf, 1, 100)
        for kind, ours, theirs in (("age", ages, their_ages), ("period", periods, their_periods)):
            if ours and theirs and ours != theirs:
                first = next(pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1])
                warn(f"epi and pyrs have different {kind} labels, {first}. Cells pair by position.")
        count = self.nage * self.nperiod
        age, period = np.arange(count) // self.nperiod + 1, np.arange(count) % self.nperiod + 1
        self.ageindex, self.periodindex = age, period
        self.cohortindex, self.overdisindex = self.gridfactor * (self.nage - age) + period, np.arange(1, count + 1)
        self.agelabels = (ages or their_ages or reading.numbered(self.nage)) if agelab is None else list(agelab)
        periods = periods or their_periods or reading.numbered(self.nperiod)
        self.periodlabels = periods if periodlab is None else list(periodlab)
        self.cohortlabels = reading.numbered(self.ncohort) if cohortlab is None else list(cohortlab)
        self._check_cells()
        labels.check_order(self.agelabels, self.periodlabels, self.gridfactor)
        self._clear_results()

    def _clear_results(self) -> None:
        self.npred = 0
        self.stdweight: np.ndarray | None = None
        self.stdobs: pd.Series | None = None
        self.agespec_rate: dict[str, pd.DataFrame] = {}
        self.agespec_proj: dict[str, pd.DataFrame] = {}
        self.agestd_rate: pd.DataFrame | None = None
        self.agestd_proj: pd.DataFrame | None = None
        self.inlares: InlaFit | None = None

    def _check_shapes(self) -> None:
        if self._counts.shape != self._person_years.shape:
            raise InputError(f"epi and pyrs differ in dimension: {self._counts.shape} and {self._person_years.shape}.")
        if not 0 < self._counts.size <= MOST_CELLS:
            raise InputError(f"The table has {self._counts.size:,} cells; it must have 1 to {MOST_CELLS:,}.")

    def _refuse(self, wrong: np.ndarray, problem: str, values: np.ndarray) -> None:
        if wrong.any():
            row, place = np.argwhere(wrong)[0]
            where = f"period {self.periodlabels[row]}, age {self.agelabels[place]}"
            raise InputError(f"{problem}: {where} has {values[row, place]:.10g}.")

    def _check_cells(self) -> None:
        counts, years = self._counts, self._person_years
        self._refuse(np.isnan(years), "pyrs cannot be missing, even in the periods to project", years)
        self._refuse(np.isinf(years) | (years < 0), "pyrs must be finite and not negative", years)
        self._refuse(np.isinf(counts) | (counts < 0), "epi must be finite and not negative", counts)
        self._refuse((years == 0) & (counts > 0), "epi must be 0 where pyrs is", counts)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _LABELS or name in _INDICES:
            value = reading.texts(value) if name in _LABELS else np.asarray(value)
            wanted = getattr(self, f"n{name.removesuffix('labels')}") if name in _LABELS else self._counts.size
            if len(value) != wanted:
                raise InputError(f"{name} has the wrong dimension: {len(value)} entries where {wanted} are needed.")
            if name in _LABELS[:2] and (repeated := pd.Index(value).duplicated()).any():
                raise InputError(f"{name} must be distinct, but {value[int(repeated.argmax())]!r} is repeated.")
        super().__setattr__(name, value)

    @classmethod
    @checked_keywords
    def from_long(
        cls,
        data: Any,
        period: str = "year",
        age: str = "age",
        count: str = "cases",
        pyrs: str = "pyrs",
        gf: int | None = None,
        *,
        population: Any = None,
        round_counts: bool = False,
    ) -> "APCList":
        """Make the table from data with a row for each period and age group, in any order.

        Groups are put in the order of their numbers: ``<5 years``, ``5 to 9``, ..., ``95+``. Rows such as
        ``All ages`` are left out with a warning. Overlapping groups and repeated rows are errors.

        Parameters
        ----------
        data : DataFrame, dict or path
        period, age, count, pyrs : str
            The names of the columns.
        gf : int, optional
            By default it is read from the labels.
        population : DataFrame, dict or path, optional
            A second long table to take `pyrs` from. Its later periods are added with missing counts, to be projected.
        round_counts : bool
            Round the counts, which in modelled data are often fractional.

        Returns
        -------
        APCList
        """
        table = as_table(data)
        counts = reading.long_column(table, period, age, count)
        years = reading.long_column(
            table if population is None else as_table(population, "population"), period, age, pyrs
        )
        wide_counts, wide_years = reading.pivoted(counts.round() if round_counts else counts, years)
        if gf is None:
            gf = labels.grid_factor(list(wide_counts.columns), list(wide_counts.index))
        return cls(wide_counts, wide_years, gf)

    @property
    def nage(self) -> int:
        """The number of age groups."""
        return self._counts.shape[1]

    @property
    def nperiod(self) -> int:
        """The number of periods."""
        return self._counts.shape[0]

    @property
    def ncohort(self) -> int:
        """The number of cohorts."""
        return self.gridfactor * (self.nage - 1) + self.nperiod

    @property
    def epi(self) -> pd.DataFrame:
        """The counts."""
        return pd.DataFrame(self._counts, self.periodlabels, self.agelabels, copy=True)

    @property
    def pyrs(self) -> pd.DataFrame:
        """The person-years."""
        return pd.DataFrame(self._person_years, self.periodlabels, self.agelabels, copy=True)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return super().__getitem__(key)
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError("Subset an APCList by periods and ages, as in x[10:, :] or x['1990':, '40-44':].")
        rows, places = _positions(key[0], self.periodlabels), _positions(key[1], self.agelabels)
        counts, years = (table.iloc[rows, places] for table in (self.epi, self.pyrs))
        return APCList(counts, years, self.gridfactor)

    def _copy(self) -> "APCList":
        """One that shares nothing that can be changed in place, but for the fit."""
        return copy.deepcopy(self, {id(self.inlares): self.inlares})

    def estimates_table(self, truth: Mapping[str, float] | pd.Series | None = None) -> pd.DataFrame:
        """The intercept, any drift and the precisions, as `InlaFit.estimates_table` gives them.

        Parameters
        ----------
        truth : mapping, optional
            True values by label.

        Returns
        -------
        pandas.DataFrame
        """
        return fit_of(self).estimates_table(truth)

    def sections(self) -> Iterable[Section]:
        yield (
            f"APCList: {self.nage} age groups ({self.agelabels[0]} to {self.agelabels[-1]}), {self.nperiod} periods "
            f"({self.periodlabels[0]} to {self.periodlabels[-1]}), {self.ncohort} cohorts, gf {self.gridfactor}"
        )
        if self.inlares is not None:
            yield f"Fitted, with {self.npred} periods projected. The terms are age i, period j, cohort k and cell z.\n"
            yield from list(self.inlares.sections())[1:]


def _positions(key: Any, known: list[str]) -> np.ndarray:
    def position(item: Any) -> Any:
        if isinstance(item, str) and item not in known:
            raise InputError(f"There is no label {item!r}.{suggestion(item, known)}")
        return known.index(item) if isinstance(item, str) else item

    if isinstance(key, slice):
        key = slice(position(key.start), position(key.stop) + 1 if isinstance(key.stop, str) else key.stop, key.step)
    else:
        key = [position(item) for item in (key if np.ndim(key) else [key])]
    try:
        return np.arange(len(known))[key]
    except (IndexError, TypeError):
        raise InputError(f"{key} is not among the positions 0 to {len(known) - 1}.") from None


def checked(value: object) -> APCList:
    """Refuse anything but an `APCList`."""
    if not isinstance(value, APCList):
        raise InputError(f"The first argument must be an APCList, not {type(value).__name__}.")
    return value


def fit_of(value: object) -> InlaFit:
    """The fit in a result of `BAPC`."""
    fit = checked(value).inlares
    if fit is None:
        raise InputError("This APCList has not been fitted. Use the one that BAPC() returns.")
    return fit
