import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import msmpy
from lifecourse.random import stream

TAKE_NO_FIT = {"crudeinits", "plotprog", "print_pearson", "print_summary", "sim", "simmulti", "statetable"}


def test_every_extractor_is_a_method():
    names = {name.removesuffix("_msm") for name in msmpy.__all__ if name.endswith("_msm")} - TAKE_NO_FIT
    assert len(names) > 40
    assert [name for name in names if inspect.getattr_static(msmpy.MsmFit, name, None) is None] == []


def test_derived_fields_wait_until_they_are_read(panel, fit_to):
    fit = fit_to(panel())
    assert {"ci", "Qmatrices", "sojourn", "data"} <= set(fit.keys()) - set(vars(fit))
    assert fit["estimates.t"] is fit.estimates_t


@pytest.mark.filterwarnings("ignore::lifecourse.errors.RCompatibilityWarning")
def test_a_fit_survives_pickling_with_every_field_read(misclassified_fit):
    fields = {name: misclassified_fit[name] for name in misclassified_fit}
    again = pickle.loads(pickle.dumps(misclassified_fit))
    pd.testing.assert_frame_equal(again.ci, fields["ci"])
    assert str(again) == str(misclassified_fit)
    assert again.hmodel.pars.equals(pickle.loads(pickle.dumps(fields["hmodel"])).pars)


def test_sojourn_is_a_field_and_a_method(psor_fit):
    assert list(psor_fit.sojourn.columns) == ["estimates", "SE", "L", "U"]
    np.testing.assert_array_equal(psor_fit.sojourn, psor_fit.sojourn())
    assert psor_fit.sojourn(covariates={"hieffusn": 1}).estimates.iloc[0] < psor_fit.sojourn.estimates.iloc[0]


def test_estimated_initial_probabilities_use_the_stream_as_r_does(panel, fit_to):
    errors = [[0, 0.1, 0], [0.1, 0, 0], [0, 0, 0]]
    data = panel(ematrix=errors, start=np.arange(150) % 2 + 1)
    stream(4).rnorm(10_000)
    expected = stream().runif(1)
    msmpy.set_seed(4)
    fit = fit_to(data, outcome="obs", ematrix=errors, initprobs=[0.5, 0.5, 0], est_initprobs=True)
    assert "Initial state occupancy probabilities" in str(fit)
    assert stream().runif(1) == expected


def test_printing_shows_the_estimates_and_what_was_dropped():
    rates = [[0, 0.1, 0, 0], [0, 0, 0.1, 0], [0, 0, 0, 0.1], [0, 0, 0, 0]]
    with pytest.warns(msmpy.DataWarning):
        fit = msmpy.msm("state ~ months", "ptnum", msmpy.datasets.psor(), rates, covariates="~ ollwsdrt", cl=0.9)
    ratio = fit.hazard(cl=0.9)["ollwsdrt"].iloc[0]
    for text in (str(fit), fit._repr_html_()):
        assert f"{ratio.HR:.4g} ({ratio.L:.4g}, {ratio.U:.4g})" in text
        assert f"{fit.dropped['missing covariate']} with missing covariate" in text
        assert "90% confidence" in text and "not robust" in text and f"{fit.minus2loglik:.3f}" in text
    assert "<table" in fit._repr_html_()


@pytest.mark.filterwarnings("ignore::lifecourse.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"control": {"maxit": 1}}, "NOT CONVERGED"),
        ({"cluster": "centre"}, "robust (sandwich), from 15 clusters"),
        ({"starts": 3}, "3 of 3 starts reached this optimum"),
        ({"fixedpars": True}, "Every parameter is fixed"),
        ({"covariates": "~ z + I(2 * z)"}, "no standard errors"),
        ({"death_bias": msmpy.DeathBias([(1, 3)]), "fixedpars": [6]}, "Death-rate bias"),
        ({"phase_states": 1, "fixedpars": True}, "Long stay mean"),
    ],
)
def test_printing_says_what_kind_of_fit_it_is(panel, fit_to, options, words):
    assert words in str(fit_to(panel(), **options))


def test_printing_shows_outcomes_and_other_optima(panel, fit_to):
    outcomes = [msmpy.hmmNorm(0, 1), msmpy.hmmNorm(4, 1), msmpy.hmmIdent(99)]
    fit = fit_to(panel(hmodel=outcomes), outcome="obs", hmodel=outcomes, hcovariates=["~ z", None, None])
    fit.optima = pd.DataFrame({"minus2loglik": [10.0, 12345.678], "starts": [2, 1], "converged": True})
    assert "State 2 - normal distribution" in str(fit) and f"{fit.hmodel.coveffect.iloc[0]:.5g}" in str(fit)
    assert "2 optima" in str(fit) and "12345.678" in str(fit)


