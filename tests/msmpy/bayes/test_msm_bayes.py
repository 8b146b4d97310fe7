from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msmpy
from lifecourse import ConvergenceWarning, DataWarning, InputError
from msmpy import DeathBias, datasets, hmmCat, hmmIdent, hmmMV, hmmNorm, load_msm_bayes, msm_bayes, transplant
from msmpy.bayes.density import LogPosterior
from msmpy.bayes.priors import read_order, read_priors
from msmpy.likelihood import Likelihood
from msmpy.model import Specification, build_model

pytestmark = pytest.mark.filterwarnings(
    "ignore::lifecourse.ConvergenceWarning", "ignore::lifecourse.RCompatibilityWarning"
)

BRIEF = {"draws": 20, "tune": 30, "chains": 1, "seed": 1}
# Competing risks at exact times: 5 moves to state 2 and 3 to state 3 in 24 years, so the likelihood is known.
RISKS = {
    "formula": "state ~ t",
    "subject": "id",
    "data": {"id": np.repeat(np.arange(8) + 11, 2), "t": [0, 3] * 8, "state": [1, 2] * 5 + [1, 3] * 3},
    "qmatrix": [[0, 0.1, 0.1], [0, 0, 0], [0, 0, 0]],
    "exacttimes": True,
}
COHORT = {**transplant.model(), "data": transplant.simulate(120, delayed=True, seed=1)}
PSOR = {
    "formula": "state ~ months",
    "subject": "ptnum",
    "data": datasets.psor(),
    "qmatrix": np.diag([0.1, 0.1, 0.1], 1),
    "covariates": "~ hieffusn",
}


def model_of(base, **changes):
    return build_model(Specification(**{**base, **changes}))


@pytest.fixture(scope="module")
def risks():
    return msm_bayes(**RISKS, priors={"logq[1,3]": (-3, 0.5)}, draws=1500, tune=200, chains=2, seed=1)


def assert_matches_quadrature(posterior, allowed):
    a, b = np.meshgrid(np.linspace(-7, 1, 800), np.linspace(-7.003, 1, 801))
    log_density = (
        5 * a + 3 * b - 24 * (np.exp(a) + np.exp(b)) + stats.norm.logpdf(a, -2, 2) + stats.norm.logpdf(b, -3, 0.5)
    )
    weights = np.exp(log_density) * allowed(a, b)
    for values, (_, row) in zip((a, b), posterior.summary().iterrows(), strict=True):
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert row["mean"] == pytest.approx(mean, abs=0.1 * sd)
        assert row["sd"] == pytest.approx(sd, rel=0.08)


def test_the_posterior_matches_quadrature(risks):
    assert list(risks.summary().index) == ["logq[1,2]", "logq[1,3]"]
    assert_matches_quadrature(risks, lambda _a, _b: 1)
    assert risks.problems() == []


def test_an_order_against_the_data_cuts_the_posterior():
    order = [(-3.2, "logq[1,2]", "logq[1,3]")]
    posterior = msm_bayes(**RISKS, priors={"logq[1,3]": (-3, 0.5)}, order=order, draws=1500, tune=200, chains=2, seed=1)
    assert (np.diff(posterior.draws, prepend=-3.2) > 0).all()
    assert_matches_quadrature(posterior, lambda a, b: (a > -3.2) & (a < b))


def test_extractors_give_credible_intervals(risks):
    rates = np.exp(risks.draws.reshape(-1, 2))
    q = msmpy.qmatrix_msm(risks)
    assert q.estimates.iloc[0, 1] == pytest.approx(np.exp(risks.summary()["mean"].iloc[0]))
    np.testing.assert_allclose([q.L.iloc[0, 1], q.U.iloc[0, 1]], np.quantile(rates[:, 0], [0.025, 0.975]), rtol=1e-3)
    stay = risks.pmatrix(t=2, ci="normal", cl=0.8)
    expected = np.quantile(np.exp(-2 * rates.sum(axis=1)), [0.1, 0.9])
    np.testing.assert_allclose([stay.L.iloc[0, 0], stay.U.iloc[0, 0]], expected, rtol=1e-3)


