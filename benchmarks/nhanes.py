"""Run 1 of the joint model on the whole cohort, and how time and memory grow with people.

    python -m benchmarks.nhanes

Every fit has the default settings (4 chains of 1,000 tuning and 1,000 kept draws, iterated centring, estimated
hyperparameters) and a process of its own. The comparison with Stan is `benchmarks.nhanes_stan`.
"""

import tempfile
from typing import Any

from benchmarks.harness import print_table, run_python
from benchmarks.nhanes_data import benchmark_cohort

SIZES = (7_500, 15_000, 30_000)

_FIT = """
import time
from benchmarks.nhanes_data import benchmark_cohort
from nhanesjoint import fit_joint, simulate_cohort
cohort = simulate_cohort(size, seed=1) if size else benchmark_cohort()[0]
wall, cpu = time.perf_counter(), time.process_time()
fit = fit_joint(cohort, run=1, seed=1)
summary = fit.summary()
result = dict(people=len(cohort), wall=time.perf_counter() - wall, cpu=time.process_time() - cpu,
              ess=summary["ess_bulk"].min(), r_hat=summary["r_hat"].max(), error=fit.integration_error)
"""


def _row(size: int | None, environment: dict[str, str]) -> dict[str, Any]:
    run = run_python(f"size = {size}\n{_FIT}", environment)
    return {
        "People": f"{run['people']:,}",
        "Fit (s)": run["wall"],
        "Whole process (s)": run["process_wall"],
        "CPU s": run["cpu"],
        "Peak memory (MB)": run["peak_mb"],
        "Worst bulk ESS": run["ess"],
        "Largest R-hat": f"{run['r_hat']:.3f}",
        "Integration error (SD)": run["error"],
    }


def main() -> None:
    """Run the fits and print two tables."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CACHE_DIR": cache}
        rows = [{"Kernels": state, **_row(None, environment)} for state in ("compiled first", "cached")]
        print_table(f"Run 1 on {benchmark_cohort()[1]}", rows)
        print_table("Run 1 on simulated cohorts", [_row(size, environment) for size in SIZES])


if __name__ == "__main__":
    main()
