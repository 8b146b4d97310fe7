"""Predictions, plots, printing, pooling and the scan."""

import pickle

import numpy as np
import pandas as pd
import pytest

import stpmpy as sp
from lifecourse.errors import ConvergenceWarning, RCompatibilityWarning

pytestmark = pytest.mark.filterwarnings("ignore::lifecourse.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def fits(some, fit_one, fit_two):
    genes, groups = {"id": np.arange(1, 401), "geno": np.arange(400) % 3}, some.copy()
    groups.insert(4, "Z", some.id % 2)
    ageing = {"mu0t": "mu0*exp(theta*t)"}
    return {
        "continuous": fit_one,
        "two": fit_two,
        "as R": sp.spm(some, "continuous", theta_range=[0.07], opts={"maxeval": 3}, corrected=False),
        "discrete": sp.spm(some, theta_range=np.arange(0.02, 0.12, 0.01), corrected=True),
        "time": sp.spm_time_dep(some, frm=ageing, exact_deaths=True, corrected=True),
        "genetic": sp.spm_con_1d_g(some, genes, verbose=False, corrected=True),
        "groups": sp.spm_pobs(groups[some.id <= 300], some[some.id > 300], mode="combined", corrected=True),
    }


def test_a_prediction_matches_simulated_paths(fit_two):
    rng, h, n = np.random.default_rng(1), 0.02, 20_000
    y, weight = np.tile([100.0, 33.0], (n, 1)), np.ones(n)
    for step in range(300):
        offset = y - fit_two.f
        weight *= np.exp(
            -h * (fit_two.mu0 * np.exp(fit_two.theta * (70 + step * h)) + (offset @ fit_two.Q * offset).sum(1))
        )
        y += (y - fit_two.f1) @ fit_two.a.T * h + fit_two.b * np.sqrt(h) * rng.standard_normal((n, 2))
    found = sp.predict(fit_two, {"t": [70], "y2": [33], "y1": [100]}, dt=6).iloc[0]
    assert found["survival"] == pytest.approx(weight.mean(), abs=0.005)
    np.testing.assert_allclose(found[["y1.mean", "y2.mean"]], np.average(y, axis=0, weights=weight), atol=0.15)
    np.testing.assert_allclose(found[["y1.sd", "y2.sd"]], np.sqrt(np.diag(np.cov(y.T, aweights=weight))), rtol=0.03)


def test_the_three_models_predict_alike(fits):
    person = {"t": [70], "y": [95]}
    exact, *others = (fits[name].predict(person, [0, 10]) for name in ("continuous", "discrete", "time"))
    assert exact.loc[0, ["y.mean", "y.sd", "survival"]].tolist() == pytest.approx([95, 0, 1])
    for other in others:
        np.testing.assert_allclose(other.loc[1, ["y.mean", "y.sd"]], exact.loc[1, ["y.mean", "y.sd"]], atol=1)
        assert other.survival[1] == pytest.approx(exact.survival[1], abs=0.08)


def test_predictions_start_at_the_last_visit_of_the_living(one, fit_one, fits):
    last = one.groupby("id").last(skipna=False).query("xi == 0")
    for found in (fit_one.predict(dt=0), fit_one.predict(one, 0)):
        np.testing.assert_allclose(found[["id", "t", "y.mean"]], last.reset_index()[["id", "t2", "y.next"]])
    visits = {"id": ["b", "a", "b", "b"], "t": [61, 50, 60, 62], "y": [80, 70, 90, None]}
    assert fit_one.predict(visits, 1).t.tolist() == [61, 50]
    by_genotype = fits["genetic"].predict({"t": [70] * 3, "y": [99] * 3, "geno": [0, 1, 2]})["y.mean"]
    assert by_genotype.nunique() == 3
    with pytest.raises(ValueError, match="geno"):
        fits["genetic"].predict(visits)
    with pytest.warns(RCompatibilityWarning, match="R's estimates"):
        sp.spm_continuous(one[:500]).predict(visits)


@pytest.mark.parametrize("name", ["continuous", "two", "discrete", "time", "genetic", "groups"])
def test_plots_follow_the_data(fits, name):
    observed, fitted = fits[name].plot_survival().lines
    assert np.abs(np.interp(fitted.get_xdata(), *observed.get_data()) - fitted.get_ydata()).max() < 0.08
    panel = fits[name].plot_trajectories()[0]
    ages, means = panel.lines[0].get_data()
    assert np.median(np.abs(np.interp(ages, *panel.lines[-1].get_data()) - means)) < 1.5
    hazard = fits[name].plot_hazard([60, 80])[0].lines[0].get_ydata()
    assert 0 < hazard.argmin() < len(hazard) - 1


def test_every_fit_prints_pickles_and_lists_its_estimates(fits):
    for fit in fits.values():
        table = pickle.loads(pickle.dumps(fit)).estimates_table()
        assert list(table) == ["parameter", "estimate", "se", "lower", "upper"] and table.estimate.notna().all()
        assert "people" in str(fit) and table.parameter[0] in str(fit) and "<table" in fit._repr_html_()
    table = fits["two"].estimates_table({"a[1,2]": 0.08}).set_index("parameter")
    assert table.loc["a[1,2]", ["estimate", "truth"]].tolist() == [fits["two"].a[0, 1], 0.08]
    assert table.lower["mu0"] * table.upper["mu0"] == pytest.approx(fits["two"].mu0 ** 2)


def test_other_results_print(few):
    visits = sp.simdata_discr(30, format="short", seed=1)
    assert "30 people" in str(sp.prepare_data(visits))
    assert "2 imputation(s)" in str(sp.spm_impute(visits, minp=2, corrected=False))
    assert "Kaplan-Meier" in str(sp.spm_projection(None, 20, model="time-dependent"))
    assert "on 1 df" in str(sp.spm_time_dep(few, lrtest="H03", corrected=True))


def test_a_fit_can_be_projected(fits):
    found = sp.spm_projection(fits["time"], 400, model="time-dependent", tstart=70, sd0=0, seed=1, corrected=True)
    curve = found.stat["srv.prob"]
    expected = fits["time"].predict({"t": [70], "y": [80]}, 15).survival[0]
    assert np.interp(85, curve.time, curve.surv) == pytest.approx(expected, abs=0.07)


def test_a_projection_keeps_to_the_fitted_hazard(few, fit_one):
    with pytest.warns(UserWarning, match="same gomp"):
        sp.spm_projection(fit_one, 5, model="continuous", gomp=False)
    with pytest.raises(ValueError, match="linear term"):
        sp.spm_projection(sp.spm_cont_lin(few, corrected=False), model="continuous")


def test_pooling_follows_rubins_rules(one):
    parts = [sp.spm_discrete(one[one.id % 3 == part], [0.08], corrected=True) for part in range(3)]
    b, se = np.array([[fit.cmodel.b[0], fit.se.cmodel.b[0]] for fit in parts]).T
    total = (se**2).mean() + 4 / 3 * b.var(ddof=1)
    pooled = sp.spm_pool(parts).table.loc["b"]
    assert pooled[["estimate", "se", "df"]].tolist() == pytest.approx(
        [b.mean(), total**0.5, 2 * (total / (4 / 3 * b.var(ddof=1))) ** 2]
    )


def test_imputed_values_of_two_biomarkers_are_calibrated():
    truth = {
        "a": [[-0.2, 0.2], [0, -0.1]],
        "f1": [20, 10],
        "Q": np.eye(2) * 2e-5,
        "f": [18, 9],
        "b": [3, 2],
        "mu0": 2e-3,
    }
    whole = sp.simdata_discr(300, **truth, theta=0.05, ystart=[20, 10], nobs=12, format="short", seed=1, corrected=True)
    whole = whole.sample(frac=1, random_state=1)
    values = whole[["y1", "y2"]].to_numpy()
    hidden = (np.random.default_rng(1).random(values.shape) < 0.3) & ~np.isnan(values)
    whole[["y1", "y2"]] = np.where(hidden, np.nan, values)
    copies = sp.spm_impute(whole, covariates=[4, 5], minp=4, theta_range=[0.05], seed=1, corrected=True).imputations
    draws = np.array([copy[["y1", "y2"]].to_numpy()[hidden] for copy in copies])
    # The truth is one more draw from the same distribution, so its rank among them is uniform.
    np.testing.assert_allclose(np.bincount((draws < values[hidden]).sum(axis=0)) / hidden.sum(), 0.2, atol=0.03)


@pytest.fixture(scope="module")
def variants():
    genes, rng = sp.datasets.ex_data(), np.random.default_rng(1)
    noise = rng.binomial(2, 0.4, 1000).astype(float)
    more = {"noise": noise, "patchy": np.where(rng.random(1000) < 0.2, np.nan, noise), "same": 0}
    return genes.spm_data, genes.gene_data.assign(**more)


def test_the_scan_agrees_with_single_fits(variants):
    data, genes = variants
    with pytest.warns(ConvergenceWarning, match="no test for same"):
        scan = sp.spm_scan(data, genes).set_index("variant")
    assert scan.p_value["geno"] < 1e-10 and scan.p_value["noise"] > 0.01 and scan.note["same"] == "no variation"
    typed = genes.dropna().assign(geno=genes.patchy)
    subset, options = data[data.id.isin(typed.id)], {"verbose": False, "corrected": True}
    single, null = sp.spm_con_1d_g(subset, typed, **options), sp.spm_con_1d(subset, **options)
    expected = [len(typed), *single.beta.loc["beta_a"].iloc[:2], 2 * (null.lik - single.lik)]
    assert scan.loc["patchy", ["n", "beta_a", "se_a", "lr_statistic"]].tolist() == pytest.approx(
        expected, rel=1e-3, abs=1e-6
    )


@pytest.mark.parametrize("spread", ["workers", pytest.param("client", marks=pytest.mark.slow)])
def test_the_scan_is_the_same_however_it_is_spread(variants, spread, request):
    def scan(**where):
        return sp.spm_scan(*variants, variants=["geno", "noise"], **where)

    found = scan(workers=2) if spread == "workers" else scan(client=request.getfixturevalue("client"))
    pd.testing.assert_frame_equal(found, scan())


def test_datasets_leave_the_stream_alone():
    sp.set_seed(3)
    visits, status = sp.datasets.longdat(), sp.datasets.vitstat()
    assert sp.simdata_discr(2).equals(sp.simdata_discr(2, seed=3))
    assert visits.equals(sp.datasets.longdat()) and status.IsDead.sum() == visits.IndicatorDeath.sum() > 500