def test_criteria_are_by_subject(risks):
    a, b = risks.draws[1, 7]
    expected = np.repeat([a, b], [5, 3]) - 3 * (np.exp(a) + np.exp(b))
    np.testing.assert_allclose(risks.to_arviz()["log_likelihood"]["observed"][1, 7], expected)
    assert list(risks.loo().pointwise.index) == list(range(11, 19))
    assert risks.loo().elpd == pytest.approx(risks.waic().elpd, abs=0.1)


def test_default_priors_are_the_papers_and_a_full_label_wins():
    model = model_of(COHORT, death_bias=DeathBias([(1, 4)]))
    priors = read_priors(model, {"sex[2,4]": (1, 0.1), "sex": {"mean": 0.5, "sd": 4}})
    expected = {"logq[3,4]": (-2, 2), "years[1,2]": (0, 1), "sex[1,2]": (0.5, 4), "sex[2,4]": (1, 0.1)}
    expected |= {"logite[2,3]": (-3, 3), "logitinit[2]": (-4.5, 3), "logitinit[3]": (-5, 3)}
    expected |= {"death_bias_c": (-0.75, 0.375), "death_bias_c_plus_d": (-0.6, 0.3)}
    assert {label: tuple(priors.loc[label, ["mean", "sd"]]) for label in expected} == expected
    assert read_priors(model, None).loc["sex[1,2]"].tolist() == [0, 2, True]


def test_priors_follow_ties_and_say_when_they_are_idle():
    tied = model_of(PSOR, constraint={"hieffusn": [1, -1, 2]}, fixedpars=[1])
    assert read_priors(tied, {"hieffusn[2,3]": (1, 3)}).loc["hieffusn[1,2]"].tolist() == [-1, 3, False]
    assert read_order(tied, ["logq[1,2]", "logq[3,4]"]) == [[pytest.approx(np.log(0.1)), 1]]
    with pytest.warns(DataWarning, match="no effect"):
        read_priors(tied, {"logq[1,2]": (0, 1)})
    with pytest.raises(InputError, match="tied"):
        read_priors(tied, {"hieffusn[2,3]": (1, 3), "hieffusn[1,2]": (1, 3)})


@pytest.mark.parametrize("fixedpars", [None, [22], [23]])
def test_the_death_bias_has_its_prior_on_c_and_c_plus_d_and_stays_in_range(fixedpars):
    model = model_of(COHORT, death_bias=DeathBias([(1, 4), (2, 4)]), fixedpars=fixedpars)
    priors, likelihood = read_priors(model, None), Likelihood(model)
    density = LogPosterior(likelihood, priors, read_order(model, None))
    random, size = np.random.default_rng(1), len(priors)

    def differences(function, point):
        return np.array([(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(size)])

    def excess(position):
        estimates = model.parameters.expand(density.free_parameters(position))
        c, d = estimates[-2:]
        assert c < 0 < d
        prior = stats.norm.logpdf(np.append(estimates[:-1], c + d)[model.parameters.free], priors["mean"], priors["sd"])
        volume = np.linalg.slogdet(differences(density.free_parameters, position))[1]
        return density(position)[0] - likelihood.value(estimates) - prior.sum() - volume

    here, there = random.multivariate_normal(density.mode, density.covariance, 2)
    assert excess(here) == pytest.approx(excess(there), abs=1e-5)
    np.testing.assert_allclose(density(here)[1], differences(lambda x: density(x)[0], here), rtol=1e-4, atol=1e-4)


def test_a_default_prior_that_the_data_contradict_is_named():
    seconds = {**RISKS["data"], "t": np.array(RISKS["data"]["t"]) * 3e7}
    with pytest.warns(ConvergenceWarning, match=r"logq\[1,2\], logq\[1,3\] is over 3 SDs"):
        msm_bayes(**{**RISKS, "data": seconds}, **BRIEF)


def test_positional_arguments_and_a_seed_give_the_same_draws():
    first = msm_bayes(**PSOR, **{**BRIEF, "seed": None})
    again = msm_bayes(*list(PSOR.values())[:4], covariates="~ hieffusn", **{**BRIEF, "seed": first.seed})
    np.testing.assert_array_equal(first.draws, again.draws)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"priors": {"logQ": (0, 1)}}, "priors names 'logQ'.*Did you mean 'logq'"),
        ({"priors": {"logq[2,1]": (0, 1)}}, "no parameter"),
        ({"priors": {"logq": (0, 0)}}, "sd above 0"),
        ({"priors": {"logq": 1}}, r"\(mean, sd\)"),
        ({"priors": [(0, 1)]}, "must be a dict"),
        ({"order": [("logq[1,2]", "logq")]}, "order names 'logq'"),
        ({"order": "logq[1,2] < logq[1,3]"}, "increasing sequences"),
        ({"order": [("logq[1,2]", "logq[1,3]", "logq[1,2]")]}, "circle"),
        ({"fixedpars": True}, "nothing to sample"),
        ({"draw": 10}, "Did you mean 'draws'"),
        ({"robust": True}, "maximum likelihood"),
        ({"chains": 0}, "chains"),
        ({"qmatrix": [[0, 0.1, 0], [0, 0, 0], [0, 0, 0]]}, "likelihood is zero"),
    ],
)
def test_bad_input_is_explained(bad, message):
    with pytest.raises(InputError, match=message):
        msm_bayes(**{**RISKS, **bad})


