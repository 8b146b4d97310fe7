"""The whole dementia fit: its cost in the baselines of `benchmarks.dementia`, its diagnostics and its coverage."""

import argparse

import pandas as pd

from benchmarks.dementia import baseline_seconds, described, load_study
from benchmarks.harness import print_table, timed
from msmpy import dementia
from msmpy.dementia.parameters import SPLINE
from msmpy.dementia.process import EDUC_CENTRE


def _coverage(fit: dementia.DementiaFit, label: str, truth: pd.Series) -> dict[str, object]:
    table = fit.estimates_table(truth)
    missed = table["parameter"][~table["truth"].between(table["lower"], table["upper"])]
    return {
        "True values": label,
        "In their 95% interval": f"{len(table) - len(missed)} of {len(table)}",
        "Outside": ", ".join(missed),
    }


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", help="a file for the posterior")
    path = parser.parse_args(argv).save
    data, is_authors = load_study()
    before = baseline_seconds()
    run = timed(lambda: dementia.fit(data, chains=2, seed=1), repeats=1, warm=False)
    baseline, fit = (before + baseline_seconds()) / 2, run.value
    if path:
        fit.save(path)
    summary = fit.summary()
    figures = [
        ("Baseline (CPU s)", baseline, ""),
        ("Fit (CPU s)", run.cpu, ""),
        ("Fit (wall s)", run.wall, ""),
        ("Fit (baselines)", run.cpu / baseline, "at most 180"),
        ("Gradients in tuning and sampling", f"{fit.metadata['gradients']:,}", ""),
        ("Least bulk ESS", summary["ess_bulk"].min(), "at least 400"),
        ("Median bulk ESS", summary["ess_bulk"].median(), ""),
        ("Greatest R-hat", f"{summary['r_hat'].max():.3f}", "at most 1.02"),
        ("Divergences", fit.divergences, ""),
        ("Least slack of any constraint in any draw", fit.constraint_slack().min(), "above 0"),
    ]
    print_table(
        f"dementia.fit(data, chains=2, seed=1): {described(data, is_authors)}",
        [dict(zip(("Figure", "Measured", "Target"), row, strict=True)) for row in figures],
    )
    truth = dementia.true_parameters()
    rows = [_coverage(fit, "as stated", truth)]
    if is_authors:
        # Their generator leaves education uncentred in q12, which adds this much to the whole spline.
        truth[list(SPLINE)] += EDUC_CENTRE * truth["q12_educ"]
        rows.append(_coverage(fit, "with the spline as simulated", truth))
    print_table("Coverage", rows)


if __name__ == "__main__":
    main()
