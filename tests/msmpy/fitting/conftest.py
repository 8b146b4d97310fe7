import pytest

import msmpy

CAV_RATES = [[0, 0.15, 0, 0.05], [0.2, 0, 0.25, 0.05], [0, 0.15, 0, 0.3], [0, 0, 0, 0]]
PSOR_RATES = [[0, 0.09, 0, 0], [0, 0, 0.16, 0], [0, 0, 0, 0.25], [0, 0, 0, 0]]


@pytest.fixture
def cav():
    return msmpy.datasets.cav()


@pytest.fixture
def psor():
    return msmpy.datasets.psor()


@pytest.fixture
def fit_cav(cav):
    def fit(data=cav, qmatrix=CAV_RATES, **options):
        return msmpy.msm("state ~ years", "PTNUM", data, qmatrix, **{"deathexact": 4, **options})

    return fit


@pytest.fixture
def fit_psor(psor):
    def fit(data=psor, qmatrix=PSOR_RATES, **options):
        return msmpy.msm("state ~ months", "ptnum", data, qmatrix, **options)

    return fit


@pytest.fixture
def fit_rows():
    """A model evaluated at its starting values, on a few rows given by column."""

    def fit(columns, qmatrix=((0, 0.3, 0.1), (0.2, 0, 0.4), (0, 0, 0)), **options):
        subject = "id" if "id" in columns else None
        return msmpy.msm("y ~ t", subject, columns, qmatrix, **{"fixedpars": True, **options})

    return fit
