from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_expit
from scipy.stats import iqr, norm

from lifecourse.errors import ConvergenceWarning, InputError
from lifecourse.mcmc_libraries import ess_and_rhat
from lifecourse.sampling import sample_nuts
from msmpy import dementia
from msmpy.dementia import parameters
from msmpy.dementia.constraints import study_constraints
from msmpy.dementia.fitting import log_posterior
from msmpy.dementia.model import StudyLikelihood
from msmpy.dementia.priors import Prior, read_priors


def test_every_draw_meets_every_constraint(short_fit):
    assert (short_fit.constraint_slack() > 0).all()
    assert short_fit.stats["acceptance_rate"].mean() > 0.5


def test_summaries(short_fit, study, truth):
    summary = short_fit.summary()
    assert list(summary.index) == list(dementia.parameter_names)
    assert list(summary.columns) == ["mean", "sd", "q2.5", "q97.5", "ess_bulk", "r_hat"]
    assert short_fit.estimates_table(truth)["truth"].tolist() == truth.tolist()
    assert f"40 subjects, with {(study['dead'] == 0).sum()} visits and {study['dead'].sum()} deaths" in repr(short_fit)
    assert "<table" in short_fit._repr_html_()
    with pytest.warns(ConvergenceWarning, match="ESS"):
        short_fit.check()


def test_a_given_prior_is_used(short_fit):
    assert short_fit.summary().loc["mmse_male", "mean"] == pytest.approx(0.5, abs=0.002)
    assert short_fit.priors.loc["mmse_male"].tolist() == [0.5, 0.001]


def test_the_sampled_density_is_the_likelihood_times_the_priors(short_fit, study):
    draws, priors = short_fit.to_frame().iloc[[0, -1]], short_fit.priors
    sums = draws.assign(death_bias_d=draws["death_bias_c"] + draws["death_bias_d"]).to_numpy()
    logliks = np.array([dementia.loglik(study, draw) for _, draw in draws.iterrows()])
    expected = logliks + norm.logpdf(sums, priors["mean"], priors["sd"]).sum(axis=1)
    assert np.diff(short_fit.stats["lp"].ravel()[[0, -1]]) == pytest.approx(np.diff(expected), abs=1e-8)
    assert short_fit.subject_labels().tolist() == list(range(1, 41))
    np.testing.assert_allclose(short_fit.pointwise_log_likelihood().sum(axis=2).ravel()[[0, -1]], logliks)


def test_wider_priors_spare_the_death_rate_and_its_bias():
    published, wide = dementia.published_priors(), dementia.published_priors(10)
    assert published.loc["death_bias_c_plus_d"].tolist() == [-0.6, 0.3]
    assert published.loc["q57_intercept"].tolist() == [-4, 1]
    assert wide["mean"].equals(published["mean"])
    spared = wide["sd"] == published["sd"]
    assert list(wide.index[spared].str[:3]) == ["q17"] * 5 + ["dea"] * 2
    np.testing.assert_allclose(wide["sd"][~spared], 10 * published["sd"][~spared])
    assert read_priors({"pib_neg": (-1, 0.1)}, 10).loc["pib_neg", "sd"] == 0.1
    assert read_priors(wide, 1).equals(wide)


@pytest.mark.filterwarnings("ignore::lifecourse.errors.ConvergenceWarning")
def test_options_reach_the_fit_and_the_true_values_do_not(study, monkeypatch):
    monkeypatch.setattr(parameters, "_TABLE", None)
    no_scans = study[study["id"] <= 5].assign(
        pib=np.nan, thickness=np.nan, id=lambda rows: "no. " + rows["id"].astype(str)
    )
    fit = dementia.fit(no_scans, draws=30, tune=10, chains=1, seed=5, prior_scale=0.1, corrected=True)
    assert (fit.corrected, fit.seed, fit.draws.shape) == (True, 5, (1, 30, 81))
    assert fit.summary().loc["pib_neg", "sd"] == pytest.approx(0.02, rel=0.5)
    assert len(fit.plot_responses().axes) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": {"q13_agee": (0, 1)}}, "Did you mean 'q13_age'"),
        ({"priors": {"death_bias_d": (0, 1)}}, "death_bias_c_plus_d"),
        ({"priors": {"q13_age": (0, 0)}}, "q13_age"),
        ({"priors": [(0, 1)]}, "priors must be a dict"),
        ({"prior_scale": 0}, "prior_scale"),
        ({"draws": 0}, "draws"),
        ({"corrected": "no"}, "corrected"),
        ({"chain": 2}, "Did you mean 'chains'"),
    ],
)
def test_bad_arguments(study, arguments, message):
    with pytest.raises(InputError, match=message):
        dementia.fit(study, **arguments)


