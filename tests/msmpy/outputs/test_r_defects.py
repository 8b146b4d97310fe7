"""Where R is wrong. Its own numbers, which the defaults give, are in the parity cases."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad_vec

import msmpy
from msmpy import RCompatibilityWarning

EFFECTS = [0.8, -0.6, 0.5, 0.9]
ERRORS = [[0, 0.1, 0], [0.15, 0, 0], [0, 0, 0]]


def both(call, words):
    """R's result and the right one, having checked that only the default warns."""
    with pytest.warns(RCompatibilityWarning, match=words):
        call(corrected=None)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RCompatibilityWarning)
        return call(corrected=False), call(corrected=True)


@pytest.fixture(scope="module")
def periods(panel, fit_to):
    data = panel(death=3)
    return fit_to(data, deathexact=3, pci=2, covinits={"timeperiod[2,Inf)": EFFECTS}, fixedpars=True)


@pytest.fixture(scope="module")
def changing(panel, fit_to):
    data = panel(subjects=1500, covariates={"w": EFFECTS})
    return fit_to(data, covariates="~ w", covinits={"w": EFFECTS}, center=False, fixedpars=True)


def integral(fit, end, discount=0.0):
    return quad_vec(lambda t: np.exp(-discount * t) * fit.pmatrix(t=t).to_numpy()[0], 0, end, points=[2], epsrel=1e-9)[
        0
    ]


def test_totlos_restarts_each_piece(periods):
    as_r, right = both(lambda **chosen: periods.totlos(tot=5, **chosen), "restarts")
    np.testing.assert_allclose(right, integral(periods, 5))
    assert abs(as_r.iloc[0] / right.iloc[0] - 1) > 0.05


def test_totlos_ignores_the_discount(psor_fit):
    as_r, right = both(lambda **chosen: psor_fit.totlos(discount=0.05, **chosen), "ignores discount")
    np.testing.assert_allclose(as_r, psor_fit.totlos())
    assert right.sum() == pytest.approx(1 / 0.05)
    as_r, right = both(lambda **chosen: psor_fit.totlos(tot=9, discount=0.05, num_integ=True, **chosen), "discount")
    assert as_r.sum() == pytest.approx(9)
    np.testing.assert_allclose(right, integral(psor_fit, 9, 0.05))


def test_envisits_gives_each_absorbing_state_one_visit(panel, fit_to):
    rates = [[0, 0.3, 0.1], [0, 0, 0], [0, 0, 0]]
    fit = fit_to(panel(rates), rates, fixedpars=True)
    as_r, right = both(fit.envisits, "every absorbing state")
    assert as_r.tolist() == [0, 1, 1] and right.tolist() == pytest.approx([0, 0.75, 0.25])


def test_an_extractor_takes_corrected_from_the_fit(panel, fit_to, recwarn):
    assert fit_to(panel(), corrected=True).totlos(discount=0.1).sum() == pytest.approx(10)
    assert not recwarn


def test_piecewise_covariates_are_not_ignored_with_pci(panel, fit_to):
    options = {"covariates": "~ z", "covinits": {"z": EFFECTS}, "deathexact": 3, "center": False, "fixedpars": True}
    with_cut, without = (fit_to(panel(death=3), pci=cut, **options) for cut in (2, None))
    pieces = {"tot": 5, "piecewise_times": [1], "piecewise_covariates": [{"z": 0}, {"z": 1}]}
    np.testing.assert_allclose(with_cut.totlos(**pieces), without.totlos(**pieces, corrected=True))
    np.testing.assert_allclose(with_cut.ppass(**pieces), without.ppass(**pieces))


def test_efpt_and_piecewise_probabilities_ignore_pci(periods):
    as_r, right = both(lambda **chosen: periods.efpt(tostate=3, **chosen), "ignores the times in pci")
    assert right[0] == pytest.approx(periods.totlos(corrected=True).iloc[:2].sum()) != as_r[0]
    as_r, right = both(lambda **chosen: periods.pmatrix_piecewise(0, 5, [1], [{}, {}], **chosen), "pci")
    np.testing.assert_allclose(right, periods.pmatrix(t=5))
    np.testing.assert_allclose(as_r, msmpy.pmatrix_msm(qmatrix=periods.qmatrix(0, ci="none"), t=5))


