import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import log_expit, logsumexp

from lifecourse import InputError
from lifecourse.laplace import laplace
from nhanesjoint import log_density, simulate_cohort
from nhanesjoint.centering import centres
from nhanesjoint.cohort import checked_cohort
from nhanesjoint.coordinates import SOFTNESS
from nhanesjoint.hyperparameters import PUBLISHED
from nhanesjoint.latent_draws import LatentPool
from nhanesjoint.latent_model import LatentPosterior
from nhanesjoint.latent_points import draw_latents
from nhanesjoint.marginal import Integrated, MarginalPosterior, integration_error
from nhanesjoint.marginal_kernel import exponentiate
from nhanesjoint.model import RUNS, Model


def marginal(table, run=1, variability="sigma"):
    model = Model(*RUNS[run], variability, True)
    return MarginalPosterior(checked_cohort(table, model), PUBLISHED, model)


def assert_gradient(density, point, steps, tolerance):
    slopes = [(density(point + step)[0] - density(point - step)[0]) / 2 for step in steps]
    np.testing.assert_allclose(slopes, steps @ density(point)[1], atol=tolerance)


@given(st.floats(-59, 59, width=32))
def test_the_vector_exponential(value):
    values, out = np.full(40, value, np.float32), np.empty(40, np.float32)
    exponentiate(values, out)
    np.testing.assert_allclose(out, np.exp(value), rtol=4e-7)


@pytest.mark.parametrize(("run", "variability"), [(1, "sigma"), (2, "tau"), (5, "sigma"), (8, "tau")])
def test_the_marginal_density_against_plain_monte_carlo(cohort, run, variability):
    table = cohort.iloc[:150].copy()
    table.loc[:5, "time"], table.loc[3:9, "sys_home_2"] = 0.01, np.nan
    posterior, rng = marginal(table, run, variability), np.random.default_rng(1)
    people, centering = posterior.cohort, posterior.means.mean(axis=0) + 1
    latents = draw_latents(people.statistics, PUBLISHED, 1024, rng)
    covariates = np.broadcast_arrays(*posterior.model.columns(np.moveaxis(latents, -1, 0), people.score[:, None]))

    def plain(position):
        beta, log_B, theta = posterior.coordinates.parameters(position, centering)
        level = log_B[people.group, None] + np.tensordot(beta, covariates, 1) - beta @ centering
        slope, entry, exit_age = theta[people.group, None], people.age[:, None], people.exit_age[:, None]
        terms = people.event[:, None] * (level + slope * exit_age)
        terms -= np.exp(level) * (np.exp(slope * exit_age) - np.exp(slope * entry)) / slope
        prior = stats.cauchy.logpdf(beta, 0, 100).sum() + stats.norm.logpdf([np.exp(log_B), theta], 0, 2).sum()
        jacobian = log_B.sum() + log_expit(posterior.coordinates.split(position)[2] / SOFTNESS).sum()
        return logsumexp(terms, axis=1).sum() + prior + jacobian

    start, scale = posterior.rough_position()
    one, other = start + scale * rng.normal(0, 0.5, (2, len(start)))
    other[-1] = -0.03  # A slope close to zero.
    rule = Integrated(posterior, 64, rng)
    density = rule.density(centering)
    assert density(one)[0] - density(other)[0] == pytest.approx(plain(one) - plain(other), abs=0.02)
    for blocks in (None, 0):
        assert_gradient(rule.density(centering, blocks), other, np.diag(scale / 50), 1e-4)


def test_far_from_the_mode_the_density_is_low_and_never_nan(cohort):
    posterior, rng = marginal(cohort), np.random.default_rng(1)
    density, (start, scale) = Integrated(posterior, 16, rng).density(np.zeros(8)), posterior.rough_position()
    for distance in (10, 100, 1e4):
        for direction in rng.normal(size=(20, len(start))):
            assert density(start + distance * scale * direction)[0] < density(start)[0]


