"""Survival curves for new people, from their readings."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import numbers
from lifecourse.errors import InputError, listed, suggestion
from lifecourse.results import normal_quantile
from lifecourse.tables import as_table, column, place
from nhanesjoint.cohort import group_labels, has_column, scores, warn_of_odd_readings, years
from nhanesjoint.draws import Draws
from nhanesjoint.latent_draws import cumulative_hazard
from nhanesjoint.latent_points import draw_latents
from nhanesjoint.readings import reading_statistics

_DRAWS, _POINTS = 1000, 128


def survival_table(draws: Draws, people: Any, times: Any, level: float) -> pd.DataFrame:
    """A row for each person and time; see `JointFit.survival`."""
    normal_quantile(level, "level")
    table = as_table(people, "people")
    if not len(table):
        raise InputError("people has no rows.")
    times = np.arange(np.ceil(draws.cohort.time.max()) + 1) if times is None else np.atleast_1d(numbers("times", times))
    if times.ndim != 1 or not times.size or (times < 0).any():
        raise InputError("times must be a list of years from entry, none of them negative.")
    rows = np.arange(len(table))
    statistics, age = reading_statistics(table, allow_empty=True), years(table, rows, "age")
    score, group = scores(table, rows, draws.model), _groups(table, rows, draws.cohort.groups)
    warn_of_odd_readings(table, rows)

    beta, log_B, theta = draws.spaced(min(len(draws), _DRAWS)).reduced("full")
    curves = np.empty((len(table), len(times), 3))
    for row in rows:
        # Every person has the same points, so that a curve does not depend on who else is in the table.
        latents = draw_latents(
            statistics[[row]], draws.hyperparameters, _POINTS, np.random.default_rng([draws.seed, 3])
        )
        covariates = np.array(draws.model.columns(latents[0].T, np.full(_POINTS, score[row])))
        centre = covariates.mean(axis=1)
        ratio = np.exp(np.minimum(beta @ (covariates - centre[:, None]), 300))
        baseline = cumulative_hazard(
            log_B[:, group[row]] + beta @ centre, theta[:, group[row]], age[row], times[:, None]
        )
        survival = np.array([np.exp(-hazard[:, None] * ratio).mean(axis=1) for hazard in baseline])
        curves[row, :, 0] = survival.mean(axis=1)
        curves[row, :, 1:] = np.quantile(survival, [(1 - level) / 2, (1 + level) / 2], axis=1).T
    ids = column(table, "id").to_numpy() if has_column(table, "id") else rows + 1
    result = pd.DataFrame({"id": np.repeat(ids, len(times)), "time": np.tile(times, len(table))})
    result["age"] = np.repeat(age, len(times)) + result["time"]
    result[["survival", "lower", "upper"]] = curves.reshape(-1, 3)
    return result


def _groups(table: pd.DataFrame, rows: np.ndarray, known: tuple[str, ...]) -> np.ndarray:
    pooled = any(name.endswith("_mexican") for name in known) and not any(name.endswith("_other") for name in known)
    labels = group_labels(table, rows, pool=pooled)[0]
    group = pd.Index(known).get_indexer(labels)
    if (group < 0).any():
        row = int(np.argmin(group))
        raise InputError(
            f"The person in {place(table, row)} is in group {labels[row]!r}, but the fit has only "
            f"{listed(known, 8)}.{suggestion(labels[row], known)}"
        )
    return group