def hidden_model():
    data = datasets.fev().query("ptnum <= 12")
    return {
        "formula": "cbind(fev, level) ~ years",
        "subject": data["ptnum"].map("patient {}".format).to_numpy(),
        "data": data.assign(
            years=data["days"] / 365,
            level=np.where(data["fev"] == 999, np.nan, 1 + data["days"] % 2),
            acute=pd.Categorical(data["acute"], [1, 0]),
            remarks=[{"mixed": 1}, 2, "three"] + [None] * (len(data) - 3),
        ),
        "qmatrix": pd.DataFrame([[0, 0.3, 0.1], [0, 0, 0.3], [0, 0, 0]], *[["well", "ill", "dead"]] * 2),
        "hmodel": [hmmMV(hmmNorm(mean, 16), hmmCat([0.4, 0.6])) for mean in (100, 54)] + [hmmIdent(999)],
        "hcovariates": [["~ acute", None], ["~ acute", None], None],
        "hconstraint": {"sd": np.array([1, 1])},
        "covariates": {"1-2": "~ years"},
        "deathexact": 3,
        "death_bias": DeathBias([(1, 3)], c=-0.5, d=0.2, until=3),
        "time_step": 2,
    }


@pytest.mark.filterwarnings("error::lifecourse.DataWarning")
@pytest.mark.parametrize("arguments", [hidden_model(), COHORT, {**PSOR, "pci": (5, 10), "gen_inits": True}])
def test_a_saved_result_comes_back_with_its_model(arguments, tmp_path):
    posterior = msm_bayes(**arguments, **BRIEF)
    posterior.save(tmp_path / "fit.npz")
    loaded = load_msm_bayes(tmp_path / "fit.npz")
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    pd.testing.assert_frame_equal(loaded.priors, posterior.priors)
    pd.testing.assert_frame_equal(msmpy.qmatrix_msm(loaded).U, msmpy.qmatrix_msm(posterior).U)
    pd.testing.assert_frame_equal(msmpy.viterbi_msm(loaded), msmpy.viterbi_msm(posterior))


@pytest.mark.filterwarnings("error::lifecourse.DataWarning")
def test_a_file_of_format_version_1_opens_with_its_model():
    loaded = load_msm_bayes(Path(__file__).parent / "stored" / "msm-bayes-v1.npz")
    assert loaded.names == model_of(hidden_model()).parameters.free_labels
    assert loaded.fit.minus2loglik == pytest.approx(loaded.metadata["minus2loglik"], rel=1e-10)
    assert msmpy.qmatrix_msm(loaded).U.loc["well", "ill"] > msmpy.qmatrix_msm(loaded).L.loc["well", "ill"] > 0


def test_a_model_that_no_longer_fits_its_draws_is_reported(risks, tmp_path):
    risks.save(tmp_path / "fit.npz")
    loaded = load_msm_bayes(tmp_path / "fit.npz")
    loaded.tables["data"]["t"] *= 2
    with pytest.warns(DataWarning, match="may not belong"):
        msmpy.qmatrix_msm(loaded)
