"""The analysis of Skjold (2019), on a simulated cohort of the same shape.

Sex and season in the incidence of myocardial infarction, five Cox models of survival after it, and age-period and
age-period-cohort models of incidence in men.

    python examples/inla_infarction_study.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.formula.api import ols

from inlapy import BAPC, APCList, InlaFit, inla, inlares, plotBAPC, ratesByAge, simulate_cohort, summarySecDiff

PC = {"prior": "pc.prec", "param": [1, 0.01]}
# The fixed effects and strata of the five models.
COX_MODELS = {1: ("sex + season", None), 2: ("sex", None), 3: ("sex", "season"), 4: ("season", "sex"), 5: ("1", "sex")}


def introductory_tests(people: pd.DataFrame, patients: pd.DataFrame) -> None:
    """Do sex, season and weather go with the number of infarctions?"""
    table = pd.crosstab(people["sex"], people["mi"])
    sexes = stats.chi2_contingency(table)
    print(f"Infarctions by sex (1 = men):\n{table}")
    print(f"Chi-squared with Yates' correction {sexes.statistic:.1f}, p = {sexes.pvalue:.2g}")
    monthly = patients["month"].value_counts().sort_index()
    winter = monthly.index.isin([11, 12, 1])
    seasons = stats.ttest_ind(monthly[winter], monthly[~winter], equal_var=False)
    print("\nMonthly counts, November to January against the rest:")
    print(f"Welch's t {seasons.statistic:.2f}, {seasons.df:.2f} df, p = {seasons.pvalue:.2g}")
    # The weather is simulated too, and has no effect.
    winters = patients[patients["season"] == 0]
    years = np.floor(winters["exit"]).value_counts().sort_index().rename_axis("year").reset_index(name="infarctions")
    random = np.random.default_rng(1)
    years = years.assign(temperature=random.normal(-3, 1.5, len(years)), snow=random.gamma(6, 7, len(years)))
    weather = ols("infarctions ~ bs(year, df=4) + temperature + snow", years).fit()
    print("\nWinter infarctions and weather, given the trend:")
    print(weather.summary2().tables[1].loc[["temperature", "snow"]].round(3).to_string())


def cox_model(patients: pd.DataFrame, fixed: str, strata: str | None) -> InlaFit:
    """Smooth age and a baseline of about yearly steps."""
    hazard = {"n_intervals": 33, "strata_name": strata, "scale_model": True}
    # The thesis's code gives the baseline its PC prior only in the models without strata.
    if strata is None:
        hazard["hyper"] = {"prec": PC}
    return inla(
        f"inla_surv(time, status) ~ {fixed} + f(age, model='rw2', scale_model=True, hyper=pc)",
        family="coxph",
        data=patients,
        control_hazard=hazard,
        control_compute={"dic": True, "cpo": True},
        env={"pc": {"prec": PC}},
    )


def ranking(fits: dict) -> pd.DataFrame:
    """The best model first."""
    rows = {
        name: {"DIC": fit.dic.dic, "p_eff": fit.dic.p_eff, "log score": fit.log_score} for name, fit in fits.items()
    }
    return pd.DataFrame(rows).T.sort_values("DIC").round({"DIC": 2, "p_eff": 1, "log score": 5})


def survival(patients: pd.DataFrame, folder: Path) -> None:
    """Rank the five models, and draw the one with a baseline for each sex."""
    fits = {number: cox_model(patients, *terms) for number, terms in COX_MODELS.items()}
    terms = pd.DataFrame(COX_MODELS, index=["fixed", "strata"]).T.fillna("")
    print(f"\nSurvival of {len(patients):,} patients:\n{ranking(fits).join(terms).to_string()}\n\nModel 5:\n{fits[5]}")
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    fits[5].plot_baseline(ax=left).set_xlabel("Days since infarction")
    left.legend(left.get_legend_handles_labels()[0], ["Women", "Men"], frameon=False)
    fits[5].plot_effect("age", ax=right).set_xlabel("Age at infarction")
    figure.savefig(folder / "inla-study-survival.png", dpi=90)
    fits[5].plot_marginals().savefig(folder / "inla-study-marginals.png", dpi=90)


def incidence_table(men: pd.DataFrame) -> APCList:
    """Infarctions and person-years by calendar year and five-year group of age at midyear."""
    rows = []
    for year in range(1982, 2015):
        at_risk = (np.minimum(men["exit"], year + 1) - np.maximum(men["entry"], year)).clip(lower=0)
        struck, group = (men["mi"] == 1) & (np.floor(men["exit"]) == year), (year + 0.5 - men["birth"]) // 5 * 5
        for age in range(40, 80, 5):
            rows.append((year, f"{age}-{age + 4}", struck[group == age].sum(), at_risk[group == age].sum()))
    return APCList.from_long(pd.DataFrame(rows, columns=["year", "age", "cases", "pyrs"]))


def incidence(men: pd.DataFrame, folder: Path) -> None:
    """Compare the models with and without a cohort effect, and draw the one with it."""
    data, walk = incidence_table(men), {**PC, "model": "rw2", "scale_model": True}
    # The thesis's text gives overdispersion the PC prior; its code leaves the default.
    model = {"age": walk, "period": walk, "cohort": walk, "overdis": PC}
    without = BAPC(data, model={**model, "cohort": {"include": False}})
    result = BAPC(data, model=model, secondDiff=True, stdweight=data.epi.sum(), corrected=True)
    print(f"\nIncidence in men:\n{ranking({'AP': inlares(without), 'APC': inlares(result)})}\n\n{result}")
    plotBAPC(result, scale=1000, type="ageSpecRate").savefig(folder / "inla-study-rates.png", dpi=80)
    figure, grid = plt.subplots(2, 3, figsize=(12, 6.2), layout="constrained")
    ratesByAge(data, log_ax="y", grid=False, ax=grid[0, 0])
    plotBAPC(result, scale=1000, type="ageStdRate", ax=grid[0, 1])
    inlares(without).plot_effect("j", ax=grid[0, 2]).set(xlabel="Period, from 1982 (AP model)")
    for effect, ax in zip(("age", "period", "cohort"), grid[1], strict=True):
        ratios = summarySecDiff(result, effect)
        middle = np.arange(2, len(ratios) + 2)
        ax.fill_between(middle, ratios["0.025Q"], ratios["0.975Q"], alpha=0.2)
        ax.plot(middle, ratios["0.5Q"])
        ax.axhline(1, color="0.6", linewidth=0.8)
        ax.set(xlabel=f"{effect.capitalize()} index", ylabel="exp(second difference)")
    figure.savefig(folder / "inla-study-incidence.png", dpi=80)


def main(folder: str | Path = "output") -> None:
    """Print the results and save the figures."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    people = simulate_cohort(seed=1)
    patients = people[people["mi"] == 1]
    introductory_tests(people, patients)
    survival(patients, folder)
    incidence(people[people["sex"] == 1], folder)
    plt.close("all")


if __name__ == "__main__":
    main(*sys.argv[1:2])
