import pytest

from parity.differential.compare import recorded, verdict

QUICK = 40


@pytest.mark.parametrize(
    ("seed", "theirs"),
    [
        pytest.param(seed, value, id=str(seed), marks=[pytest.mark.slow] * (seed > QUICK))
        for seed, value in recorded().items()
    ],
)
def test_a_random_model_agrees_with_r_or_meets_a_documented_defect(seed, theirs):
    assert verdict(seed, theirs) != "unexplained"
