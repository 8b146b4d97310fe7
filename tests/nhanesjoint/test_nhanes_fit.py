from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import mannwhitneyu

from lifecourse import InputError
from nhanesjoint import concordance, load_fit, plot_violins, simulate_cohort
from nhanesjoint.centering import resample
from nhanesjoint.coordinates import Parameters
from nhanesjoint.latent_draws import LatentPool
from nhanesjoint.model import RUNS

CENTRES = [128.86, 5.30, 4.31, 3.14, 73.73, 3.84, 3.47, 2.73]


def assert_same_posterior(one, other):
    """Means and standard deviations agree within four Monte Carlo standard errors; B is compared by its log."""
    arviz = pytest.importorskip("arviz")
    found = []
    for fit in (one, other):
        draws = np.where([name.startswith("B[") for name in fit.names], np.log(abs(fit.draws)), fit.draws)
        moments = np.concatenate([draws, (draws - draws.mean(axis=(0, 1))) ** 2], axis=-1)
        sizes = np.array([float(arviz.ess(values, method="mean")) for values in np.moveaxis(moments, -1, 0)])
        found.append((moments.mean(axis=(0, 1)), moments.var(axis=(0, 1)) / sizes))
    scores = (found[0][0] - found[1][0]) / np.sqrt(found[0][1] + found[1][1])
    print("Largest z of means and of variances:", abs(scores).reshape(2, -1).max(axis=1))
    assert abs(scores).max() < 4


def test_a_simulated_cohorts_parameters_are_recovered(quick_fit):
    cohort = simulate_cohort(8000, seed=5, rounded=False)
    fit = quick_fit(cohort, centering=CENTRES, draws=300, tune=100)
    table = fit.estimates_table(cohort.attrs["truth"]).set_index("parameter")
    assert (abs(table.estimate - table.truth) < 3 * table.se).all()
    assert table.truth.between(table.lower, table.upper).sum() >= 17
    assert table.loc["beta[sys_mean]", "lower"] > 0.01
    assert fit.integration_error < 0.06


@pytest.mark.slow
@pytest.mark.parametrize(("run", "centering"), [(1, CENTRES), (6, "auto")])
def test_the_two_methods_agree_on_a_thousand_people(quick_fit, run, centering):
    cohort = simulate_cohort(1000, seed=2, frs=True)
    settings = {"centering": centering, "draws": 1000, "tune": 200, "chains": 2}
    marginal, latent = (quick_fit(cohort, run, method=method, **settings) for method in ("marginal", "latent"))
    assert_same_posterior(marginal, latent)
    np.testing.assert_allclose(latent.centering, marginal.centering, rtol=0.01)
    assert latent.integration_error is None


@pytest.mark.parametrize("variability", ["sigma", "tau"])
@pytest.mark.parametrize("run", RUNS)
def test_every_variant_fits(cohort, quick_fit, run, variability):
    outcome, covariates, population = RUNS[run]
    options = {"outcome": outcome, "covariates": covariates, "population": population, "variability": variability}
    table = cohort.iloc[:900].assign(group="all")
    centres = np.zeros(8 if covariates == "bp" else 7)
    fit = quick_fit(table, centering=centres, points=16, draws=30, tune=30, **options)
    people = table if population == "full" else table[table.frs_atp.notna()]
    deaths = people["cvd_death" if outcome == "cvd" else "death"].sum()
    assert (fit.run, fit.variability, *fit.groups.iloc[0, :2]) == (run, variability, len(people), deaths)
    assert fit.names[0] == ("beta[sys_mean]" if covariates == "bp" else "beta[frs]")
    assert fit.calibration().expected.iloc[-1] == pytest.approx(deaths, abs=1.5 * np.sqrt(deaths))


def test_a_seed_repeats_a_fit(cohort, quick_fit):
    one, again, other = (quick_fit(cohort.iloc[:600], 2, seed=seed, centering=CENTRES, draws=10) for seed in (1, 1, 2))
    assert np.array_equal(one.draws, again.draws)
    assert not np.array_equal(one.draws, other.draws)


def test_the_iterated_centring_makes_each_hazard_ratio_average_one(fit):
    assert abs(fit.centering_history.change.iloc[-1]) < 0.01
    np.testing.assert_array_equal(fit.centering_history.iloc[-1, 2:].astype(float), fit.centering)
    beta = fit.summary()["mean"].to_numpy()[:8, None]
    ratios = [
        np.exp(beta * (draw.covariates - fit.centering.to_numpy()[:, None])).mean(axis=1)
        for draw in fit._draws.latents()
    ]
    np.testing.assert_allclose(np.median(ratios, axis=0), 1, atol=0.01)