def test_efpt_from_a_mixture_is_not_nan():
    rates = [[0, 0.5, 0], [0, 0, 0.25], [0, 0, 0]]
    assert msmpy.efpt_msm(qmatrix=rates, tostate=2, start=[1, 1, 0]) == 1


def test_a_matrix_of_rates_needs_no_diagonal():
    assert msmpy.pmatrix_msm(qmatrix=[[0, 1], [0, 0]])[0].tolist() == pytest.approx([np.exp(-1), 1 - np.exp(-1)])
    with pytest.warns(msmpy.DataWarning, match="do not sum to zero"):
        msmpy.pmatrix_msm(qmatrix=[[-2, 1], [0, 0]])


def test_a_rate_of_one_does_not_make_a_state_absorbing(panel, fit_to):
    rates = [[0, 1], [0, 0]]
    assert fit_to(panel(rates), rates, fixedpars=True).transient().tolist() == [1]


def test_ematrix_standard_errors_with_two_errors_in_a_row(misclassified_fit):
    as_r, right = both(misclassified_fit.ematrix, "more than two categories")
    drawn = misclassified_fit.ematrix(ci="normal", B=20_000, seed=1)
    np.testing.assert_allclose(right.SE, drawn.SE, rtol=0.08, atol=1e-12)
    assert as_r.SE.iloc[1, 0] > 1.15 * right.SE.iloc[1, 0]


def test_ematrix_limits_stay_at_the_baseline(misclassified_fit):
    as_r, right = both(lambda **chosen: misclassified_fit.ematrix({"z": 6}, **chosen), "on the baseline")
    logits = [np.log(part.iloc[0, 1] / (1 - part.iloc[0, 1])) for part in (right.estimates, right.L, right.U)]
    assert logits[0] == pytest.approx(np.mean(logits[1:]))
    assert as_r.U.iloc[0, 1] < right.U.iloc[0, 1] - 0.1


def test_ematrix_honours_cl_and_its_normal_limits_have_width(misclassified_fit):
    wide, narrow = (misclassified_fit.ematrix(cl=cl, corrected=False)[1, 2] for cl in (0.95, 0.5))
    assert wide.lower < narrow.lower < narrow.estimate < narrow.upper < wide.upper
    np.testing.assert_allclose(misclassified_fit.ematrix(ci="normal", B=20_000, seed=1)[1, 2], wide, rtol=0.03)


def test_the_sign_of_a_negative_constraint_in_an_extractor(panel, fit_to):
    fit = fit_to(panel(subjects=600), covariates="~ z", constraint={"z": [1, -1, 2, 3]}, corrected=False)
    drawn = fit.sojourn({"z": 3}, ci="normal", B=20_000, seed=1)["SE"].iloc[0]
    as_r, right = (fit.sojourn({"z": 3}, corrected=chosen)["SE"].iloc[0] for chosen in (None, True))
    assert abs(right / drawn - 1) < 0.15 < abs(as_r / drawn - 1)


def test_text_columns_and_factors_made_in_the_formula(panel, fit_to):
    data = panel().assign(g=lambda table: np.where(table["z"] == 1, "lo", "hi"))
    by_text = fit_to(data, covariates="~ g", covinits={"glo": EFFECTS}, center=False, fixedpars=True)
    by_number = fit_to(data, covariates="~ factor(z)", covinits={"factor(z)1": EFFECTS}, center=False, fixedpars=True)
    assert by_text.qmatrix({"g": "lo"})[1, 2].estimate == pytest.approx(0.3 * np.exp(0.8))
    assert by_number.qmatrix({"z": 1})[1, 2].estimate == pytest.approx(0.3 * np.exp(0.8))


def test_summary_honours_hazard_scale(psor_fit):
    summary = psor_fit.summary(hazard_scale=2)
    np.testing.assert_allclose(summary.hazard["hieffusn"], psor_fit.hazard()["hieffusn"] ** 2)
    assert "unit of 2" in str(summary) and "Expected prevalences" in str(summary)


def test_a_negative_hazard_scale_keeps_the_limits_in_order(psor_fit):
    table = psor_fit.hazard(-1)["hieffusn"]
    assert ((table["L"] < table["HR"]) & (table["HR"] < table["U"])).all()


def test_qoutput_honours_cl_for_the_ratios(psor_fit):
    np.testing.assert_allclose(psor_fit.form_qoutput(cl=0.5)["hieffusn.L"].dropna(), psor_fit.hazard(cl=0.5).hieffusn.L)


