"""Model E: 40 parameters on 20,000 subjects, beside two of R's gradients, and on ten times as many."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, run_python, run_r
from msmpy import simmulti_msm

SUBJECTS, VISITS = 20_000, 10
RATES: list[list[float]] = [
    [0, 0.15, 0, 0, 0.02],
    [0.1, 0, 0.15, 0, 0.04],
    [0, 0.1, 0, 0.15, 0.08],
    [0, 0, 0.1, 0, 0.2],
    [0, 0, 0, 0, 0],
]

PYTHON_JOB = """
import time, pandas as pd, msmpy
big = pd.read_csv({path!r})
def fit(data): return msmpy.msm("state ~ time", "subject", data, {rates}, deathexact=5, covariates="~ x1 + x2 + x3")
fit(big[big.subject <= 1000])
start = time.perf_counter()
found = fit(big)
result = dict(seconds=time.perf_counter() - start, rows=len(big))
result["converged"] = bool(found.estimate.converged and found.foundse)
"""
R_JOB = """
library(msm)
big <- read.csv({path})
held <- msm(state ~ time, subject, big, matrix(c({rates}), 5, byrow = TRUE), deathexact = 5,
            covariates = ~ x1 + x2 + x3, fixedpars = TRUE, use.deriv = FALSE)
p <- msm:::msm.unfixallparams(held$paramdata)
derivative <- getFromNamespace(if (packageVersion("msm") < "1.8") "deriv.msm" else "grad.msm", "msm")
gradient <- function() with(held, derivative(p$inits, data, qmodel, qcmodel, cmodel, hmodel, p))
result <- timed(function() for (i in 1:2) gradient())
"""


def simulate(subjects: int) -> pd.DataFrame:
    """Up to ten visits, 0.5 to 1.5 apart, with log hazard ratios of 0.2, 0.3 and -0.2 on every rate."""
    random = np.random.default_rng(1)
    gaps = random.uniform(0.5, 1.5, (subjects, VISITS)) * (np.arange(VISITS) > 0)
    people = {"subject": np.arange(1, subjects + 1), "x1": random.normal(size=subjects)}
    people |= {name: random.integers(2, size=subjects) for name in ("x2", "x3")}
    plan = pd.DataFrame({name: np.repeat(values, VISITS) for name, values in people.items()}).assign(
        time=gaps.cumsum(axis=1).ravel()
    )
    effects = {"x1": [0.2] * 10, "x2": [0.3] * 10, "x3": [-0.2] * 10}
    return simmulti_msm(plan, RATES, effects, death=5, seed=1, corrected=True)[["subject", "time", "state", *effects]]


def main() -> None:
    """Print the table."""
    rows: list[dict[str, object]] = []
    with tempfile.TemporaryDirectory() as folder:
        for subjects in (SUBJECTS, 10 * SUBJECTS):
            path = str(Path(folder, f"{subjects}.csv"))
            simulate(subjects).to_csv(path, index=False)
            ours = run_python(PYTHON_JOB.format(path=path, rates=RATES))
            if not ours["converged"]:
                raise AssertionError(f"The fit of {subjects} subjects did not converge with standard errors.")
            job = f"msmpy, whole fit of {subjects:,} subjects ({ours['rows']:,} rows)"
            rows.append({"job": job, "seconds": ours["seconds"], "process peak (MB)": ours["peak_mb"]})
        path = json.dumps(str(Path(folder, f"{SUBJECTS}.csv")))
        theirs = run_r(R_JOB.format(path=path, rates=", ".join(map(str, np.ravel(RATES)))))
    rows.append(
        {"job": f"R, two gradients on {SUBJECTS:,} subjects", "seconds": float(theirs["wall"]), "process peak (MB)": ""}
    )
    print_table("msm, model E", rows)


if __name__ == "__main__":
    main()
