"""The heart-transplant simulation study of Williams et al. (2020): what delayed entry does, and what corrects it.

    python examples/delayed_entry_study.py --workers 2          # 400 maximum-likelihood fits
    python examples/delayed_entry_study.py --bayes-minutes 30   # then msm_bayes, while there is time

Results are stored in the output folder as they finish, so a second run resumes the first.
"""

import argparse
import time
from pathlib import Path

import pandas as pd

from lifecourse import Study, run_study
from msmpy import msm, msm_bayes, transplant

TRUTH = transplant.true_parameters()
INTERCEPTS = [label for label in TRUTH.index if label.startswith("logq")]
METHODS = {"uncorrected": False, "corrected": True}


def maximum_likelihood(seed: int, entry: str, n: int) -> pd.DataFrame:
    """Fit one data set with and without conditioning on being alive at entry."""
    data = transplant.simulate(n, delayed=entry == "delayed", seed=seed)
    tables = [
        msm(data=data, **transplant.model(conditioned)).estimates_table(TRUTH).assign(method=method)
        for method, conditioned in METHODS.items()
    ]
    return pd.concat(tables).assign(subjects=data["id"].nunique())


def bayes(seed: int, entry: str, n: int) -> pd.DataFrame:
    """The same data set under the default priors, which are the paper's."""
    data = transplant.simulate(n, delayed=entry == "delayed", seed=seed)
    tables = []
    for method, conditioned in METHODS.items():
        if conditioned or entry == "delayed":  # With everyone seen at baseline the two likelihoods are one.
            posterior = msm_bayes(data=data, **transplant.model(conditioned), draws=300, tune=100, chains=2, seed=seed)
            diagnostics = posterior.summary()[["ess_bulk", "r_hat"]]
            table = posterior.estimates_table(TRUTH).join(diagnostics, on="parameter")
            tables.append(table.assign(method=method, divergences=posterior.divergences))
    return pd.concat(tables).assign(subjects=data["id"].nunique())


def report(study: Study, name: str, out: Path) -> None:
    """Print the intercepts' bias and coverage, and save the tables and figures."""
    performance = study.performance()
    performance.to_csv(out / f"{name}.csv", index=False)
    print(f"\n{name}: {study.scenarios['replicates'].tolist()} data sets", *study.remarks(), sep="\n")
    print("Mean subjects kept:", study.table.groupby("entry")["subjects"].mean().round(1).to_dict())
    shown = performance[performance["parameter"].isin(INTERCEPTS)].set_index(["entry", "method", "parameter"])
    print(shown[["truth", "bias", "bias_mcse", "empirical_se", "model_se", "coverage"]].round(3).to_string())
    print(
        "Mean coverage of all parameters:",
        performance.groupby(["entry", "method"])["coverage"].mean().round(3),
        sep="\n",
    )
    study.plot(parameters=INTERCEPTS).savefig(out / f"{name}.png", dpi=80)
    study.plot("zip", ["logq[1,2]", "logq[1,4]"]).savefig(out / f"{name}-zip.png", dpi=80)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=100, help="data sets of each design")
    parser.add_argument("--subjects", type=int, default=2000)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--bayes-minutes", type=float, default=0, help="start no Bayesian round after this long")
    parser.add_argument("--out", type=Path, default=Path("output"))
    arguments = parser.parse_args(argv)
    common = {
        "scenarios": {"entry": ["baseline", "delayed"], "n": arguments.subjects},
        "seed": 1,
        "workers": arguments.workers,
    }

    study = run_study(
        maximum_likelihood, **common, replicates=arguments.replicates, store=arguments.out / "delayed-entry-ml"
    )
    report(study, "delayed-entry-ml", arguments.out)
    if arguments.bayes_minutes > 0:
        # The same scenarios and seed give the same data sets, and each round adds to the store.
        end = time.monotonic() + 60 * arguments.bayes_minutes
        for replicates in range(1, arguments.replicates + 1):
            study = run_study(bayes, **common, replicates=replicates, store=arguments.out / "delayed-entry-bayes")
            if time.monotonic() > end:
                break
        report(study, "delayed-entry-bayes", arguments.out)


if __name__ == "__main__":
    main()
