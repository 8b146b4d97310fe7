"""inlapy beside NUTS on the same posteriors, and how its cost grows. R-INLA's program is not needed.

Set LIFECOURSE_DATA to include the two data sets that cannot ship with the project.
"""

import os
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import inla_reference
from benchmarks.harness import print_table, timed
from inlapy import BAPC, APCList, InlaFit, datasets, inla, inlares

PC = {"prec": {"prior": "pc.prec", "param": [1, 0.01]}}
CRITERIA = {"dic": True, "cpo": True}
_TUNE, _DRAWS, _TARGET_ESS = 1000, 1000, 1000


def marginals(fit: InlaFit) -> pd.DataFrame:
    """Every fixed effect, node and log precision. Tables are lazy, so a timed job must read them."""
    return pd.concat([fit.summary_fixed, *fit.summary_random.values(), fit.internal_summary_hyperpar])


def stratified_cox() -> InlaFit:
    """The model of `inla_reference.stratified_cox`."""
    formula = "inla_surv(futime, death) ~ I((dxyr - 1984)/10) + f(age, model='rw2', scale_model=True, hyper=pc)"
    hazard = {"n_intervals": 20, "strata_name": "sex", "scale_model": True, "hyper": PC}
    return inla(formula, "coxph", data=datasets.mgus2(), control_hazard=hazard, env={"pc": PC})


def age_period_cohort(**options: Any) -> InlaFit:
    """The model of `inla_reference.age_period_cohort`."""
    model = dict.fromkeys(("age", "period", "cohort"), {**PC["prec"], "scale_model": True})
    return inlares(BAPC(APCList(datasets.mi_counts(), datasets.mi_pyrs(), gf=5), model=model, **options))


def _against_nuts(name: str, fit: Callable[[], InlaFit], reference: inla_reference.PoissonModel) -> dict[str, object]:
    ours = timed(lambda: marginals(fit()))
    run = timed(partial(reference.sample, _DRAWS, _TUNE), repeats=1, warm=False)
    means, sds, ess = reference.summarise(run.value)
    # Tuning is a fixed cost; only the draws scale with the effective sample size.
    share = (_TUNE + _DRAWS * _TARGET_ESS / ess) / (_TUNE + _DRAWS)
    return {
        "Model": name,
        "inlapy, s": ours.wall,
        "NUTS run, s": run.wall,
        "Its least ESS": ess,
        "NUTS to ESS 1,000, s": run.wall * share,
        "Times faster": run.wall * share / ours.wall,
        "In CPU time": run.cpu * share / ours.cpu,
        "Largest gap in means, sds": float(np.max(np.abs(ours.value["mean"] - means) / sds)),
    }


def _subjects(count: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    table = pd.DataFrame(random.normal(size=(count, 2)), columns=["x1", "x2"])
    death = random.exponential(np.exp(1 - 0.5 * table["x1"] + 0.3 * table["x2"]))
    censoring = random.uniform(0, 6, count)
    return table.assign(time=np.minimum(death, censoring), event=(death < censoring).astype(int))


def _cox(data: pd.DataFrame, frailty: str = "") -> object:
    formula = f"inla_surv(time, event) ~ x1 + x2{frailty}"
    fit = inla(formula, "coxph", data=data, control_hazard={"hyper": PC}, control_compute=CRITERIA, env={"pc": PC})
    return marginals(fit), fit.dic, fit.cpo


def _projection(counts: pd.DataFrame) -> object:
    padded = counts.round().reindex(range(1990, 2051))
    data = APCList(padded, pd.DataFrame(1.0, padded.index, padded.columns), gf=5)
    fit = inlares(BAPC(data, {"npredict": 29, "retro": False}))
    return marginals(fit), fit.dic, fit.cpo


def _cost(name: str, job: Callable[[], object], repeats: int = 3) -> dict[str, Any]:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    timing = timed(job, repeats, warm=False)
    return {"Job": name, "Seconds": timing.wall, "CPU seconds": timing.cpu, "Peak MB": peak / 2**20}


def costs() -> None:
    """Whole fits with every marginal, DIC and CPO."""
    rows = []
    if folder := os.environ.get("LIFECOURSE_DATA"):
        cox400, burden = (pd.read_csv(Path(folder, "inla", f"{name}.csv")) for name in ("cox400", "gbd_copd_hf"))
        rows.append(_cost("Cox, cox400", partial(_cox, cox400)))
        rows.append(_cost("BAPC, 1,037 cells", partial(_projection, burden.set_index("year"))))
    growth = [_cost(f"Cox, {count:,} subjects", partial(_cox, _subjects(count))) for count in (1_000, 10_000, 100_000)]
    frail = partial(_cox, _subjects(20_000).assign(family=np.arange(20_000) // 2), " + f(family, hyper=pc)")
    rows += [*growth, _cost("Cox, 20,000 subjects with 10,000 frailties", frail, repeats=1)]
    print_table("inlapy: fits with every marginal, DIC and CPO", rows)
    ratios = [
        {
            "From": small["Job"],
            "Time": large["CPU seconds"] / small["CPU seconds"],
            "Memory": large["Peak MB"] / small["Peak MB"],
        }
        for small, large in zip(growth, growth[1:], strict=False)
    ]
    print_table("inlapy: the cost of ten times the subjects", ratios)


def against_nuts() -> None:
    """Both methods on one core."""
    cox = inla_reference.stratified_cox(datasets.mgus2())
    cox.sample(draws=10, tune=10)  # Loads the sampler.
    apc = inla_reference.age_period_cohort(datasets.mi_counts(), datasets.mi_pyrs())
    rows = [
        _against_nuts("Stratified Cox, mgus2", stratified_cox, cox),
        _against_nuts("Age-period-cohort, 264 cells", age_period_cohort, apc),
    ]
    print_table("inlapy beside NUTS", rows)


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore")
    against_nuts()
    costs()


if __name__ == "__main__":
    main()
