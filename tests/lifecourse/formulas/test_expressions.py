import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifecourse import InputError
from lifecourse.expressions import Call, Name, Number, deparse, derivative, evaluate, parse, variables

TREES = st.recursive(
    st.sampled_from([Name("a"), Name("b c"), Number(2.0), Number(-0.5)]),
    lambda inner: (
        st.builds(Call, st.sampled_from("+-*/^"), st.tuples(inner, inner))
        | st.builds(Call, st.sampled_from(["-", "sin"]), st.tuples(inner))
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2^2", -4), ("2^3^2", 512), ("2^-1*4", 2), ("8/4/2", 1), ("-7 %% 3", 2), ("2*3 %% 2", 2), ("!1 == 2", True)],
)
def test_precedence_is_that_of_r(text, value):
    assert evaluate(parse(text), {}) == value


@given(TREES)
def test_printing_keeps_the_meaning(tree):
    values = {"a": 1.3, "b c": 0.7}
    np.testing.assert_equal(evaluate(parse(deparse(tree)), values), evaluate(tree, values))


@given(st.text("ab1.e+-*^():~,='`\"%[] !<", max_size=12))
def test_any_text_parses_or_is_refused(text):
    try:
        tree = parse(text)
    except InputError as error:
        assert str(error)
    else:
        assert variables(parse(deparse(tree))) == variables(tree)


UNARY = "exp expm1 log log1p log2 log10 sqrt abs sin cos tan sinh cosh tanh asin acos atan plogis qlogis pnorm qnorm"


@pytest.mark.parametrize(
    "text",
    [f"{name}(x/2)" for name in [*UNARY.split(), "dnorm", "gamma", "lgamma", "digamma"]]
    + ["t^x", "x^3 - x/(1 + x*t)", "-x^x", "log(t + 2, base = 1 + x)", "ifelse(t > 1, x^2, pmin(x, t))", "pmax(x, t)"],
)
def test_derivatives_match_differences(text):
    tree, t = parse(text), np.array([0.0, 0.4, 2.0])
    difference = (evaluate(tree, {"x": 0.7 + 1e-6, "t": t}) - evaluate(tree, {"x": 0.7 - 1e-6, "t": t})) / 2e-6
    np.testing.assert_allclose(evaluate(derivative(tree, "x"), {"x": 0.7, "t": t}), difference, rtol=1e-7, atol=1e-9)
    assert derivative(tree, "other") == Number(0)


def test_constants_are_not_variables_but_columns_hide_them():
    assert variables(parse("bs(T, intercept = F) + sin(pi * x) + TRUE + x")) == ["T", "x"]
    assert evaluate(parse("pi"), {"pi": 2}) == 2


def test_kinds_of_result():
    data = {"a": [1, 2], "b": ["u", None]}
    assert evaluate(parse("cbind(a, a^2)"), data).tolist() == [[1, 1], [2, 4]]
    assert list(evaluate(parse("factor(a)"), data).categories) == ["1", "2"]
    assert evaluate(parse("a > 1"), data).dtype == bool
    np.testing.assert_array_equal(evaluate(parse("b == 'u'"), data), [1, np.nan])
    assert evaluate(parse("'rw2'"), data) == "rw2"
    assert evaluate(parse("None"), data) is None
