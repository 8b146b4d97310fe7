import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifecourse import DataWarning, InputError
from nhanesjoint import concordance
from nhanesjoint.pairs import count_pairs

# Few distinct values, so that every kind of tie is common: entry, follow-up, event, score, group.
PEOPLE = st.lists(st.tuples(*(st.integers(0, top) for top in (4, 5, 1, 4, 2))), min_size=1, max_size=25)


def by_definition(comparable, lead):
    """Each person's pairs, where ``lead[i, j]`` is death i's score less j's."""
    concordant, tied, discordant = (comparable & kind for kind in (lead > 0, lead == 0, lead < 0))
    return [concordant.sum(0) + concordant.sum(1), tied.sum(1), discordant.sum(0) + discordant.sum(1)]


@given(PEOPLE)
def test_counts_agree_with_every_pair_taken_in_turn(people):
    entry, span, event, score, group = np.array(people).T
    time = entry + span
    before = (event[:, None] == 1) & (time[:, None] < time)
    at_risk, lead = before & (entry < time[:, None]), score[:, None] - score
    np.testing.assert_array_equal(count_pairs(time, event, score), by_definition(before, lead))
    within = at_risk & (group[:, None] == group)
    np.testing.assert_array_equal(count_pairs(time, event, score, entry, group), by_definition(within, lead))
    level, slope = np.array([0.0, 2.0, -3.0]), np.array([0.5, 0.0, 1.0])
    at_death = score + level[group] + slope[group] * time[:, None]
    expected = by_definition(at_risk, np.diag(at_death)[:, None] - at_death)
    np.testing.assert_array_equal(count_pairs(time, event, score, entry, group, (level, slope)), expected)


def test_a_large_cohort_does_not_overflow():
    rng = np.random.default_rng(1)
    time = rng.random(100_000)
    found = concordance(time, np.ones(len(time)), rng.normal(-time, 1), interval="noether")
    assert found.concordant + found.discordant == 100_000 * 99_999 // 2
    assert found.lower < found.c_index < found.upper < found.c_index + 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": [1, 2, 0]}, "event"),
        ({"score": [1, np.nan, 3]}, "score"),
        ({"score": [1, 2]}, "score"),
        ({"entry": [0, 5, 0]}, "entry is after time for person 2"),
        ({"strata": ["a", None, "b"]}, "strata"),
        ({"interval": "wald"}, "interval"),
        ({"alpha": 5}, "alpha"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        concordance(**{"time": [1, 2, 3], "event": [1, 1, 0], "score": [3, 2, 1]} | options)


def test_no_comparable_pair_gives_nan_and_a_warning():
    with pytest.warns(DataWarning, match="no comparable pair"):
        assert np.isnan(concordance([1, 2], [0, 1], [1, 2]).c_index)
