import warnings

import pandas as pd
import pytest

from lifecourse.errors import ConvergenceWarning
from msmpy import dementia


@pytest.fixture(scope="session")
def study():
    return dementia.simulate(40, seed=3)


@pytest.fixture(scope="session")
def short_fit(study):
    """Too short to converge. Its prior on mmse_male outweighs the data."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return dementia.fit(study, priors={"mmse_male": (0.5, 0.001)}, draws=25, tune=30, chains=2, seed=1)


@pytest.fixture(scope="session")
def mcsa(outside_data):
    return pd.read_csv(outside_data / "williams" / "synthetic_mcsa.csv.gz")


@pytest.fixture
def truth():
    return dementia.true_parameters()
