import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from msmpy.assessment.pearson.null import upper_tail
from msmpy.mathematics import matrix_exponential
from msmpy.outputs.intervals import quantiles
from msmpy.prediction.flow import Spell, time_in_states, transition_matrices


@st.composite
def generators(draw):
    states, source = draw(st.integers(2, 7)), np.random.default_rng(draw(st.integers(0, 2**32)))
    rates = np.exp(source.normal(0, 2, (states, states))) * (source.random((states, states)) < 0.5)
    rates = np.triu(rates > 0).astype(float) if draw(st.booleans()) else rates  # repeated eigenvalues
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


@given(generators(), st.floats(0, 30), st.sampled_from([0.0, 0.05, 2.0]))
def test_probabilities_and_times_agree_with_one_larger_exponential(generator, duration, discount):
    states, identity = len(generator), np.eye(len(generator))
    joined = np.block([[generator - discount * identity, identity], [np.zeros((states, 2 * states))]])
    times, moves = time_in_states(identity[None], Spell(0.0, duration, generator[None]), discount)
    np.testing.assert_allclose(moves[0], matrix_exponential(generator * duration), atol=1e-11)
    np.testing.assert_allclose(times[0], matrix_exponential(joined * duration)[:states, states:], atol=1e-9)


@given(generators())
def test_an_endless_spell_is_the_limit_of_long_ones(generator):
    start = np.eye(len(generator))[None]
    endless, long = (time_in_states(start, Spell(0.0, length, generator[None]), 0.0)[0] for length in (np.inf, 1e18))
    finite = np.isfinite(endless)
    np.testing.assert_allclose(endless[finite], long[finite], rtol=1e-8, atol=1e-12)
    assert (long[~finite] > 1e6).all()


def test_absurd_rates_still_give_probabilities_and_times():
    generator = np.array([[[-1e60, 1e60, 0], [1e60, -1e60, 0.5], [0, 0, 0]]])
    assert transition_matrices(generator, 2.0)[0, 0, 2] == pytest.approx(1 - np.exp(-0.5))
    assert time_in_states(np.eye(3)[None], Spell(0.0, np.inf, generator), 0.0)[0][0, 0].tolist() == [2, 2, np.inf]


def test_quantiles_allow_infinite_values_and_do_not_hide_missing_ones():
    values = np.array([[1, np.inf, 1], [2, np.inf, np.nan], [4, np.inf, 3]])
    np.testing.assert_array_equal(quantiles(values, [0.25]), [[1.5, np.inf, np.nan]])


@pytest.mark.parametrize("df", [1, 2, 7, 300])
@pytest.mark.parametrize("p", [0.999, 0.5, 0.05, 1e-5])
def test_equal_weights_give_the_chi_square_tail(df, p):
    assert upper_tail(np.full(df, 0.7), 0.7 * stats.chi2.isf(p, df)) == pytest.approx(p, abs=1e-8)
