"""`msm` beside R's on the same models: whole calls with the Hessian, warm and cold."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial

import msmpy
from benchmarks.harness import print_table, run_python, run_r, timed

Q = [[0, 0.15, 0, 0.05], [0.2, 0, 0.25, 0.05], [0, 0.15, 0, 0.3], [0, 0, 0, 0]]
Q_PROGRESSIVE = [[0, 0.12, 0, 0.04], [0, 0, 0.25, 0.07], [0, 0, 0, 0.3], [0, 0, 0, 0]]
ERRORS = [[0, 0.05, 0, 0], [0.15, 0, 0.07, 0], [0, 0.1, 0, 0], [0, 0, 0, 0]]

R_SETUP = """
library(msm)
Q <- rbind(c(0, .15, 0, .05), c(.2, 0, .25, .05), c(0, .15, 0, .3), 0)
Qm <- rbind(c(0, .12, 0, .04), c(0, 0, .25, .07), c(0, 0, 0, .3), 0)
E <- rbind(c(0, .05, 0, 0), c(.15, 0, .07, 0), c(0, .1, 0, 0), 0)
cav$ihd <- as.numeric(cav$pdiag == "IHD")
"""
# R needs a hand-picked fnscale to get anywhere on most of these.
_ON_CAV = "msm(state ~ years, PTNUM, cav, deathexact = 4, {}, control = list(fnscale = {}, maxit = 1000))"
R_CALLS = {
    "A": _ON_CAV.format("Q", 200),
    "A, ~ age": _ON_CAV.format("Q, covariates = ~ age", 1000),
    "B": _ON_CAV.format("Q, covariates = ~ dage + ihd", 1000),
    "C": _ON_CAV.format("Qm, ematrix = E, obstrue = firstobs", 200),
    "D": """msm(fev ~ days, ptnum, fev, rbind(c(0, .001, .0001), c(0, 0, .001), 0), deathexact = 3,
                hmodel = list(hmmNorm(95, 15), hmmNorm(55, 17), hmmIdent(999)),
                control = list(fnscale = 1000, maxit = 1000))""",
}

PYTHON_SCRIPT = f"""
import msmpy
cav = msmpy.datasets.cav()
cav["ihd"] = (cav["pdiag"] == "IHD").where(cav["pdiag"].notna()).astype(float)
msmpy.msm("state ~ years", "PTNUM", cav, {Q}, deathexact=4, covariates="~ dage + ihd")
"""


def python_calls() -> dict[str, Callable[[], msmpy.MsmFit]]:
    cav, fev = msmpy.datasets.cav(), msmpy.datasets.fev()
    cav["ihd"] = (cav["pdiag"] == "IHD").where(cav["pdiag"].notna()).astype(float)
    on_cav = partial(msmpy.msm, "state ~ years", "PTNUM", cav, deathexact=4)
    lung = [msmpy.hmmNorm(95, 15), msmpy.hmmNorm(55, 17), msmpy.hmmIdent(999)]
    return {
        "A": partial(on_cav, Q),
        "A, ~ age": partial(on_cav, Q, covariates="~ age"),
        "B": partial(on_cav, Q, covariates="~ dage + ihd"),
        "C": partial(on_cav, Q_PROGRESSIVE, ematrix=ERRORS, obstrue="firstobs"),
        "D": partial(
            msmpy.msm,
            "fev ~ days",
            "ptnum",
            fev,
            [[0, 1e-3, 1e-4], [0, 0, 1e-3], [0.0, 0, 0]],
            deathexact=3,
            hmodel=lung,
        ),
    }


def compare(name: str, call: Callable[[], msmpy.MsmFit]) -> dict[str, object]:
    ours = timed(call, repeats=15)
    theirs = run_r(
        f"{R_SETUP}\nresult <- timed(function() {R_CALLS[name]}, {3 if name in 'AD' else 1})\n"
        "result$value <- value$minus2loglik"
    )
    if ours.value.minus2loglik > theirs["value"] + 1e-6 or not ours.value.foundse:
        raise AssertionError(f"Model {name}: -2 log L is {ours.value.minus2loglik}, and R's is {theirs['value']}.")
    return {
        "model": name,
        "parameters": ours.value.logLik().df,
        "R (s)": theirs["wall"],
        "msmpy (s)": ours.wall,
        "times faster": theirs["wall"] / ours.wall,
        "R's -2 log L": f"{theirs['value']:.4f}",
        "msmpy's": f"{ours.value.minus2loglik:.4f}",
    }


def cold_costs() -> list[dict[str, object]]:
    start = time.perf_counter()
    run_r(f"{R_SETUP}\nresult <- list({R_CALLS['B']}$minus2loglik)")
    r_script = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (run_python(PYTHON_SCRIPT, {"NUMBA_CACHE_DIR": cache})["process_wall"] for _ in range(4))
    jobs = {"R": r_script, "msmpy, the first time ever": first, "msmpy, afterwards": sorted(later)[1]}
    return [{"whole script for model B, in a new process": job, "seconds": seconds} for job, seconds in jobs.items()]


def main() -> None:
    """Print the tables."""
    version = run_r('result <- list(format(packageVersion("msm")))')[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        print_table(
            f"msm, warm, beside R's msm {version}", [compare(name, call) for name, call in python_calls().items()]
        )
    print_table("msm, cold", cold_costs())


if __name__ == "__main__":
    main()