@pytest.mark.filterwarnings("ignore::lifecourse.errors.RCompatibilityWarning")
def test_tidy_labels_and_limits_match_their_estimates(misclassified_fit):
    table = misclassified_fit.tidy()
    assert table["parclass"].unique().tolist() == ["logintens", "intens", "logitmisc", "logor_misc", "misc", "or_misc"]
    assert (table.loc[table["parclass"] == "or_misc", "term"] == "z").all()
    assert ((table["conf.low"] < table["estimate"]) & (table["estimate"] < table["conf.high"])).all()
    assert misclassified_fit.QmatricesU["logbaseline"].iloc[0, 1] < 0


def test_tidy_of_prevalences_with_limits_and_of_some_states(psor_fit):
    prevalences = psor_fit.prevalence([5, 10], ci="normal", B=20, seed=1)
    shares = msmpy.tidy(prevalences).query("output == 'percentage' and state == 2")
    assert shares["observed"].tolist() == prevalences["Observed percentages"]["State 2"].tolist()
    assert shares["conf.low"].tolist() == prevalences["Expected percentages"].ci[:, 1, 0].tolist()
    assert msmpy.tidy(psor_fit.totlos(end=[3], tot=5, ci="normal", B=5))["state"].tolist() == [3]


def test_the_bootstrap_keeps_initial_probabilities_with_their_subjects(panel, fit_to):
    start = np.arange(150) % 2
    data = panel(ematrix=ERRORS, start=start + 1)
    refit = fit_to(data, outcome="obs", ematrix=ERRORS, initprobs=np.eye(3)[start]).boot(None, B=1, seed=1)[0]
    first_states = refit.model.spec.data.groupby("(resampled)")["state"].first()
    assert (refit.hmodel.initpmat.argmax(axis=1) + 1).tolist() == first_states.tolist()


def test_prevalence_keeps_the_dead_beyond_censtime(periods):
    as_r, right = both(lambda **chosen: periods.prevalence([2, 30], covariates=0, censtime=3, **chosen), "censtime")
    assert as_r.Observed.loc[30, "Total"] > 0 == right.Observed.loc[30, "Total"]


def test_prevalence_stops_the_periods_with_the_visits(periods):
    as_r, right = both(lambda **chosen: periods.prevalence([4], **chosen), "stops the periods")
    np.testing.assert_allclose(right["Expected percentages"].iloc[0], 100 * periods.pmatrix(t=4).iloc[0])
    assert as_r.Expected.iloc[0, 2] < right.Expected.iloc[0, 2]


def test_prevalence_mixes_up_covariate_histories(fit_to):
    histories = [[0, 0, 0, 0], [0, 1, 1, 1], [0, 0, 0, 0], [0, 0, 1, 1]]
    data = pd.DataFrame({"subject": np.repeat(range(4), 4), "time": [0, 1, 2, 3] * 4, "w": np.ravel(histories)})
    data["state"] = [1, 1, 2, 3] * 4
    fit = fit_to(data, covariates="~ w", covinits={"w": EFFECTS}, center=False, fixedpars=True)
    as_r, right = both(lambda **chosen: fit.prevalence([3], **chosen), "history of another")
    each = [fit.pmatrix_piecewise(0, 3, [1, 2], [{"w": w} for w in values[:3]]).iloc[0] for values in histories]
    np.testing.assert_allclose(right.Expected.iloc[0, :3], sum(each))
    np.testing.assert_allclose(as_r.Expected.iloc[0, :3], 2 * (each[0] + each[1]))


def test_prevalence_starts_from_the_wrong_mix(panel, fit_to):
    data = panel(ematrix=ERRORS, start=np.arange(150) % 2 + 1)
    fit = fit_to(data, fixedpars=True)
    as_r, right = both(lambda **chosen: fit.prevalence([0], subset=[1, 3, 5, 7], **chosen), "whatever subset")
    assert as_r.Expected.iloc[0].tolist() == [2, 2, 0, 4] and right.Expected.iloc[0].tolist() == [4, 0, 0, 4]
    hidden = fit_to(data, outcome="obs", ematrix=ERRORS, initprobs=[0.9, 0.1, 0], est_initprobs=True)
    as_r, right = both(lambda **chosen: hidden.prevalence([0], **chosen), "starting values")
    assert abs(right.Expected.iloc[0, 0] - right.Observed.iloc[0, 0]) < 5 < as_r.Expected.iloc[0, 0] - 100
    given = hidden.prevalence([0], initstates=[0, 1, 0])["Expected percentages"]
    np.testing.assert_allclose(given.iloc[0], 100 * hidden.ematrix(ci="none").iloc[1])


