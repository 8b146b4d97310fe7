import numpy as np
import pytest
from scipy import stats

from msmpy import msm, transplant

TRUTH = transplant.true_parameters()


def test_the_designs_enrol_whom_the_paper_enrols():
    everyone, delayed = transplant.simulate(500, seed=1), transplant.simulate(20_000, delayed=True, seed=1)
    assert list(delayed) == ["id", "years", "sex", "state"]
    assert everyone.equals(transplant.simulate(500, seed=1))
    assert list(everyone.groupby("id")["years"].min()) == [0] * 500
    first = delayed.groupby("id").first()
    assert len(first) / 10 == pytest.approx(1686, abs=16)
    assert (first["years"] == 0).sum() / 20_000 == pytest.approx(0.25, abs=0.01)
    assert first["state"].max() == 3 and delayed["years"].max() <= 20
    assert delayed.query("state == 4")["id"].is_unique


def test_conditioning_on_enrollment_removes_the_bias():
    data = transplant.simulate(8000, delayed=True, seed=1)

    def z_scores(conditioned):
        table = msm(data=data, **transplant.model(conditioned)).estimates_table(TRUTH).set_index("parameter")
        return ((table["estimate"] - table["truth"]) / table["se"])[TRUTH.index]

    corrected, uncorrected = z_scores(True), z_scores(False)
    assert np.abs(corrected).max() < stats.norm.isf(0.01 / 2 / len(TRUTH))
    # Those who died early are missing, so the two main routes to death look far too slow.
    assert uncorrected[["logq[1,4]", "logq[3,4]"]].max() < -5
