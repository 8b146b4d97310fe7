import json

import pytest

from parity.check import main, run_case
from parity.files import load


def case_file(folder, check, recorded=None, setup=""):
    path = folder / "cases.toml"
    path.write_text(f"[[case]]\nid = 'one'\npy = '{setup}'\nchecks = [{check}]\n")
    if recorded is not None:
        path.with_suffix(".recorded.json").write_text(json.dumps({"one": {"x": recorded}}))
    return load(path)


@pytest.mark.parametrize(
    ("check", "recorded", "problem"),
    [
        ("{ r = 'x', py = '[1, np.nan, np.inf]' }", [1, float("nan"), float("inf")], None),
        ("{ r = 'x', py = '[1, 2.001]' }", [1, 2], "1 of 2 differ"),
        ("{ r = 'x', py = '[1, 2.001]', rtol = [0, 1e-3] }", [1, 2], None),
        ("{ r = 'x', py = 'np.nan', atol = 9 }", [1], "differ"),
        ("{ r = 'x', py = '5' }", [float("inf")], "differ"),
        ("{ r = 'x', py = '[1]' }", [1, 2], "1 values, expected 2"),
        ("{ r = 'x', py = '0', compare = 'at_most' }", [1], None),
        ("{ r = 'x', py = '0', compare = 'at_least' }", [1], "differ"),
        ("{ r = 'x', py = '[None, \"a\"]' }", [None, "a"], None),
        ("{ r = 'x', py = '\"b\"' }", ["a"], "expected"),
        ("{ r = 'x', py = '1' }", None, "not recorded"),
        ("{ py = 'int(\"q\")', raises = 'LITERAL' }", None, None),
        ("{ py = 'int(\"q\")', raises = 'other' }", None, "message lacks"),
        ("{ py = '1', raises = 'other' }", None, "no error"),
    ],
)
def test_verdicts(tmp_path, check, recorded, problem):
    file = case_file(tmp_path, check, recorded)
    problems = run_case(file, file.cases()[0]).problems
    assert problems == [] if problem is None else problem in problems[0]
    assert main([str(file.path)]) == (problem is not None)


def test_largest_differences_leave_out_values_within_the_absolute_tolerance(tmp_path):
    file = case_file(tmp_path, "{ r = 'x', py = '[10.5, 1e-9]', rtol = 0.1, atol = 1e-6 }", [10, 1e-12])
    outcome = run_case(file, file.cases()[0])
    assert (outcome.values, outcome.largest_absolute, outcome.largest_relative) == (2, 0.5, 0.05)


def test_outside_data_is_skipped_until_its_folder_is_named(tmp_path, monkeypatch):
    file = case_file(tmp_path, "{ value = [3], py = 'table' }", setup='table = D("outside")')
    monkeypatch.delenv("LIFECOURSE_DATA", raising=False)
    assert "LIFECOURSE_DATA" in run_case(file, file.cases()[0]).skipped
    (tmp_path / "outside.csv").write_text("a\n3\n")
    monkeypatch.setenv("LIFECOURSE_DATA", str(tmp_path))
    outcome = run_case(file, file.cases()[0])
    assert (outcome.skipped, outcome.problems) == (None, [])


def test_versions_survive_saving(tmp_path):
    file = case_file(tmp_path, "{ r = 'x', py = '1' }", [1])
    file.versions["one"] = "R 4.2.2, msm 1.7"
    file.save()
    assert load(file.path) == file