def test_automatic_centring_gives_each_draw_its_own_centres(cohort, quick_fit):
    right, published = (quick_fit(cohort, 2, centering="auto", corrected=choice) for choice in (True, False))
    assert right.arrays["centering"].shape == (1, 60, 8)
    assert np.corrcoef(right.arrays["centering"][0, :, 0], right.draws[0, :, 0])[0, 1] > 0.9
    assert right.centering["sys_delta"] > published.centering["sys_delta"] + 3


def test_resampling_follows_the_weights_and_keeps_the_order():
    weights = np.array([[0.0, 2.5, 0.5, 1.0]])
    kept = np.array([resample(weights, np.random.default_rng(seed))[1][0] for seed in range(400)])
    assert (np.diff(kept) >= 0).all()
    np.testing.assert_allclose(np.bincount(kept.ravel()) / 400, weights[0], atol=0.08)


def test_latents_given_survival_are_the_pool_weighted_by_the_survival_term(fit):
    draws, rng = fit._draws, np.random.default_rng(1)
    people, pool = draws.cohort, LatentPool(draws.cohort, draws.hyperparameters, draws.model, rng)
    beta, log_B, theta = np.array([0.05, 0.1, 0.1, -0.1, 0, 0.1, 0.2, 0]), np.full(6, -11.0), np.full(6, 0.09)
    repeated = Parameters(*(np.tile(values, (400, 1)) for values in (beta, log_B, theta)))
    found = np.mean([beta @ draw.covariates for draw in pool.given_survival(repeated, np.array(CENTRES), rng)], axis=0)
    predictor = beta @ pool.covariates
    hazard = np.exp(-11 + predictor - beta @ CENTRES + 0.09 * people.age) * np.expm1(0.09 * people.time) / 0.09
    expected = (softmax(people.event * predictor - hazard, axis=0) * predictor).sum(axis=0)
    shift = expected - predictor.mean(axis=0)
    assert np.polyfit(shift, found - predictor.mean(axis=0), 1)[0] == pytest.approx(1, abs=0.05)
    assert np.corrcoef(fit.latent_means()["sys_M"], draws.covariates_given_readings[:, 0])[0, 1] > 0.999


def test_summaries(fit, cohort):
    summary, factors, calibration = fit.summary(), fit.bayes_factors(), fit.calibration()
    assert list(summary) == ["mean", "sd", "q5", "q95", "ess_bulk", "r_hat"]
    beta = fit.to_frame()["beta[dia_home]"]
    same = (np.sign(beta) == np.sign(beta.mean())).mean()
    assert factors["beta[dia_home]"] == pytest.approx(same / (1 - same))
    assert (len(calibration), calibration.observed.iloc[-1]) == (29, cohort.cvd_death.sum())
    # Under a prior flat in B, each of the six groups expects one death more than it had.
    assert calibration.expected.iloc[-1] == pytest.approx(cohort.cvd_death.sum() + 6, abs=3)
    assert fit.posterior["posterior"]["beta[dia_home]"].shape == (2, 250)
    assert "1,200 people" in repr(fit)


def test_published_normalisation_uses_the_spread_of_the_signed_difference(fit):
    beta = fit.summary()["mean"]
    scale = {choice: fit.normalised_betas(choice)["mean"] / beta for choice in (True, False)}
    assert scale[False]["beta[sys_delta]"] == pytest.approx(46.4**0.5, rel=0.06)
    assert scale[True]["beta[sys_delta]"] == pytest.approx((46.4 * (1 - 2 / np.pi)) ** 0.5, rel=0.06)
    assert scale[True]["beta[sys_mean]"] == scale[False]["beta[sys_mean]"] == pytest.approx(376.8**0.5, rel=0.06)
    quartile = fit.normalised_betas(scale="quartile")["mean"] / beta
    assert quartile["beta[sys_mean]"] == pytest.approx(0.6745 * 376.8**0.5, rel=0.1)


def test_concordance_compares_hazards_at_the_age_of_each_death(fit, cohort):
    draws = fit._draws
    (beta, log_B, theta), people = (values.mean(axis=0) for values in draws.parameters), draws.cohort
    score = draws.covariates_given_readings @ beta
    hazard = log_B[people.group] + score + theta[people.group] * people.exit_age[:, None]
    comparable = (people.event[:, None] == 1) & (people.exit_age[:, None] < people.exit_age)
    comparable &= people.age < people.exit_age[:, None]
    higher = np.diag(hazard)[:, None] > hazard
    assert fit.concordance().loc["all", "c_index"] == pytest.approx(higher[comparable].mean())
    band = comparable & ((people.exit_age > 75) & (people.exit_age <= 80))[:, None]
    assert fit.concordance(by="age").loc["(75, 80]", "c_index"] == pytest.approx(higher[band].mean())
    men = people.group == 3
    within = concordance(people.exit_age[men], people.event[men], score[men], cohort.age[men])
    np.testing.assert_allclose(
        fit.concordance(by="group").loc["male_black"], [within.c_index, within.lower, within.upper]
    )
    assert fit.concordance("gompertz", by="group").isna().all(axis=None)


