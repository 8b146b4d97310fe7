"""Fit runs 1, 3, 5, 6 and 8 to NHANES III, and print Markdown tables of our posteriors beside the published ones.

The folder ``nhanes`` under ``LIFECOURSE_DATA`` must hold the authors' three extracts, and in ``published`` their
results as ``empirical_bayes.csv``, ``beta.csv``, ``gompertz.csv`` and ``concordance.csv``. Fits are kept in the output
folder and reused.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import nhanesjoint

RUNS = (1, 3, 5, 6, 8)
FILES = ("nh3bpdat290716.csv.gz", "NHANES_ML_update.csv.gz", "FRS.csv.gz")


def print_markdown(table: pd.DataFrame) -> None:
    """Print a table of text, with its index."""
    flat = table.fillna("").reset_index()
    rows = [list(flat), ["---"] * flat.shape[1], *flat.to_numpy()]
    print(*(f"| {' | '.join(map(str, row))} |" for row in rows), "", sep="\n")


def mean_and_sd(table: pd.DataFrame) -> pd.Series:
    """Cells such as ``17.0 (1.4)``: beta and theta times 1,000, and B times a million."""
    scale = [1e6 if name.startswith("B[") else 1e3 for name in table.index]
    return table[["mean", "sd"]].mul(scale, axis=0).apply(lambda row: f"{row['mean']:.1f} ({row['sd']:.1f})", axis=1)


def main(folder: str | Path = "output") -> None:
    """Fit what is not yet in `folder`, and print the tables."""
    if "LIFECOURSE_DATA" not in os.environ:
        print("Skipped: LIFECOURSE_DATA is not set.")
        return
    data = Path(os.environ["LIFECOURSE_DATA"], "nhanes")
    cohort = nhanesjoint.load_nhanes(*(data / name for name in FILES))
    estimates, beta, gompertz, concordance = (
        pd.read_csv(data / "published" / f"{name}.csv")
        for name in ("empirical_bayes", "beta", "gompertz", "concordance")
    )
    hyperparameters = estimates.pivot(index="parameter", columns="pressure", values="estimate")
    published = pd.concat([beta, gompertz]).set_index(["run", "parameter"])
    published_c = concordance.set_index(["model", "group", "run"])["c_index"].sort_index()["full", "all"]

    columns, overview = {}, {}
    for run in RUNS:
        path = Path(folder, f"nhanes-run-{run}.npz")
        if not path.exists():
            nhanesjoint.fit_joint(cohort, run, hyperparameters=hyperparameters, tune=300, chains=2, seed=run).save(path)
        fit, theirs = nhanesjoint.load_fit(path), published.loc[run]
        ours = fit.summary()
        columns[f"{run}: ours"], columns[f"{run}: published"] = mean_and_sd(ours), mean_and_sd(theirs)
        ratio = (ours["sd"] / theirs["sd"]).dropna()
        overview[run] = {
            "Largest gap in means (SD)": f"{((ours['mean'] - theirs['mean']) / theirs['sd']).abs().max():.2f}",
            "Ratio of SDs": f"{ratio.min():.2f} to {ratio.max():.2f}",
            "Least ESS": f"{ours['ess_bulk'].min():,.0f}",
            "Largest R-hat": f"{ours['r_hat'].max():.3f}",
            "Integration error": f"{fit.integration_error:.3f}",
            "C, published": f"{published_c[run]:.3f}",
            "C, `corrected=False`": f"{fit.concordance(corrected=False).iloc[0, 0]:.3f}",
            "C, corrected": f"{fit.concordance().iloc[0, 0]:.3f}",
        }
    print_markdown(pd.DataFrame(overview).T.rename_axis("Run"))
    order = ["beta[frs]", *columns["1: ours"].index]
    print_markdown(pd.DataFrame(columns).loc[order].rename(index="`{}`".format).rename_axis("Parameter"))


if __name__ == "__main__":
    main(*sys.argv[1:])
