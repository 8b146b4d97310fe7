"""Bias and coverage of every corrected fitter, and the size of the tests, on data simulated from known parameters.

python examples/stpm_validation.py [--replicates 200] [--workers 2] [--only continuous,discrete] [--out output]
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import stpmpy
from lifecourse.random import stream
from lifecourse.study import run_study

ONE = {"a": -0.1, "f1": 85, "Q": 1e-4, "f": 75, "b": 4, "mu0": 5e-5, "theta": 0.08}
TWO = ONE | {"a": [[-0.15, 0.08], [-0.01, -0.08]], "f1": [85, 28], "b": [4, 1.5]}
TWO |= {"Q": [[2e-4, 5e-5], [5e-5, 1e-3]], "f": [80, 26]}
HIGH = {"a": -0.2, "f1": 70, "Q": 3e-4, "f": 65, "b": 3, "mu0": 1e-4, "theta": 0.075}
LOW = ONE | {"Q": 2.5e-4, "f": 78}
GROUPS = {f"{name}H": value for name, value in HIGH.items()} | {f"{name}L": value for name, value in LOW.items()}
STEPS = {"a": -0.1, "f1": 85, "Q": 5e-7, "f": 78, "b": 4, "mu0": 1e-4, "theta": 0.07}
AGEING = {"at": "-0.1", "f1t": "70+0.2*t", "Qt": "1e-4", "ft": "75", "bt": "4", "mu0t": "5e-5*exp(0.08*t)"}
CONSTANT = AGEING | {"f1t": "85", "mu0t": "0.02"}
COHORT = {"tstart": [50, 90], "dt": 1.5, "nobs": 8, "ystart": 80, "sd0": 10, "corrected": True}
VISITS = {"tstart": [50, 90], "nobs": 10, "sd0": 10, "format": "long", "corrected": True}
PEOPLE = 2400


def labelled(truth: dict[str, Any]) -> dict[str, float]:
    """Each entry under its label in `estimates_table`; of a symmetric Q, the upper triangle."""
    return {
        name + (f"[{','.join(str(i + 1) for i in entry)}]" if entry else ""): float(np.asarray(value)[entry])
        for name, value in truth.items()
        for entry in np.ndindex(np.shape(value))
        if not (name == "Q" and entry[:1] > entry[1:])
    }


def scored(fit: Any, truth: dict[str, Any], logged: tuple[str, ...] = ("mu0", "mu0H", "mu0L")) -> pd.DataFrame:
    """The estimates beside the truth. A factor of exp(theta t) is log-normal, so its bias is judged on that scale."""
    if "converged" in fit and not fit.converged:
        raise RuntimeError("The fit did not converge.")
    table = fit.estimates_table(labelled(truth)).dropna(subset="truth")
    rows, values = table["parameter"].isin(logged), ["estimate", "lower", "upper", "truth"]
    table.loc[rows, "se"] /= table.loc[rows, "estimate"]
    table.loc[rows, values] = np.log(table.loc[rows, values])
    table.loc[rows, "parameter"] = "log " + table.loc[rows, "parameter"]
    return table


def continuous(people: int) -> pd.DataFrame:
    return scored(stpmpy.spm_continuous(stpmpy.simdata_cont(people, **ONE, **COHORT), gomp=True, corrected=True), ONE)


def two_biomarkers(people: int) -> pd.DataFrame:
    data = stpmpy.simdata_cont(people, **TWO, **COHORT | {"ystart": [82, 27], "sd0": [9, 4]})
    return scored(stpmpy.spm_continuous(data, gomp=True, corrected=True), TWO)


def linear(people: int) -> pd.DataFrame:
    """No simulator has a linear hazard, so this one follows each path in steps of a twentieth of a year."""
    truth, h = ONE | {"Q": 5e-4, "f": 125}, 0.05
    draw, decay = np.random.default_rng(stream().sample(2**30, 1, replace=True)), np.exp(truth["a"] * h)
    who, t, y = np.arange(people), draw.uniform(50, 90, people), draw.normal(80, 10, people)
    endurance, waves = draw.exponential(size=people), []
    for _ in range(8):
        path, t2, dead = y, t + 30 * h, np.zeros(len(y), dtype=bool)
        for step in range(30):
            noise = draw.normal(0, truth["b"] * np.sqrt((decay**2 - 1) / (2 * truth["a"])), len(y))
            before, path = path, truth["f1"] + decay * (path - truth["f1"]) + noise
            baseline = truth["mu0"] * np.exp(truth["theta"] * (t + (step + 0.5) * h))
            hazard = baseline + truth["Q"] * (2 * truth["f"] - before - path)
            dies = ~dead & (endurance < hazard * h)
            t2[dies] = (t + step * h + endurance / hazard)[dies]
            endurance, dead = endurance - hazard * h, dead | dies
        waves.append(np.column_stack([who, dead, t, t2, y, np.where(dead, np.nan, path)]))
        who, t, y, endurance = who[~dead], t2[~dead], path[~dead], endurance[~dead]
    return scored(stpmpy.spm_cont_lin(np.vstack(waves), gomp=True, corrected=True), truth)


def quadratic_linear(people: int) -> pd.DataFrame:
    """A U with its bottom at 75 is, measured from f = 65, a quadratic with a slope."""
    data = stpmpy.simdata_cont(people, **ONE | {"mu0": 0.02}, gomp=False, **COHORT)
    free = np.full(4, np.inf)
    fit = stpmpy.spm_cont_quad_lin(data, lb=np.r_[-free[:3], 65, -free], ub=np.r_[free[:3], 65, free], corrected=True)
    return scored(fit, {"a": -0.1, "f1": 85, "Q": 1e-4, "b": 4, "mu0": 0.03, "Q1": 1e-3}, ())


def discrete(people: int) -> pd.DataFrame:
    data = stpmpy.simdata_discr(people, **STEPS, tstart=[50, 90], nobs=15, corrected=True)
    fit = stpmpy.spm_discrete(data, np.arange(0.04, 0.1, 0.0005), corrected=True)
    return scored(fit, STEPS, ("mu0", "Q"))


def time_dependent(people: int) -> pd.DataFrame:
    data, formulas = stpmpy.simdata_time_dep(people, AGEING, **VISITS), {"f1t": "u+v*t", "mu0t": "mu0*exp(theta*t)"}
    truth = {name: value for name, value in ONE.items() if name != "f1"} | {"u": 70, "v": 0.2}
    return scored(stpmpy.spm_time_dep(data, frm=formulas, exact_deaths=True, corrected=True), truth)


def groups(mode: str) -> Callable[[int], pd.DataFrame]:
    def study(people: int) -> pd.DataFrame:
        people = 2 * people // 3
        data = stpmpy.sim_pobs(people, **GROUPS, p=0.45, gomp=True, **COHORT | {"dt": 2})
        known = data["id"] < people * {"observed": 1, "combined": 0.3, "unobserved": 0}[mode]
        x, y = (part if len(part) else None for part in (data[known], data[~known].drop(columns="Z")))
        return scored(stpmpy.spm_pobs(x, y, mode=mode, corrected=True), GROUPS | {"p": 0.45})

    return study


def one_dimensional(people: int) -> pd.DataFrame:
    fit = stpmpy.spm_con_1d(stpmpy.simdata_cont(people, **ONE, **COHORT), verbose=False, corrected=True)
    return scored(fit, {name.lower(): value for name, value in ONE.items()})


def genetic(people: int) -> pd.DataFrame:
    """Each allele adds -0.02 to a and 2 to f1."""
    parts = [
        stpmpy.simdata_cont(people // 3, **ONE | {"a": -0.1 - 0.02 * geno, "f1": 85 + 2 * geno}, **COHORT)
        for geno in range(3)
    ]
    data = pd.concat([part.assign(id=3 * part["id"] + geno) for geno, part in enumerate(parts)])
    genes = {"id": np.arange(people), "geno": np.arange(people) % 3}
    fit = stpmpy.spm_con_1d_g(data, genes, effect=["a", "f1"], verbose=False, corrected=True)
    shared = {name.lower(): ONE[name] for name in ("b", "Q", "f", "mu0", "theta")}
    return scored(fit, shared | {"a_0": -0.1, "f_10": 85, "beta_a": -0.02, "beta_f1": 2})


def imputation(people: int) -> pd.DataFrame:
    """A quarter of the values go missing at random; five imputations are pooled."""
    data = stpmpy.simdata_discr(people // 4, **STEPS, tstart=[50, 90], nobs=15, format="short", corrected=True)
    data.loc[stream().runif(len(data)) < 0.25, "y1"] = np.nan
    grid = np.arange(0.04, 0.1, 0.002)
    copies = stpmpy.spm_impute(data, theta_range=grid, corrected=True).imputations
    fits = [stpmpy.spm_discrete(stpmpy.prepare_data(copy, corrected=True), grid, corrected=True) for copy in copies]
    return scored(stpmpy.spm_pool(fits), STEPS, ("mu0", "Q"))


def tests(people: int) -> pd.DataFrame:
    """Whether each test rejects a true hypothesis at the 5% level."""
    data, rejected = stpmpy.simdata_time_dep(people // 6, CONSTANT, **VISITS), {}
    centred = data.assign(**{name: data[name] - 85 for name in ("y", "y.next")})
    for label, table, formulas in [
        ("H02", data, {"Qt": "1e-4"}),
        ("H03", centred, None),
        ("H04", data, {"f1t": "85"}),
        ("H05", data, {"at": "-0.1"}),
        ("H05, a slope in age", data, {"at": "a+slope*t"}),
    ]:
        test = stpmpy.spm_time_dep(table, frm=formulas, lrtest=label[:3], exact_deaths=True, corrected=True)
        rejected[label] = test.alternative.lr_test_pval < 0.05
    genes = {"id": np.arange(people), "variant": np.arange(people) % 3}
    scan = stpmpy.spm_scan(stpmpy.simdata_cont(people // 3, **ONE, **COHORT), genes, ["a", "f1"], progress=False)
    rejected["spm_scan"] = scan["p_value"][0] < 0.05
    return pd.DataFrame(
        {"parameter": list(rejected), "estimate": np.array(list(rejected.values()), float), "truth": 0.05}
    )


STUDIES = {
    study.__name__: study
    for study in (
        continuous,
        two_biomarkers,
        linear,
        quadratic_linear,
        discrete,
        time_dependent,
        one_dimensional,
        genetic,
    )
}
STUDIES |= {mode: groups(mode) for mode in ("observed", "unobserved", "combined")}
STUDIES |= {"imputation": imputation, "tests": tests}


def replicate(seed: int, study: str, people: int) -> pd.DataFrame:
    stpmpy.set_seed(seed)
    return STUDIES[study](people)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--people", type=int, default=PEOPLE)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only", type=lambda text: text.split(","), default=list(STUDIES))
    parser.add_argument("--out", type=Path, default=Path("output"))
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    scenarios, store = {"study": args.only, "people": [args.people]}, args.out / "stpm-validation"
    found = run_study(replicate, scenarios, args.replicates, seed=1, workers=args.workers, store=store).performance()
    found.to_csv(args.out / "stpm-validation.csv", index=False)
    found["bias / MC error"] = found["bias"] / found["bias_mcse"]
    found["SE / sd"] = found["model_se"] / found["empirical_se"]
    columns = ["study", "parameter", "truth", "mean", "bias / MC error", "SE / sd", "coverage", "failures"]
    print(found[columns].to_string(index=False, float_format="{:.4g}".format))
    return found


if __name__ == "__main__":
    main()
