"""Symbolic derivatives."""

import math
from collections.abc import Callable

from lifecourse.errors import InputError
from lifecourse.expressions.nodes import Call, Name, Node, Number, deparse, variables

_ZERO, _ONE, _TWO = Number(0.0), Number(1.0), Number(2.0)
_STEPS = frozenset(
    {"sign", "floor", "ceiling", "trunc", "round", "%/%", "<", "<=", ">", ">=", "==", "!=", "&", "|", "!"}
)


def derivative(node: Node, name: str) -> Node:
    """The derivative of an expression by one of its variables.

    Parameters
    ----------
    node : Node
        The expression.
    name : str
        The variable.

    Returns
    -------
    Node
        ``Number(0)`` if the expression does not depend on the variable. Steps count as flat.

    Raises
    ------
    InputError
        If the variable is inside a function that has no derivative here.
    """
    if not isinstance(node, Call):
        return _ONE if node == Name(name) else _ZERO
    function, args = node.function, node.args
    if name not in variables(node) or function in _STEPS:
        return _ZERO
    if function == "log" and len(node.children) == 2 and dict(node.keywords).keys() <= {"base"}:
        return derivative(_call("/", *(_call("log", child) for child in node.children)), name)
    if not node.keywords:
        slopes = [derivative(argument, name) for argument in args]
        if len(args) == 1 and function in _OUTER_DERIVATIVES:
            return _times(_OUTER_DERIVATIVES[function](args[0]), slopes[0])
        if len(args) == 2 and function in _BINARY_RULES:
            return _BINARY_RULES[function](*args, *slopes)
        if len(args) == 3 and function == "ifelse":
            return _call("ifelse", args[0], *slopes[1:])
    raise InputError(f"{deparse(node)} cannot be differentiated by {name}.")


def _call(function: str, *args: Node) -> Node:
    return Call(function, args)


def _plus(a: Node, b: Node) -> Node:
    return b if a == _ZERO else a if b == _ZERO else _call("+", a, b)


def _negative(a: Node) -> Node:
    return Number(0.0 - a.value) if isinstance(a, Number) else _call("-", a)


def _minus(a: Node, b: Node) -> Node:
    if isinstance(a, Number) and isinstance(b, Number):
        return Number(a.value - b.value)
    return a if b == _ZERO else _negative(b) if a == _ZERO else _call("-", a, b)


def _times(a: Node, b: Node) -> Node:
    return _ZERO if _ZERO in (a, b) else b if a == _ONE else a if b == _ONE else _call("*", a, b)


def _over(a: Node, b: Node) -> Node:
    return a if a == _ZERO or b == _ONE else _call("/", a, b)


def _power(a: Node, b: Node) -> Node:
    return _ONE if b == _ZERO else a if b == _ONE else _call("^", a, b)


def _power_rule(a: Node, b: Node, da: Node, db: Node) -> Node:
    # At a = 0 the slope by the exponent is 0, where a^b * log(a) would be NaN.
    log_base = _call("log", a if isinstance(a, Number) and a != _ZERO else _plus(a, _call("==", a, _ZERO)))
    return _plus(_times(_times(b, _power(a, _minus(b, _ONE))), da), _times(_times(_power(a, b), log_base), db))


_BINARY_RULES: dict[str, Callable[..., Node]] = {
    "+": lambda _a, _b, da, db: _plus(da, db),
    "-": lambda _a, _b, da, db: _minus(da, db),
    "*": lambda a, b, da, db: _plus(_times(da, b), _times(a, db)),
    "/": lambda a, b, da, db: _minus(_over(da, b), _over(_times(a, db), _power(b, _TWO))),
    "^": _power_rule,
    "%%": lambda a, b, da, db: _minus(da, _times(_call("%/%", a, b), db)),
    "pmin": lambda a, b, da, db: _call("ifelse", _call("<=", a, b), da, db),
    "pmax": lambda a, b, da, db: _call("ifelse", _call(">=", a, b), da, db),
}

_OUTER_DERIVATIVES: dict[str, Callable[[Node], Node]] = {
    **dict.fromkeys(("(", "I", "+", "as.numeric"), lambda _x: _ONE),
    "-": lambda _x: Number(-1.0),
    **dict.fromkeys(("exp", "expm1"), lambda x: _call("exp", x)),
    "log": lambda x: _over(_ONE, x),
    "log1p": lambda x: _over(_ONE, _plus(_ONE, x)),
    "log2": lambda x: _over(Number(1 / math.log(2)), x),
    "log10": lambda x: _over(Number(1 / math.log(10)), x),
    "sqrt": lambda x: _over(Number(0.5), _call("sqrt", x)),
    "abs": lambda x: _call("sign", x),
    "sin": lambda x: _call("cos", x),
    "cos": lambda x: _negative(_call("sin", x)),
    "tan": lambda x: _over(_ONE, _power(_call("cos", x), _TWO)),
    "sinh": lambda x: _call("cosh", x),
    "cosh": lambda x: _call("sinh", x),
    "tanh": lambda x: _over(_ONE, _power(_call("cosh", x), _TWO)),
    "asin": lambda x: _over(_ONE, _call("sqrt", _minus(_ONE, _power(x, _TWO)))),
    "acos": lambda x: _over(Number(-1.0), _call("sqrt", _minus(_ONE, _power(x, _TWO)))),
    "atan": lambda x: _over(_ONE, _plus(_ONE, _power(x, _TWO))),
    "plogis": lambda x: _times(_call("plogis", x), _call("plogis", _negative(x))),
    "qlogis": lambda x: _over(_ONE, _times(x, _minus(_ONE, x))),
    "pnorm": lambda x: _call("dnorm", x),
    "qnorm": lambda x: _over(_ONE, _call("dnorm", _call("qnorm", x))),
    "dnorm": lambda x: _times(_negative(x), _call("dnorm", x)),
    "gamma": lambda x: _times(_call("gamma", x), _call("digamma", x)),
    "lgamma": lambda x: _call("digamma", x),
    "digamma": lambda x: _call("trigamma", x),
}
