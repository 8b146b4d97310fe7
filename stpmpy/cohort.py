"""The people of a fit together with the fitted process, for predictions and plots."""

from dataclasses import dataclass

import numpy as np

from stpmpy.forecast import Dynamics, GroupedDynamics
from stpmpy.layouts import Intervals


@dataclass(frozen=True)
class Cohort:
    """`group` has each person's Z or genotype; where it is NaN, it is 1 with probability `p`."""

    rows: Intervals
    dynamics: Dynamics | GroupedDynamics
    corrected: bool | None
    group: np.ndarray | None = None
    p: float = 0.0

    def group_of(self, person: np.ndarray) -> np.ndarray:
        return np.zeros(len(person)) if self.group is None else self.group[person]