def test_prevalence_takes_misclassification_at_the_last_covariates(fit_to):
    data = pd.DataFrame({"subject": 1, "time": [0, 1, 2], "state": [1, 2, 2], "w": [0, 1, 1]})
    effects = {"misccovariates": "~ w", "misccovinits": {"w": [1, 1]}, "covariates": "~ w"}
    fit = fit_to(data, ematrix=ERRORS, center=False, fixedpars=True, **effects)
    as_r, right = both(lambda **chosen: fit.prevalence([0], **chosen), "last covariates")
    assert right.Expected.iloc[0, 1] == pytest.approx(0.1) and as_r.Expected.iloc[0, 1] > 0.2


def test_censored_states_are_lost_with_pci(panel, fit_to):
    data = panel(death=3)
    data.loc[(data["state"] < 3) & ~data["subject"].duplicated(keep="last"), "state"] = 99
    fit = fit_to(data, deathexact=3, censor=99, pci=2, fixedpars=True)
    end = data.loc[data["state"] == 99, "time"].iloc[0]
    as_r, right = both(lambda **chosen: fit.prevalence([end], covariates=0, **chosen), "is censored")
    assert as_r.Observed["Total"].item() < right.Observed["Total"].item()
    as_r, right = both(lambda **chosen: fit.pearson(N=2, **chosen), "omits every censored|covariates of its end")
    assert "1-99" in right.Observed and "1-99" not in as_r.Observed


def test_prevalence_counts_everyone_in_a_phase_model(panel, fit_to):
    data = panel()
    table = fit_to(data, phase_states=2, fixedpars=True).prevalence([2])["Observed"].iloc[0]
    plain = fit_to(data, fixedpars=True).prevalence([2])["Observed"].iloc[0]
    assert table["State 2 [P1]"] + table["State 2 [P2]"] == plain["State 2"] and table["State 3"] == plain["State 3"]


def test_pearson_takes_covariates_from_the_end_of_each_interval(changing):
    as_r, right = both(changing.pearson, "covariates of its end")
    assert as_r.test["p.upper"].item() < 1e-4 and right.test["p"].item() > 0.01


def test_pearson_does_not_condition_on_the_first_observation(panel, fit_to):
    data = panel(subjects=1000, ematrix=ERRORS, start=np.arange(1000) % 2 + 1)
    fit = fit_to(data, outcome="obs", ematrix=ERRORS, initprobs=[0.5, 0.5, 0], fixedpars=True)
    as_r, right = both(fit.pearson, "first observation")
    assert as_r.test["p.upper"].item() < 1e-4 and right.test["p.upper"].item() > 0.01


def test_pearson_loses_transitions_when_time_is_in_small_units(psor_fit):
    data = msmpy.datasets.psor().assign(hours=lambda table: table["months"] * 730)
    fit = msmpy.msm("state ~ hours", "ptnum", data, psor_fit.qmodel.qmatrix, covariates="~ hieffusn")
    as_r, right = both(lambda **chosen: fit.pearson(covgroups=1, pval=False, **chosen), "one unit of time")
    assert as_r.Observed.filter(like="-").sum().sum() < right.Observed.filter(like="-").sum().sum() == 501
    assert len(fit.pearson(corrected=True, pval=False).Observed) > len(
        fit.pearson(corrected=False, pval=False).Observed
    )


@pytest.mark.filterwarnings("ignore:Omitting")
def test_pearson_with_censoring_but_no_exact_deaths(panel, fit_to):
    data = panel()
    data.loc[(data["state"] < 3) & (data.groupby("subject").cumcount() == 5), "state"] = 99
    fit = fit_to(data, censor=99, fixedpars=True)
    as_r, right = (fit.pearson(None, 1, 1, corrected=chosen).Expected["1-3"].item() for chosen in (False, True))
    gaps = -data.groupby("subject")["time"].diff(-1)[data["state"] == 1].dropna()
    chances = msmpy.MatrixExp(fit.qmatrix(ci="none"), gaps)[0, 2]
    assert right == pytest.approx(chances.sum()) != as_r


