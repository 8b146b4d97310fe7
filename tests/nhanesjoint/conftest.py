import warnings

import pytest

from nhanesjoint import fit_joint, simulate_cohort
from nhanesjoint.hyperparameters import PUBLISHED, hyperparameter_frame


@pytest.fixture(scope="session")
def hyper():
    return hyperparameter_frame(PUBLISHED)


@pytest.fixture(scope="session")
def cohort():
    return simulate_cohort(1200, seed=1, frs=True)


@pytest.fixture(scope="session")
def quick_fit(hyper):
    """A short fit whose warnings about its own shortness are silenced."""

    def fit(table, *run, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            settings = {"hyperparameters": hyper, "draws": 60, "tune": 60, "chains": 1, "seed": 1}
            return fit_joint(table, *run, **settings | options)

    return fit


@pytest.fixture(scope="session")
def fit(cohort, quick_fit):
    return quick_fit(cohort, 1, draws=250, tune=150, chains=2)
