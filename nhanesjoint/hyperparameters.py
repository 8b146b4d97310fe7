"""The population distribution of each person's mean, home-clinic difference and precisions."""

from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import numbers
from lifecourse.errors import InputError, listed
from lifecourse.tables import as_table
from nhanesjoint.readings import PRESSURES

NAMES = ("m_M", "m_Delta", "sigma2_M", "sigma2_Delta", "alpha_clinic", "theta_clinic", "alpha_home", "theta_home")

# Positions in one pressure's vector; the shape of place p is at SHAPE + 2p, and its mean precision follows it.
MEAN_M, MEAN_DELTA, VARIANCE_M, VARIANCE_DELTA, SHAPE = range(5)

# Patten, Bester and Steinsaltz's estimates for NHANES III, as (pressure, hyperparameter).
PUBLISHED = np.array(
    [
        [123.342, 1.34863, 376.796, 46.4179, 2.5768, 0.0749898, 2.20037, 0.148001],
        [72.3104, 1.09752, 104.022, 21.9547, 2.79162, 0.108411, 2.32438, 0.194806],
    ]
)


def hyperparameter_frame(values: np.ndarray) -> pd.DataFrame:
    """A (pressure, hyperparameter) array in the layout that users see."""
    return pd.DataFrame(values.T, index=pd.Index(NAMES, name="parameter"), columns=list(PRESSURES), copy=True)


def hyperparameter_array(given: Any) -> np.ndarray:
    """A (pressure, hyperparameter) array from an `empirical_bayes` result or a table like its estimates."""
    given = getattr(given, "estimates", given)
    if isinstance(given, dict) and all(isinstance(value, dict | pd.Series) for value in given.values()):
        given = pd.DataFrame(given)
    frame = given if isinstance(given, pd.DataFrame) else as_table(given, "hyperparameters")
    if "parameter" in frame.columns:
        frame = frame.set_index("parameter")
    absent = [name for name in PRESSURES if name not in frame.columns]
    absent += [name for name in NAMES if name not in frame.index]
    if absent:
        raise InputError(
            f"hyperparameters lacks {listed(absent, 10)}. It needs the columns sys and dia, "
            "and rows labelled as in empirical_bayes(...).estimates."
        )
    values = numbers("hyperparameters", frame.loc[list(NAMES), list(PRESSURES)]).T
    if values.shape != PUBLISHED.shape:
        raise InputError("hyperparameters has a row or a column twice.")
    if (values[:, VARIANCE_M:] <= 0).any():
        pressure, row = np.argwhere(values[:, VARIANCE_M:] <= 0)[0]
        raise InputError(f"hyperparameters: {NAMES[VARIANCE_M + row]} of {PRESSURES[pressure]} must be positive.")
    return np.ascontiguousarray(values)
