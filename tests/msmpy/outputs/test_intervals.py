import pickle

import numpy as np
import pytest

import msmpy
from lifecourse.random import stream


def test_normal_draws_agree_with_the_delta_method(psor_fit):
    delta, drawn = psor_fit.qmatrix(), psor_fit.qmatrix(ci="normal", B=20_000, seed=1)
    np.testing.assert_allclose(drawn.L, delta.L, rtol=0.01)
    np.testing.assert_allclose(drawn.SE, delta.SE, rtol=0.03)


def test_the_robust_covariance_reaches_every_interval(panel, fit_to):
    # Weights of 4 halve the model's standard errors, and leave the sandwich's alone.
    data = panel(subjects=400).assign(weight=4.0)
    plain, robust = (fit_to(data, subject_weights="weight", covariates="~ z", robust=flag) for flag in (False, True))
    widths = [
        lambda fit: fit.qmatrix().SE.iloc[0, 1],
        lambda fit: np.ptp(np.log(fit.hazard()["z"].iloc[0])),
        lambda fit: fit.pmatrix(ci="normal", seed=1).SE.iloc[0, 2],
        lambda fit: np.ptp(fit.totlos(tot=5, ci="normal", seed=1).iloc[:, 0]),
        lambda fit: np.ptp(fit.prevalence([3], ci="normal", B=300, seed=1).Expected.ci[0, 0]),
    ]
    assert [width(robust) / width(plain) for width in widths] == pytest.approx([2] * 5, rel=0.15)


def test_a_posterior_gives_credible_intervals_by_default(psor_fit):
    draws = psor_fit.estimate.free + np.random.default_rng(1).exponential(0.1, (500, 6))
    fit = msmpy.MsmFit(psor_fit.likelihood, psor_fit.estimate, psor_fit.settings, draws=draws)
    limits = np.quantile(np.exp(draws), [0.025, 0.975], axis=0)
    np.testing.assert_allclose(fit.qmatrix()[1, 2].iloc[2:], limits[:, 0])
    np.testing.assert_allclose(fit.ci.iloc[0], limits[:, 0])
    np.testing.assert_allclose(fit.hazard()["hieffusn"].iloc[0, 1:], limits[:, 3], rtol=1e-5)
    np.testing.assert_allclose(fit.pmatrix().U.iloc[0, 0], np.exp(-limits[0, 0]), rtol=1e-6)
    np.testing.assert_allclose(fit.estimates_table()["se"], draws.std(axis=0, ddof=1))
    assert fit.totlos(tot=5).shape == (3, 4) and fit.totlos(tot=5, ci="none").shape == (4,)
    assert "credible" in str(fit) and "conf.low" in fit.tidy()
    for needs_a_maximum in (fit.boot, fit.AIC, fit.pearson, fit.scoreresid, lambda: fit.pmatrix(ci="bootstrap")):
        with pytest.raises(ValueError, match="Bayesian"):
            needs_a_maximum()


def test_without_standard_errors_there_are_estimates_alone(panel, fit_to):
    fit = fit_to(panel(), fixedpars=True)
    assert fit.qmatrix().SE is None and list(fit.sojourn) == ["estimates"] and fit.ci is None
    with pytest.raises(ValueError, match="standard errors"):
        fit.pmatrix(ci="normal")
    with pytest.raises(ValueError, match="fixed"):
        fit.boot(B=2)


def test_the_bootstrap_is_the_same_however_it_is_spread(psor_fit):
    def noisy(refit):
        return [*refit.estimates, *msmpy.rtnorm(1)]

    alone, after = psor_fit.boot(noisy, B=4, seed=2), stream().runif(1)
    np.testing.assert_allclose(psor_fit.boot(noisy, B=4, seed=2, cores=2), alone, rtol=1e-9)
    assert stream().runif(1) == after
    assert len({values[-1] for values in alone}) == 4


@pytest.mark.slow
def test_the_bootstrap_is_the_same_on_a_cluster(psor_fit, client):
    def estimates(**where):
        return psor_fit.boot(lambda refit: refit.estimates, B=4, seed=2, **where)

    np.testing.assert_allclose(estimates(client=client), estimates(), rtol=1e-9)


def test_clusters_are_resampled_whole(panel, fit_to):
    data = panel()
    fit = fit_to(data, cluster="centre")
    for refit in fit.boot(None, B=3, seed=1):
        taken = refit.model.spec.data
        copies = taken.groupby("centre").size() / data.groupby("centre").size()
        assert (copies.dropna() % 1 == 0).all() and copies.sum() == 15 and copies.max() > 1
        assert "15 clusters" in str(refit)


def test_the_bootstrap_agrees_with_the_standard_errors(panel, fit_to):
    fit = fit_to(panel(subjects=400))
    np.testing.assert_allclose(fit.qmatrix(ci="bootstrap", B=100, seed=1).SE, fit.qmatrix().SE, rtol=0.25)


def test_failed_refits_are_counted_and_results_are_saved(panel, fit_to, tmp_path):
    data = panel(subjects=60)
    with pytest.warns(msmpy.ConvergenceWarning):
        data["rare"] = 1.0 * ((data["subject"] == 3) & (data["time"] == 0))
        data.loc[data["subject"] == 3, "state"] = 1
        fit = fit_to(data, covariates={"1-2": "~ rare"})
    with pytest.warns(msmpy.ConvergenceWarning, match=r"\d of 8 bootstrap refits ended in an error"):
        kept = fit.boot(B=8, seed=1, remove_errors=False, file=tmp_path / "boot.pickle")
    failed = [isinstance(value, ValueError) for value in kept]
    assert any(failed) and not all(failed)
    assert [isinstance(value, ValueError) for value in pickle.loads((tmp_path / "boot.pickle").read_bytes())] == failed
    with pytest.raises(ValueError, match="2 of 2"):
        fit.boot(lambda refit: refit["nothing"], B=2)


def test_the_bootstrap_shows_a_bar_on_request(psor_fit, capsys):
    psor_fit.boot(B=2, progress=True)
    assert "2/2" in capsys.readouterr().err
