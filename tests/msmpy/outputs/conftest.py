import numpy as np
import pandas as pd
import pytest

import msmpy

ILLNESS = [[0, 0.3, 0.1], [0.2, 0, 0.35], [0, 0, 0]]
PROGRESSIVE = [[0, 0.1, 0, 0], [0, 0, 0.1, 0], [0, 0, 0, 0.1], [0, 0, 0, 0]]


def simulated(qmatrix=ILLNESS, subjects=150, visits=6, seed=1, **options):
    """Uneven visits, with a constant covariate z, a changing one w and a centre."""
    generator = np.random.default_rng(seed)
    gaps = generator.uniform(0.5, 1.5, (subjects, visits)).round(3)
    plan = pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, subjects + 1), visits),
            "time": (gaps.cumsum(axis=1) - gaps[:, :1]).ravel(),
            "z": np.repeat(generator.integers(0, 2, subjects), visits),
            "w": 1.0 * (generator.random(subjects * visits) < 0.2),
        }
    )
    data = msmpy.simmulti_msm(plan, qmatrix, seed=seed, corrected=True, **options)
    return data.assign(centre=data["subject"] % 15)


@pytest.fixture(scope="session")
def panel():
    return simulated


@pytest.fixture(scope="session")
def fit_to():
    def fit(data, qmatrix=ILLNESS, outcome="state", **options):
        return msmpy.msm(f"{outcome} ~ time", "subject", data, qmatrix, **options)

    return fit


@pytest.fixture(scope="session")
def psor_fit():
    return msmpy.msm("state ~ months", "ptnum", msmpy.datasets.psor(), PROGRESSIVE, covariates="~ hieffusn")


@pytest.fixture(scope="session")
def misclassified_fit(fit_to):
    """State 2 has two errors, and z acts on all of them."""
    rates = [[0, 0.3, 0, 0], [0, 0, 0.3, 0], [0, 0, 0, 0.3], [0, 0, 0, 0]]
    errors = [[0, 0.1, 0, 0], [0.15, 0, 0.15, 0], [0, 0.1, 0, 0], [0, 0, 0, 0]]
    data = simulated(rates, 500, ematrix=errors, misccovariates={"z": [0.5] * 4})
    return fit_to(data, rates, "obs", ematrix=errors, misccovariates="~ z", miscconstraint={"z": [1] * 4})
