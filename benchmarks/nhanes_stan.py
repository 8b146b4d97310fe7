"""Effective draws per CPU second of run 1: nhanesjoint beside a plain Stan program, on the same 2,000 people.

    python -m benchmarks.nhanes_stan

It needs R with rstan and takes about a quarter of an hour. Both sides run one chain of the same length, with the same
hyperparameters and centring. Warm-up counts and compilation does not; our side also counts everything before sampling.
"""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nhanesjoint
from benchmarks.harness import print_table, run_python, run_r
from benchmarks.nhanes_data import benchmark_cohort
from lifecourse.posterior import Posterior
from nhanesjoint.cohort import NHANES_GROUPS
from nhanesjoint.readings import PLACES, PRESSURES, readings

PEOPLE, TUNE, DRAWS = 2000, 250, 400
CENTERING = [128.86, 5.30, 4.31, 3.14, 73.73, 3.84, 3.47, 2.73]

_STAN = """
data <- jsonlite::read_json(data_file, simplifyVector = TRUE)
# Debian's BH package leaves Boost's headers to the system.
boost <- if (nzchar(system.file("include", package = "BH"))) NULL else "/usr/include"
compiling <- system.time(model <- rstan::stan_model(program, boost_lib = boost))
clinic <- apply(data$clinic, c(1, 3), mean)
home <- apply(data$home, c(1, 3), mean)
start <- list(
  M = (home + clinic) / 2, Delta = (home - clinic) / 2 + 0.01,
  tau_clinic = 1 / (apply(data$clinic, c(1, 3), var) + 5), tau_home = 1 / (apply(data$home, c(1, 3), var) + 5),
  beta = rep(0, 8), B = rep(2e-5, 6), theta = rep(0.085, 6))
time <- timed(function() rstan::sampling(model, data, pars = c("beta", "B", "theta"), init = list(start), chains = 1,
                                         warmup = tune, iter = tune + draws, seed = 1, refresh = 0))
steps <- rstan::get_sampler_params(value, inc_warmup = FALSE)[[1]][, "n_leapfrog__"]
result <- list(cpu = time$cpu, compiling = sum(compiling[-3]), steps = mean(steps),
               warmup_share = prop.table(rstan::get_elapsed_time(value))[1], draws = unname(as.matrix(value)[, 1:20]))
"""

_OURS = """
import time, warnings
import pandas as pd
from nhanesjoint import fit_joint
warnings.simplefilter("ignore")
cohort, hyperparameters = pd.read_parquet(cohort_file), pd.read_parquet(hyperparameter_file)
model = dict(run=1, hyperparameters=hyperparameters, centering=centering, method=method, chains=1, seed=1)
start = time.process_time()
fit_joint(cohort.iloc[:600], draws=10, tune=10, **model)
middle = time.process_time()
fit = fit_joint(cohort, draws=draws, tune=tune, **model)
result = dict(cpu=time.process_time() - middle, compiling=middle - start, steps=fit.stats["n_steps"].mean(),
              draws=fit.draws[0].tolist(), names=fit.names)
"""


def _run_stan(cohort: pd.DataFrame, hyperparameters: pd.DataFrame, folder: Path) -> dict[str, Any]:
    data = {place: [readings(cohort, pressure, place).T.tolist() for pressure in PRESSURES] for place in PLACES}
    groups = [NHANES_GROUPS.index(name) + 1 for name in cohort["sex"] + "_" + cohort["race"]]
    people = {"age": cohort["age"].tolist(), "time": cohort["time"].tolist(), "event": cohort["cvd_death"].tolist()}
    sizes = {"people": len(cohort), "readings": 3, "groups": len(NHANES_GROUPS)}
    everything = {**data, **people, **sizes, "group": groups, "centering": CENTERING}
    (folder / "data.json").write_text(json.dumps(everything | hyperparameters.T.to_dict("list")))
    program = Path(__file__).with_name("nhanes_joint.stan")
    settings = {"data_file": str(folder / "data.json"), "program": str(program), "tune": TUNE, "draws": DRAWS}
    return run_r("".join(f"{name} <- {json.dumps(value)}\n" for name, value in settings.items()) + _STAN)


def _run_ours(cohort: pd.DataFrame, hyperparameters: pd.DataFrame, folder: Path, method: str) -> dict[str, Any]:
    files = {"cohort_file": str(folder / "cohort.parquet"), "hyperparameter_file": str(folder / "hyper.parquet")}
    cohort.to_parquet(files["cohort_file"])
    hyperparameters.to_parquet(files["hyperparameter_file"])
    settings = {**files, "centering": CENTERING, "method": method, "tune": TUNE, "draws": DRAWS}
    script = "".join(f"{name} = {value!r}\n" for name, value in settings.items()) + _OURS
    return run_python(script, {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})


def main() -> None:
    """Run both sides and print the table."""
    everyone, source = benchmark_cohort()
    cohort, hyperparameters = everyone.iloc[:PEOPLE], nhanesjoint.empirical_bayes(everyone, seed=1).estimates
    with tempfile.TemporaryDirectory() as name:
        runs = {"Stan": _run_stan(cohort, hyperparameters, Path(name))}
        print(f"Stan spent {runs['Stan']['warmup_share']:.0%} of its time on warm-up.", flush=True)
        for method in ("marginal", "latent"):
            runs[f'method="{method}"'] = _run_ours(cohort, hyperparameters, Path(name), method)

    names = runs['method="marginal"']["names"]
    summaries = {side: Posterior(names, np.array(run["draws"])[None]).summary() for side, run in runs.items()}
    rates = {side: summaries[side]["ess_bulk"].min() / run["cpu"] for side, run in runs.items()}
    stan = summaries["Stan"]
    rows = [
        {
            "Sampler": side,
            "CPU s": float(run["cpu"]),
            "Steps a draw": float(run["steps"]),
            "Worst bulk ESS": summaries[side]["ess_bulk"].min(),
            "ESS per CPU s": rates[side],
            "Times Stan": rates[side] / rates["Stan"],
            "Largest gap from Stan's means (SD)": ((summaries[side]["mean"] - stan["mean"]) / stan["sd"]).abs().max(),
            "Compiling and loading, not counted (CPU s)": float(run["compiling"]),
        }
        for side, run in runs.items()
    ]
    print_table(f"Run 1 on {PEOPLE:,} people of {source}: one chain, {TUNE} warm-up and {DRAWS} draws", rows)


if __name__ == "__main__":
    main()
