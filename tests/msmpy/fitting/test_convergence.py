"""Fits need no tuning, and say so when they have no answer."""

import warnings

import numpy as np
import pandas as pd
import pytest

import msmpy
from msmpy import ConvergenceWarning, hmmIdent, hmmNorm

ALLOWED = np.array([[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]])
BEST = 3968.79788

pytestmark = pytest.mark.filterwarnings("error::lifecourse.ConvergenceWarning")


@pytest.mark.parametrize("rate", [1e-12, 1e-4, 1, 50, 1e5])
def test_starting_rates_of_any_size(fit_cav, rate):
    assert fit_cav(qmatrix=ALLOWED * rate).minus2loglik == pytest.approx(BEST, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_wildly_uneven_starting_rates(fit_cav, seed):
    rates = ALLOWED * 10 ** np.random.default_rng(seed).uniform(-8, 3, (4, 4))
    assert fit_cav(qmatrix=rates).minus2loglik == pytest.approx(BEST, abs=1e-4)


@pytest.mark.parametrize("center", [True, False])
def test_units_of_time_and_covariates_do_not_matter(fit_cav, cav, center):
    plain = fit_cav(covariates="~ dage + age")
    days = cav.assign(years=cav["years"] * 365.25, dage=cav["dage"] * 365.25 + 1e6, age=cav["age"] * 1e-6)
    fit = fit_cav(days, covariates="~ dage + age", center=center)
    deaths = (cav["state"] == 4).sum()
    assert fit.minus2loglik - 2 * deaths * np.log(365.25) == pytest.approx(plain.minus2loglik, abs=1e-5)
    assert np.asarray(fit.hazard([365.25, 1e-6])["dage"]) == pytest.approx(np.asarray(plain.hazard()["dage"]), rel=1e-3)


def test_absurd_starting_effects(fit_cav):
    fit = fit_cav(covariates="~ age", covinits={"age": [5, -5, 5, -5, 5, -5, 5]})
    assert fit.minus2loglik == pytest.approx(3933.08835, abs=1e-4)


def test_outcomes_in_large_units_from_a_poor_start():
    fev = msmpy.datasets.fev().query("ptnum <= 40")
    rates = [[0, 0.001, 0.0001], [0, 0, 0.001], [0, 0, 0]]
    plain = msmpy.msm(
        "fev ~ days", "ptnum", fev, rates, hmodel=[hmmNorm(95, 15), hmmNorm(55, 17), hmmIdent(999)], deathexact=3
    )
    hmodel = [hmmNorm(1.2e6, 2e4), hmmNorm(3e5, 2e4), hmmIdent(999e4)]
    fit = msmpy.msm(
        "fev ~ days", "ptnum", fev.assign(fev=fev["fev"] * 1e4), np.sign(rates), hmodel=hmodel, deathexact=3
    )
    assert fit.minus2loglik - 2 * (fev["fev"] < 999).sum() * np.log(1e4) == pytest.approx(plain.minus2loglik, abs=1e-4)


def test_huge_weights_stand_in_for_a_huge_sample(fit_cav, cav):
    plain, fit = fit_cav(), fit_cav(subject_weights=np.full(len(cav), 1e5))
    assert np.asarray(fit.estimates) == pytest.approx(np.asarray(plain.estimates), abs=1e-3)
    assert fit.covmat * 1e5 == pytest.approx(plain.covmat, rel=1e-2, abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        *({"opt_method": name} for name in ("nlm", "fisher", "bobyqa")),
        *({"method": name} for name in ("Nelder-Mead", "CG", "L-BFGS-B")),
        {"use_deriv": False},
        {"control": {"fnscale": 1e9, "parscale": [1e-3] * 6, "reltol": 1e-2}},
        {"use_expm": False, "analyticp": False},
    ],
)
def test_every_algorithm_reaches_the_same_answer(fit_psor, options):
    usual, fit = fit_psor(covariates="~ hieffusn"), fit_psor(covariates="~ hieffusn", **options)
    assert fit.minus2loglik == pytest.approx(usual.minus2loglik, abs=1e-6)
    assert fit.covmat == pytest.approx(usual.covmat, rel=2e-3, abs=1e-6)


def test_trace_prints_and_nothing_else_does(fit_psor, capsys):
    fit_psor()
    assert capsys.readouterr() == ("", "")
    fit_psor(control={"trace": 1, "REPORT": 2})
    assert "iteration    2" in capsys.readouterr().out


def test_the_iteration_limit_is_reported(fit_cav):
    with pytest.warns(ConvergenceWarning, match="iteration limit of 2"):
        fit = fit_cav(control={"maxit": 2})
    assert fit.minus2loglik > BEST + 0.01
    assert not fit.estimate.converged


def test_a_rate_that_runs_to_zero_is_named_and_spares_the_others(fit_psor):
    with pytest.warns(ConvergenceWarning, match=r"do not determine logq\[2,1\] = -\d+.*fixedpars"):
        fit = fit_psor(qmatrix=[[0, 0.1, 0, 0], [0.1, 0, 0.1, 0], [0, 0, 0, 0.1], [0, 0, 0, 0]])
    assert np.delete(np.diag(fit.covmat), 1) == pytest.approx(np.diag(fit_psor().covmat), rel=1e-3)


@pytest.mark.filterwarnings("ignore::lifecourse.DataWarning")
def test_rates_that_run_to_infinity_in_rare_levels_do_not_stall_the_search(fit_cav):
    with pytest.warns(ConvergenceWarning, match="do not determine.*pdiagHyper"):
        fit = fit_cav(covariates="~ pdiag + sex")
    assert fit.estimate.converged


def test_an_infinite_effect_is_named(fit_psor, psor):
    never_moves = psor.groupby("ptnum")["state"].transform("max") == 1
    with pytest.warns(ConvergenceWarning, match=r"still\[1,2\]"):
        fit = fit_psor(psor.assign(still=never_moves * 1), covariates={"1-2": "~ still"})
    assert fit.foundse


@pytest.mark.parametrize(
    ("formula", "named"), [("~ hieffusn + twice", r"hieffusn\[1,2\].*twice"), ("~ same", r"same\[1,2\]")]
)
def test_collinear_covariates_are_named(fit_psor, psor, formula, named):
    with pytest.warns(ConvergenceWarning, match=f"singular.*{named}"):
        fit = fit_psor(psor.assign(twice=2 * psor["hieffusn"] + 1, same=0.1), covariates=formula)
    assert not fit.foundse
    assert fit.minus2loglik == pytest.approx(
        fit_psor(covariates="~ hieffusn" if "twice" in formula else None).minus2loglik
    )


def test_several_starts_find_the_better_optimum_and_list_the_others():
    random = np.random.default_rng(3)
    level = np.tile(np.repeat([0.0, 7.0, 20.0], 6), 10)
    data = pd.DataFrame({"id": np.arange(180) // 18, "t": np.arange(180) % 18, "y": level + random.normal(size=180)})
    model = {"qmatrix": [[0, 0.2], [0.2, 0]], "hmodel": [hmmNorm(0, 1), hmmNorm(14, 6)], "initprobs": [1, 1]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        one, many, again = (msmpy.msm("y ~ t", "id", data, **model, starts=starts) for starts in (1, 8, 8))
    assert many.minus2loglik < one.minus2loglik - 10
    assert many.optima["starts"].sum() == 8
    assert many.optima["minus2loglik"].iloc[0] == many.minus2loglik
    assert np.isclose(many.optima["minus2loglik"], one.minus2loglik).any()
    assert many.optima.equals(again.optima)
    assert one.optima is None
