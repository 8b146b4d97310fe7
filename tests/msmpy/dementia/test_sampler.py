import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifecourse import compiled
from lifecourse.errors import ConvergenceWarning
from lifecourse.mcmc_libraries import ess_and_rhat
from msmpy.dementia.billiards import Walls
from msmpy.dementia.hamiltonian import Normal, Point
from msmpy.dementia.sampler import sample_within

# x > y, z > 0, and either x > 0 or y + z > 0, which is not convex.
WALLS = Walls(np.array([[1.0, -1, 0], [0, 0, 1], [1, 0, 0], [0, 1, 1]]), np.array([0, 1, 3, 2]))
INSIDE = np.array([0.5, 0.0, 0.5])
MIXING = np.array([[1, 0, 0], [0.6, 0.8, 0], [-0.3, 0.2, 0.5]])
UNMIXING, CENTRE = np.linalg.inv(MIXING), np.array([-0.5, 0.0, 0.1])


def skewed(x):
    """CENTRE plus a mixture of logs of gamma variables of shape 2."""
    u = UNMIXING @ (x - CENTRE)
    return (2 * u - np.exp(u)).sum(), (2 - np.exp(u)) @ UNMIXING


def sample(density=skewed, **settings):
    poor = Normal(np.ones(3), 0.5 * np.eye(3))
    return sample_within(density, WALLS, INSIDE, poor, **{"draws": 20, "tune": 20, "chains": 2, "seed": 1, **settings})


@given(st.integers(0, 2**31), st.floats(0.01, 3))
def test_motion_stays_inside_keeps_its_energy_and_reverses(seed, duration):
    random = np.random.default_rng(seed)
    normal, velocity = Normal(random.normal(size=3), MIXING), MIXING @ random.normal(size=3)

    def energy(x, v):
        return np.square(UNMIXING @ (x - normal.mean)).sum() + np.square(UNMIXING @ v).sum()

    end, speed = WALLS.travel(INSIDE, velocity, normal.mean, normal.covariance, duration)
    assert WALLS.contain(end)
    assert energy(end, speed) == pytest.approx(energy(INSIDE, velocity), rel=1e-9)
    back = WALLS.travel(end, -speed, normal.mean, normal.covariance, duration)
    np.testing.assert_allclose(back, [INSIDE, -velocity], atol=1e-6)


def test_draws_match_rejection_sampling():
    exact = CENTRE + np.log(np.random.default_rng(1).gamma(2, size=(600_000, 3))) @ MIXING.T
    x, y, z = exact.T
    exact = exact[(x > y) & (z > 0) & ((x > 0) | (y + z > 0))]

    def features(draws):
        return np.concatenate([draws, draws**2, draws[..., :1] < 0, draws[..., 2:] < 0.05], axis=-1)

    chains = sample(draws=3000, tune=200)
    ours, theirs = features(chains.draws), features(exact)
    ess = ess_and_rhat(ours)[0]
    assert ess.min() > 1500
    assert np.abs((ours.mean(axis=(0, 1)) - theirs.mean(axis=0)) / theirs.std(axis=0) * np.sqrt(ess)).max() < 3.5
    assert all(map(WALLS.contain, chains.draws.reshape(-1, 3)))


def test_gradients_on_one_side_of_a_normal_give_the_whole_normal():
    precision = UNMIXING.T @ UNMIXING
    positions = np.random.default_rng(1).uniform(2, 3, (10, 3))
    points = [Point(x, 0.0, precision @ (CENTRE - x)) for x in positions]
    found = Normal(np.zeros(3), np.eye(3)).refitted(points, 0.0)
    np.testing.assert_allclose(found.mean, CENTRE, atol=1e-9)
    np.testing.assert_allclose(found.covariance, MIXING @ MIXING.T, atol=1e-9)


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(monkeypatch):
    runs = []
    for threads in (1, 3):
        monkeypatch.setattr(compiled, "thread_count", lambda threads=threads: threads)
        runs.append(sample(chains=3).draws)
    np.testing.assert_array_equal(*runs)
    assert not np.array_equal(runs[0][0], runs[0][1])
    unseeded = sample(seed=None)
    np.testing.assert_array_equal(sample(seed=unseeded.seed).draws, unseeded.draws)


def test_target_accept_sets_the_step_size():
    low, high = (sample(tune=150, draws=100, target_accept=target).stats for target in (0.6, 0.98))
    assert high["step_size"].mean() < 0.7 * low["step_size"].mean()
    assert high["acceptance_rate"].mean() > 0.95


def test_a_density_that_fails_is_a_divergence():
    chains = sample(lambda x: skewed(x) if x[0] < 0.6 else (np.nan, np.full(3, np.nan)), draws=60, tune=2)
    assert chains.stats["diverging"].any()
    assert chains.draws[..., 0].max() < 0.6


def interrupting(call):
    calls = itertools.count()

    def density(x):
        if next(calls) == call:
            raise KeyboardInterrupt
        return skewed(x)

    return density


def test_an_interrupt_returns_the_draws_so_far():
    whole = sample(draws=100)
    with pytest.warns(ConvergenceWarning, match=r"interrupted. The result has \d+ of 100 draws"):
        part = sample(interrupting(whole.gradient_count - 50), draws=100)
    assert part.interrupted
    assert 50 < part.draws.shape[1] < 100
    np.testing.assert_array_equal(part.draws, whole.draws[:, : part.draws.shape[1]])
    with pytest.raises(KeyboardInterrupt):
        sample(interrupting(20))
