"""The four responses: their scales, and which parameter each living state uses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from msmpy.dementia.data import first_rows
from msmpy.dementia.process import AGE_CENTRE, EDUC_CENTRE

_MMSE_CENTRE, _MMSE_SCALE, _NTESTS_CENTRE = 27.68659, 2.170923, 3.153419


class NormalResponse(NamedTuple):
    """A column that is normal, after `to_model`, around the parameter that `means` names for each living state."""

    means: tuple[str, ...]
    to_model: Callable[[np.ndarray], np.ndarray]
    from_model: Callable[[np.ndarray], np.ndarray]


NORMAL_RESPONSES = {
    "mmse": NormalResponse(
        tuple(f"mmse_state{state}" for state in range(1, 7)),
        lambda points: (points - _MMSE_CENTRE) / _MMSE_SCALE,
        lambda score: _MMSE_CENTRE + _MMSE_SCALE * score,
    ),
    "pib": NormalResponse(("pib_neg", "pib_pos") * 3, lambda ratio: np.log(ratio - 1), lambda log: 1 + np.exp(log)),
    "thickness": NormalResponse(("thickness_neg",) * 2 + ("thickness_pos",) * 4, np.asarray, np.asarray),
}

# For each living state: the right diagnosis, and the parameter that is the log odds of the wrong one.
DIAGNOSES = ((0, "logit_p0"),) * 4 + ((1, "logit_p1"),) * 2


def mmse_design(study: pd.DataFrame) -> np.ndarray:
    """The columns that multiply `MMSE_EFFECTS`. A row's count of tests includes its own."""
    tests = study["mmse"].notna().groupby(np.cumsum(first_rows(study))).cumsum()
    columns = [study["age"] - AGE_CENTRE, study["male"], study["educ"] - EDUC_CENTRE, study["apoe4"]]
    return np.column_stack([*columns, tests - _NTESTS_CENTRE])
