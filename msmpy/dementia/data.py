"""A study's table, checked once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, warn
from lifecourse.tables import as_table, column, numeric_column, place
from msmpy.dementia.parameters import COVARIATES
from msmpy.dementia.process import OLDEST, YOUNGEST

RESPONSES = ("mmse", "pib", "thickness", "dementia")
COLUMNS = ("id", "age", *COVARIATES, *RESPONSES, "dead")
MOST_EDUCATION = 40


def _is_binary(values: np.ndarray) -> np.ndarray:
    return (values == 0) | (values == 1)


_RULES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    "age": (lambda age: (age >= YOUNGEST) & (age <= OLDEST), f"years from {YOUNGEST} to {OLDEST}"),
    "male": (_is_binary, "0 or 1"),
    "educ": (lambda years: (years >= 0) & (years <= MOST_EDUCATION), f"years from 0 to {MOST_EDUCATION}, not centred"),
    "apoe4": (_is_binary, "0 or 1"),
    "mmse": (np.isfinite, "a finite number of points"),
    "pib": (lambda ratio: np.isfinite(ratio) & (ratio > 1), "a ratio above 1, since log(pib - 1) is modelled"),
    "thickness": (lambda mm: np.isfinite(mm) & (mm > 0), "a positive number of millimetres"),
    "dementia": (_is_binary, "0 or 1"),
    "dead": (_is_binary, "0 or 1"),
}


def read_study(data: Any) -> pd.DataFrame:
    """The ten columns, numeric but for ``id``, with each subject's rows together and their covariates filled in."""
    table = as_table(data)
    ids = column(table, "id")
    numbers = {name: numeric_column(table, name) for name in COLUMNS[1:]}
    if not len(table):
        raise InputError("data has no rows.")
    if pd.api.types.infer_dtype(ids).startswith("mixed"):
        ids = ids.map(str, na_action="ignore")  # A column of several types could not be saved with the fit.
    subject = pd.factorize(ids)[0]
    for row in np.flatnonzero(subject < 0)[:1]:
        raise InputError(f"id is missing at {place(table, int(row))}.")
    order = np.argsort(subject, kind="stable")
    study = pd.DataFrame({"id": ids.array[order]} | {name: values[order] for name, values in numbers.items()})

    def where(row: int) -> str:
        return f"subject {study['id'][row]}, {place(table, int(order[row]))}"

    _check_values(study, where)
    _check_histories(study, where)
    for name in COVARIATES:
        study[name] = _constant(study, name, where)
    return study


def first_rows(study: pd.DataFrame) -> np.ndarray:
    """Flags each subject's first row."""
    return ~study["id"].duplicated().to_numpy()


def _check_values(study: pd.DataFrame, where: Callable[[int], str]) -> None:
    for name, (holds, expected) in _RULES.items():
        values = study[name].to_numpy()
        excused = np.isnan(values) & (name not in ("age", "dead"))
        for row in np.flatnonzero(~holds(values) & ~excused)[:1]:
            found = "missing" if np.isnan(values[row]) else f"{values[row]:g}"
            raise InputError(f"{name} must be {expected}, but is {found} at {where(row)}.")


def _check_histories(study: pd.DataFrame, where: Callable[[int], str]) -> None:
    age, dead, first = study["age"].to_numpy(), study["dead"].to_numpy() == 1, first_rows(study)
    gaps = np.where(first, np.inf, np.diff(age, prepend=0))
    for row in np.flatnonzero(gaps < 0)[:1]:
        raise InputError(
            f"Each subject's rows must be in order of age, but {age[row]:g} follows {age[row - 1]:g} at {where(row)}."
        )
    for row in np.flatnonzero(dead & (first | ~np.roll(first, -1)))[:1]:
        raise InputError(
            f"dead is 1 at {where(row)}, which is {'their first row' if first[row] else 'not their last row'}. "
            "A death is a row of its own, after the subject's visits."
        )
    for name in RESPONSES:
        for row in np.flatnonzero(dead & study[name].notna().to_numpy())[:1]:
            raise InputError(
                f"{name} has a value at {where(row)}, where dead is 1. A death is a row of its own, at the age of "
                "death, with every response missing."
            )
    for row in np.flatnonzero((gaps == 0) & ~dead)[:1]:
        warn(f"There are two visits at the same age at {where(row)}. Both count; remove one if it is a duplicate.")


def _constant(study: pd.DataFrame, name: str, where: Callable[[int], str]) -> np.ndarray:
    """A covariate's one value for each subject, on all their rows."""
    values = study[name].to_numpy()
    known = study[name].groupby(np.cumsum(first_rows(study))).transform("first").to_numpy()
    for row in np.flatnonzero(np.isnan(known))[:1]:
        raise InputError(f"{name} is missing on every row of {where(row)}. Fill it in, or leave the subject out.")
    for row in np.flatnonzero(np.abs(values - known) > 0)[:1]:
        raise InputError(
            f"{name} must be constant within a subject, but changes from {known[row]:g} to {values[row]:g} "
            f"at {where(row)}."
        )
    return known
