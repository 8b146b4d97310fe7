import pytest

from parity.check import run_case
from parity.files import case_paths, load

CASES = [
    pytest.param(file, case, id=f"{file.path.stem}:{case['id']}", marks=[pytest.mark.slow] if case.get("slow") else [])
    for file in map(load, case_paths())
    for case in file.cases()
]


@pytest.mark.parametrize(("file", "case"), CASES)
def test_case_agrees_with_r(file, case):
    outcome = run_case(file, case)
    assert not outcome.problems, "\n".join(outcome.problems)
    if outcome.skipped:
        pytest.skip(outcome.skipped)
