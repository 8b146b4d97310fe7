import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lifecourse import InputError, replicate_seed, run_study

COUNT, BIAS, SD, CLAIMED, DEGREES = 4000, 0.5, 2.0, 1.5, 20


@pytest.fixture(scope="module")
def study():
    def replicate(seed):
        random = np.random.default_rng(seed)
        se = CLAIMED * np.sqrt(random.chisquare(DEGREES) / DEGREES)
        return {"parameter": "a", "estimate": random.normal(3 + BIAS, SD), "truth": 3, "se": se}

    return run_study(replicate, replicates=COUNT)


def test_measures_and_their_errors_match_closed_forms(study):
    row = study.performance().iloc[0]
    reach = stats.norm.ppf(0.975) * CLAIMED / SD
    coverage = np.diff(stats.nct.cdf([-reach, reach], DEGREES, BIAS / SD))[0]
    rmse = np.hypot(BIAS, SD)
    exact = {
        "bias": (BIAS, SD / np.sqrt(COUNT)),
        "empirical_se": (SD, SD / np.sqrt(2 * COUNT)),
        "model_se": (CLAIMED, CLAIMED / np.sqrt(2 * DEGREES * COUNT)),
        "rmse": (rmse, np.sqrt((2 * SD**4 + 4 * BIAS**2 * SD**2) / COUNT) / (2 * rmse)),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage) / COUNT)),
    }
    for name, (value, error) in exact.items():
        assert row[name] == pytest.approx(value, abs=3 * error), name
        assert row[f"{name}_mcse"] == pytest.approx(error, rel=0.06), name


@pytest.fixture(scope="module")
def small():
    numbers = {replicate_seed(1, {"works": True}, k + 1): k for k in range(5)}

    def replicate(seed, **_scenario):
        k = numbers[seed]
        estimate = [1.0, 2.0, 6.0, np.nan][k]
        wald = {"method": "wald", "estimate": estimate, "truth": 2, "se": [1, np.nan, 2, 1][k]}
        limits = {"method": "limits", "estimate": 10 * k + 1, "truth": 10 * k, "lower": 10, "upper": 25}
        return pd.DataFrame([wald, limits]).assign(parameter="a")

    with pytest.warns(UserWarning, match="6 of 10 replicates failed"):
        return run_study(replicate, {"works": [True, False]}, replicates=5)


def test_measures_by_hand_with_methods_gaps_and_failures(small):
    wald, limits, nothing = small.performance().to_dict("records")
    assert (wald["method"], limits["method"], nothing["works"]) == ("wald", "limits", False)
    by_hand = {"bias": 1, "bias_mcse": np.sqrt(7 / 3), "empirical_se": np.sqrt(7), "empirical_se_mcse": np.sqrt(7) / 2}
    by_hand |= {"model_se": np.sqrt(2.5), "model_se_mcse": np.sqrt(4.5 / (4 * 2 * 2.5)), "rmse": np.sqrt(17 / 3)}
    by_hand |= {"coverage": 0.5, "coverage_mcse": np.sqrt(0.125), "replicates": 3, "intervals": 2, "missing": 1}
    assert {name: wald[name] for name in by_hand} == pytest.approx(by_hand)
    assert [limits[name] for name in ("bias", "empirical_se", "coverage", "failures")] == [1, 0, 0.5, 1]
    assert np.isnan(limits["model_se"]) and np.isnan(nothing["bias"])
    assert (nothing["replicates"], nothing["failures"]) == (0, 5)


def test_box_plots_show_coverage(study, small):
    (panel,) = study.plot().axes
    assert panel.texts[0].get_text() == f"{study.performance()['coverage'][0]:.0%}"
    assert [label.get_text() for label in small.plot(parameters="a").axes[0].get_yticklabels()] == ["wald", "limits"]
    with pytest.raises(InputError, match="no parameter 'b'"):
        study.plot(parameters=["b"])


def test_zip_plots_put_the_misses_on_top(study, small):
    intervals = np.array(study.plot("zip").axes[0].collections[0].get_segments())
    covers = intervals[:, 0, 0] * intervals[:, 1, 0] <= 0
    assert covers.mean() == study.performance()["coverage"][0]
    assert covers[: covers.sum()].all()
    assert len(small.plot("zip").axes) == 2
