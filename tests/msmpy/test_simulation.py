import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from lifecourse import DataWarning, InputError, RCompatibilityWarning
from msmpy.mathematics import MatrixExp
from msmpy.model import DeathBias
from msmpy.outcomes import hmmBeta, hmmBetaBinom, hmmCat, hmmIdent, hmmMV, hmmNorm, hmmPois
from msmpy.simulation import cohort, sim_msm, simmulti_msm
from msmpy.survival_layout import msm2Surv

G = np.array([[0, 0.3, 0.2], [0.15, 0, 0.4], [0, 0, 0]])
DYING = [[0, 0.1], [0, 0]]


def plan(subjects, times, **columns):
    return pd.DataFrame(
        {"subject": np.repeat(np.arange(subjects), len(times)), "time": np.tile(times, subjects), **columns}
    )


def assert_share(hits, expected):
    assert abs(np.mean(hits) - expected) <= 4 * np.sqrt(expected * (1 - expected) / len(hits)) + 1e-12


@given(st.lists(st.sampled_from([0, 0.2, 1.5]), min_size=16, max_size=16), st.integers(1, 4))
def test_occupancy_matches_the_matrix_exponential(entries, start):
    rates = np.reshape(entries, (4, 4)) * (1 - np.eye(4))
    states = simmulti_msm(plan(3000, [0, 2]), rates, start=start, drop_absorb=False, seed=2)["state"][1::2]
    for state, expected in enumerate(MatrixExp(rates - np.diag(rates.sum(axis=1)), 2)[start - 1], 1):
        assert_share(states == state, np.clip(expected, 0, 1))


def test_batches_and_regrown_buffers_do_not_change_the_draws(monkeypatch):
    def run():
        return simmulti_msm(plan(300, [0, 1, 9]), [[0, 9], [9, 0]], {"time": [0.1, 0]}, time_step=2, seed=4)

    whole = run()
    monkeypatch.setattr(cohort, "_PIECES_AT_ONCE", 7)
    assert_frame_equal(run(), whole)


BIAS = DeathBias(transitions=[(1, 2)], c=-1.0, d=0.6)


@pytest.mark.parametrize(
    ("keywords", "before", "after"),
    [
        ({}, [], [(3, 0.3 * 2.5)]),
        ({"death_bias": DeathBias([(1, 2)], c=-3, d=0, until=1)}, [], [(1, 0.75 - 3), (2, 0.75)]),
        ({"baseline_time": 1}, [(1.5, 0.3)], [(3, 0.3 * 2.5)]),
        ({"baseline_time": 1, "time_step": 2}, [(1, 0), (0.5, 0.6)], [(1.5, 0.6), (1.5, 1.2)]),
        ({"baseline_time": 1, "death_bias": BIAS}, [(1.5, 0.3)], [(1, 0.75 - 1), (1, 0.75 - 0.4), (1, 0.75)]),
        ({"baseline_time": 1, "time_step": 2, "death_bias": BIAS}, [(1, 0), (0.5, 0.6)], [(1.5, -0.4), (1.5, 0.8)]),
    ],
)
def test_survival_follows_the_pieces_of_delayed_enrollment(keywords, before, after):
    def survival(pieces):
        return np.exp(-sum(0.1 * length * np.exp(shift) for length, shift in pieces))

    data = simmulti_msm(plan(40_000, [2.5, 5.5]), DYING, {"time": 0.3}, enrollment_states=[1], seed=2, **keywords)
    assert (data["state"][::2] == 1).all()
    assert_share(np.isin(np.arange(40_000), data["subject"]), survival(before))
    assert_share(data["state"][1::2] == 1, survival(after))


def test_a_death_before_the_first_visit_is_one_row_at_that_visit():
    for death in (True, False):
        data = simmulti_msm(plan(2, [5, 6, 7]), [[0, 50], [0, 0]], death=death, baseline_time=0, seed=1)
        assert data[["time", "state"]].to_numpy().tolist() == [[5, 2], [5, 2]]


def test_multivariate_outcomes():
    visits = plan(8000, [0, 1], x=np.tile([0, 1], 8000))
    hmodel = [hmmMV(hmmNorm(10, 2), hmmPois(3)), hmmIdent(99)]
    data = simmulti_msm(visits, DYING, hmodel=hmodel, hcovariates=[[None, {"x": np.log(2)}], None], seed=1)
    alive, dead = data[data["state"] == 1], data[data["state"] == 2]
    assert_allclose(alive.groupby("x")[["obs1", "obs2"]].mean(), [[10, 3], [10, 6]], atol=0.1)
    assert (dead["obs1"] == 99).all() and dead["obs2"].isna().all()


