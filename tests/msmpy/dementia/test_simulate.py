import numpy as np
import pytest

from lifecourse.errors import InputError
from msmpy import dementia, set_seed
from msmpy.dementia.data import read_study
from msmpy.dementia.model import StudyLikelihood


def test_the_likelihood_has_no_slope_at_the_simulated_values(truth):
    truth[["death_bias_c", "init_logit3", "logit_p0"]] = -2.0, -2.0, -3.0
    likelihood = StudyLikelihood(read_study(dementia.simulate(1500, seed=1, parameters=truth)), False)
    scores = likelihood.engine.scores(likelihood.estimates(truth.to_numpy())) @ likelihood._matrix
    z = scores.sum(axis=0) / np.sqrt((scores**2).sum(axis=0))
    assert np.abs(z).max() < 4
    assert 0.6 < z.std() < 1.4


def test_studies_are_well_formed_and_seeded(study):
    set_seed(3)
    assert dementia.simulate(40).equals(study)
    assert not dementia.simulate(40, seed=4).equals(study)
    assert read_study(study).equals(study.astype(dict.fromkeys(study.columns[1:], float)))
    assert study.loc[study["dead"] == 0, ["mmse", "dementia"]].notna().all(axis=None)
    assert dementia.simulate(1, seed=1)["id"].unique().tolist() == [1]


def test_corrected_lets_the_bias_last(truth):
    truth[["death_bias_c", "death_bias_d", "q17_intercept"]] = -30, 0, 0
    truth[["q17_age", "q57_intercept", "q67_intercept"]] = 0, -30, -30
    assert dementia.simulate(60, seed=1, parameters=truth)["dead"].any()
    assert not dementia.simulate(60, seed=1, parameters=truth, corrected=True)["dead"].any()


@pytest.mark.parametrize("n", [0, 2.5, "many"])
def test_n_must_be_a_count(n):
    with pytest.raises(InputError, match="n must be"):
        dementia.simulate(n)