def test_published_concordance_gives_people_each_others_ages(fit):
    table = fit.concordance("gompertz", by="group", corrected=False)
    # With one's own age at exit as the whole score, whoever died first would always score lower.
    assert table.c_index.between(0.2, 0.8).all()


def test_auc_is_the_rank_statistic_and_the_published_one_loses_age(fit, cohort):
    people = cohort[cohort.age.between(45, 84)]
    draws, rows = fit._draws, people.index
    beta, log_B, theta = draws.reduced("full")
    level = log_B[:, draws.cohort.group[rows]] + beta @ draws.covariates_given_readings[rows].T
    slope = theta[:, draws.cohort.group[rows]]
    score = (np.exp(level + slope * people.age.to_numpy()) * np.expm1(10 * slope) / slope).mean(axis=0)
    cases, controls = score[(people.time < 10) & (people.cvd_death == 1)], score[people.time >= 10]
    area = fit.auc(10, (45, 84), "full")
    assert area == pytest.approx(mannwhitneyu(cases, controls).statistic / len(cases) / len(controls))
    published = fit.roc(10, (45, 84), "full", corrected=False)
    assert len(published) == 100
    assert np.trapezoid(published.tpr, published.fpr) < area - 0.05
    with pytest.raises(InputError, match="0 are followed to it"):
        fit.auc(40)


def test_survival_curves(fit, cohort):
    new = cohort.iloc[:3].assign(age=70, sex="male", race="white").drop(columns=["time", "death", "cvd_death"])
    curves = fit.survival(new, [0, 10])
    at_ten = curves[curves.time == 10]
    assert (curves[curves.time == 0][["survival", "lower", "upper"]] == 1).all(axis=None)
    assert ((at_ten.lower < at_ten.survival) & (at_ten.survival < at_ten.upper)).all()
    beta, log_B, theta = fit._draws.reduced("full")
    level = log_B[:, [4]] + beta @ fit._draws.covariates_given_readings[:3].T
    plug_in = np.exp(-np.exp(level + 70 * theta[:, [4]]) * np.expm1(10 * theta[:, [4]]) / theta[:, [4]]).mean(axis=0)
    np.testing.assert_allclose(1 - at_ten.survival, 1 - plug_in, rtol=0.1)
    assert fit.survival(new.iloc[[2]], 10).survival[0] == pytest.approx(at_ten.survival.iloc[2], rel=1e-12)
    unread = new.iloc[:1].assign(**dict.fromkeys(new.filter(like="_home_"), np.nan))
    assert 0 < fit.survival(unread, 10).survival[0] < 1
    with pytest.raises(InputError, match="group 'male_asian'"):
        fit.survival(new.assign(race="asian"))


def test_plots(fit, cohort):
    assert len(plot_violins([fit, fit]).axes) == 8
    assert len(plot_violins({"a": fit}, "B").axes) == 6
    np.testing.assert_allclose(fit.plot_calibration().lines[0].get_ydata(), fit.calibration().expected)
    assert fit.plot_centering().lines[-1].get_ydata()[-1] == 0
    np.testing.assert_allclose(fit.plot_concordance().lines[0].get_ydata(), fit.concordance(by="age").c_index)
    assert f"{fit.auc(15):.3f}" in fit.plot_roc(15).get_legend().get_texts()[0].get_text()
    assert len(fit.plot_survival(cohort.iloc[:2]).lines) == 2


def test_a_saved_fit_gives_the_same_summaries(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    again = load_fit(tmp_path / "fit.npz")
    for summary in ("summary", "normalised_betas", "calibration", "concordance"):
        pd.testing.assert_frame_equal(getattr(again, summary)(), getattr(fit, summary)())
    pd.testing.assert_frame_equal(again.centering_history, fit.centering_history)


def test_a_fit_stored_in_format_1_still_opens_whole():
    fit = load_fit(Path(__file__).with_name("fit-format-1.npz"))
    assert (fit.run, fit.draws.shape, list(fit.groups.index)) == (6, (1, 20, 11), ["female", "male"])
    assert fit.summary().loc["theta[male]", "mean"] == pytest.approx(0.043163247)
    assert fit.concordance().loc["all", "c_index"] == pytest.approx(0.6078, abs=1e-3)
    assert len(fit.centering_history) > 1
    assert np.isfinite(fit.normalised_betas()).all(axis=None)
