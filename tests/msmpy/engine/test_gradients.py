"""Exact gradients through every kind of model."""

import numpy as np
import pytest

import msmpy
from msmpy import transplant
from msmpy.outcomes.families import FAMILIES
from parity.differential.compare import in_python
from parity.differential.models import random_call

VALUES = {
    "mean": 2.0, "sd": 1.3, "meanlog": 0.4, "sdlog": 0.7, "rate": 0.8, "shape": 1.7, "scale": 2.2, "size": 7.0,
    "meanp": 0.3, "sdp": 0.4, "disp": 2.5, "shape1": 1.5, "shape2": 2.5, "df": 4.0, "lower": 0.0, "upper": 5.0,
    "prob": 0.35, "sderr": 0.6, "meanerr": 0.2,
}  # fmt: skip


@pytest.mark.parametrize("label", FAMILIES)
def test_each_family_has_the_derivatives_of_its_density(label):
    density = FAMILIES[label].log_density
    names = density.__code__.co_varnames[1 : density.__code__.co_argcount]
    values = {name: VALUES[name] for name in names}
    outcomes = np.array([0.2, 0.9]) if label == "beta" else np.array([1.0, 2.0, 4.0])
    slopes = density(outcomes, **values)[1]
    assert set(slopes) == set(names) - {"lower", "upper", "size"}
    for name, slope in slopes.items():
        up, down = (density(outcomes, **values | {name: values[name] + step})[0] for step in (1e-6, -1e-6))
        assert slope == pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-8)


def assert_exact_gradient(fit):
    likelihood, parameters = fit.likelihood, fit.model.parameters.unfixed()
    point = parameters.start[parameters.free]
    way = np.random.default_rng(0).normal(size=len(point))
    estimates = parameters.expand(point)
    up, down = (likelihood.value(parameters.expand(point + step * way)) for step in (1e-6, -1e-6))
    assert fit.deriv @ way == pytest.approx(-2 * (up - down) / 2e-6, rel=1e-6, abs=1e-4)
    weights = fit.model.weights
    assert -2 * weights @ parameters.pull_back(point, likelihood.scores(estimates)) == pytest.approx(
        fit.deriv, rel=1e-8, abs=1e-8
    )
    assert -2 * weights @ likelihood.by_subject(estimates) == pytest.approx(fit.minus2loglik, rel=1e-12)
    assert likelihood.smoothed(estimates).sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("seed", [*range(1, 25), *(pytest.param(s, marks=pytest.mark.slow) for s in range(25, 201))])
def test_random_models(seed):
    assert_exact_gradient(in_python(random_call(seed), corrected=True))


@pytest.mark.parametrize("time_step", [None, 0.7])
def test_delayed_enrollment_with_everything(time_step):
    fit = msmpy.msm(
        "state ~ years",
        "id",
        transplant.simulate(60, delayed=True, seed=1),
        [[0, 0.08, 0, 0.05], [0, 0, 0.33, 0.02], [0, 0, 0, 0.12], [0, 0, 0, 0]],
        ematrix=[[0, 0.01, 0, 0], [0.24, 0, 0.06, 0], [0, 0.11, 0, 0], [0, 0, 0, 0]],
        covariates={"1-2": "~ bs(years, knots=8, Boundary.knots=c(0, 21))", "3-4": "~ sex"},
        initprobs=[0.9, 0.07, 0.03, 0],
        est_initprobs=True,
        initcovariates="~ sex",
        deathexact=4,
        pci=2.5,
        baseline_time=0,
        enrollment_states=[1, 2, 3],
        time_step=time_step,
        death_bias=msmpy.DeathBias([(1, 4), (2, 4)], c=-1.1, d=0.25),
        fixedpars=True,
    )
    assert_exact_gradient(fit)


def test_ranges_on_effects_and_censored_outcomes():
    data = {"t": [0, 1, 2, 3, 4.5], "y": [1, 99, 2.5, 99, 3], "x": [0.1, -1, 2, 0.4, 1]}
    fit = msmpy.msm(
        "y ~ t",
        data=data,
        qmatrix=[[0, 0.3, 0], [0.2, 0, 0.1], [0, 0.2, 0]],
        hmodel=[msmpy.hmmNorm(1, 1), msmpy.hmmNorm(2, 1.5), msmpy.hmmNorm(3, 0.7)],
        hcovariates=["~ x", "~ x", None],
        hcovinits=[[0.2], [0.4], None],
        censor=99,
        censor_states=[1, 3],
        fixedpars=True,
    )
    assert_exact_gradient(fit)
    ranged = msmpy.msm(**{**vars(fit.model.spec), "hranges": {"x": {"lower": [0, 0], "upper": [1, np.inf]}}})
    assert ranged.minus2loglik == pytest.approx(fit.minus2loglik, rel=1e-12)
    assert_exact_gradient(ranged)
