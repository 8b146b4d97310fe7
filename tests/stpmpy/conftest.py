from pathlib import Path

import pandas as pd
import pytest

from stpmpy import spm_continuous

DATA = Path(__file__).parents[2] / "parity" / "data" / "stpm"


@pytest.fixture(scope="session")
def one():
    """1,000 people with a = -0.1, f1 = 85, Q = 1e-4, f = 75, b = 4, mu0 = 5e-5 and theta = 0.08."""
    return pd.read_csv(DATA / "sim_k1.csv.gz")


@pytest.fixture(scope="session")
def two():
    return pd.read_csv(DATA / "sim_k2.csv.gz")


@pytest.fixture(scope="session")
def few(one):
    return one[one["id"] <= 40]


@pytest.fixture(scope="session")
def some(one):
    return one[one["id"] <= 400]


@pytest.fixture(scope="session")
def fit_one(one):
    return spm_continuous(one, gomp=True, corrected=True)


@pytest.fixture(scope="session")
def fit_two(two):
    return spm_continuous(two, gomp=True, corrected=True)