def test_the_expansion_for_large_cohorts_agrees_with_the_whole_rule():
    posterior, rng = marginal(simulate_cohort(5000, seed=1), run=2), np.random.default_rng(1)
    rule, centering = Integrated(posterior, 16, rng), posterior.means.mean(axis=0)
    whole = rule.density(centering)
    mode, covariance = laplace(whole, *posterior.rough_position())
    trials, fresh = rng.multivariate_normal(mode, covariance, (2, 64))
    quick = rule.quick_density(centering, mode, covariance, trials)
    assert integration_error(quick, whole, fresh) < 0.05
    assert_gradient(quick, fresh[0], np.linalg.cholesky(covariance).T / 10, 1e-3)
    distant = mode + 30 * (fresh[0] - mode)
    assert quick(distant)[0] == whole(distant)[0]


def point(table, rng):
    return np.hstack([rng.normal([120, 1], 5, (len(table), 2)), rng.gamma(3, 0.03, (len(table), 2))] * 2)


def test_automatic_centring_as_published_centres_the_wrong_quantities(cohort, hyper):
    table, rng = cohort[cohort.frs_atp.notna()].iloc[:80], np.random.default_rng(1)
    latents, beta = point(table, rng), rng.normal(0, 0.05, 7)
    given_values = {"latents": latents, "beta": beta, "B": [1e-4] * 6, "theta": [0.08] * 6, "hyperparameters": hyper}
    published = latents[:, [1, 2, 3, 5, 6, 7]]
    right = abs(published) ** np.array([1, -0.5, -0.5] * 2)
    for corrected, values in ((True, right), (False, published)):
        fixed = [np.log(np.exp(table.frs_atp).mean()), *np.log(np.exp(values * beta[1:]).mean(axis=0)) / beta[1:]]
        auto = log_density(table, 5, centering="auto", corrected=corrected, **given_values)
        assert auto == pytest.approx(log_density(table, 5, centering=fixed, **given_values), rel=1e-12)
    with pytest.raises(InputError, match=r"latents must have shape \(79, 8\)"):
        log_density(table.iloc[1:], 5, centering="auto", **given_values)


@pytest.mark.slow
@pytest.mark.parametrize(("run", "auto"), [(1, False), (6, True)])
def test_the_samplers_density_is_log_density_with_its_jacobian(cohort, hyper, run, auto):
    table = cohort[cohort.frs_atp.notna()].iloc[:40]
    posterior, rng = marginal(table, run), np.random.default_rng(1)
    (start, scale), centering = posterior.rough_position(), posterior.means.mean(axis=0)
    pool = LatentPool(posterior.cohort, PUBLISHED, posterior.model, rng)
    density = LatentPosterior(pool, PUBLISHED, posterior.coordinates, (start, np.diag(scale**2)), centering, auto)

    def natural(at):
        latents = density.latents(at)
        position = density.position_and_centering(at)[: len(start)]
        beta = position[: len(centering)]
        columns = posterior.model.columns(latents, posterior.cohort.score, centred=True)
        used = centres(columns, beta, posterior.model) if auto else centering
        _, log_B, theta = posterior.coordinates.parameters(position, used)
        return np.concatenate([beta, np.exp(log_B), theta, latents.T.ravel()])

    def expected(at):
        beta, B, theta, latents = np.split(natural(at), [len(centering), len(start) - 6, len(start)])
        jacobian = [(natural(at + step) - natural(at - step)) / 2e-5 for step in 1e-5 * np.eye(len(at))]
        values = {"latents": latents.reshape(-1, 8), "beta": beta, "B": B, "theta": theta, "hyperparameters": hyper}
        value = log_density(table, run, centering="auto" if auto else centering, **values)
        return value + np.linalg.slogdet(jacobian)[1]

    one, other = rng.normal(0, 0.7, (2, density.size))
    assert density(one)[0] - density(other)[0] == pytest.approx(expected(one) - expected(other), abs=1e-4)
    assert_gradient(density, one, 1e-6 * np.eye(density.size), 1e-10)
