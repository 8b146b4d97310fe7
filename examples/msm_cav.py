"""Vasculopathy after heart transplant: hazard ratios for donor age and diagnosis, and a check of the fit."""

from pathlib import Path

import numpy as np

import msmpy


def main(folder: str | Path = "output") -> None:
    """Print the hazard ratios, and save the prevalence plot in `folder`."""
    cav = msmpy.datasets.cav().dropna(subset="pdiag")
    cav["ihd"] = (cav["pdiag"] == "IHD").astype(int)
    cav = cav[cav.duplicated("PTNUM", keep=False)]
    allowed = [[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]]
    fit = msmpy.msm(
        "state ~ years", subject="PTNUM", data=cav, qmatrix=allowed, deathexact=4, covariates="~ dage + ihd"
    )

    ratios = msmpy.hazard_msm(fit, hazard_scale=[10, 1])
    print(f"Hazard ratios for a donor ten years older, with 95% intervals\n{ratios['dage'].round(2)}\n")
    print(f"Hazard ratios for ischaemic heart disease\n{ratios['ihd'].round(2)}\n")

    path = Path(folder, "msm-prevalence.png")
    path.parent.mkdir(parents=True, exist_ok=True)
    np.ravel(msmpy.plot_prevalence_msm(fit, mintime=0, maxtime=15))[0].figure.savefig(path, dpi=80)
    print(f"Observed and expected prevalence: {path}\n")


if __name__ == "__main__":
    main()