def test_the_older_printing_has_log_effects_and_the_newer_takes_covariates(psor_fit, capsys):
    psor_fit.printold()
    assert f"{psor_fit.estimates.iloc[3]:.4g} (" in capsys.readouterr().out
    table = msmpy.printnew_msm(psor_fit, covariates={"hieffusn": 1}, digits=3)
    assert f"{table['base.Estimate'].iloc[1]:.3g} (" in capsys.readouterr().out


def test_estimates_table_has_the_free_parameters(panel, fit_to):
    fit = fit_to(panel(), covariates="~ z", constraint={"z": [1, 1, 2, 2]}, fixedpars=[2])
    table = fit.estimates_table({"logq[1,2]": np.log(0.3)})
    assert table["parameter"].tolist() == ["logq[1,2]", "logq[2,1]", "logq[2,3]", "z[1,2]", "z[2,1]"]
    np.testing.assert_allclose(table["se"], np.sqrt(np.diag(fit.estimate.covariance)))
    assert table["truth"].notna().tolist() == [True, False, False, False, False]


def test_estimates_are_indexed_from_one(psor_fit):
    rates = psor_fit.qmatrix()
    assert rates[1, 2].tolist() == [part.iloc[0, 1] for part in (rates.estimates, rates.SE, rates.L, rates.U)]
    assert rates["State 1", "State 2"].equals(rates[1, 2])
    assert rates[2, :].shape == (4, 4) and rates[[1, 2], [2, 3]].shape == (4, 4)
    for key, words in ((1, "Two dimensions"), ((0, 1), "states 1 to 4"), (np.s_[1:3, 1], "count from 1")):
        with pytest.raises(ValueError, match=words):
            rates[key]


def test_updatepars_recomputes_what_depends_on_the_estimates(psor_fit):
    before = psor_fit.sojourn.copy()
    moved = psor_fit.updatepars(psor_fit.estimates + np.log([2, 2, 2, 1, 1, 1]))
    np.testing.assert_allclose(moved.sojourn, before / 2)
    np.testing.assert_allclose(moved.qmatrix(ci="normal", seed=1).L, 2 * psor_fit.qmatrix(ci="normal", seed=1).L)
    assert moved.minus2loglik == pytest.approx(-2 * moved.logLik(by_subject=True).sum())
    np.testing.assert_array_equal(psor_fit.sojourn, before)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: msmpy.qmatrix_msm("fit"), "msm model"),
        (lambda fit: fit.qmatrix(cl=95), "cl"),
        (lambda fit: fit.qmatrix(covariates="median"), "covariates"),
        (lambda fit: fit.qmatrix(covariate=0), "Did you mean 'covariates'"),
        (lambda fit: fit.pmatrix(t=-1), "positive"),
        (lambda fit: fit.pmatrix(ci="delta"), "ci must be one of"),
        (lambda fit: fit.pmatrix(enrollment_time=0), "no death_bias"),
        (lambda fit: fit.qratio([1, 2], [1, 3]), "denominator"),
        (lambda fit: fit.hazard([1, 2]), "hazard_scale"),
        (lambda fit: fit.odds(), "misclassification"),
        (lambda fit: fit.phasemeans(), "phase_states"),
        (lambda fit: fit.totlos(fromt=3, tot=2), "greater"),
        (lambda fit: fit.totlos(piecewise_times=[2, 1], piecewise_covariates=[0, 0, 0]), "increasing"),
        (lambda fit: fit.efpt(tostate="Dead"), "unknown"),
        (lambda fit: fit.ppass(tot=1, start=[1, 0]), "length 4"),
        (lambda fit: fit.prevalence(censtime=[1, 2]), "censtime"),
        (lambda fit: fit.prevalence(subset=[-1]), "no subject"),
        (lambda fit: fit.prevalence(timezero=-5), "initstates"),
        (lambda fit: fit.prevalence(tims=[1]), "tims"),
        (lambda fit: fit.pearson(transitions=[1, 2]), "expected 9"),
        (lambda fit: fit.pearson(transitions=[1] * 9), "same origin"),
        (lambda fit: fit.draic(fit), "aggregation"),
        (lambda fit: fit.updatepars([0]), "length 6"),
        (lambda fit: msmpy.lrtest_msm(fit), "2 or more"),
        (lambda fit: msmpy.hmodel2list(fit.hmodel), "hidden"),
    ],
)
def test_bad_arguments_are_explained(psor_fit, call, words):
    with pytest.raises(ValueError, match=words):
        call(psor_fit)


def test_unknown_covariates_warn_unless_another_part_of_the_model_has_them(misclassified_fit, psor_fit, recwarn):
    misclassified_fit.qmatrix(covariates={"z": 1})
    assert not recwarn
    with pytest.warns(msmpy.DataWarning, match="hieffusn"):
        psor_fit.qmatrix(covariates={"hieffus": 1})


def test_lrtest_warns_when_the_rows_differ(panel, fit_to):
    with pytest.warns(msmpy.DataWarning, match="different numbers of rows"):
        msmpy.lrtest_msm(fit_to(panel(subjects=100)), fit_to(panel(), covariates="~ z"))
