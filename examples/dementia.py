"""A small version of the dementia study of Williams et al. (2020): simulate it, fit it, and draw the figures.

python examples/dementia.py                  # about a minute
python examples/dementia.py --sensitivity    # also with priors ten times as wide
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

from msmpy import dementia


def draw_figures(fit: dementia.DementiaFit, folder: Path) -> None:
    bias = fit.plot_death_bias()
    bias.plot(dementia.death_bias_curve(dementia.true_parameters())["ratio"], "k--", linewidth=1, label="True")
    bias.legend(frameon=False, loc="lower right")
    figures = {
        "probabilities": fit.plot_probabilities(cl=0.95),
        "death-bias": bias.figure,
        "states-60": fit.plot_state_diagram(60),
        "states-80": fit.plot_state_diagram(80),
        "responses": fit.plot_responses(),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"dementia-{name}.png", dpi=80)
        plt.close(figure)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("output"), help="folder for the posterior and the figures")
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=500, help="in each of two chains")
    parser.add_argument("--sensitivity", action="store_true", help="fit again with wider priors, and compare")
    options = parser.parse_args(argv)
    options.out.mkdir(parents=True, exist_ok=True)

    data = dementia.simulate(options.subjects, seed=1)
    settings = {"draws": options.draws, "tune": max(options.draws * 2 // 5, 1), "chains": 2, "seed": 1}
    fit = dementia.fit(data, **settings)
    fit.save(options.out / "dementia.npz")
    print(fit, fit.diagnosis_table(), sep="\n\n")
    table = fit.estimates_table(dementia.true_parameters())
    print(f"The 95% intervals cover {table['truth'].between(table['lower'], table['upper']).sum()} of 81 true values.")
    draw_figures(fit, options.out)
    if options.sensitivity:
        print(fit.prior_sensitivity(dementia.fit(data, prior_scale=10, **settings)).head(10).round(2))
    print(f"The posterior and the figures are in {options.out}.")


if __name__ == "__main__":
    main()
