"""When simulated people enter, are seen and leave."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifecourse.arguments import count, numbers
from lifecourse.errors import InputError
from stpmpy.arguments import MOST_SIMULATED_ROWS, is_absent
from stpmpy.layouts import long_table


@dataclass(frozen=True)
class Schedule:
    """People enter at a uniform age within `entry`, and each gap is `step` plus a uniform draw within `jitter`."""

    people: int
    entry: tuple[float, float]
    step: float
    jitter: tuple[float, float]
    end: float
    most_rows: int
    level: np.ndarray
    spread: np.ndarray


def schedule(
    people: int,
    tstart: Any,
    tend: Any,
    step: float,
    jitter: tuple[float, float],
    nobs: Any,
    ystart: np.ndarray,
    sd0: Any,
    latest_entry: float | None = None,
) -> Schedule:
    """Check a design. One `tstart` is the only age of entry, or the earliest if there is a `latest_entry`."""
    ages, end, spread = (
        numbers("tstart", tstart).ravel(),
        numbers("tend", tend, finite=False),
        numbers("sd0", sd0).ravel(),
    )
    if len(ages) not in (1, 2) or ages[0] > ages[-1]:
        raise InputError(f"tstart must be one age, or the lowest and the highest, not {tstart!r}.")
    if end.size != 1 or end.item() < ages[0]:
        raise InputError(f"tend must be one age, not before tstart, but is {tend!r}.")
    if len(spread) not in (1, len(ystart)):
        raise InputError(f"sd0 has the wrong dimension: it must have 1 or {len(ystart)} entries, not {sd0!r}.")
    if (spread < 0).any():
        raise InputError(f"A standard deviation (sd0 or b) cannot be negative, but is {spread.tolist()}.")
    rows = np.ceil((end.item() - ages[0]) / (step + jitter[0])) + 2
    rows = min(rows, (0 if is_absent(nobs) else count("nobs", nobs, 0)) or rows)
    if people * rows > MOST_SIMULATED_ROWS:
        raise InputError(
            f"N = {people:,} people with up to {rows:,.0f} rows each exceed the limit of {MOST_SIMULATED_ROWS:,} rows; "
            "lower N, tend or nobs, or lengthen the step."
        )
    entry = float(ages[0]), float(ages[-1] if len(ages) == 2 or latest_entry is None else latest_entry)
    if not np.isfinite(entry[1]):
        raise InputError(f"tstart must be a pair of ages if tend is infinite, not {tstart!r}.")
    return Schedule(people, entry, step, jitter, end.item(), int(rows), ystart, np.resize(spread, len(ystart)))


class Simulated(NamedTuple):
    """Rows by person, who are numbered from 0."""

    person: np.ndarray
    died: np.ndarray
    t1: np.ndarray
    t2: np.ndarray
    y: np.ndarray
    y_next: np.ndarray

    def table(self, first_id: int = 0, names: list[str] | None = None) -> pd.DataFrame:
        if not (np.isfinite(self.y_next[~self.died]).all() and np.isfinite(self.t2).all()):
            raise InputError("The simulated biomarkers are not finite: a drives them away, or a variance is negative.")
        names = names or [f"y{i + 1}" for i in range(self.y.shape[1])]
        return long_table(self.person + first_id, self.died, self.t1, self.t2, self.y, self.y_next, names)


def from_matrix(rows: np.ndarray) -> Simulated:
    """From a matrix in the long layout."""
    return Simulated(rows[:, 0].astype(np.int64), rows[:, 1] == 1, rows[:, 2], rows[:, 3], rows[:, 4::2], rows[:, 5::2])
