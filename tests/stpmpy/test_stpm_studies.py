"""Quick versions of the simulation studies, and the examples."""

import numpy as np
import pytest

from examples import stpm_default_vs_corrected, stpm_validation, stpm_visits
from lifecourse.study import run_study

FITTERS = [name for name in stpm_validation.STUDIES if name != "tests"]


def study(name, replicates, people):
    found = run_study(stpm_validation.replicate, {"study": [name], "people": [people]}, replicates, progress=False)
    assert found.failures.empty
    return found


@pytest.mark.parametrize("name", FITTERS)
def test_estimates_lie_as_far_from_the_truth_as_their_errors_say(name):
    table = study(name, 1 if name in ("unobserved", "combined", "observed") else 2, 2400).table
    z = (table["estimate"] - table["truth"]) / table["se"]
    assert z.notna().all() and z.abs().max() < 3.6
    assert 0.4 < np.sqrt((z**2).mean()) < 1.7


def test_true_hypotheses_are_seldom_rejected():
    assert study("tests", 5, 1500).table["estimate"].sum() <= 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["continuous", "discrete", "time_dependent", "quadratic_linear"])
def test_bias_and_coverage(name):
    found = study(name, 200, stpm_validation.PEOPLE).performance()
    assert (found["bias"].abs() < 3.3 * found["bias_mcse"]).all()
    assert found["coverage"].between(0.9, 0.99).all()


def test_the_default_misses_the_hazard_that_the_correction_finds(tmp_path):
    found = stpm_default_vs_corrected.main(["--replicates", "2", "--out", str(tmp_path)])
    error = found.assign(error=(found["bias"] / found["truth"]).abs()).set_index(["parameter", "method"])["error"]
    assert error["Q", "corrected"] < 0.3 < error["Q", "default"]


def test_the_example_draws_its_plots(tmp_path, capsys):
    stpm_visits.main(["--out", str(tmp_path)])
    assert "Converged." in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 3
