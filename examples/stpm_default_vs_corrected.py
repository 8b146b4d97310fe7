"""What R's defaults cost: `spm_continuous` as R runs it, and corrected, on data simulated from known parameters.

python examples/stpm_default_vs_corrected.py [--replicates 200] [--workers 2] [--out output]
"""

import argparse
from pathlib import Path

import pandas as pd

import stpmpy
from lifecourse.study import run_study

TRUTH = {"a": -0.1, "f1": 85, "Q": 1e-4, "f": 75, "b": 4, "mu0": 5e-5, "theta": 0.08}


def replicate(seed: int) -> pd.DataFrame:
    # Gaps stay under 2, where R's quadrature is at its best.
    data = stpmpy.simdata_cont(1000, **TRUTH, tstart=[50, 90], sd0=10, nobs=8, seed=seed, corrected=True)
    fits = {
        # R's search is given every advantage: it starts at the truth.
        "default": stpmpy.spm_continuous(data, **TRUTH, gomp=True, corrected=False),
        "corrected": stpmpy.spm_continuous(data, gomp=True, corrected=True),
    }
    return pd.concat(fit.estimates_table(TRUTH).assign(method=method) for method, fit in fits.items())


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("output"))
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    store = args.out / "stpm-default-vs-corrected"
    study = run_study(replicate, replicates=args.replicates, seed=1, workers=args.workers, store=store)
    found = study.performance()
    found["median"] = (
        study.table.groupby(["method", "parameter"])["estimate"]
        .median()[list(zip(found["method"], found["parameter"], strict=True))]
        .to_numpy()
    )
    columns = ["parameter", "method", "truth", "mean", "median", "rmse", "coverage", "failures"]
    print(found[columns].to_string(index=False, float_format="{:.4g}".format))
    study.plot(parameters=["a", "b", "Q", "theta"]).savefig(args.out / "stpm-default-vs-corrected.png", dpi=80)
    return found


if __name__ == "__main__":
    main()
