"""What `run_study` adds to each replicate, and the delayed-entry study's fits beside R's msm."""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, run_python, run_r, timed
from lifecourse import replicate_seed, run_study
from msmpy import msm, transplant

_TRIVIAL = """
import contextlib, tempfile, time, tracemalloc
import pandas as pd
from lifecourse import run_study

ROW = pd.DataFrame({"parameter": ["a"], "estimate": [0.5], "truth": [0.0], "se": [1.0]})

def replicate(seed):
    return ROW

run_study(replicate, replicates=1)
"""

_OVERHEAD = """
with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
    options = {options}
    if options.pop("cluster", False):
        from distributed import Client, LocalCluster
        local = dict(host="127.0.0.1", dashboard_address=None, scheduler_kwargs={{"dashboard_address": "127.0.0.1:0"}})
        cluster = stack.enter_context(LocalCluster(n_workers=2, threads_per_worker=1, **local))
        options["client"] = stack.enter_context(Client(cluster))
    start = time.perf_counter()
    assert len(run_study(replicate, replicates={count}, **options).table) == {count}
    result["seconds"] = time.perf_counter() - start
"""

_MEMORY = """
tracemalloc.start()
table = run_study(replicate, replicates={count}).table
result = {{"peak": tracemalloc.get_traced_memory()[1], "table": int(table.memory_usage(deep=True).sum())}}
"""

_WAYS = {
    "one worker": "dict()",
    "one worker, with a store": "dict(store=folder)",
    "two workers, with a store": "dict(store=folder, workers=2)",
    "two Dask workers, with a store": "dict(store=folder, cluster=True)",
}


def overhead(count: int = 10_000) -> None:
    """Wall time of a study whose replicates do nothing, the workers' imports included."""
    rows = []
    for way, options in _WAYS.items():
        seconds = run_python(_TRIVIAL + _OVERHEAD.format(options=options, count=count))["seconds"]
        rows.append({"Run on": way, "Seconds": seconds, "ms a replicate": 1000 * seconds / count})
    print_table(f"run_study: {count:,} trivial replicates", rows)


def memory() -> None:
    """Peak allocation beside the size of the table."""
    rows = []
    for count in (2_500, 10_000):
        sizes = run_python(_TRIVIAL + _MEMORY.format(count=count))
        rows.append({"Replicates": f"{count:,}", "Table, MB": sizes["table"] / 1e6, "Peak, MB": sizes["peak"] / 1e6})
    print_table("run_study: memory", rows)


_R_FIT = """
library(msm)
data <- read.csv("{path}")
Q <- 0.1 * rbind(c(0, 1, 0, 1), c(0, 0, 1, 1), c(0, 0, 0, 1), 0)
E <- 0.1 * rbind(c(0, 1, 0, 0), c(1, 0, 1, 0), c(0, 1, 0, 0), 0)
result <- timed(function() msm(
  state ~ years, subject = id, data = data, qmatrix = Q, ematrix = E, covariates = ~ year + sex, center = FALSE,
  initprobs = c(0.95, 0.04, 0.01, 0), deathexact = 4, censor = 99, censor.states = 1:3,
  control = list(fnscale = 20000, maxit = 10000)))
result$minus2loglik <- value$minus2loglik
result$version <- as.character(packageVersion("msm"))
"""


def _with_yearly_rows(data: pd.DataFrame) -> pd.DataFrame:
    """R's rates change only at rows, so it needs one that says "alive" at baseline and at each whole year."""
    subjects = data.groupby("id", as_index=False).last()
    alive = subjects.loc[subjects.index.repeat(np.ceil(subjects["years"]).astype(int))]
    alive = alive.assign(years=alive.groupby("id").cumcount(), state=99)
    rows = pd.concat([data, alive]).assign(years=lambda table: table["years"].round(10))
    rows = rows.drop_duplicates(["id", "years"]).sort_values(["id", "years"])
    return rows.assign(year=np.floor(rows["years"]))


def _both_fits(seed: int, entry: str, n: int) -> pd.DataFrame:
    data = transplant.simulate(n, delayed=entry == "delayed", seed=seed)
    fits = {
        method: msm(data=data, **transplant.model(method == "corrected")) for method in ("uncorrected", "corrected")
    }
    return pd.concat(fit.estimates_table().assign(method=method) for method, fit in fits.items())


def delayed_entry_study(workers: int = 2) -> None:
    """The 400 fits of examples/delayed_entry_study.py."""
    scenarios = {"entry": ["baseline", "delayed"], "n": 2000}
    start = time.perf_counter()
    study = run_study(_both_fits, scenarios, replicates=100, seed=1, workers=workers)
    seconds = time.perf_counter() - start
    fits = 2 * study.scenarios["replicates"].sum()
    print_table(
        "The delayed-entry study, simulation included", [{"Fits": fits, "Workers": workers, "Seconds": seconds}]
    )


def beside_r() -> None:
    """The study's first delayed-entry data set, from the same start. R, which takes minutes, has no corrected fit."""
    data = transplant.simulate(2000, delayed=True, seed=replicate_seed(1, {"entry": "delayed", "n": 2000}, 1))
    # Held at the truth on both sides: to estimate them, R would give up its gradient for Nelder-Mead.
    held: dict[str, Any] = {"initprobs": [0.95, 0.04, 0.01, 0], "est_initprobs": False}
    ours = timed(lambda: msm(data=data, **transplant.model(conditioned=False) | held), repeats=3)
    with tempfile.TemporaryDirectory() as folder:
        _with_yearly_rows(data).to_csv(path := Path(folder, "data.csv"), index=False)
        theirs = run_r(_R_FIT.format(path=path.as_posix()))
    rows = [
        ("msmpy", ours.wall, ours.cpu, ours.value.minus2loglik),
        (f"R, msm {theirs['version']}", theirs["wall"], theirs["cpu"], theirs["minus2loglik"]),
    ]
    print_table(
        f"One uncorrected fit: {data['id'].nunique():,} subjects, 19 parameters",
        [{"": name, "Seconds": wall, "CPU seconds": cpu, "-2 log L": f"{fit:.3f}"} for name, wall, cpu, fit in rows],
    )


def main(argv: list[str] | None = None) -> None:
    """Print the quick tables, or those that are named. R's fit takes minutes, and needs ``--only r``."""
    parts = {"overhead": overhead, "memory": memory, "study": delayed_entry_study, "r": beside_r}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts), action="append")
    for name in parser.parse_args(argv or []).only or ("overhead", "memory", "study"):
        parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