def test_pearson_groups_deaths_by_their_own_times(panel, fit_to):
    fit = fit_to(panel(subjects=1500, death=3), deathexact=3)
    as_r, right = both(lambda **chosen: fit.pearson(N=5, seed=1, **chosen), "rejects true models")
    assert as_r.test["p.upper"].item() < 1e-6 and right.test["p.upper"].item() > 0.05


@pytest.mark.parametrize("row", ["end", "start"])
def test_pearson_with_scheduled_visits_expects_as_many_as_it_observes(panel, fit_to, row):
    scheduled = panel(subjects=800, drop_absorb=False).assign(gap=lambda d: d.groupby("subject")["time"].diff())
    data = panel(subjects=800, death=3)
    gaps = scheduled["gap"].shift(-1 if row == "start" else 0).to_numpy()[data["keep"] - 1]
    result = fit_to(data, deathexact=3).pearson(next_obstime=gaps, corrected=True)
    totals = [table.filter(like="-").sum(axis=1) for table in (result.Observed, result.Expected)]
    np.testing.assert_allclose(*totals)
    assert result.test["p.upper"].item() > 0.01


def test_pearson_p_value_with_grouped_transitions_lies_between_its_bounds(panel, fit_to):
    test = fit_to(panel(subjects=400)).pearson(transitions=[1, 2, 2, 3, 4, 3], corrected=True).test.iloc[0]
    assert test["p.lower"] <= test["p"] <= test["p.upper"]


def test_pearson_bootstrap_agrees_with_the_asymptotic_p_value(panel, fit_to):
    test = fit_to(panel(subjects=200)).pearson(None, 2, 1, boot=True, B=40, corrected=True, seed=1).test.iloc[0]
    assert abs(test["p.boot"] - test["p"]) < 0.25
    with_deaths = fit_to(panel(death=3), deathexact=3).pearson(None, 2, 1, boot=True, B=10, N=5, corrected=True, seed=1)
    assert 0.4 < with_deaths.boot.mean() / with_deaths.test["df.upper"].item() < 1.5


@pytest.fixture(scope="module")
def merged(panel, fit_to):
    rates = [[0, 0.4, 0, 0], [0, 0, 0.5, 0], [0, 0, 0, 0.5], [0, 0, 0, 0]]
    data = panel(rates, 40, covariates={"z": [1, 1, 1]}).assign(merged=lambda d: d["state"] - (d["state"] > 2))
    full = fit_to(data, rates, covariates="~ z", constraint={"z": [1, 1, 1]})
    return full, fit_to(
        data, [[0, 0.3, 0], [0, 0, 0.3], [0, 0, 0]], "merged", covariates="~ z", constraint={"z": [1, 1]}
    )


def test_draic_counts_tied_parameters(merged):
    as_r, right = both(lambda **chosen: msmpy.draic_msm(*merged, information="observed", **chosen), "fixed and tied")
    assert [result.lik_restricted.loc["simple", "npars"] for result in (as_r, right)] == [4, 3]


def test_drlcv_drops_the_covariate_effects(merged, tmp_path, capsys):
    as_r, right = both(lambda **chosen: msmpy.drlcv_msm(*merged, outfile=tmp_path / "folds", **chosen), "misplaces")
    by_formula = msmpy.draic_msm(*merged, information="observed", corrected=True)
    np.testing.assert_allclose(right.lik_restricted["-LL"], by_formula.lik_restricted["-LL"])
    assert as_r.lik_restricted.iloc[0, 0] > right.lik_restricted.iloc[0, 0] + 3
    assert right.drlcv == pytest.approx(by_formula.draic, abs=0.02)
    assert (tmp_path / "folds").read_text() == capsys.readouterr().out != ""


def test_initpmat_holds_the_estimated_initial_probabilities(panel, fit_to):
    data = panel(ematrix=ERRORS, start=(np.arange(150) % 4 == 0) + 1)
    hmodel = fit_to(data, outcome="obs", ematrix=ERRORS, initprobs=[0.5, 0.5, 0], est_initprobs=True).hmodel
    np.testing.assert_allclose(hmodel.initpmat[0], hmodel.initprobs["Estimate"])
