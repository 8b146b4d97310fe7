import _thread
import itertools

import numpy as np
import pytest

from lifecourse import ConvergenceWarning, InputError
from lifecourse.compiled import thread_count
from lifecourse.laplace import laplace
from lifecourse.parallel import parallel_map
from lifecourse.sampling import _equal_lengths, sample_nuts

MEAN = np.array([1.0, -200.0, 0.003])
SD = np.array([1.0, 50.0, 0.001])
COVARIANCE = np.array([[1, 0.95, 0], [0.95, 1, 0.2], [0, 0.2, 1]]) * np.outer(SD, SD)
PRECISION = np.linalg.inv(COVARIANCE)


def normal(x):
    gradient = -PRECISION @ (x - MEAN)
    return 0.5 * (x - MEAN) @ gradient, gradient


def log_gamma(x):
    return float(np.sum(2 * x - np.exp(x))), 2 - np.exp(x)


def interrupting(after):
    calls = itertools.count()

    def density(x):
        if next(calls) == after:
            _thread.interrupt_main()
        return normal(x)

    return density


def test_laplace_is_exact_for_a_normal_density():
    mode, covariance = laplace(normal, np.zeros(3))
    np.testing.assert_allclose((mode - MEAN) / SD, 0, atol=0.01)
    np.testing.assert_allclose(covariance / np.outer(SD, SD), COVARIANCE / np.outer(SD, SD), atol=1e-6)


@pytest.mark.parametrize(("metric", "covariance"), [("diagonal", COVARIANCE), ("low_rank", SD**2)])
def test_draws_have_the_moments_of_a_badly_scaled_normal(metric, covariance):
    run = sample_nuts(normal, MEAN, covariance, draws=1000, tune=300, chains=2, seed=1, metric=metric, cores=1)
    standard = (run.draws.reshape(-1, 3) - MEAN) / SD
    assert run.draws.shape == (2, 1000, 3)
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(standard.T), COVARIANCE / np.outer(SD, SD), atol=0.15)
    assert run.stats["n_steps"].mean() < 8
    assert run.stats["lp"][1, 5] == pytest.approx(normal(run.draws[1, 5])[0])


def test_a_skewed_density_is_sampled_and_not_its_approximation():
    draws = sample_nuts(log_gamma, *laplace(log_gamma, [0.0]), draws=3000, tune=200, chains=1, seed=2).draws
    assert draws.mean() == pytest.approx(1 - np.euler_gamma, abs=0.07)
    assert draws.var() == pytest.approx(np.pi**2 / 6 - 1, rel=0.15)


def test_the_seed_fixes_the_draws_on_any_number_of_cores():
    def run(seed, cores):
        return sample_nuts(normal, MEAN, COVARIANCE, draws=20, tune=30, chains=3, seed=seed, cores=cores)

    unseeded = run(None, 1)
    np.testing.assert_array_equal(unseeded.draws, run(unseeded.seed, 2).draws)
    assert not np.array_equal(unseeded.draws, run(unseeded.seed + 1, 1).draws)
    assert not np.array_equal(unseeded.draws[0], unseeded.draws[1])


def test_keep_stores_a_function_of_each_draw():
    def run(**options):
        return sample_nuts(normal, MEAN, SD**2, draws=20, tune=30, chains=1, seed=1, **options).draws

    np.testing.assert_array_equal(run(keep=lambda x: 2 * x[1:]), 2 * run()[:, :, 1:])


def test_tuning_options_have_their_effect():
    def run(**options):
        return sample_nuts(normal, MEAN, COVARIANCE, draws=50, tune=150, chains=1, seed=1, **options).stats

    assert run(target_accept=0.99)["step_size"].mean() < 0.6 * run()["step_size"].mean()
    assert run(max_depth=1)["n_steps"].max() == 1


def test_kernels_stay_on_the_thread_of_their_chain(capsys):
    seen = []

    def density(x):
        seen.append(thread_count())
        return normal(x)

    sample_nuts(density, MEAN, COVARIANCE, draws=10, tune=10, chains=2, seed=1, progress=True)
    assert set(seen[1:]) == {1}
    assert "40/40" in capsys.readouterr().err


def test_points_of_zero_density_are_rejected():
    def half_normal(x):
        return (-0.5 * x @ x if x[0] > 0 else np.nan), -x

    run = sample_nuts(half_normal, [0.5], [1.0], draws=200, tune=100, chains=1, seed=1)
    assert run.draws.min() > 0
    assert run.stats["diverging"].any()


def test_ctrl_c_returns_the_draws_so_far():
    options = {"tune": 50, "chains": 1, "seed": 3}
    with pytest.warns(ConvergenceWarning, match="interrupted"):
        run = sample_nuts(interrupting(2000), MEAN, COVARIANCE, draws=1_000_000, **options)
    assert run.interrupted
    np.testing.assert_allclose(run.draws[:, :50], sample_nuts(normal, MEAN, COVARIANCE, draws=50, **options).draws)


def test_ctrl_c_is_raised_during_tuning_and_inside_a_task():
    with pytest.raises(KeyboardInterrupt):
        sample_nuts(interrupting(50), MEAN, COVARIANCE, tune=1_000_000, chains=1)
    with pytest.raises(KeyboardInterrupt):
        parallel_map(lambda n: sample_nuts(interrupting(2000), MEAN, COVARIANCE, draws=n, tune=50, chains=1), [10**6])


@pytest.mark.parametrize(
    ("lengths", "kept"), [([110, 110, 20, 0], [100, 100]), ([110, 90, 80], [70, 70, 70]), ([5, 10, 0], []), ([], [])]
)
def test_unequal_chains_keep_the_most_draws(lengths, kept):
    traces = _equal_lengths([{"position": np.zeros(length)} for length in lengths], tune=10)
    assert [len(trace["position"]) for trace in traces] == kept


def test_an_error_in_the_density_reaches_the_caller():
    calls = itertools.count()

    def broken(x):
        if next(calls) > 30:
            raise ZeroDivisionError("mine")
        return normal(x)

    with pytest.raises(ZeroDivisionError, match="mine"):
        sample_nuts(broken, MEAN, COVARIANCE, chains=2)


@pytest.mark.parametrize(
    "bad", [{"draws": 0}, {"tune": 1.5}, {"chains": "2"}, {"seed": -1}, {"target_accept": 1}, {"metric": "full"}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        sample_nuts(normal, MEAN, COVARIANCE, **bad)


def test_a_bad_covariance_is_refused():
    with pytest.raises(InputError, match="positive definite"):
        sample_nuts(normal, MEAN, 2 - np.eye(3))
