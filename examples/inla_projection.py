"""Project the last five years of an incidence table from the years before, and compare with what was observed.

python examples/inla_projection.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

from inlapy import BAPC, APCList, datasets, plotBAPC, total_proj


def main(folder: str | Path = "output") -> None:
    """Print the projected totals and save the fan plots."""
    data = APCList(datasets.mi_counts(), datasets.mi_pyrs(), gf=5)
    walk = {"model": "rw2", "prior": "pc.prec", "param": [1, 0.01], "scale_model": True}
    result = BAPC(data, predict={"npredict": 5, "retro": True}, model={"age": walk, "period": walk, "cohort": walk})
    print(total_proj(result).assign(observed=data.epi.sum(axis=1)).tail(5).round(1))

    figure = plotBAPC(result, scale=1000, type="ageSpecProj", corrected=True)
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(folder, "inla-projection.png"), dpi=80)
    plt.close(figure)


if __name__ == "__main__":
    main(*sys.argv[1:2])
