import numpy as np
import pandas as pd
import pytest

from lifecourse import DataWarning, InputError
from lifecourse.design import complete_rows, learn_design
from lifecourse.expressions import deparse
from lifecourse.formula import parse_formula, union

DATA = pd.DataFrame(
    {"age": [30.0, 40, 55, 70, 62], "z": [1, 2, 3, 1, 2], "g": list("abcab"), "ill": [True, False, True, True, False]}
)


def design(text, data=DATA, **options):
    return learn_design(parse_formula(text), data, **options)


@pytest.mark.parametrize(
    "term",
    ["__import__('os').mkdir('ran')", "I(open('ran', 'w'))", "system('mkdir ran')", "age.to_csv('ran')",
     "I(eval(parse(text='1')))", "log(age, base=exec('1'))", "age$x", "age[1]", "{age}", "(lambda: 1)()",
     "offset(open('ran', 'w'))", "base::system('mkdir ran')", "age; z", "age <- 1", "age.__class__"],
)  # fmt: skip
def test_a_formula_cannot_run_code(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        design(f"~ {term}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "right",
    [
        "x + " * 5000 + "x",
        "(" * 2000 + "x" + ")" * 2000,
        "-" * 5000 + "x",
        "I(" + "x+" * 2000 + "x)",
        "x^" * 2000 + "2",
        "*".join(f"x{index}" for index in range(40)),
        "(" + "+".join(f"x{index}" for index in range(900)) + ")^999999999",
        "bs(age, df=1e9)",
        "poly(age, 1e9)",
        "I(age %in% 1:1e12)",
        "bs(age, 200):ns(age, 200)",
    ],
    ids=lambda text: text[:16],
)
def test_excess_is_refused(right):
    with pytest.raises(InputError, match="limit|from 1 to|fewer than"):
        design(f"~ {right}")


def test_a_long_sum_is_accepted():
    assert len(parse_formula("~" + "+".join(f"x{index}" for index in range(1000))).terms) == 1000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age", "tilde"),
        ("~ ", "ends too soon"),
        ("~ blood pressure", "backticks"),
        ("~ agee", "Did you mean 'age'"),
        ("~ np.log(age)", "Did you mean 'log'"),
        ("~ 2 * age", r"inside I\(\)"),
        ("~ log(g)", r"In log\(g\): the text 'a'"),
        ("~ ns(age, degree=2)", "'degree' is not available"),
        ("~ log(age, 2, 3)", "too many arguments"),
        ("~ I(1)", "a value for each of the 5 rows"),
        ("~ factor(age > 0)", "at least two levels"),
        ("~ relevel(factor(z), '9')", "one of the levels"),
        ("~ .", "Name them"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        design(text)


def test_specials_offsets_and_dot():
    formula = parse_formula("y ~ -1 + f(i, model='rw1') + offset(log(n)) + .", ["f"], columns=["y", "a", "b"])
    assert [deparse(call) for call in formula.specials] == ['f(i, model = "rw1")']
    assert (formula.term_labels, formula.variables, formula.intercept) == (["a", "b"], ["a", "b", "n"], False)
    assert str(formula) == 'y ~ a + b + f(i, model = "rw1") + offset(log(n)) - 1'


def test_union_keeps_first_appearance_and_one_key_for_a_term():
    first, second = parse_formula("~ z:age + z"), parse_formula("~ age * z + g")
    joined = learn_design(union([first, second]), DATA)
    assert joined.labels == ["z", "age", "gb", "gc", "z:age"]
    assert [key in first.term_keys for key in joined.column_terms] == [True, False, False, False, True]
    assert set(joined.column_terms) == set(second.term_keys)
    assert list(joined.columns_using("age")) == [False, True, False, False, True]


def test_an_empty_group_of_terms_does_not_swallow_the_rest():
    assert parse_formula("~ (z - z) * age").term_labels == ["age"]


@pytest.mark.parametrize(
    ("values", "row"),
    [
        ({}, [0, 0, 0, 0, 0, 0]),
        ({"age": np.e}, [1, 0, 0, 0, 0, 0]),
        ({"log( age )": 2, "z": 3}, [2, 0, 1, 0, 0, 2]),
        ({"age": 50, "log(age)": 2, "factor(z)": "2"}, [2, 1, 0, 0, 2, 0]),
        ({"log(age)": 2, "factor(z)2": 0.25, "ill": 1}, [2, 0.25, 0, 1, 0.5, 0]),
        ({"illTRUE": 0.5, "log(age):factor(z)3": 7}, [0, 0, 0, 0.5, 0, 7]),
    ],
)
def test_a_row_from_named_values(values, row):
    np.testing.assert_allclose(design("~ log(age) * factor(z) + ill").row(values), row)


def test_a_row_with_bad_values():
    learnt = design("~ log(age) + g + factor(z)")
    with pytest.warns(DataWarning, match="'Age' is unknown.*Did you mean 'age'"):
        assert not learnt.row({"Age": 1}).any()
    for values, message in [
        ({"g": "d"}, "Level 'd' of g is unknown"),
        ({"z": 9}, "Level '9'"),
        ({"age": 0}, "no finite value at age = 0"),
        ({"age": "old"}, "finite number"),
        ({"age": [1, 2]}, "finite number"),
    ]:
        with pytest.raises(InputError, match=message):
            learnt.row(values)


def test_new_rows_use_what_was_learnt_inside_other_calls():
    learnt = design("~ I(age - mean(age)) + cut(age, 2) + I(scale(age)^2) + as.numeric(factor(g))")
    np.testing.assert_allclose(learnt.matrix(DATA[2:4]), learnt.matrix(DATA)[2:4])


def test_levels_of_the_kept_rows():
    kept = (DATA["z"] > 1).to_numpy()
    assert design("~ g + factor(z)", rows=kept).labels == ["gc", "factor(z)2", "factor(z)3"]
    assert design("~ g + factor(z)", rows=kept, drop_unused=True).labels == ["gc", "factor(z)3"]


def test_undefined_values_and_stray_text_are_announced():
    with pytest.warns(DataWarning, match="undefined in 2 row"):
        assert list(complete_rows(parse_formula("~ sqrt(age - 50)"), DATA)) == [False, False, True, True, True]
    with pytest.warns(DataWarning, match="'n/a' in row 3.*factor with 4 levels"):
        design("~ age", {"age": ["30", "41", "n/a", "55"]})
    with pytest.raises(InputError, match="holds dates"):
        design("~ day", pd.DataFrame({"day": pd.date_range("2020-01-01", periods=3)}))
