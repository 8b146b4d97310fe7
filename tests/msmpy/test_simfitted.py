import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lifecourse import RCompatibilityWarning
from msmpy import DeathBias, hmmCat, hmmIdent, hmmMV, hmmNorm, hmmPois, msm
from msmpy.simulation import simfitted_msm

pytestmark = pytest.mark.filterwarnings("ignore::lifecourse.DataWarning")

N = 10_000
DYING = [[0, 0.3], [0, 0]]
ILLNESS = [[0, 0.3, 0.1], [0, 0, 0.4], [0, 0, 0]]


def fixed(qmatrix, times=(0, 2), formula="y ~ t", columns=None, **options):
    columns = {"t": times, "y": [1] * len(times), **(columns or {})}
    data = pd.DataFrame({name: np.resize(values, N * len(times)) for name, values in columns.items()})
    return msm(formula, np.repeat(np.arange(N), len(times)), data, qmatrix, fixedpars=True, **options)


def as_r(fit, flaw):
    with pytest.warns(RCompatibilityWarning, match=flaw):
        return simfitted_msm(fit, seed=2)


def as_fitted(fit):
    return simfitted_msm(fit, seed=2, corrected=True)


def assert_near(values, expected):
    assert_allclose(np.mean(values), expected, atol=4 * np.std(values) / np.sqrt(len(values)))


def test_factors_are_centred_twice_unless_corrected():
    fit = fixed(DYING, columns={"g": list("aabb")}, covariates="~ g", covinits={"gb": [1]})
    for data, shift in ((as_r(fit, "dummy"), -1), (as_fitted(fit), -0.5)):
        assert_near(data.query("time == 2 and g == 'a'")["state"] == 1, np.exp(-0.6 * np.exp(shift)))


def test_everyone_starts_in_state_one_unless_corrected():
    fit = fixed(ILLNESS, columns={"y": [1, 1, 2, 2]})
    assert set(as_r(fit, "state 1").query("time == 0")["state"]) == {1}
    assert as_fitted(fit).query("time == 0")["state"].tolist() == [1, 2] * (N // 2)


def test_absorptions_before_a_cut_are_lost_unless_corrected():
    fit = fixed(DYING, pci=[1], covinits={"timeperiod[1,Inf)": [np.log(2)]}, center=False)
    assert_near(np.isin(np.arange(N), as_r(fit, "loses").query("time == 2")["subject"]), np.exp(-0.3))
    last = as_fitted(fit).query("time == 2")
    assert len(last) == N
    assert_near(last["state"] == 1, np.exp(-0.9))


def test_censor_states_and_obstrue_are_ignored_unless_corrected():
    fit = fixed(ILLNESS, columns={"y": [1, 99]}, censor=99, censor_states=[2, 3])
    assert set(as_r(fit, "censor_states").query("time == 2")["state"]) == {3, 99}
    assert set(as_fitted(fit).query("time == 2")["state"]) == {1, 99}
    fit = fixed(ILLNESS, columns={"sure": [1, 0]}, ematrix=[[0, 0.2, 0], [0.2, 0, 0], [0, 0, 0]], obstrue="sure")
    assert_near(as_r(fit, "obstrue").query("time == 0")["obs"] == 2, 0.2)
    assert set(as_fitted(fit).query("time == 0")["obs"]) == {1}


@pytest.mark.filterwarnings("error::lifecourse.RCompatibilityWarning")
def test_no_warning_and_one_answer_where_r_is_right():
    fit = fixed(ILLNESS, columns={"x": [0, 0, 3, 3]}, covariates="~ x", covinits={"x": [0.1, 0.2, 0.3]})
    pd.testing.assert_frame_equal(simfitted_msm(fit, seed=2), as_fitted(fit))


def test_hidden_outcomes_follow_their_covariates_and_missingness():
    hmodel = [hmmMV(hmmNorm(5, 2), hmmPois(3)), hmmMV(hmmCat([0.5, 0, 0.5]), hmmPois(1)), hmmIdent(99)]
    columns = {"x": [0, 1], "z": [1, 1, np.nan, 1]}
    effects = {"hcovariates": ["~ x", "~ x", None], "hcovinits": [2, np.log(2), np.log(3), 0], "center": False}
    fit = fixed(ILLNESS, formula="cbind(y, z) ~ t", columns=columns, hmodel=hmodel, initprobs=[3, 1, 0], **effects)
    data = simfitted_msm(fit, seed=2)
    assert_near(data.query("time == 0")["state"] == 2, 0.25)
    assert data.query("time == 0")["obs2"].isna().tolist() == [False, True] * (N // 2)
    assert_near(data.query("time == 2 and state == 1")["obs1"], 7)
    assert_near(data.query("time == 2 and state == 1")["obs2"], 6)
    assert_near(data.query("time == 2 and state == 2")["obs1"] == 3, 0.75)
    assert set(data.query("state == 3")["obs1"]) == {99}


def test_phases_are_observed_as_their_state():
    data = simfitted_msm(fixed(ILLNESS, phase_states=[1]), seed=2)
    assert set(zip(data["state"], data["obs"], strict=True)) == {(1, 1), (2, 1), (3, 2), (4, 3)}


def test_delayed_enrollment_keeps_every_subject():
    delayed = {"baseline_time": 0, "enrollment_states": [1, 2], "time_step": 1}
    bias = DeathBias([(2, 3)], c=-1, d=0.5)
    errors = [[0, 0.1, 0], [0.1, 0, 0], [0, 0, 0]]
    effects = {"covariates": "~ I(t - 2)", "covinits": {"I(t - 2)": [0, 0, 0.2]}, "center": False}
    data = simfitted_msm(fixed(ILLNESS, (1, 3), ematrix=errors, death_bias=bias, **delayed, **effects), seed=2)
    first, last = data["state"].to_numpy().reshape(N, 2).T
    ill_rate = 0.4 * np.exp(-0.4)
    well, ill = np.exp(-0.4), 0.3 * (np.exp(-ill_rate) - np.exp(-0.4)) / (0.4 - ill_rate)
    assert_near(first == 2, ill / (well + ill))
    assert_near(last[first == 2] == 2, np.exp(-0.4 * (np.exp(-0.2 - 1) + np.exp(-0.5))))
