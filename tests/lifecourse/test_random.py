import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifecourse import DataWarning, InputError
from lifecourse.random import RStream, exp_rand, norm_rand, set_seed, stream, unif_rand


def test_import_compiles_nothing_and_starts_from_entropy():
    script = (
        "from lifecourse.random import *\n"
        "assert not any(f.signatures for f in (unif_rand, norm_rand, exp_rand))\n"
        "print(stream().state[:4].tolist())"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.strip() != str(RStream().state[:4].tolist())
    assert RStream().runif(1) != RStream().runif(1)


def test_seeding_keeps_the_state_array_that_kernels_hold():
    state = stream().state
    set_seed(5)
    fresh = RStream(5)
    assert [unif_rand(state), norm_rand(state), exp_rand(state)] == [*fresh.runif(1), *fresh.rnorm(1), *fresh.rexp(1)]


@given(st.integers(-(2**31) + 1, 2**31 - 1))
def test_twister_agrees_with_numpys(seed):
    ours, theirs = RStream(seed), np.random.MT19937()
    theirs.state = {"bit_generator": "MT19937", "state": {"key": ours.state[:624].copy(), "pos": 624}}
    np.testing.assert_array_equal(ours.runif(1500), theirs.random_raw(1500) / 2**32)


@given(st.lists(st.integers(0, 3), min_size=1, max_size=400).filter(any), st.integers(0, 99))
def test_weighted_samples_skip_zero_weights_and_leave_them_unchanged(weights, seed):
    prob = np.array(weights, dtype=float)
    assert prob[RStream(seed).sample(prob.size, 300, True, prob)].all()
    distinct = RStream(seed).sample(prob.size, np.count_nonzero(prob), prob=prob)
    assert sorted(distinct) == list(np.flatnonzero(prob))
    assert prob.tolist() == weights


def test_invalid_parameters_warn():
    with pytest.warns(DataWarning, match="sd=-1"):
        assert np.isnan(RStream(1).rnorm(2, 0, [1, -1])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda s: s.set_seed("7"), "seed"),
        (lambda s: s.set_seed(2**40), "seed"),
        (lambda s: s.runif(-1), "count"),
        (lambda s: s.rnorm(1, "a"), "mean"),
        (lambda s: s.rgamma(1, 1, rate=1, scale=1), "not both"),
        (lambda s: s.sample(3, 4), "without replacement"),
        (lambda s: s.sample(3, 1, prob=[1, 1]), "2 probabilities"),
        (lambda s: s.sample(2, 1, prob=[1, -1]), "negative"),
        (lambda s: s.sample(2, 2, prob=[1, 0]), "too few"),
    ],
)
def test_bad_arguments(call, word):
    with pytest.raises(InputError, match=word):
        call(RStream(1))
