"""Survival of 1,384 Mayo Clinic patients with monoclonal gammopathy: a Cox model that fits in about a second.

python examples/inla_mgus2.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from inlapy import datasets, inla, inla_qmarginal


def main(folder: str | Path = "output") -> None:
    """Print the fit and the hazard ratio for men, and save a figure."""
    pc = {"prec": {"prior": "pc.prec", "param": [1, 0.01]}}
    fit = inla(
        "inla_surv(futime, death) ~ sex + f(age, model='rw2', scale_model=True, hyper=pc)",
        family="coxph",
        data=datasets.mgus2(),
        control_hazard={"n_intervals": 20, "strata_name": "sex", "scale_model": True, "hyper": pc},
        control_compute={"dic": True, "cpo": True},
        env={"pc": pc},
    )
    print(fit)
    low, median, high = np.exp(inla_qmarginal([0.025, 0.5, 0.975], fit.marginals_fixed["sexM"]))
    print(f"\nHazard ratio for men, averaged over the follow-up: {median:.2f} (95% interval {low:.2f} to {high:.2f})")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    fit.plot_baseline(ax=left).set_xlabel("Months since diagnosis")
    fit.plot_effect("age", ax=right).set_xlabel("Age at diagnosis")
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(folder, "inla-mgus2.png"), dpi=90)
    plt.close(figure)


if __name__ == "__main__":
    main(*sys.argv[1:2])
