"""Whole fits against exact posteriors."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from inlapy import datasets, inla, inla_cpo, inla_emarginal, inla_pmarginal, inla_posterior_sample
from lifecourse.errors import ConvergenceWarning

LIMITS = ["0.025quant", "0.5quant", "0.975quant"]
CRITERIA = {"dic": True, "cpo": True}


def test_linear_model_is_students():
    random = np.random.default_rng(1)
    x = random.normal(size=15)
    y = 300 + 40 * x + random.normal(0, 25, 15)
    fit = inla("y ~ x", data={"x": x, "y": y}, control_fixed={"prec": 0}, control_compute=CRITERIA)
    design = np.column_stack([np.ones(15), x])
    beta, (squares,), *_ = np.linalg.lstsq(design, y)
    inverse, shape, rate = np.linalg.inv(design.T @ design), 1 + 13 / 2, 5e-5 + squares / 2
    exact = stats.t(2 * shape, beta, np.sqrt(inverse.diagonal() * rate / shape))
    np.testing.assert_allclose(fit.summary_fixed["sd"], exact.std(), rtol=2e-3)
    np.testing.assert_allclose(fit.summary_fixed[LIMITS].T, exact.ppf([[0.025], [0.5], [0.975]]), atol=0.05)
    tau = stats.gamma(shape, scale=1 / rate)
    expected = [tau.mean(), tau.std(), *tau.ppf([0.025, 0.5, 0.975]), (shape - 1) / rate]
    np.testing.assert_allclose(fit.summary_hyperpar.iloc[0], expected, rtol=5e-3)
    evidence = np.log(5e-5) + special.gammaln(shape) - shape * np.log(rate) - 6.5 * np.log(2 * np.pi)
    assert fit.mlik.iloc[0] == pytest.approx(evidence + np.linalg.slogdet(inverse)[1] / 2, abs=1e-3)
    residual, remainder = y - design @ beta, 1 - np.diag(design @ inverse @ design.T)
    left_out = stats.t(2 * shape - 1, scale=np.sqrt((rate - residual**2 / remainder / 2) / (shape - 0.5) / remainder))
    assert np.flatnonzero(fit.cpo.failure).tolist() == [9]
    fit = inla_cpo(fit)
    np.testing.assert_allclose(fit.cpo.cpo, left_out.pdf(residual / remainder), rtol=0.02)
    np.testing.assert_allclose(fit.cpo.pit, left_out.cdf(residual / remainder), atol=1e-3)


@pytest.mark.parametrize(("strategy", "tolerance"), [("simplified.laplace", 0.08), ("laplace", 0.01)])
def test_poisson_rate_is_gamma(strategy, tolerance):
    data = {"y": [1, 0, 3, 2], "t": [1.0, 2, 3, 4]}
    fit = inla("y ~ 1", "Poisson", data=data, E="t", control_inla={"strategy": strategy})
    exact = stats.gamma(6, scale=0.1)
    sd = np.sqrt(special.polygamma(1, 6))
    np.testing.assert_allclose(
        fit.summary_fixed[LIMITS].iloc[0], np.log(exact.ppf([0.025, 0.5, 0.975])), atol=1.5 * tolerance * sd
    )
    fitted = fit.summary_fitted_values.iloc[0]
    np.testing.assert_allclose(fitted[["mean", "sd", "mode"]], [0.6, exact.std(), 0.5], rtol=tolerance)
    assert fit.summary_fixed["kld"].iloc[0] > 0.01


def test_a_group_without_events_is_flagged_and_laplace_gets_it_right():
    data = {"y": [4, 7, 5, 0, 0], "g": list("aaabb")}
    with pytest.warns(ConvergenceWarning, match="gb is too skewed"):
        default = inla("y ~ g", "poisson", data=data)
    fit = inla("y ~ g", "poisson", data=data, control_inla={"strategy": "laplace"})
    slope = np.linspace(-200, 10, 20_001)
    density = special.softmax(-16 * np.log(3 + 2 * np.exp(slope)) - 0.0005 * slope**2)
    mean = density @ slope
    exact = [mean, np.sqrt(density @ (slope - mean) ** 2), np.interp(0.975, density.cumsum(), slope)]
    np.testing.assert_allclose(fit.summary_fixed.loc["gb", ["mean", "sd", "0.975quant"]], exact, atol=0.2)
    np.testing.assert_allclose(default.summary_fixed.loc["gb"], fit.summary_fixed.loc["gb"])
    share = np.exp(slope) / (3 + 2 * np.exp(slope))
    rate = [16 * density @ share, np.sqrt(16 * 17 * density @ share**2 - (16 * density @ share) ** 2)]
    np.testing.assert_allclose(default.summary_fitted_values[["mean", "sd"]].iloc[-1], rate, rtol=0.01)


def test_rates_beyond_the_last_events():
    y, steps = np.array([0, 0, 0, 0, 30, 45, 70, 100.0]), np.diff(np.eye(8), 2, axis=0)
    fit = inla("y ~ f(a, model='rw2', initial=1, fixed=T, diagonal=0)", "poisson", data={"y": y, "a": np.arange(8)})
    centre, prior = fit.summary_linear_predictor["mean"].to_numpy(), np.e * steps.T @ steps
    proposal = stats.multivariate_t(centre, 1.5 * np.linalg.inv(prior + np.diag(np.exp(centre))), df=5, seed=0)
    eta = np.minimum(proposal.rvs(200_000), 50)
    weights = special.softmax(eta @ y - (np.exp(eta) + eta @ prior * eta / 2).sum(axis=1) - proposal.logpdf(eta))
    mean = weights @ np.exp(eta)
    np.testing.assert_allclose(fit.summary_fitted_values["mean"], mean, rtol=0.05)
    np.testing.assert_allclose(fit.summary_fitted_values["sd"], np.sqrt(weights @ np.exp(2 * eta) - mean**2), rtol=0.1)


def test_effects_that_mimic_each_other_do_not_stop_at_a_saddle():
    data = {"y": np.random.default_rng(0).normal(size=30), "row": np.arange(30)}
    with pytest.warns(ConvergenceWarning, match="second mode with about 50%"):
        fit = inla("y ~ f(row)", data=data, control_inla={"int_strategy": "eb"})
    assert np.ptp(fit.mode.theta) > 8


def small_case(family):
    random = np.random.default_rng(4)
    data = pd.DataFrame({"x": random.normal(size=24), "g": np.arange(24) // 3, "n": 12})
    eta = 0.5 * data["x"] + random.normal(0, 0.5, 8)[data["g"]]
    responses = {
        "gaussian": random.normal(eta, 0.4),
        "poisson": random.poisson(4 * np.exp(eta)),
        "binomial": random.binomial(12, special.expit(eta)),
    }
    return data.assign(y=responses[family].astype(float))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_cpo_agrees_with_real_refits(family, pc):
    data, extra = small_case(family), {"Ntrials": "n"} if family == "binomial" else {}

    def fitted(rows, **compute):
        return inla("y ~ x + f(g, hyper=pc)", family, data=rows, env={"pc": pc}, control_compute=compute, **extra)

    def given(eta):
        return stats.poisson(np.exp(eta)) if family == "poisson" else stats.binom(12, special.expit(eta))

    refits = []
    for row, y in enumerate(data["y"]):
        without = fitted(data.assign(y=data["y"].mask(data.index == row)), return_marginals_predictor=True)
        marginal = without.marginals_linear_predictor[f"Predictor.{row + 1:02d}"]
        refits.append(inla_emarginal(lambda eta, y=y: (given(eta).pmf(y), given(eta).cdf(y)), marginal))
    (cpo, pit), fit = np.transpose(refits), fitted(data, cpo=True)
    assert not fit.cpo.failure.any()
    np.testing.assert_allclose(fit.cpo.cpo, cpo, rtol=0.05)
    np.testing.assert_allclose(fit.cpo.pit, pit, atol=0.015)
    assert fit.log_score == pytest.approx(-np.log(cpo).mean(), rel=0.005)
    forced = inla_cpo(fit, force=True)
    np.testing.assert_allclose([forced.cpo.cpo, forced.cpo.pit], [cpo, pit], rtol=3e-3)


def test_inla_cpo_repairs_an_outlier():
    y = np.append(np.random.default_rng(0).normal(size=19), [12.0, np.nan])
    fit = inla("y ~ 1", data={"y": y}, control_compute=CRITERIA)
    assert np.flatnonzero(fit.cpo.failure > 0).tolist() == [19]
    assert "refit 1 doubtful" in repr(fit)
    better = inla_cpo(fit, mc_cores=1)
    exact = stats.t(20, y[:19].mean(), np.sqrt((5e-5 + 9.5 * y[:19].var()) / 10 * 20 / 19))
    assert np.log(better.cpo.cpo[19]) == pytest.approx(exact.logpdf(12), abs=0.05)
    assert np.nansum(better.cpo.failure) == 0 and fit.cpo.failure[19] == 1
    np.testing.assert_array_equal(better.cpo.cpo[:19], fit.cpo.cpo[:19])
    assert np.isnan(better.cpo.cpo[20]) and better.log_score != fit.log_score


def exact_one_way(y, groups):
    """Log precisions on a grid with their posterior, for a balanced layout under the default priors."""
    noise, between = np.meshgrid(np.linspace(-18, 14, 801), np.linspace(-18, 14, 801), indexing="ij")
    table = y.reshape(groups, -1)
    means, size = table.mean(axis=1), table.shape[1]
    variance = np.exp(-between) + np.exp(-noise) / size
    logs = groups * (size - 1) * noise / 2 - np.exp(noise) * ((table - means[:, None]) ** 2).sum() / 2
    logs -= (groups - 1) * np.log(variance) / 2 + groups * means.var() / variance / 2
    return between, special.softmax(logs + noise + between - 5e-5 * (np.exp(noise) + np.exp(between)))


def one_way(spread, unit=1.0):
    random = np.random.default_rng(2)
    groups = np.arange(120) // 6
    return {"g": groups, "y": unit * (spread * random.normal(size=20)[groups] + random.normal(size=120))}


def test_a_second_mode_is_reported_and_corrected_covers_both():
    data = one_way(0.62, unit=0.5)
    between, posterior = exact_one_way(data["y"], 20)
    vanished = posterior[between > 7].sum()
    assert 0.1 < vanished < 0.9
    with pytest.warns(ConvergenceWarning, match="second mode.*first mode only"):
        inla("y ~ f(g)", data=data, control_inla={"int_strategy": "ccd"})
    with pytest.warns(ConvergenceWarning, match="second mode.*average over both"):
        both = inla("y ~ f(g)", data=data, corrected=True)
    assert 1 - inla_pmarginal(7, both.internal_marginals_hyperpar["Log precision for g"]) == pytest.approx(
        vanished, abs=0.01
    )


def test_a_mode_without_mass_is_left():
    data = one_way(3, unit=1000)
    between, posterior = exact_one_way(data["y"], 20)
    with pytest.warns(ConvergenceWarning, match="almost no mass"):
        fit = inla("y ~ f(g, initial=9)", data=data, control_family={"initial": -16})
    assert fit.internal_summary_hyperpar["mean"].iloc[1] == pytest.approx(np.sum(between * posterior), abs=0.02)


def test_integration_strategies():
    def fitted(name):
        formula = "live ~ I(conc/300) * factor(brood) + f(id)"
        return inla(formula, "poisson", data=datasets.nitrofen(), control_inla={"int.strategy": name})

    grid, composite, plug_in = map(fitted, ("grid", "ccd", "eb"))
    np.testing.assert_allclose(composite.summary_fixed["sd"], grid.summary_fixed["sd"], rtol=0.03)
    assert (plug_in.summary_fixed["sd"] < grid.summary_fixed["sd"]).all()
    for other in (composite, plug_in):
        np.testing.assert_allclose(other.summary_hyperpar[LIMITS], grid.summary_hyperpar[LIMITS], rtol=0.01)
        np.testing.assert_allclose(other.mlik, grid.mlik, atol=0.05)


def test_joint_draws_match_the_marginals(cox_fit):
    draws = inla_posterior_sample(4000, cox_fit, seed=1, predictor=False)
    for drawn, table in [(draws.fixed, cox_fit.summary_fixed), (draws.random["age"], cox_fit.summary_random["age"])]:
        assert np.abs((drawn.mean().to_numpy() - table["mean"]) / table["sd"]).max() < 0.07
        np.testing.assert_allclose(drawn.std(), table["sd"], rtol=0.07)
    np.testing.assert_allclose(draws.random["baseline.hazard"].to_numpy().reshape(-1, 21).sum(axis=1), 0, atol=1e-9)
    assert list(draws.hyperpar) == list(cox_fit.summary_hyperpar.index) and draws.predictor is None


def test_ten_thousand_levels():
    random = np.random.default_rng(5)
    group, x = np.arange(30_000) // 3, random.normal(size=30_000)
    effects = random.normal(0, 0.5, 10_000)
    fit = inla(
        "y ~ x + f(g)", "poisson", data={"g": group, "x": x, "y": random.poisson(np.exp(1 + x / 2 + effects[group]))}
    )
    table = fit.estimates_table({"(Intercept)": 1, "x": 0.5, "Precision for g": 4})
    assert (np.abs(table["estimate"] - table["truth"]) < 3.5 * table["se"]).all()
    nodes = fit.summary_random["g"]
    assert np.mean((nodes["0.025quant"] < effects) & (effects < nodes["0.975quant"])) == pytest.approx(0.95, abs=0.01)


def test_a_long_walk():
    time = np.arange(3000)
    truth = np.sin(time / 150)
    y = np.random.default_rng(6).poisson(np.exp(1 + truth))
    fit = inla("y ~ f(t, model='rw2', scale.model=TRUE)", "poisson", data={"y": y, "t": time})
    smooth = fit.summary_random["t"]
    assert abs(smooth["mean"].sum()) < 1e-6
    assert np.mean(np.abs(smooth["mean"] - truth + truth.mean()) < 2 * smooth["sd"]) > 0.9
