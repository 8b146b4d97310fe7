"""The NHANES III files, joined, renamed and cleaned."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.errors import InputError, checked_keywords, choice
from lifecourse.tables import as_table, numeric_column
from lifecourse.tables import place as row_place
from nhanesjoint.cohort import RACES, has_column, require
from nhanesjoint.readings import PLACES, PRESSURES, readings

RULES = ("published", "appendix", "none")

_PLAUSIBLE = {"sys": (60, 250), "dia": (40, 140)}
_CARDIOVASCULAR_CAUSES = (1, 5)  # heart disease, cerebrovascular disease


@checked_keywords
def load_nhanes(
    bp_file: Any, mortality_file: Any = None, frs_file: Any = None, rules: str = "published"
) -> pd.DataFrame:
    """Read the NHANES III extracts of Patten, Bester and Steinsaltz into the tidy layout.

    Parameters
    ----------
    bp_file : path or table
        Readings and demographics (``nh3bpdat290716.csv``).
    mortality_file : path or table, optional
        Linked mortality to 2015 (``NHANES_ML_update.csv``). Without it, the shorter follow-up in `bp_file` is used.
    frs_file : path or table, optional
        Framingham points (``FRS.csv``).
    rules : {"published", "appendix", "none"}
        ``"appendix"`` keeps people with twelve plausible readings and some follow-up after the interview.
        ``"published"``, the cohort behind the published tables, also needs follow-up after the clinic visit and
        leaves out race ``other``.

    Returns
    -------
    pandas.DataFrame
        A row for each person. ``.attrs["dropped"]`` counts the people whom each rule removed, in order.
    """
    rules = choice("rules", rules, RULES)
    raw = as_table(bp_file, "bp_file")
    ids = _ids(raw, "SEQN", "bp_file")
    cohort = pd.DataFrame({"id": ids, **_demographics(raw), **_readings(raw), **_follow_up(raw, ids, mortality_file)})
    cohort["cvd_death"] = cohort["cause"].isin(_CARDIOVASCULAR_CAUSES).astype(int)
    cohort["frs_atp"] = cohort["frs_1998"] = np.nan
    if frs_file is not None:
        frs = as_table(frs_file, "frs_file")
        # R's read.csv and write.csv turn "1998 FRS" into "X1998.FRS".
        names = ["ATP.FRS", "X1998.FRS" if has_column(frs, "X1998.FRS") else "1998 FRS"]
        cohort["frs_atp"], cohort["frs_1998"] = _joined(ids, frs, "SEQN", names, "frs_file")
    keep, dropped = np.ones(len(cohort), dtype=bool), {}
    for reason, passes in _rules(cohort, rules).items():
        dropped[reason] = int((keep & ~passes).sum())
        keep &= passes
    cohort = cohort[keep].reset_index(drop=True)
    for name in ("age", "death"):
        if (cohort[name] % 1 == 0).all():
            cohort[name] = cohort[name].astype(int)
    cohort.attrs["dropped"] = dropped
    return cohort


def _ids(table: pd.DataFrame, key: str, argument: str) -> np.ndarray:
    if not has_column(table, key):
        raise InputError(f"{argument} has no column {key!r}, which identifies people.")
    ids, rows = numeric_column(table, key), np.arange(len(table))
    require(table, rows, np.isfinite(ids) & (np.floor(ids) == ids), key, f"a whole number in {argument}")
    require(table, rows, ~pd.Index(ids).duplicated(), key, f"different in every row of {argument}")
    return ids.astype(np.int64)


def _joined(ids: np.ndarray, table: pd.DataFrame, key: str, names: list[str], argument: str) -> list[np.ndarray]:
    """Columns of `table` in the order of `ids`, NaN for the people whom it lacks."""
    position = pd.Index(_ids(table, key, argument)).get_indexer(ids)
    if (position < 0).all():
        raise InputError(f"{argument} has none of the people in bp_file.")
    return [np.where(position < 0, np.nan, numeric_column(table, name)[position]) for name in names]


def _demographics(raw: pd.DataFrame) -> dict[str, np.ndarray]:
    rows, races = np.arange(len(raw)), (*RACES, "other")
    female = numeric_column(raw, "female")
    require(raw, rows, np.isin(female, (0, 1)), "female", "0 or 1")
    flags = np.column_stack([numeric_column(raw, race) == 1 for race in races])
    if (unclear := flags.sum(axis=1) != 1).any():
        raise InputError(
            f"bp_file needs 1 in just one of {', '.join(races)}; see {row_place(raw, int(np.argmax(unclear)))}."
        )
    return {
        "age": numeric_column(raw, "age"),
        "sex": np.where(female == 1, "female", "male"),
        "race": np.array(races)[flags.argmax(axis=1)],
    }


def _readings(raw: pd.DataFrame) -> dict[str, np.ndarray]:
    return {
        f"{pressure}_{place}_{number}": numeric_column(raw, word + letter + suffix)
        for pressure, word in zip(PRESSURES, ("systolic", "diastolic"), strict=True)
        for place, suffix in zip(PLACES, ("", "home"), strict=True)
        for number, letter in enumerate("ABC", start=1)
    }


def _follow_up(raw: pd.DataFrame, ids: np.ndarray, mortality_file: Any) -> dict[str, np.ndarray]:
    if mortality_file is None:
        values = [numeric_column(raw, name) for name in ("yrsfuHome", "yrsfuExam", "dead", "UCOD_LEADING")]
    else:
        names = ["permth_int", "permth_exm", "mortstat", "ucod_leading"]
        values = _joined(ids, as_table(mortality_file, "mortality_file"), "seqn", names, "mortality_file")
        values[:2] = [np.round(months / 12, 2) for months in values[:2]]
    return dict(zip(("time", "time_exam", "death", "cause"), values, strict=True))


def _rules(cohort: pd.DataFrame, rules: str) -> dict[str, np.ndarray]:
    """Who passes each rule, under the reason for which the others are dropped."""
    if rules == "none":
        return {}
    values = {pressure: np.hstack([readings(cohort, pressure, place) for place in PLACES]) for pressure in PRESSURES}
    passes = {"a reading is missing": ~np.isnan(np.hstack(list(values.values()))).any(axis=1)}
    for pressure, (low, high) in _PLAUSIBLE.items():
        inside = (values[pressure] >= low) & (values[pressure] <= high)
        passes[f"a {pressure} reading is outside {low} to {high}"] = inside.all(axis=1)
    passes["no follow-up after the interview"] = cohort["time"].to_numpy() > 0
    if rules == "published":
        passes["no follow-up after the clinic visit"] = cohort["time_exam"].to_numpy() > 0
        passes["race is other"] = cohort["race"].to_numpy() != "other"
    return passes
