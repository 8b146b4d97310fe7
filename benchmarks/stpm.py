"""stpmpy beside R's stpm, on the same data in the same run.

python -m benchmarks.stpm
"""

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import stpmpy as sp
from benchmarks.harness import print_table, run_python, run_r, timed

ONE: dict[str, Any] = {"a": -0.1, "f1": 85, "Q": 1e-4, "f": 75, "b": 4, "mu0": 5e-5, "theta": 0.08}
TWO: dict[str, Any] = {"a": [[-0.15, 0.06], [0.02, -0.3]], "f1": [85, 28], "Q": [[1e-4, 5e-5], [5e-5, 6e-4]]}
TWO |= {"f": [78, 25], "b": [4, 1.5]}
TWO_IN_R = "rbind(c(-0.15, 0.06), c(0.02, -0.3)), c(85, 28), rbind(c(1e-4, 5e-5), c(5e-5, 6e-4)), c(78, 25), c(4, 1.5)"


@dataclass(frozen=True)
class Job:
    """A call in both languages, each giving one number that shows that they did the same work."""

    name: str
    data: pd.DataFrame
    r: str
    python: Callable[[pd.DataFrame], float]


def jobs() -> list[Job]:
    return [
        Job(
            "spm_continuous, 50 people",
            sp.simdata_cont(50, seed=1),
            "spm_continuous(d)$objective",
            lambda d: sp.spm_continuous(d).objective,
        ),
        Job(
            "spm_continuous, two biomarkers, 100 people",
            sp.simdata_cont(100, **TWO, ystart=[85, 28], seed=1),
            f"spm_continuous(d, {TWO_IN_R})$objective",
            lambda d: sp.spm_continuous(d, **TWO).objective,
        ),
        Job(
            "spm_time_dep, 50 people",
            sp.simdata_time_dep(50, format="long", seed=1),
            "spm_time_dep(d)$objective",
            lambda d: sp.spm_time_dep(d).objective,
        ),
        Job(
            "spm_discrete, 200 people",
            sp.simdata_discr(200, seed=1),
            "spm_discrete(d)$cmodel$mu0",
            lambda d: sp.spm_discrete(d).cmodel.mu0,
        ),
        Job(
            "spm_pobs, 20 people",
            sp.sim_pobs(20, gomp=True, seed=1),
            "spm_pobs(d)$bL",
            lambda d: sp.spm_pobs(d).bL.item(),
        ),
        Job(
            "spm_con_1d, 1,000 people",
            sp.datasets.ex_data().spm_data,
            "spm_con_1d(d, verbose = FALSE)$lik",
            lambda d: sp.spm_con_1d(d, verbose=False).lik,
        ),
    ]


def beside_r(job: Job) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        job.data.to_csv(path := Path(folder, "data.csv"), index=False)
        r = run_r(
            f'library(stpm); d <- read.csv("{path.as_posix()}")\n'
            f"result <- timed(function() {job.r}); result$value <- as.numeric(value)"
        )
    ours = timed(lambda: job.python(job.data))
    return {
        "Default fit": job.name,
        "Rows": f"{len(job.data):,}",
        "R (s)": float(r["wall"]),
        "stpmpy (s)": ours.wall,
        "Times faster": r["wall"] / ours.wall,
        "By CPU time": r["cpu"] / ours.cpu,
        "R's answer": f"{r['value']:.8g}",
        "Ours": f"{ours.value:.8g}",
    }


def scaling(corrected: bool) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for people in (1000, 10_000):
        data = sp.simdata_cont(people, **ONE, tstart=50, sd0=10, seed=1, corrected=True)

        def fit(data: pd.DataFrame = data) -> Any:
            return sp.spm_continuous(data, gomp=True, corrected=corrected)

        timing = timed(fit, repeats=3, warm=people == 1000)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        mode = f"corrected, {'converged' if timing.value.converged else 'NOT CONVERGED'}" if corrected else "default"
        row: dict[str, Any] = {
            "spm_continuous": mode,
            "People": f"{people:,}",
            "Seconds": timing.wall,
            "CPU": timing.cpu,
            "Peak MB": peak,
        }
        first = rows[0] if rows else row
        rows.append(row | {"Time ratio": row["Seconds"] / first["Seconds"], "Memory ratio": peak / first["Peak MB"]})
    return rows


def first_calls() -> list[dict[str, Any]]:
    """Whole processes, with an empty cache of compiled code and then a full one."""
    rows = []
    for corrected in (False, True):
        script = f"from stpmpy import *\nspm_continuous(simdata_cont(50, seed=1), corrected={corrected})"
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (run_python(script, {"NUMBA_CACHE_DIR": cache})["process_wall"] for _ in range(2))
        rows.append({"Import, simulate and fit": f"corrected={corrected}", "Cold (s)": cold, "Warm (s)": warm})
    return rows


def main() -> None:
    warnings.simplefilter("ignore")
    print_table("stpm: default fits", [beside_r(job) for job in jobs()])
    print_table("stpm: ten times the people", scaling(False) + scaling(True))
    print_table("stpm: a new process", first_calls())


if __name__ == "__main__":
    main()
