import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from lifecourse import DataWarning, InputError
from nhanesjoint import bp_log_likelihood, digit_breaks, empirical_bayes, latent_grid, simulate_cohort
from nhanesjoint.digits import digit_intervals
from nhanesjoint.hyperparameters import PUBLISHED
from nhanesjoint.reading_likelihood import interval_log_probability
from nhanesjoint.readings import pressure_statistics

NAN = np.nan
SYSTOLIC = PUBLISHED[0]

# Ordinary; a gap that a huge sigma explains as well as a huge Delta; no scatter; few readings; none at one place.
PEOPLE = [
    ([118, 122, 120], [124, 116, 118]),
    ([110, 112, 112], [198, 200, 196]),
    ([140, 140, 140], [130, 130, 130]),
    ([150, NAN, NAN], [128, NAN, 138]),
    ([NAN, NAN, NAN], [100, 108, 104]),
]


def brute_force(clinic, home, hyper):
    """Evidence and mean Delta and sigmas, from the readings' joint normal law on a fine, fixed grid."""
    values = np.array(clinic + home, dtype=float)
    sign = np.repeat([-1.0, 1.0], [len(clinic), len(home)])[~np.isnan(values)]
    gap = values[~np.isnan(values)] - hyper[0] - sign * hyper[1]
    step = 0.25
    tau = np.exp(np.stack(np.meshgrid(*[np.arange(-17, 2.5, step)] * 2), axis=-1).reshape(-1, 2))
    noise = np.eye(len(gap)) / tau[:, (sign > 0).astype(int), None]
    covariance = hyper[2] + hyper[3] * np.outer(sign, sign) + noise
    solved = np.linalg.solve(covariance, np.broadcast_to(gap[:, None], (len(tau), len(gap), 1)))[..., 0]
    log_mass = -(solved @ gap + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    log_mass += (stats.gamma.logpdf(tau, hyper[[4, 6]], scale=hyper[[5, 7]] / hyper[[4, 6]]) + np.log(tau * step)).sum(
        1
    )
    mass = np.exp(log_mass - logsumexp(log_mass))
    return logsumexp(log_mass), mass @ (hyper[0] + hyper[2] * solved.sum(axis=1)), mass @ tau**-0.5


def statistics_of(clinic, home):
    return pressure_statistics([np.array([clinic], dtype=float), np.array([home], dtype=float)])


@pytest.mark.parametrize(("clinic", "home"), PEOPLE)
def test_the_grid_agrees_with_brute_force_and_with_its_own_draws(clinic, home):
    statistics = statistics_of(clinic, home)
    (evidence,), (mean,), (covariance,) = latent_grid.integrate(statistics, SYSTOLIC)
    expected, level, sigmas = brute_force(clinic, home, SYSTOLIC)
    assert evidence == pytest.approx(expected, abs=1e-5)
    np.testing.assert_allclose(mean[[0, 2, 3]], [level, *sigmas], rtol=1e-4)

    uniforms = stats.qmc.Sobol(4, seed=1).random(2**15)[None]
    level, difference, *tau = latent_grid.invert(statistics, SYSTOLIC, uniforms, tilt=0.5)[0].T
    values, weights = np.array([level, abs(difference), tau[0] ** -0.5, tau[1] ** -0.5]), (tau[0] * tau[1]) ** 0.5
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((np.average(values, axis=1, weights=weights) - mean) / sd, 0, atol=0.01)
    np.testing.assert_allclose((np.cov(values, aweights=weights) - covariance) / np.outer(sd, sd), 0, atol=0.03)


def test_the_second_mode_of_a_person_with_a_wide_gap_is_found():
    uniforms = stats.qmc.Sobol(4, seed=1).random(1024)[None]
    tau = latent_grid.invert(statistics_of(*PEOPLE[1]), SYSTOLIC, uniforms)[0, :, 2:]
    assert 0.1 < (tau.min(axis=1) ** -0.5 > 25).mean() < 0.95


@given(
    st.lists(st.integers(40, 125), min_size=2, max_size=12),
    st.lists(st.integers(40, 125), min_size=2, max_size=12),
    st.floats(1.2, 6),
)
def test_the_evidence_is_right_for_any_readings(clinic, home, shape):
    hyper = np.array([*SYSTOLIC[:4], shape, 0.075, shape, 0.15])
    clinic, home = [2 * value for value in clinic[:5]], [2 * value for value in home[:5]]
    evidence = latent_grid.integrate(statistics_of(clinic, home), hyper)[0][0]
    assert evidence == pytest.approx(brute_force(clinic, home, hyper)[0], abs=1e-4)


def test_the_probability_of_intervals_is_the_integral_of_the_density():
    lower = np.array([[118.9, 121.3, NAN], [124.9, 126.6, 118.9]])
    width = np.array([[2.4, 2.0, NAN], [1.7, 2.3, 2.4]])
    inside = lower[:, None] + width[:, None] * stats.qmc.Sobol(6, seed=1).random(1024).reshape(-1, 2, 3).swapaxes(0, 1)
    density = np.exp(latent_grid.integrate(pressure_statistics(list(inside)), SYSTOLIC)[0])
    intervals = [(np.tile(low, (50, 1)), np.tile(low + wide, (50, 1))) for low, wide in zip(lower, width, strict=True)]
    found = interval_log_probability(intervals, SYSTOLIC, np.random.default_rng(1))
    assert found.mean() == pytest.approx(np.log(density.mean() * np.nanprod(width)), abs=0.002)


def test_rounded_likelihood_is_near_the_density_times_the_widths(cohort, hyper):
    people = cohort.iloc[:300]
    difference = bp_log_likelihood(people, hyper, rounded=True, seed=1) - bp_log_likelihood(people, hyper)
    np.testing.assert_allclose(difference / 300, 6 * np.log(2), atol=0.15)


@given(st.lists(st.integers(20, 125), min_size=1, max_size=60))
def test_digit_intervals_tile_a_decade_in_proportion_to_their_use(halves):
    values = 2.0 * np.array(halves)
    edges = digit_breaks([*values, NAN])
    np.testing.assert_allclose(
        np.diff(edges), [10 * np.mean(values % 10 == digit) for digit in range(0, 10, 2)], atol=1e-12
    )
    lower, upper = digit_intervals(values)
    np.testing.assert_allclose(upper - lower, np.diff(edges)[(values % 10 // 2).astype(int)], atol=1e-12)


def test_the_published_imputation_is_two_mmhg_too_low(cohort):
    right, published = (empirical_bayes(cohort, 3, seed=1, corrected=choice).estimates for choice in (True, False))
    recorded = cohort.filter(like="sys_").to_numpy().mean()
    assert right.loc["m_M", "sys"] == pytest.approx(recorded, abs=0.1)
    assert published.loc["m_M", "sys"] == pytest.approx(recorded - 2, abs=0.1)


def test_standard_errors_match_the_scatter_of_estimates_and_the_published_ones_do_not(hyper):
    # Heavy tails in Delta, as NHANES has, are what the published formula misses most.
    rng, fits = np.random.default_rng(1), {True: [], False: []}
    for seed in range(60):
        people = simulate_cohort(1500, seed, rounded=False)
        people[["sys_home_1", "sys_home_2", "sys_home_3"]] += 40 * (rng.random((1500, 1)) < 0.03)
        for corrected, found in fits.items():
            found.append(empirical_bayes(people, 0, corrected=corrected))
    scatter = np.std([one.estimates for one in fits[True]], axis=0, ddof=1)
    ratio = {key: np.mean([one.se for one in found], axis=0) / scatter for key, found in fits.items()}
    np.testing.assert_allclose(ratio[True], 1, atol=0.3)
    assert ratio[False][hyper.index.get_loc("sigma2_Delta"), 0] < 0.85 * ratio[True][3, 0]


def test_estimates_with_five_readings_of_which_many_are_missing(hyper):
    rng, size, table = np.random.default_rng(1), 8000, {}
    for pressure, (m_M, m_Delta, v_M, v_Delta, *gammas) in zip(("sys", "dia"), PUBLISHED, strict=True):
        level, difference = rng.normal(m_M, v_M**0.5, size), rng.normal(m_Delta, v_Delta**0.5, size)
        for place, sign, (alpha, theta) in zip(("clinic", "home"), (-1, 1), (gammas[:2], gammas[2:]), strict=True):
            sigma = rng.gamma(alpha, theta / alpha, size) ** -0.5
            for number in range(1, 6):
                value = rng.normal(level + sign * difference, sigma)
                table[f"{pressure}_{place}_{number}"] = np.where(rng.random(size) < 0.4, NAN, value)
    found = empirical_bayes(table, imputations=0)
    assert (abs(found.estimates - hyper) < 3.5 * found.se).all(axis=None)
    table = found.estimates_table({"m_M[dia]": 72.3}).set_index("parameter")
    assert table.loc["m_M[dia]", "estimate"] == found.estimates.loc["m_M", "dia"]
    assert len(found.plot_variances().axes) == 8


def test_readings_that_give_no_estimate(cohort):
    with pytest.raises(InputError, match="even.*imputations=0"):
        empirical_bayes(cohort.assign(sys_home_1=cohort.sys_home_1 + 1))
    with pytest.raises(InputError, match="10 people or more"):
        empirical_bayes(cohort.iloc[:5])
    alike = cohort.assign(sys_home_2=cohort.sys_home_1 + 2, sys_home_3=cohort.sys_home_1 + 4)
    with pytest.warns(DataWarning, match="no sign that people differ"):
        assert pd.isna(empirical_bayes(alike, 0).se.loc["alpha_home", "sys"])
