"""Rates that step with time, delayed enrollment and the death bias, against the likelihood and against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid

import msmpy
from msmpy.mathematics import matrix_exponential

AT_70 = np.array([[0, 0.05, 0.02], [0.1, 0, 0.08], [0, 0, 0]])
PER_YEAR = np.array([[0, 0.06, 0.1], [-0.03, 0, 0.07], [0, 0, 0]])
BIAS = msmpy.DeathBias([(1, 3), (2, 3)], c=-1.5, d=0.4)
ERRORS = [[0, 0.05, 0], [0.1, 0, 0], [0, 0, 0]]


def cohort(subjects, seed, **options):
    """Enrolled between 60 and 85, and seen every two years or so."""
    source = np.random.default_rng(seed)
    ages = source.uniform(60, 85, (subjects, 1)) + source.uniform(1.5, 2.5, (subjects, 6)).cumsum(axis=1)
    plan = pd.DataFrame({"subject": np.repeat(np.arange(subjects), 6), "time": ages.ravel()})
    plan["sex"] = plan["subject"] % 2
    effects = {"time": PER_YEAR[AT_70 > 0]}
    at_birth = AT_70 * np.exp(-70 * PER_YEAR)
    return msmpy.simmulti_msm(plan, at_birth, effects, death=3, time_step=1, seed=seed, corrected=True, **options)


def age_model(data, outcome="state", **options):
    starts = {"covinits": {"I(time - 70)": PER_YEAR[AT_70 > 0]}, "center": False, "time_step": 1, "deathexact": 3}
    return msmpy.msm(
        f"{outcome} ~ time", "subject", data, AT_70, **{"covariates": "~ I(time - 70)", **starts, **options}
    )


def lifetimes(age, start, people, whole_years=True):
    """Years in each living state, by thinning a Poisson process: nothing is shared with the code under test."""
    source = np.random.default_rng(1)
    now, state, years = np.full(people, float(age)), np.full(people, start - 1), np.zeros((people, 2))
    while (alive := np.flatnonzero(state < 2)).size:
        bound = (AT_70[state[alive]] * np.exp(PER_YEAR[state[alive]] * (now[alive, None] - 70) + 0.2)).sum(axis=1)
        wait = np.minimum(source.exponential(1 / bound), 1.0)
        years[alive, state[alive]] += wait
        now[alive] += wait
        seen = np.floor(now[alive]) if whole_years else now[alive]
        rates = AT_70[state[alive]] * np.exp(PER_YEAR[state[alive]] * (seen[:, None] - 70))
        target = (rates.cumsum(axis=1) < (source.random(len(alive)) * bound)[:, None]).sum(axis=1)
        state[alive] = np.where((wait < 1) & (target < 3), target, state[alive])
    return np.column_stack([years, years.sum(axis=1)])


@pytest.fixture(scope="module")
def truth():
    return age_model(cohort(50, 1), fixedpars=True)


@pytest.fixture(scope="module")
def delayed():
    entry = {"baseline_time": 60, "enrollment_states": [1, 2], "death_bias": BIAS}
    return age_model(cohort(3000, 2, ematrix=ERRORS, **entry), "obs", ematrix=ERRORS, fixedpars=True, **entry)


def assert_within_simulation_error(estimates, years):
    np.testing.assert_array_less(np.abs(estimates - years.mean(axis=0)), 3.5 * years.std(axis=0) / np.sqrt(len(years)))


@pytest.mark.parametrize(("age", "start"), [(65, 1), (80.5, 2)])
def test_life_expectancy_is_the_mean_of_simulated_lives(truth, age, start):
    table = truth.life_expectancy(age, start, ci="none")
    assert table.index.tolist() == ["State 1", "State 2", "Total"]
    assert_within_simulation_error(table["estimates"].to_numpy(), lifetimes(age, start, 40_000))


def test_life_expectancy_with_age_as_a_covariate():
    data = cohort(50, 1).rename(columns={"time": "age"})
    data["years"] = data["age"] - data.groupby("subject")["age"].transform("min")
    options = {"covariates": "~ I(age - 70)", "covinits": {"I(age - 70)": PER_YEAR[AT_70 > 0]}, "center": False}
    fit = msmpy.msm("state ~ years", "subject", data, AT_70, fixedpars=True, **options)
    table = fit.life_expectancy([65, 75], ci="none")
    assert_within_simulation_error(table.loc[75, "estimates"].to_numpy(), lifetimes(75, 1, 40_000, whole_years=False))
    np.testing.assert_allclose(fit.life_expectancy(65, ci="none", step=0.1), table.loc[65], rtol=2e-4)


def test_life_expectancy_is_total_length_of_stay(truth):
    years = truth.life_expectancy(65, [1, 3, 0], ci="none", max_age=90, discount=0.03)["estimates"]
    np.testing.assert_allclose(years.iloc[:2], truth.totlos([0.25, 0.75, 0], [1, 2], tot=25, discount=0.03, t1=65))
    assert truth.efpt(tostate=3, t1=65)[0] == pytest.approx(truth.life_expectancy(65, ci="none").iloc[-1, 0])


def coverage(replicates, subjects, truth):
    true, hits = truth.life_expectancy(70, ci="none")["estimates"], []
    for seed in range(replicates):
        table = age_model(cohort(subjects, seed + 10)).life_expectancy(70, B=400, seed=seed)
        hits.append((table["L"] < true) & (true < table["U"]))
    return np.mean(hits, axis=0)


def test_life_expectancy_intervals_cover_the_truth(truth):
    assert coverage(8, 600, truth).min() >= 0.75


@pytest.mark.slow
def test_life_expectancy_intervals_have_their_nominal_coverage(truth):
    np.testing.assert_allclose(coverage(200, 600, truth), 0.95, atol=0.04)


def test_population_life_expectancy_weights_the_states_of_the_living(delayed):
    alive = delayed.pmatrix(t=15, t1=60).iloc[0] * [1, 1, 0]
    mixed = delayed.life_expectancy(75, "population", ci="none")
    np.testing.assert_allclose(mixed, delayed.life_expectancy(75, alive, ci="none"))
    assert delayed.life_expectancy(75, "population", ci="none", enrollment_time=75).iloc[-1, 0] > mixed.iloc[-1, 0]


def test_life_expectancy_says_when_it_cannot_answer(truth, psor_fit):
    with pytest.warns(msmpy.DataWarning, match="do not depend on age"):
        psor_fit.life_expectancy(50, ci="none")
    for options, words in (
        ({"covariates": {"time": 70}}, "moves on with time"),
        ({"max_age": 60}, "max_age"),
        ({"step": 0.5}, "time_step"),
        ({"start": "population"}, "baseline_time"),
        ({"age_variable": "aeg"}, "aeg"),
    ):
        with pytest.raises(ValueError, match=words):
            truth.life_expectancy(70, ci="none", **options)
    with pytest.raises(ValueError, match="Give max_age"):
        truth.updatepars([-3, -4, -2, -3, 0, -0.1, 0, -0.1]).life_expectancy(70, ci="none")


@pytest.mark.parametrize("step", [None, 1, 0.7])
def test_predictions_use_the_rates_of_the_likelihood(step):
    data = pd.DataFrame({"subject": 1, "time": [61.3, 62.1, 66.75], "state": [1, 1, 2]})
    by_time = {"covariates": "~ I(time - 70)"} if step else {"covariates": None, "covinits": None}
    with pytest.warns(msmpy.DataWarning):
        fit = age_model(data, time_step=step, death_bias=BIAS, pci=64.2, fixedpars=True, **by_time)
    fit = fit.updatepars(np.where(fit.estimates == 0, 0.3, fit.estimates))
    first, second = (fit.pmatrix(t=t, t1=t1, enrollment_time=61.3) for t1, t in ((61.3, 0.8), (62.1, 4.65)))
    assert np.log(first.iloc[0, 0] * second.iloc[0, 1]) == pytest.approx(fit.logLik(), rel=1e-11)
    assert fit.pmatrix(t=0.8, t1=61.3).iloc[0, 2] > 2 * first.iloc[0, 2]


def test_the_bias_at_an_instant_and_its_standard_error():
    data = cohort(1500, 3, death_bias=BIAS)
    fit = age_model(data, death_bias=BIAS)
    c, d = fit.estimates.iloc[-2:]
    plain, biased = fit.qmatrix({"time": 75}), fit.qmatrix({"time": 75}, since_enrollment=1.5)
    assert biased[1, 3].estimate == pytest.approx(plain[1, 3].estimate * np.exp(c + d))
    drawn = fit.qmatrix({"time": 75}, since_enrollment=1.5, ci="normal", B=20_000, seed=1)
    np.testing.assert_allclose(biased.L, drawn.L, rtol=0.02)


def test_mean_covariates_keep_their_means_as_time_moves():
    effects = {"time": [0.02] * 4, "time:sex": [0.01, -0.01, 0.005, 0]}
    data = cohort(60, 1)
    fit = age_model(data, covariates="~ time + time:sex", covinits=effects, center=True, fixedpars=True)
    sex = data["sex"][data["subject"].duplicated(keep="last")].mean()
    generators = [fit.qmatrix({"time": age, "sex": sex}, ci="none").to_numpy() for age in (70, 71)]
    expected = matrix_exponential(generators[0] * 0.5) @ matrix_exponential(generators[1] * 0.25)
    np.testing.assert_allclose(fit.pmatrix(t=0.75, t1=70.5), expected)


def test_stays_and_passages_follow_the_steps(truth):
    times = np.linspace(0, 4, 81)
    occupancy = np.array([truth.pmatrix(t=t, t1=70.2).iloc[0] for t in times])
    np.testing.assert_allclose(truth.totlos(tot=4, t1=70.2), trapezoid(occupancy, times, axis=0), rtol=1e-4)
    assert truth.envisits(tot=4, t1=70.2).iloc[2] == pytest.approx(occupancy[-1, 2])
    assert truth.ppass(tot=4, t1=70.2).iloc[0, 2] == pytest.approx(occupancy[-1, 2])


def test_a_start_far_from_the_data_is_not_silent(truth, delayed):
    with pytest.warns(msmpy.DataWarning, match="data begin at"):
        truth.pmatrix(t=5)
    with pytest.raises(ValueError, match="baseline_time"):
        delayed.pmatrix(t=5)
    np.testing.assert_array_equal(delayed.totlos(tot=5), delayed.totlos(tot=5, t1=60))


def test_prevalence_follows_subjects_from_their_own_enrollment(delayed):
    rows = delayed.model.observations
    subject, entered = rows.ids[5], rows.time[rows.first][5]
    shares = delayed.prevalence([entered + 0.4], subset=[subject])["Expected percentages"]
    at_entry = delayed.pmatrix(t=entered - 60, t1=60).iloc[0].to_numpy() * [1, 1, 0]
    later = at_entry / at_entry.sum() @ delayed.pmatrix(t=0.4, t1=entered, enrollment_time=entered).to_numpy()
    np.testing.assert_allclose(shares.iloc[0], 100 * later @ delayed.ematrix(ci="none").to_numpy())


def test_pearson_accepts_the_true_model_and_rejects_it_without_its_bias(delayed):
    panel = msmpy.simfitted_msm(delayed, seed=1)
    entry = {"ematrix": ERRORS, "baseline_time": 60, "enrollment_states": [1, 2], "deathexact": None, "fixedpars": True}
    right, wrong = (
        age_model(panel, "obs", death_bias=bias, **entry).pearson(covgroups=1).test for bias in (BIAS, None)
    )
    assert right["p.upper"].item() > 0.01 and wrong["p.upper"].item() < 1e-4
