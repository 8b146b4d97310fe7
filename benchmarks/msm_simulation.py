"""simmulti_msm beside R's, on the same seed. R's time grows faster than the cohort, so it runs the small ones only."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, run_r, timed
from msmpy import simmulti_msm

RATES: list[list[float]] = [[0, 0.15, 0, 0.02], [0.1, 0, 0.15, 0.04], [0, 0.1, 0, 0.1], [0, 0, 0, 0]]
VISITS = 10
LARGEST_FOR_R = 5_000

R_JOB = """
library(msm)
plan <- data.frame(subject = rep(1:{subjects}, each = {visits}), time = 1:{visits}, x = cos(1:({subjects} * {visits})))
Q <- matrix(c({rates}), 4, byrow = TRUE)
timing <- timed(function() {{ set.seed(1); simmulti.msm(plan, Q, list(x = rep(0.3, 7)), death = 4) }})
result <- list(cpu = timing$cpu, digest = sum(value$time * value$state))
"""


def measure(subjects: int) -> dict[str, object]:
    """One row of the table."""
    row = np.arange(subjects * VISITS)
    plan = pd.DataFrame({"subject": row // VISITS + 1, "time": row % VISITS + 1, "x": np.cos(row + 1)})
    ours = timed(partial(simmulti_msm, plan, RATES, {"x": [0.3] * 7}, death=4, seed=1))
    line: dict[str, object] = {"subjects": subjects, "msmpy (CPU s)": ours.cpu}
    if subjects > LARGEST_FOR_R:
        return line | {"R (CPU s)": "not run", "times faster": "", "same data": ""}
    theirs = run_r(R_JOB.format(subjects=subjects, visits=VISITS, rates=", ".join(map(str, np.ravel(RATES)))))
    same = np.isclose(ours.value["time"] @ ours.value["state"], theirs["digest"], rtol=1e-12)
    return line | {"R (CPU s)": theirs["cpu"], "times faster": theirs["cpu"] / ours.cpu, "same data": bool(same)}


def main() -> None:
    """Print the table."""
    title = f"simmulti_msm: 4 states, {VISITS} visits, a time-varying covariate, exact deaths"
    print_table(title, [measure(subjects) for subjects in (1_000, LARGEST_FOR_R, 100_000)])


if __name__ == "__main__":
    main()
