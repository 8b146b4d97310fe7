"""Concordance, ROC curves and their areas for a fit, both as they should be and as they were published."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import numbers
from lifecourse.errors import InputError, choice
from nhanesjoint.draws import Draws
from nhanesjoint.latent_draws import cumulative_hazard
from nhanesjoint.pairs import count_pairs, summarise_pairs

_AGE_CUTS = range(45, 90, 5)
_PUBLISHED_DRAWS = 1500
_PUBLISHED_THRESHOLDS = 100
_SCORED_DRAWS = 500


def _age_bands() -> dict[str, tuple[float, float]]:
    edges = [0, *_AGE_CUTS, np.inf]
    return {f"({low}, {high}]": (low, high) for low, high in zip(edges, edges[1:], strict=False)}


def concordance_table(
    draws: Draws, reduced: str, by: Any, corrected: bool, interval: str, alpha: float
) -> pd.DataFrame:
    """A row for everyone, or for each group or band of age at exit."""
    by = None if by is None else choice("by", by, ("group", "age"))
    summarise_pairs(np.zeros((3, 0)), interval, alpha)  # Checks these two before the slow part.
    cohort = draws.cohort
    exit_age, everyone = cohort.exit_age, np.arange(len(cohort))
    sets = {"all": everyone}
    if by == "group":
        sets = {name: np.flatnonzero(cohort.group == index) for index, name in enumerate(cohort.groups)}
    if corrected:
        beta, log_B, theta = (values.mean(axis=0) for values in draws.reduced(reduced))
        score = (draws.covariates_given_readings * beta).sum(axis=1)
    else:
        score = _published_scores(draws, reduced, list(sets.values()), None)

    def counts(people: np.ndarray, event: np.ndarray) -> np.ndarray:
        if not corrected:
            return count_pairs(exit_age[people], event[people], score[people])
        entry, group = np.round(cohort.age[people], 9), cohort.group[people]
        return count_pairs(exit_age[people], event[people], score[people], entry, group, (log_B, theta))

    if by == "age":
        found = {}
        for name, (low, high) in _age_bands().items():
            exits = (exit_age > low) & (exit_age <= high)
            at_risk = (exit_age > low) & (cohort.age < high)
            found[name] = counts(np.flatnonzero(exits | at_risk if corrected else exits), cohort.event * exits)
    else:
        found = {name: counts(people, cohort.event) for name, people in sets.items()}
    results = [summarise_pairs(values, interval, alpha) for values in found.values()]
    return pd.DataFrame(
        [(result.c_index, result.lower, result.upper) for result in results],
        index=pd.Index(list(found), name=by),
        columns=["c_index", "lower", "upper"],
    )


def _published_scores(draws: Draws, reduced: str, sets: list[np.ndarray], horizon: float | None) -> np.ndarray:
    """The mean hazard at exit, or cumulative hazard to `horizon`, as the published code computes it for each set.

    That code recycles a vector of ages down a matrix of draws by people, so that people are given each other's ages.
    It also passes the diastolic clinic spread for the systolic home one, and its latents have seen the outcome.
    """
    draws, cohort = draws.spaced(_PUBLISHED_DRAWS), draws.cohort
    beta, log_B, theta = draws.reduced(reduced)
    wrong, right = (draws.model.names.index(name) for name in ("dia_clinic", "sys_home"))
    beta[:, wrong] += beta[:, right]
    beta[:, right] = 0
    ages = cohort.exit_age if horizon is None else cohort.age
    score = np.zeros(len(cohort))
    for index, draw in enumerate(draws.latents()):
        predictor = beta[index] @ draw.covariates
        for people in sets:
            age = ages[people[(np.arange(len(people)) * _PUBLISHED_DRAWS + index) % len(people)]]
            group = cohort.group[people]
            level, slope = log_B[index, group] + predictor[people], theta[index, group]
            score[people] += (
                np.exp(level + slope * age) if horizon is None else cumulative_hazard(level, slope, age, horizon)
            )
    return score / _PUBLISHED_DRAWS


def _mean_cumulative_hazard(draws: Draws, reduced: str, people: np.ndarray, horizon: float) -> np.ndarray:
    covariates, group, age = (
        draws.covariates_given_readings[people],
        draws.cohort.group[people],
        draws.cohort.age[people],
    )
    chosen = draws.spaced(min(len(draws), _SCORED_DRAWS))
    # Summed row by row, so that people who are alike tie exactly.
    hazards = (
        cumulative_hazard(log_B[group] + np.einsum("ij,j->i", covariates, beta), theta[group], age, horizon)
        for beta, log_B, theta in zip(*chosen.reduced(reduced), strict=True)
    )
    return sum(hazards, np.zeros(len(people))) / len(chosen)


def cases_and_controls(draws: Draws, horizon: Any, ages: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Masks of the people of these entry ages, of those who die before the horizon, and of those who reach it."""
    years, limits, cohort = numbers("horizon", horizon), numbers("ages", ages), draws.cohort
    if years.ndim or years <= 0:
        raise InputError(f"horizon must be a positive number of years, not {horizon!r}.")
    if limits.shape != (2,) or limits[0] > limits[1]:
        raise InputError(f"ages must be the youngest and the oldest age at entry, such as (45, 64), not {ages!r}.")
    inside = (cohort.age >= limits[0]) & (cohort.age <= limits[1])
    return inside, inside & (cohort.time < years) & (cohort.event == 1), inside & (cohort.time >= years)


def roc_table(draws: Draws, horizon: Any, ages: Any, reduced: str, corrected: bool) -> pd.DataFrame:
    """The shares of controls and of cases whose score reaches each threshold, from the highest threshold down."""
    inside, cases, controls = cases_and_controls(draws, horizon, ages)
    if not cases.any() or not controls.any():
        raise InputError(
            f"With ages={ages!r} and horizon={horizon!r}, {cases.sum()} people die before the horizon and "
            f"{controls.sum()} are followed to it. An ROC curve needs some of each."
        )
    people = np.flatnonzero(inside)
    if corrected:
        score = np.zeros(len(inside))
        score[people] = _mean_cumulative_hazard(draws, reduced, people, float(horizon))
        thresholds = np.append(np.unique(score[cases | controls]), np.inf)[::-1]
    else:
        score = _published_scores(draws, reduced, [people], float(horizon))
        thresholds = np.linspace(0, 1, _PUBLISHED_THRESHOLDS)[::-1]
    rates = [1 - np.searchsorted(np.sort(score[mask]), thresholds) / mask.sum() for mask in (controls, cases)]
    return pd.DataFrame({"threshold": thresholds, "fpr": rates[0], "tpr": rates[1]})


def area_under(roc: pd.DataFrame) -> float:
    """The trapezoid rule, which over every threshold equals the rank statistic."""
    return float(np.trapezoid(roc["tpr"], roc["fpr"]))