def test_a_saved_fit_loads_whole(short_fit, tmp_path):
    short_fit.save(tmp_path / "fit.npz")
    loaded = dementia.load(tmp_path / "fit.npz")
    assert repr(loaded) == repr(short_fit)
    pd.testing.assert_frame_equal(loaded.data, short_fit.data)
    pd.testing.assert_frame_equal(loaded.priors, short_fit.priors)
    pd.testing.assert_frame_equal(loaded.response_mixture("pib"), short_fit.response_mixture("pib"))


def test_a_file_of_format_1_opens():
    fit = dementia.load(Path(__file__).with_name("fit-format-1.npz"))
    assert (fit.draws.shape, fit.seed, fit.corrected, len(fit.subject_labels())) == ((2, 4, 81), 1, False, 5)
    assert (fit.constraint_slack() > 0).all()
    density = log_posterior(StudyLikelihood(fit.data, False), Prior(fit.priors))
    assert density(fit.draws[1, 3])[0] == pytest.approx(fit.stats["lp"][1, 3], rel=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lifecourse.errors.ConvergenceWarning")
def test_nuts_on_a_change_of_variables_finds_the_same_posterior():
    fit = dementia.fit(dementia.simulate(150, seed=1), draws=1000, tune=200, chains=2, seed=1)
    density = log_posterior(StudyLikelihood(fit.data, False), Prior(fit.priors))
    ours, parts = fit.draws.reshape(-1, 81), study_constraints(fit.data, False)
    # Each lever is set so that the least slack of its constraints is a softplus of what it would have been.
    groups = [[part for part in parts if part.lever == lever] for lever in dict.fromkeys(p.lever for p in parts)]
    slacks = np.array([np.min([part.slack(ours) for part in group], axis=0) for group in groups])
    scales = slacks.std(axis=1)
    stacked = [(np.vstack([p.rows for p in group]), np.vstack([p.otherwise for p in group])) for group in groups]

    def constrain(free):
        values, tape = free.copy(), []
        for group, (rows, otherwise), scale in zip(groups, stacked, scales, strict=True):
            one, other, lever = rows @ values, otherwise @ values, group[0].lever
            least = np.argmin(np.maximum(one, other))
            row = rows[least] if one[least] > other[least] else otherwise[least]
            u = row @ values / scale
            values[lever] -= row[lever] * scale * log_expit(u)
            tape.append((lever, row, scale, u))
        return values, tape

    def free_density(free):
        values, tape = constrain(free)
        value, gradient = density(values)
        for lever, row, scale, u in reversed(tape):
            value, gradient = (
                value + log_expit(u),
                gradient + row * expit(-u) * (1 / scale - row[lever] * gradient[lever]),
            )
        return value, gradient

    free = ours.copy()
    for group, slack, scale in zip(groups, slacks, scales, strict=True):
        free[:, group[0].lever] += group[0].rows[0, group[0].lever] * scale * np.log(-np.expm1(-slack / scale))
    settings = {"draws": 500, "tune": 150, "chains": 2, "seed": 1, "max_depth": 5}
    theirs = sample_nuts(
        free_density, free.mean(axis=0), np.cov(free.T), keep=lambda x: constrain(x)[0], **settings
    ).draws
    error = ours.std(axis=0) * np.sqrt(1 / ess_and_rhat(theirs)[0] + 1 / fit.summary()["ess_bulk"].to_numpy())
    z = (theirs.mean(axis=(0, 1)) - ours.mean(axis=0)) / error
    assert np.abs(z).max() < 4
    assert z.std() < 1.3
    assert fit.summary().loc["death_bias_d", "ess_bulk"] > 400
    # Quartiles, since in so small a study death_bias_d has a long tail that leaves its SD too noisy to compare.
    np.testing.assert_allclose(iqr(theirs, axis=(0, 1)), iqr(ours, axis=0), rtol=0.25)
