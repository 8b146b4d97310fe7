"""Marginals against long NUTS runs of densities that share no code with inlapy."""

import numpy as np
import pytest

from benchmarks import inla as fits
from benchmarks import inla_reference
from inlapy import datasets

MODELS = {
    "cox": (fits.stratified_cox, lambda: inla_reference.stratified_cox(datasets.mgus2())),
    "apc": (fits.age_period_cohort, lambda: inla_reference.age_period_cohort(datasets.mi_counts(), datasets.mi_pyrs())),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_reference_gradient(name):
    density = MODELS[name][1]()
    at, direction = np.random.default_rng(0).normal(0, 0.1, (2, density.size))
    at[0] = -5
    numeric = (density(at + 1e-5 * direction)[0] - density(at - 1e-5 * direction)[0]) / 2e-5
    assert density(at)[1] @ direction == pytest.approx(numeric, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_marginals_agree_with_nuts(name):
    fit, density = (make() for make in MODELS[name])
    means, sds, ess = density.summarise(density.sample(draws=5000))
    table = fits.marginals(fit)
    assert ess > 1500
    assert np.max(np.abs(table["mean"] - means) / sds) < 0.1
    assert np.max(np.abs(table["sd"] / sds - 1)) < 0.05
