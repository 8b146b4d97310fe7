import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from lifecourse import ConvergenceWarning, InputError
from lifecourse.archive import write_archive
from lifecourse.posterior import Posterior


def independent(chains=4, **options):
    draws = np.random.default_rng(1).normal([0, 5], [1, 2], (chains, 1000, 2))
    return Posterior(["a[1,2]", "I(b/2)"], draws, **options)


def small():
    return Posterior(
        ["a", "b[1,2]"],
        np.arange(40).reshape(2, 10, 2) / 8,
        {"diverging": np.arange(20).reshape(2, 10) == 3},
        log_likelihood=-np.arange(60).reshape(2, 10, 3) / 64,
        arrays={"knots": [50.0, 65.5], "levels": ["f", "m"]},
        tables={"data": pd.DataFrame({"id": pd.Categorical([1, 2]), "sex": pd.Categorical(["m", None], ["m", "f"])})},
        metadata={"formula": "state ~ années", "priors": {"a": [0, 1.5]}, "seed": np.int64(3)},
        interrupted=True,
    )


def assert_same(read, written):
    assert (read.names, read.metadata, read.interrupted) == (written.names, written.metadata, written.interrupted)
    for field in ("draws", "stats", "log_likelihood", "arrays"):
        np.testing.assert_equal(read[field], written[field])
    pd.testing.assert_frame_equal(read.tables["data"], written.tables["data"])


@pytest.mark.parametrize("chains", [1, 4])
def test_summary_of_independent_draws(chains):
    posterior = independent(chains)
    table = posterior.summary()
    assert list(table.columns) == ["mean", "sd", "q2.5", "q97.5", "ess_bulk", "r_hat"]
    np.testing.assert_allclose(table.loc["I(b/2)"].iloc[:4], [5, 2, 5 - 3.92, 5 + 3.92], atol=0.3)
    np.testing.assert_allclose(table["ess_bulk"], 1000 * chains, rtol=0.2)
    np.testing.assert_allclose(table["r_hat"], 1, atol=0.01)
    with warnings.catch_warnings(action="error"):
        posterior.check()
    estimates = posterior.estimates_table({"I(b/2)": 5}).iloc[1]
    assert list(estimates) == ["I(b/2)", *table.iloc[1, :4], 5]
    assert "a[1,2]" in repr(posterior) and "<table" in posterior._repr_html_()


def test_the_warning_names_the_parameters_at_fault():
    draws = independent().draws
    draws[0, :, 1] += 3
    with pytest.warns(ConvergenceWarning, match=r"R-hat exceeds 1.02 for stuck \(.*below 400 for stuck \(") as caught:
        Posterior(["fine", "stuck"], draws).check()
    assert "fine" not in str(caught[0].message)


def test_the_warning_counts_divergences_and_says_where():
    draws = independent().draws
    with pytest.warns(ConvergenceWarning, match=r"\d+ of 4000 draws ended in a divergence.*there: b, a"):
        Posterior(["a", "b"], draws, {"diverging": draws[:, :, 1] > 11}).check()


def test_chains_that_never_moved_are_not_passed():
    assert "unknown for a" in Posterior(["a"], np.ones((2, 50, 1))).problems()[0]


def test_waic_and_loo_agree_with_exact_cross_validation():
    random = np.random.default_rng(2)
    y = random.normal(size=60)
    mean = random.normal(y.mean(), 60**-0.5, (4, 1000, 1))
    by_subject = np.concatenate([norm.logpdf(y, mean), np.zeros((4, 1000, 1))], axis=2)
    posterior = Posterior(["mean"], mean, log_likelihood=by_subject)
    exact = np.append(norm.logpdf(y, (y.sum() - y) / 59, np.sqrt(1 + 1 / 59)), 0)
    for criterion in (posterior.waic(), posterior.loo()):
        np.testing.assert_allclose(criterion.pointwise["elpd"], exact, atol=0.02)
        assert criterion.elpd == pytest.approx(exact.sum(), abs=0.06)
        assert criterion.se == pytest.approx(np.sqrt(61 * exact.var(ddof=1)), rel=0.01)
        assert criterion.p == pytest.approx(y.var(), abs=0.1)
    with pytest.raises(InputError, match="log-likelihood of each subject"):
        independent().waic()


def test_arviz_gets_draws_statistics_and_log_likelihoods():
    posterior = small()
    data = posterior.to_arviz()
    np.testing.assert_array_equal(data["posterior"]["b[1,2]"], posterior.draws[:, :, 1])
    assert data["sample_stats"]["diverging"].sum() == 1
    assert data["log_likelihood"]["observed"].dims == ("chain", "draw", "subject")
    assert len(independent().to_arviz()["posterior"].data_vars) == 2


def test_trace_plot_has_a_line_for_each_chain():
    assert [len(panel.lines) for panel in independent().plot_trace().axes] == [4, 4]


def test_a_saved_posterior_comes_back_whole(tmp_path):
    small().save(tmp_path / "fit")
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]
    assert_same(Posterior.load(tmp_path / "fit"), small())


def test_a_file_of_format_version_1_opens():
    assert_same(Posterior.load(Path(__file__).parent / "stored" / "posterior-v1.npz"), small())


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **_members):
        file.write(b"half")
        raise OSError("No space left on device")

    small().save(tmp_path / "fit.npz")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        independent().save(tmp_path / "fit.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.npz"]
    assert_same(Posterior.load(tmp_path / "fit.npz"), small())


def test_other_files_are_refused_with_the_reason(tmp_path):
    class Special(Posterior):
        kind = "special"

    path = tmp_path / "fit.npz"
    small().save(path)
    with pytest.raises(InputError, match="not 'special'"):
        Special.load(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        Posterior.load(path)
    np.savez(path, header=np.array([{"pickled": 1}]))
    with pytest.raises(InputError, match="not a lifecourse posterior"):
        Posterior.load(path)
    write_archive(path, {"format": "lifecourse posterior", "version": 99}, {}, {})
    with pytest.raises(InputError, match="version 99.*Upgrade"):
        Posterior.load(path)
