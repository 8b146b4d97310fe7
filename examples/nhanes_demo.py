"""Fit the joint model to a simulated cohort, and compare the estimates with the truth. It takes seconds."""

import sys
from pathlib import Path

import nhanesjoint


def main(folder: str | Path = "output") -> None:
    """Print the coefficients and the concordance, and save a plot in `folder`."""
    cohort = nhanesjoint.simulate_cohort(3000, seed=1)
    fit = nhanesjoint.fit_joint(cohort, run=1, draws=500, tune=200, chains=2, seed=1)
    table = fit.estimates_table(cohort.attrs["truth"])
    print(table[table["parameter"].str.startswith("beta")].round(4).to_string(index=False))
    print(f"\nConcordance at the age of each death: {fit.concordance().loc['all', 'c_index']:.3f}")
    Path(folder).mkdir(parents=True, exist_ok=True)
    nhanesjoint.plot_violins(fit).savefig(Path(folder, "nhanes-coefficients.png"))


if __name__ == "__main__":
    main(*sys.argv[1:])
