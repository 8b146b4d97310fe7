import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifecourse import InputError
from lifecourse.sampling import sample_nuts
from msmpy.bayes.ordering import Ordering

LABELS = list("abcde")
SCALES = np.array([0.5, 1.0, 2.0, 0.3, 1.0])


@st.composite
def feasible_chains(draw):
    """Chains that one hidden arrangement of five parameters and three numbers satisfies."""
    slots = draw(st.permutations(range(8)))
    numbers = iter([-1.0, 0.0, 2.5])
    terms = [slot if slot < 5 else next(numbers) for slot in slots]
    picks = draw(st.lists(st.sets(st.integers(0, 7), min_size=2, max_size=4), max_size=5))
    return [[terms[k] for k in sorted(pick)] for pick in picks]


def met(chains, values):
    def value(term):
        return values[..., term] if isinstance(term, int) else term

    pairs = (pair for chain in chains for pair in itertools.pairwise(chain))
    return np.all([np.broadcast_to(value(low) < value(high), values.shape[:-1]) for low, high in pairs], axis=0)


def jacobian(function, point):
    return np.array([(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(5)])


@given(feasible_chains(), st.integers(0, 1000))
def test_the_map_meets_the_constraints_and_has_the_stated_derivatives(chains, seed):
    ordering = Ordering(chains, LABELS, SCALES)
    free, other, weights = np.random.default_rng(seed).normal(0, SCALES, (3, 5))
    values, _, tape = ordering.constrain(free)
    assert met(chains, values)
    assert met(chains, ordering.constrain(ordering.free_near(5 * other))[0])

    def excess(point):
        return ordering.constrain(point)[1] - np.linalg.slogdet(jacobian(lambda x: ordering.constrain(x)[0], point))[1]

    def density(point):
        return weights @ ordering.constrain(point)[0] + ordering.constrain(point)[1]

    assert excess(free) == pytest.approx(excess(other), abs=1e-5)
    np.testing.assert_allclose(ordering.pull_back(weights, tape), jacobian(density, free), atol=1e-6)


def test_a_point_well_inside_is_kept():
    ordering = Ordering([[0.0, 0, 1, 20.0], [2, -1.0], [1, 3]], LABELS, SCALES)
    point = np.array([3.0, 8.0, -7.0, 11.0, 0.1])
    np.testing.assert_allclose(ordering.constrain(ordering.free_near(point))[0], point)


def test_sampling_through_the_map_agrees_with_rejection():
    chains = [[0, 2], [1, 2, 1.0], [-0.5, 1], [2, 3]]
    ordering = Ordering(chains, LABELS, SCALES)

    def density(free):
        values, log_jacobian, tape = ordering.constrain(free)
        return log_jacobian - values @ values / 2, ordering.pull_back(-values, tape)

    options = {"draws": 3000, "tune": 300, "chains": 1, "seed": 1, "keep": lambda free: ordering.constrain(free)[0]}
    draws = sample_nuts(density, ordering.free_near(np.zeros(5)), SCALES**2, **options).draws[0]
    proposals = np.random.default_rng(1).normal(size=(400_000, 5))
    exact = proposals[met(chains, proposals)]
    np.testing.assert_allclose((draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(draws.std(axis=0), exact.std(axis=0), rtol=0.08)


@pytest.mark.parametrize(
    ("chains", "message"),
    [
        ([[0, 1], [1, 0]], "circle: . < . < ."),
        ([[1.0, 0, 1], [1, 0.5]], "no room for a"),
        ([[2.0, 1.0]], "2 to be below 1"),
    ],
)
def test_impossible_orders_are_explained(chains, message):
    with pytest.raises(InputError, match=message):
        Ordering(chains, LABELS, SCALES)
