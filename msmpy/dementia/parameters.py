"""The 81 parameters: their names, the values behind the synthetic study, and their published priors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import number
from lifecourse.errors import InputError, listed, suggestion
from lifecourse.posterior import Posterior

Parameters = pd.Series | Mapping[str, float] | Posterior

COVARIATES = ("male", "educ", "apoe4")
RATE_TERMS = ("intercept", "age", *COVARIATES)
MMSE_EFFECTS = tuple(f"mmse_{term}" for term in ("age", *COVARIATES, "ntests"))
SPLINE = tuple(f"q12_spline{j}" for j in range(1, 9))
BIAS_C, BIAS_D = "death_bias_c", "death_bias_d"

_Normal = tuple[float, float]
_RATE_PRIORS = {
    "intercept": (-3.0, 1.0),
    "age": (0.1, 0.05),
    "male": (0.0, 1.0),
    "educ": (0.0, 0.1),
    "apoe4": (0.0, 1.0),
}
_SCAN_LOGVAR_PRIOR = (2 * math.log(0.4 / 3), 2.0)


def _rate(name: str, values: tuple[float, ...], **priors: _Normal) -> dict[str, tuple[float, _Normal]]:
    terms = RATE_TERMS[-len(values) :]
    return {f"{name}_{term}": (value, (_RATE_PRIORS | priors)[term]) for term, value in zip(terms, values, strict=True)}


# Each name's true value, and the mean and SD of its prior. The prior beside death_bias_d is that of c + d.
_TABLE: dict[str, tuple[float, _Normal]] = {
    **_rate("q12", (-0.331664059, 0.014273922, 0.945136344)),
    "q12_spline1": (-6.580919931, (-5, 1)),
    "q12_spline2": (-6.501250885, (-4, 2)),
    "q12_spline3": (-6.427228628, (-3, 2)),
    "q12_spline4": (-4.673031945, (-2, 2)),
    "q12_spline5": (-3.965086053, (-1, 2)),
    "q12_spline6": (-3.111756265, (0, 3)),
    "q12_spline7": (-1.950950409, (1, 3)),
    "q12_spline8": (3.588549810, (2, 3)),
    **_rate("q13", (-5, 0.094236594, 0.141479641, -0.095807126, 0.486230191)),
    **_rate("q24", (-4.2, 0.093838248, -0.116771101, -0.098580487, 0.399355964)),
    **_rate("q34", (-3.881605509, 0.065857892, -0.330382263, 0.019152541, 0.444423684)),
    **_rate("q35", (-4.148148694, 0.075589995, 0.248030366, 0.033380640, 0.765503215)),
    **_rate("q46", (-2.473865801, 0.045208611, 0.082975736, 0.054272656, 0.256422760)),
    **_rate("q56", (-2.739931535, 0.047242201, 0.050003054, 0.033386975, 0.239889316)),
    **_rate(
        "q17",
        (-4.329458534, 0.110780340, 0.387452143, -0.042883267, -0.008324821),
        intercept=(-4.41, 0.1),
        age=(0.094, 0.01),
        male=(0.47, 0.05),
    ),
    BIAS_C: (-1.242275027, (-0.75, 0.375)),
    BIAS_D: (0.130168092, (-0.6, 0.3)),
    **_rate("q57", (-3.5, 0.12, 0.36, -0.007003006, 0.104718992), intercept=(-4, 1)),
    **_rate("q67", (-1.1, 0.06, 0.224925174, 0.003157103, 0.236539477), intercept=(-4, 1)),
    "mmse_state1": (0.538414931, (-0.28, 0.75)),
    "mmse_state2": (0.178435764, (-0.28, 0.75)),
    "mmse_state3": (-0.672421219, (-0.28, 0.75)),
    "mmse_state4": (-1.827065032, (-0.28, 0.75)),
    "mmse_state5": (-2.341332296, (-7.3, 3)),
    "mmse_state6": (-5.208797471, (-7.3, 3)),
    "mmse_age": (-0.014554096, (0, 1)),
    "mmse_male": (-0.089207557, (0, 1)),
    "mmse_educ": (0.058688151, (0, 1)),
    "mmse_apoe4": (-0.004627584, (0, 1)),
    "mmse_ntests": (0.057826362, (0, 1)),
    "mmse_logvar": (-1.261838927, (-0.7, 2)),
    "pib_neg": (-1.084010116, (-1.3, 0.2)),
    "pib_pos": (0.110684536, (-0.5, 0.2)),
    "pib_logvar": (-2.240498159, _SCAN_LOGVAR_PRIOR),
    "thickness_neg": (2.655601472, (3.14, 0.2)),
    "thickness_pos": (2.498948044, (2.34, 0.2)),
    "thickness_logvar": (-3.869343130, _SCAN_LOGVAR_PRIOR),
    "logit_p0": (-4.712799832, (-3, 1)),
    "logit_p1": (-2.163822374, (-3, 1)),
    "init_logit2": (-3.9835, (-3.5, 0.25)),
    "init_logit3": (-4.9499, (-6, 1)),
    "init_logit4": (-6.5185, (-6, 1)),
}

parameter_names = tuple(_TABLE)
POSITION = {name: position for position, name in enumerate(parameter_names)}
PUBLISHED_PRIORS = np.array([prior for _, prior in _TABLE.values()], float)


def positions(*names: str) -> list[int]:
    return [POSITION[name] for name in names]


def true_parameters() -> pd.Series:
    """The values that the authors simulated from, and that `simulate` uses by default.

    Returns
    -------
    pandas.Series
        A new one, indexed by `parameter_names`.
    """
    return pd.Series([value for value, _ in _TABLE.values()], index=list(parameter_names), dtype=float)


def read_parameters(parameters: Any) -> np.ndarray:
    """The values in the order of `parameter_names`; a posterior stands for its means."""
    if isinstance(parameters, Posterior):
        parameters = parameters.to_frame().mean()
    if not isinstance(parameters, pd.Series | Mapping):
        raise InputError(
            "parameters must be a Series or dict keyed by dementia.parameter_names, or the result of dementia.fit, "
            f"not {type(parameters).__name__}."
        )
    given = pd.Index(list(parameters.keys()))
    unknown = [name for name in given if name not in POSITION]
    if missing := [name for name in parameter_names if name not in given]:
        raise InputError(f"parameters lacks {listed(missing)}." + (f" It has {listed(unknown)}." if unknown else ""))
    if unknown:
        raise InputError(f"The model has no parameter {listed(unknown)}.{suggestion(unknown[0], parameter_names)}")
    if given.has_duplicates:
        raise InputError(f"parameters has more than one value for {listed(given[given.duplicated()])}.")
    return np.array([number(f"The parameter {name}", parameters[name]) for name in parameter_names])


def read_draws(parameters: Any) -> np.ndarray:
    """A row for each draw of a posterior, or one row of given values."""
    values = read_parameters(parameters)
    return (
        parameters.to_frame()[list(parameter_names)].to_numpy() if isinstance(parameters, Posterior) else values[None]
    )
