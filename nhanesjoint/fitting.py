"""`fit_joint`: from a cohort to posterior draws."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from lifecourse import arguments
from lifecourse.errors import InputError, checked_keywords, choice, listed, warn
from lifecourse.sampling import check_settings
from lifecourse.tables import as_table
from nhanesjoint.arguments import chosen_seed
from nhanesjoint.centering import checked_centering
from nhanesjoint.cohort import Cohort, checked_cohort
from nhanesjoint.empirical import default_hyperparameters
from nhanesjoint.fit import JointFit, parameter_names
from nhanesjoint.hyperparameters import hyperparameter_array
from nhanesjoint.model import Model, choose_model
from nhanesjoint.quadrature import FEWEST_POINTS, MOST_POINTS
from nhanesjoint.sampler import JointSampler

_FEW_EVENTS = 5


@checked_keywords
def fit_joint(
    cohort: Any,
    run: int | None = None,
    *,
    outcome: str = "cvd",
    covariates: str = "bp",
    population: str = "full",
    variability: str = "sigma",
    centering: Any = "iterate",
    hyperparameters: Any = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    corrected: bool = True,
    method: str = "marginal",
    points: int | None = None,
    target_accept: float = 0.8,
    progress: bool | None = None,
) -> JointFit:
    """Sample the joint model of blood-pressure readings and Gompertz survival.

    Parameters
    ----------
    cohort : table or path
        In the tidy layout of `load_nhanes`.
    run : int, optional
        The authors' run number, 1 to 8, which sets the next three arguments.
    outcome : {"cvd", "all"}
        Cardiovascular death, which other deaths censor, or death from any cause.
    covariates : {"bp", "frs_atp", "frs_1998"}
        Whether the two mean pressures or a Framingham score stand beside the measures of variability.
    population : {"full", "frs"}
        Everyone, or those with a Framingham score.
    variability : {"sigma", "tau"}
        Whether the spread of a person's readings enters as a standard deviation or as a precision.
    centering : {"iterate", "auto"} or sequence of float
        Where covariates are centred, which sets the meaning of B: at the fixed point of the authors' rule, at values
        recomputed for every draw, or at the values given.
    hyperparameters : DataFrame or EmpiricalBayes, optional
        The distribution of the latents; by default `empirical_bayes` of the whole cohort, with imputation if every
        reading is even.
    draws, tune, chains : int
        Draws kept and draws spent on tuning in each chain, and the number of chains.
    seed : int, optional
        Makes the fit repeatable.
    corrected : bool
        False follows the published code in the default hyperparameters and in ``centering="auto"``.
    method : {"marginal", "latent"}
        Integrate the latents out, or sample all eight of each person's as the authors do. The posterior is the same.
    points : int, optional
        The fewest integration points a person: a power of two from 16 to 1024. By default they are doubled until
        the integration error is small.
    target_accept : float
        The sampler's mean acceptance probability. Raise it against divergences.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.

    Returns
    -------
    JointFit

    References
    ----------
    Patten, Bester and Steinsaltz, technical appendix on blood-pressure variability and mortality in NHANES III,
    https://github.com/hamishwp/Nhanes2021.
    """
    model = choose_model(run, outcome, covariates, population, variability, corrected)
    method = choice("method", method, ("marginal", "latent"))
    centering = checked_centering(centering, model, ("iterate", "auto"))
    check_settings(draws, tune, chains, seed, target_accept)
    points, seed = _checked_points(points, method), chosen_seed(seed)
    table = as_table(cohort, "cohort")
    people = checked_cohort(table, model)
    _check_information(people, model)
    if hyperparameters is None:
        hyperparameters = default_hyperparameters(table, seed, model.corrected)
    hyper = hyperparameter_array(hyperparameters)

    sampler = JointSampler(people, hyper, model, centering, points, seed)
    sample = sampler.sample(
        method, draws=draws, tune=tune, chains=chains, seed=seed, target_accept=target_accept, progress=progress
    )
    beta, log_B, theta = sampler.coordinates.parameters(sample.positions, sample.centering)
    history = pd.DataFrame(sampler.history, columns=["stage", "change", *model.names])
    metadata = {
        "model": dataclasses.asdict(model),
        "groups": list(people.groups),
        "method": method,
        "centering": centering if isinstance(centering, str) else "fixed",
        "seed": seed,
        "tune": int(tune),
        "points": sampler.points if method == "marginal" else None,
        "integration_error": sample.integration_error,
        "reweighting_efficiency": sample.efficiency,
    }
    return JointFit(
        parameter_names(model, people.groups),
        np.concatenate([beta, np.exp(log_B), theta], axis=-1),
        sample.stats,
        arrays={**people.arrays(), "hyperparameters": hyper, "centering": sample.centering},
        tables={"centering_history": history.rename_axis("iteration")},
        metadata=metadata,
        interrupted=sample.interrupted,
    ).check()


def _checked_points(points: Any, method: str) -> int | None:
    if points is None:
        return None
    if method == "latent":
        raise InputError("points applies only to method='marginal'.")
    points = arguments.count("points", points, FEWEST_POINTS)
    if points & (points - 1) or points > MOST_POINTS:
        raise InputError(f"points must be a power of two from {FEWEST_POINTS} to {MOST_POINTS}, not {points}.")
    return points


def _check_information(cohort: Cohort, model: Model) -> None:
    """Refuse data that say nothing of a parameter, and warn where they say little."""
    if not cohort.event.any():
        raise InputError(f"The cohort has no deaths of the kind that outcome={model.outcome!r} counts.")
    exposure = np.bincount(cohort.group, cohort.time)
    if not exposure.all():
        raise InputError(f"Column 'time' is zero for everyone in group {cohort.groups[np.argmin(exposure)]!r}.")
    if model.has_score and np.ptp(cohort.score) == 0:
        raise InputError(f"Column {model.covariates!r} is the same for everyone.")
    events = zip(cohort.groups, cohort.events_by_group, strict=True)
    if few := [f"{name} ({count:.0f})" for name, count in events if count < _FEW_EVENTS]:
        warn(
            f"There are fewer than {_FEW_EVENTS} deaths in {listed(few, 6)}, so the prior, which is flat in B, pulls "
            "B up and theta down there. Consider merging groups through a column 'group'."
        )
