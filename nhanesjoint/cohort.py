"""From a tidy table to the checked arrays of the people whom a model describes."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, listed, suggestion, warn
from lifecourse.tables import column, column_name, numeric_column, place
from nhanesjoint.model import Model
from nhanesjoint.readings import PLACES, PRESSURES, reading_columns, reading_statistics, readings

SEXES = ("female", "male")
RACES = ("black", "white", "mexican")
NHANES_GROUPS = tuple(f"{sex}_{race}" for sex in SEXES for race in RACES)

MOST_GROUPS = 100
_OLDEST, _OLDEST_PLAUSIBLE = 150, 125
_HIGHEST_READING = 400


@dataclass(frozen=True)
class Cohort:
    """The people in a model's population.

    `statistics` is (person, pressure, place, statistic), `group` indexes `groups`, `row` is the position in the
    caller's table, and `score` is zero where the model has no Framingham score.
    """

    statistics: np.ndarray
    age: np.ndarray
    time: np.ndarray
    event: np.ndarray
    score: np.ndarray
    group: np.ndarray
    row: np.ndarray
    groups: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.age)

    def arrays(self) -> dict[str, np.ndarray]:
        """Every field but `groups`."""
        return {name: values for name, values in vars(self).items() if name != "groups"}

    @property
    def exit_age(self) -> np.ndarray:
        # Rounded, so that 21 + 24.42 ties with 22 + 23.42.
        return np.round(self.age + self.time, 9)

    @property
    def events_by_group(self) -> np.ndarray:
        return np.bincount(self.group, self.event, len(self.groups))


def has_column(table: pd.DataFrame, name: str) -> bool:
    """Whether `column` would find this column."""
    try:
        column_name(table, name)
    except InputError:
        return False
    return True


def require(table: pd.DataFrame, rows: np.ndarray, good: np.ndarray, name: str, expected: str) -> None:
    """Stop at the first of `rows` whose value in column `name` is not good."""
    if good.all():
        return
    row = rows[np.argmin(good)]
    value = column(table, name).iloc[row]
    person = f" (id {column(table, 'id').iloc[row]})" if has_column(table, "id") else ""
    others = f", and {(~good).sum() - 1} more rows are at fault" if (~good).sum() > 1 else ""
    raise InputError(
        f"Column {name!r} must be {expected}, but {place(table, row)}{person} "
        f"{'is empty' if pd.isna(value) else f'has {value}'}{others}."
    )


def years(table: pd.DataFrame, rows: np.ndarray, name: str) -> np.ndarray:
    """An age or a follow-up time."""
    values = numeric_column(table, name)[rows]
    require(table, rows, (values >= 0) & (values <= _OLDEST), name, f"in years, from 0 to {_OLDEST}")
    return values


def _levels(table: pd.DataFrame, rows: np.ndarray, name: str, first: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """A grouping column as text, and its levels: those in `first`, then the rest in their own order."""
    series = column(table, name).iloc[rows]
    require(table, rows, (series.notna() & (series.astype(str).str.strip() != "")).to_numpy(), name, "filled in")
    codes, levels = pd.factorize(series, sort=True)
    texts = [f"{level:.15g}" if isinstance(level, float) else str(level).strip() for level in levels]
    folded = [unicodedata.normalize("NFKC", text).casefold() for text in texts]
    texts = [plain if plain in first else text for text, plain in zip(texts, folded, strict=True)]
    order = [text for text in dict.fromkeys([*first, *texts]) if text in texts]
    return np.array(texts, dtype=object)[codes], order


def group_labels(table: pd.DataFrame, rows: np.ndarray, pool: bool | None = None) -> tuple[np.ndarray, list[str]]:
    """Each person's group, and the groups in order: the column ``group``, or else sex by race.

    `pool` says whether race ``other`` joins ``mexican``; by default it does where the races are those of NHANES III.
    """
    if has_column(table, "group"):
        return _levels(table, rows, "group", NHANES_GROUPS)
    parts = [
        (name, *_levels(table, rows, name, first))
        for name, first in (("sex", SEXES), ("race", (*RACES, "other")))
        if has_column(table, name)
    ]
    if not parts:
        raise InputError("The table needs the columns 'sex' and 'race', or a column 'group' (which may be constant).")
    if len(parts) == 1:
        name = parts[0][0]
        absent = "race" if name == "sex" else "sex"
        warn(f"There is no column {absent!r}, so the groups follow {name!r} alone.{suggestion(absent, table.columns)}")
        return parts[0][1:]
    (_, sex, sexes), (_, race, races) = parts
    if pool is None:
        pool = {"mexican", "other"} <= set(races) <= {*RACES, "other"}
    if pool and "other" in races:
        warn(
            f"{(race == 'other').sum()} people of race 'other' are pooled with 'mexican', as in the published "
            "analysis. To keep them apart, give a column 'group'."
        )
        race, races = np.where(race == "other", "mexican", race), list(RACES)
    labels = sex + "_" + race
    present = set(labels)
    return labels, [label for one in sexes for other in races if (label := f"{one}_{other}") in present]


def scores_present(table: pd.DataFrame) -> list[str]:
    """The Framingham columns that hold any value."""
    names = [name for name in ("frs_atp", "frs_1998") if has_column(table, name)]
    return [name for name in names if not np.isnan(numeric_column(table, name)).all()]


def _population(table: pd.DataFrame, model: Model) -> np.ndarray:
    if model.population == "full":
        return np.arange(len(table))
    name = model.covariates if model.has_score else [*scores_present(table), "frs_atp"][0]
    rows = np.flatnonzero(~np.isnan(numeric_column(table, name)))
    if not rows.size:
        raise InputError(
            f"population='frs' needs Framingham scores, but column {name!r} is empty. "
            "Give load_nhanes an frs_file, or simulate_cohort frs=True."
        )
    return rows


def scores(table: pd.DataFrame, rows: np.ndarray, model: Model) -> np.ndarray:
    """The Framingham scores that the model uses, or zeros."""
    if not model.has_score:
        return np.zeros(len(rows))
    values = numeric_column(table, model.covariates)[rows]
    require(table, rows, np.isfinite(values), model.covariates, "a number")
    return values


def warn_of_odd_readings(table: pd.DataFrame, rows: np.ndarray) -> None:
    """Point out readings that look like codes for missing values, and columns that seem to be misnamed."""
    for where in PLACES:
        systolic, diastolic = (reading_columns(table, pressure, where) for pressure in PRESSURES)
        if len(systolic) != len(diastolic):
            warn(f"Found the readings {listed(systolic, 8)} but {listed(diastolic, 8)}. Is a column misnamed?")
    values = np.hstack(
        [readings(table, pressure, where, allow_empty=True)[rows] for pressure in PRESSURES for where in PLACES]
    )
    odd = (values <= 0) | (values > _HIGHEST_READING)
    if odd.any():
        warn(
            f"{odd.sum()} readings lie outside 0 to {_HIGHEST_READING} mmHg "
            f"(the first in {place(table, rows[odd.any(axis=1)][0])}) and are used as they stand. "
            "If they are codes for missing values, leave them empty."
        )


def checked_cohort(table: pd.DataFrame, model: Model) -> Cohort:
    """The model's population, with every value that it uses checked."""
    if not len(table):
        raise InputError("cohort has no rows.")
    statistics = reading_statistics(table)
    rows = _population(table, model)
    outcome = "cvd_death" if model.outcome == "cvd" else "death"
    age, time, event = years(table, rows, "age"), years(table, rows, "time"), numeric_column(table, outcome)[rows]
    require(table, rows, np.isin(event, (0, 1)), outcome, "0 or 1")
    if (age + time).max() > _OLDEST_PLAUSIBLE:
        warn(f"age + time reaches {(age + time).max():g}. 'time' must be the years from entry, not months or an age.")
    labels, groups = group_labels(table, rows)
    if len(groups) > MOST_GROUPS:
        raise InputError(f"The cohort has {len(groups)} groups; the limit is {MOST_GROUPS}.")
    warn_of_odd_readings(table, rows)
    if has_column(table, "id") and (repeated := column(table, "id").iloc[rows].dropna().duplicated()).any():
        warn(f"{repeated.sum()} rows repeat an earlier id. Each row is taken to be another person.")
    group = pd.Index(groups).get_indexer(labels).astype(np.int64)
    return Cohort(statistics[rows], age, time, event, scores(table, rows, model), group, rows, tuple(groups))
