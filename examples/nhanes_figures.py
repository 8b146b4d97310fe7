"""Draw the pictures of docs/nhanesjoint.md from its simulated cohort: python examples/nhanes_figures.py docs/images"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import nhanesjoint


def main(folder: str | Path = "output") -> None:
    """Save four PNG files in `folder`."""
    cohort = nhanesjoint.simulate_cohort(4000, seed=1)
    population = nhanesjoint.empirical_bayes(cohort, seed=1)
    settings = {"hyperparameters": population, "draws": 400, "tune": 200, "chains": 2, "seed": 1}
    fit, any_cause = (nhanesjoint.fit_joint(cohort, run, **settings) for run in (1, 2))

    checks, grid = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    fit.plot_calibration(ax=grid[0, 0])
    fit.plot_centering(ax=grid[0, 1])
    fit.plot_concordance(ax=grid[1, 0])
    fit.plot_roc(ages=(65, 84), ax=grid[1, 1])

    people = {"id": ["steady", "high at home"], "age": [65, 65], "sex": ["male"] * 2, "race": ["white"] * 2}
    people |= {
        "sys_clinic_1": [124, 124],
        "sys_clinic_2": [120, 120],
        "sys_home_1": [126, 168],
        "sys_home_2": [122, 164],
    }
    people |= {"dia_clinic_1": [78, 78], "dia_clinic_2": [None] * 2, "dia_home_1": [80, 80], "dia_home_2": [None] * 2}
    figures = {
        "variances": population.plot_variances(),
        "coefficients": nhanesjoint.plot_violins([fit, any_cause]),
        "checks": checks,
        "survival": fit.plot_survival(people).figure,
    }
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(Path(folder, f"nhanes-{name}.png"), dpi=75)


if __name__ == "__main__":
    main(*sys.argv[1:])
