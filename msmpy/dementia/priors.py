"""Independent normal priors, with c + d in place of the death bias's d."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifecourse.arguments import number
from lifecourse.errors import InputError, checked_keywords, suggestion
from msmpy.bayes.priors import BIAS_SUM, normal_prior
from msmpy.dementia.parameters import BIAS_C, BIAS_D, POSITION, PUBLISHED_PRIORS, parameter_names

_LABELS = [BIAS_SUM if name == BIAS_D else name for name in parameter_names]


@checked_keywords
def published_priors(prior_scale: float = 1.0) -> pd.DataFrame:
    """The paper's normal priors, before the order constraints cut them.

    Parameters
    ----------
    prior_scale : float
        Multiplies every SD but those of ``q17`` and the death bias. The paper's sensitivity analysis uses 10.

    Returns
    -------
    pandas.DataFrame
        Columns ``mean`` and ``sd``, by parameter, with ``death_bias_c_plus_d`` in place of ``death_bias_d``.
    """
    scale = number("prior_scale", prior_scale)
    if scale <= 0:
        raise InputError(f"prior_scale must be positive, not {scale:g}.")
    table = pd.DataFrame(PUBLISHED_PRIORS, index=_LABELS, columns=["mean", "sd"], copy=True)
    table.loc[~table.index.str.startswith(("q17_", "death_bias_")), "sd"] *= scale
    return table


def read_priors(given: Any, prior_scale: float) -> pd.DataFrame:
    """The published priors at this scale, with the caller's in place of some."""
    table = published_priors(prior_scale)
    if isinstance(given, pd.DataFrame) and given.index.is_unique:
        given = given.to_dict("index")
    if given is not None and not isinstance(given, Mapping):
        raise InputError(
            'priors must be a dict such as {"q17_male": (0.4, 0.1)}, or a table like dementia.published_priors(), '
            f"with one row for a name; got {type(given).__name__}."
        )
    for name, value in (given or {}).items():
        if name == BIAS_D:
            raise InputError(f"priors cannot name {BIAS_D!r}: the bias has priors on {BIAS_C!r} and {BIAS_SUM!r}.")
        if name not in _LABELS:
            raise InputError(f"priors names {name!r}, which is no parameter of the model.{suggestion(name, _LABELS)}")
        table.loc[name] = normal_prior(name, value)
    return table


class Prior:
    """A table of priors as one normal distribution of the 81 parameters."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._bias = table.loc[[BIAS_C, BIAS_SUM], ["mean", "sd"]].to_numpy()
        summing = np.eye(len(table))
        summing[POSITION[BIAS_D], POSITION[BIAS_C]] = 1
        self.mean = np.linalg.solve(summing, table["mean"].to_numpy())
        self.precision = summing.T @ (summing / table[["sd"]].to_numpy() ** 2)

    def redraw_bias(self, values: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, float]:
        """A `Jump` that takes c and d from their prior."""
        moved, (c, total) = values.copy(), random.normal(*self._bias.T)
        moved[POSITION[BIAS_C]], moved[POSITION[BIAS_D]] = c, total - c
        return moved, self.value_and_gradient(values)[0] - self.value_and_gradient(moved)[0]

    def value_and_gradient(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Of the log density, up to a constant."""
        gradient = self.precision @ (self.mean - values)
        return float(gradient @ (values - self.mean)) / 2, gradient
