"""Cohorts simulated from the joint model."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import count, flag
from lifecourse.errors import checked_keywords
from nhanesjoint.arguments import chosen_seed, labelled_vector
from nhanesjoint.cohort import NHANES_GROUPS, RACES, SEXES
from nhanesjoint.hyperparameters import PUBLISHED, hyperparameter_array
from nhanesjoint.model import BP_COVARIATES, RUNS, Model
from nhanesjoint.readings import PLACES, PRESSURES

# Posterior means of run 1 in Patten, Bester and Steinsaltz, and the centring that their rule gives for them.
_BETA = (0.01701, 0.01913, -0.01053, -0.01637, -0.01138, 0.01746, -0.06081, 0.02703)
_B = (1.36e-5, 2.16e-6, 2.44e-5, 7.2e-5, 8.68e-6, 8.17e-5)
_THETA = (0.0883, 0.108, 0.0775, 0.0712, 0.0973, 0.0678)
_CENTERING = (128.86, 5.30, 4.31, 3.14, 73.73, 3.84, 3.47, 2.73)

_OTHER_CAUSES = (1e-4, 0.075)  # Gompertz level and slope
_HEART_DISEASE, _ANY_OTHER_CAUSE = 1, 10  # NHANES cause codes


@checked_keywords
def simulate_cohort(
    n: int,
    seed: int | None = None,
    *,
    rounded: bool = True,
    beta: Any = None,
    B: Any = None,
    theta: Any = None,
    centering: Any = None,
    hyperparameters: Any = None,
    frs: bool = False,
) -> pd.DataFrame:
    """Simulate a tidy cohort in which cardiovascular deaths follow run 1 of the joint model.

    Entry ages are uniform on 20 to 85, the six groups are equal in size, follow-up ends after 21 to 27 years, and
    other deaths have the hazard ``1e-4 * exp(0.075 * age)``.

    Parameters
    ----------
    n : int
        The number of people.
    seed : int, optional
        Makes the cohort repeatable.
    rounded : bool
        Whether readings are recorded to the nearest even number.
    beta, centering : sequence of 8 floats, optional
        Coefficients and centres of ``sys_mean, sys_delta, sys_clinic, sys_home`` and the same for ``dia``.
    B, theta : sequence of 6 floats, optional
        Gompertz levels and slopes for black, white and Mexican American women, then men.
    hyperparameters : DataFrame or EmpiricalBayes, optional
        The distribution of the latents. This and the four before it default to the published values.
    frs : bool
        Whether to give people aged 30 to 74 made-up scores, which rise with age and systolic pressure, so that runs
        3 to 8 can be tried. They are not Framingham scores and have no effect of their own on deaths.

    Returns
    -------
    pandas.DataFrame
        The layout of `load_nhanes`. ``.attrs["truth"]`` has the parameters, labelled as in a fit's summary.
    """
    n = count("n", n, 1)
    rounded, frs = flag("rounded", rounded), flag("frs", frs)
    beta = labelled_vector("beta", _BETA if beta is None else beta, BP_COVARIATES)
    centering = labelled_vector("centering", _CENTERING if centering is None else centering, BP_COVARIATES)
    B = labelled_vector("B", _B if B is None else B, NHANES_GROUPS, positive=True)
    theta = labelled_vector("theta", _THETA if theta is None else theta, NHANES_GROUPS, positive=True)
    population = PUBLISHED if hyperparameters is None else hyperparameter_array(hyperparameters)
    rng = np.random.default_rng(chosen_seed(seed))

    age, group = rng.integers(20, 86, n), rng.permutation(np.arange(n) % len(NHANES_GROUPS))
    table = {
        "id": np.arange(1, n + 1),
        "age": age,
        "sex": np.array(SEXES)[group // 3],
        "race": np.array(RACES)[group % 3],
    }
    latents = np.stack([_latents(rng, n, values) for values in population], axis=1)
    for index, pressure in enumerate(PRESSURES):
        level, difference, *precisions = latents[:, index].T
        for place, mean, precision in zip(PLACES, (level - difference, level + difference), precisions, strict=True):
            for number in (1, 2, 3):
                value = rng.normal(mean, precision**-0.5)
                table[f"{pressure}_{place}_{number}"] = 2 * np.round(value / 2) if rounded else value

    covariates = np.column_stack(Model(*RUNS[1], "sigma", True).columns(latents.reshape(n, 8).T, None))
    cardiovascular = _lifetime(rng, age, B[group] * np.exp((covariates - centering) @ beta), theta[group])
    other, censoring = _lifetime(rng, age, *_OTHER_CAUSES), rng.uniform(21, 27, n)
    time = np.minimum.reduce([cardiovascular, other, censoring])
    cause = np.select([time == cardiovascular, time == other], [_HEART_DISEASE, _ANY_OTHER_CAUSE], np.nan)
    table |= {"time": time, "time_exam": time, "death": (time < censoring).astype(int), "cause": cause}
    table["cvd_death"] = (cause == _HEART_DISEASE).astype(int)

    scored = frs & (age >= 30) & (age <= 74)
    points = 0.3 * (age - 50) + 0.1 * (covariates[:, 0] - 125)
    for name, typical in (("frs_atp", 8), ("frs_1998", 2)):
        table[name] = np.where(scored, np.round(rng.normal(typical + points, 3)), np.nan)

    cohort = pd.DataFrame(table)
    cohort.attrs["truth"] = {
        f"{name}[{label}]": float(value)
        for name, labels, values in (
            ("beta", BP_COVARIATES, beta),
            ("B", NHANES_GROUPS, B),
            ("theta", NHANES_GROUPS, theta),
        )
        for label, value in zip(labels, values, strict=True)
    }
    return cohort


def _latents(rng: np.random.Generator, n: int, hyperparameters: np.ndarray) -> np.ndarray:
    means, variances, shapes, precisions = *hyperparameters[:4].reshape(2, 2), *hyperparameters[4:].reshape(2, 2).T
    return np.hstack([rng.normal(means, np.sqrt(variances), (n, 2)), rng.gamma(shapes, precisions / shapes, (n, 2))])


def _lifetime(rng: np.random.Generator, age: np.ndarray, level: Any, slope: Any) -> np.ndarray:
    """Years left to people alive at `age`, under a Gompertz hazard."""
    return np.log1p(rng.exponential(size=len(age)) * slope / (level * np.exp(slope * age))) / slope