def test_covariates_on_categorical_and_beta_binomial_outcomes():
    visits = plan(10_000, [0], x=1.0)
    hmodel = [hmmCat([0.25, 0, 0.5, 0.25]), hmmBetaBinom(10, 0.5, 0.1)]
    effects = [{"x": np.log([2, 4])}, {"x": np.log(3)}]
    data = simmulti_msm(visits, DYING, start=[1, 2] * 5000, hmodel=hmodel, hcovariates=effects, seed=2)
    for category, expected in enumerate([0.25, 0, 0.25, 0.5], 1):
        assert_share(data["obs"][::2] == category, expected)
    assert_allclose(data["obs"][1::2].mean(), 7.5, atol=0.1)


def test_exact_deaths_keep_every_visit_when_asked():
    visits = plan(30, [0, 2, 4], x=np.arange(90))
    data = simmulti_msm(visits, G, death=3, drop_absorb=False, seed=1)
    deaths = ~data["time"].isin([0, 2, 4])
    assert_frame_equal(data[~deaths][["subject", "time", "x"]].reset_index(drop=True), visits, check_dtype=False)
    assert deaths.sum() == data.loc[data["state"] == 3, "subject"].nunique() > 10
    assert (data.groupby("subject")["time"].diff().dropna() > 0).all()


def test_columns_keep_their_names_and_types():
    visits = plan(2, [0, 1], obstype=1, state="old", cens=[0, 99] * 2, x=[1, None] * 2).assign(subject=list("aabb"))
    before = visits.copy()
    data = simmulti_msm(visits, DYING, {"x": -50}, seed=1)
    assert list(data) == ["subject", "time", "state", "x", "obstype", "state.1", "keep"]
    assert (data["subject"].tolist(), data["state"].tolist()) == (list("aabb"), [1, 99, 1, 99])
    assert_frame_equal(visits, before)


@pytest.mark.filterwarnings("ignore::lifecourse.DataWarning")
def test_keep_counts_sorted_rows_unless_corrected():
    visits = plan(2, [0, 1])[::-1]
    with pytest.warns(RCompatibilityWarning, match="keep"):
        assert simmulti_msm(visits, DYING)["keep"].tolist() == [1, 2, 3, 4]
    assert simmulti_msm(visits, DYING, corrected=True)["keep"].tolist() == [4, 3, 2, 1]


def test_a_late_start_takes_early_covariates_unless_corrected():
    arguments = {"covs": [[-40], [10]], "beta": [1], "obstimes": [0, 3], "mintime": 5}
    with pytest.warns(RCompatibilityWarning, match="mintime"):
        assert sim_msm(DYING, 20, **arguments).times[1] == pytest.approx(8, abs=0.01)
    assert sim_msm(DYING, 20, **arguments, corrected=True).times[1] == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize(
    ("keywords", "word"),
    [
        ({"data": plan(1, [1, 0])}, "subject 0 are not ordered"),
        ({"data": plan(1, [0, np.nan])}, "row 2"),
        ({"data": plan(1, [0, 1], x=[np.nan, 1]), "covariates": {"x": [0] * 4}}, "'x' is missing .* row 1"),
        ({"covariates": {"time": [900] * 4}}, "infinite"),
        ({"qmatrix": [[0, -1], [0, 0]]}, "negative"),
        ({"death": 2}, "not absorbing"),
        ({"ematrix": G * 3}, "more than 1"),
        ({"ematrix": G, "hmodel": [hmmIdent()] * 3}, "not both"),
        ({"misccovariates": {"time": [1]}}, "no ematrix"),
        ({"hmodel": [hmmBeta(1, 1)] * 3, "hcovariates": [{"time": 1}, None, None]}, "cannot act"),
        ({"time_step": 0}, "time_step"),
        ({"time_step": 1e-12}, "time_step"),
        ({"baseline_time": 1.5}, "baseline_time"),
        ({"enrollment_states": [4]}, "enrollment_states"),
        ({"death_bias": DeathBias(transitions=[(3, 1)], c=-1, d=0)}, "transition"),
    ],
)
def test_bad_input(keywords, word):
    with pytest.raises(InputError, match=word):
        simmulti_msm(**{"data": plan(2, [1, 2]), "qmatrix": G, **keywords})


def test_survival_layout_pairs_rows_within_subjects_that_are_interleaved():
    rows = pd.DataFrame({"id": ["b", "a", "b", "a"], "t": [0, 1, 5, 3], "s": [1, 2, 2, 3]})
    events = msm2Surv(rows, "id", "t", "s", Q=G).query("status == 1")
    assert events[["id", "from", "to", "time"]].to_numpy().tolist() == [["a", 2, 3, 2], ["b", 1, 2, 5]]
    with pytest.raises(InputError, match="not ordered by time"):
        msm2Surv(rows[::-1], "id", "t", "s", Q=G)
    with pytest.warns(DataWarning, match="not allowed"):
        msm2Surv(rows, "id", "t", "s", Q=G.T)
