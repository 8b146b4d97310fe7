"""Performance measures with their Monte Carlo standard errors (Morris, White and Crowther 2019, table 6)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.results import normal_quantile
from lifecourse.study.records import NUMERIC_COLUMNS


def with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """The table with every numeric column, and normal 95% limits in the rows that have no limit of their own."""
    full = table.assign(**{name: np.nan for name in NUMERIC_COLUMNS if name not in table})
    margin, absent = normal_quantile(0.95) * full["se"], full["lower"].isna() & full["upper"].isna()
    return full.assign(
        lower=full["lower"].mask(absent, full["estimate"] - margin),
        upper=full["upper"].mask(absent, full["estimate"] + margin),
    )


def groups(table: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """For each scenario, method and parameter in the table's order: those labels, and the rows with an estimate."""
    keys = [name for name in ("scenario", "method", "parameter") if name in table]
    for labels, rows in with_intervals(table).groupby(keys, sort=False, dropna=False):
        yield dict(zip(keys, labels, strict=True)), rows[np.isfinite(rows["estimate"])]


def covered(rows: pd.DataFrame) -> pd.Series:
    """Whether each interval holds the truth, for the rows that have both."""
    known = rows.dropna(subset=["lower", "upper", "truth"])
    return (known["lower"] <= known["truth"]) & (known["truth"] <= known["upper"])


def _root_mean_square(values: pd.Series) -> tuple[float, float]:
    """With its Monte Carlo error by the delta method."""
    squares = values**2
    root = np.sqrt(squares.mean())
    return root, 0.0 if root == 0 and len(values) > 1 else squares.sem() / (2 * root)


def measures(rows: pd.DataFrame) -> dict[str, float]:
    """The measures of one group."""
    error, hits = (rows["estimate"] - rows["truth"]).dropna(), covered(rows).astype(float)
    # Where the truth varies between replicates, its spread is not the estimator's.
    spread = error if len(error) else rows["estimate"]
    with np.errstate(all="ignore"):
        model_se, model_se_mcse = _root_mean_square(rows["se"].dropna())
        rmse, rmse_mcse = _root_mean_square(error)
        return {
            "truth": rows["truth"].mean() if rows["truth"].nunique() != 1 else rows["truth"].max(),
            "mean": rows["estimate"].mean(),
            "bias": error.mean(),
            "bias_mcse": error.sem(),
            "empirical_se": spread.std(),
            "empirical_se_mcse": spread.std() / np.sqrt(2.0 * (len(spread) - 1)),
            "model_se": model_se,
            "model_se_mcse": model_se_mcse,
            "rmse": rmse,
            "rmse_mcse": rmse_mcse,
            "coverage": hits.mean(),
            "coverage_mcse": hits.std(ddof=0) / np.sqrt(len(hits)),
            "replicates": len(rows),
            "intervals": len(hits),
        }
