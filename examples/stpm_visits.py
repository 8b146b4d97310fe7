"""From a table of visits to a fitted model, a prediction and three plots.

python examples/stpm_visits.py [--out output]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import stpmpy


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("output"))
    out = parser.parse_args(argv).out
    out.mkdir(parents=True, exist_ok=True)

    visits = stpmpy.datasets.longdat()
    intervals = stpmpy.prepare_data(visits, "ID", "IndicatorDeath", "Age", covariates=["DBP", "BMI"], corrected=True)
    fit = stpmpy.spm_continuous(intervals, gomp=True, corrected=True)
    print(fit, end="\n\n")

    forecast = fit.predict({"t": [70], "DBP": [100], "BMI": [31]}, dt=[5, 10, 20])
    print(forecast[["t.next", "DBP.mean", "DBP.sd", "BMI.mean", "BMI.sd", "survival"]].round(2).to_string(index=False))

    plots = {
        "trajectories": fit.plot_trajectories()[0],
        "hazard": fit.plot_hazard()[0],
        "survival": fit.plot_survival(),
    }
    for name, ax in plots.items():
        ax.figure.savefig(out / f"stpm-{name}.png", dpi=80)
        plt.close(ax.figure)
    print(f"\nThe plots are in {out}.")


if __name__ == "__main__":
    main()
