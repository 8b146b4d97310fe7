"""The tree of an expression, and its text as R prints it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Number:
    """A numeric literal."""

    value: float


@dataclass(frozen=True)
class Text:
    """A quoted string."""

    value: str


@dataclass(frozen=True)
class Name:
    """A variable, or a constant such as ``TRUE``."""

    name: str


@dataclass(frozen=True)
class Call:
    """A function or operator applied to arguments. As in R, parentheses are a call of ``"("``."""

    function: str
    args: tuple["Node", ...] = ()
    keywords: tuple[tuple[str, "Node"], ...] = ()
    # Where each keyword stood among all the arguments, because R's labels keep the order as typed.
    keyword_positions: tuple[int, ...] = field(default=(), compare=False, repr=False)

    @property
    def children(self) -> tuple["Node", ...]:
        """The positional arguments, then the values of the keywords."""
        return self.args + tuple(value for _, value in self.keywords)


Node = Number | Text | Name | Call

CONSTANTS: dict[str, bool | float | None] = {
    **dict.fromkeys(("TRUE", "True"), True),
    **dict.fromkeys(("FALSE", "False"), False),
    **dict.fromkeys(("NULL", "None"), None),
    **dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"), math.nan),
    "Inf": math.inf,
}
# Constants that a column of the same name hides, as in R.
SHADOWED_CONSTANTS: dict[str, bool | float] = {"T": True, "F": False, "pi": math.pi}

BINARY_PRECEDENCE = {
    "~": 1,
    **dict.fromkeys(("|", "||"), 2),
    **dict.fromkeys(("&", "&&"), 3),
    **dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/"), 7),
    **dict.fromkeys(("%in%", "%%", "%/%"), 8),
    ":": 9,
    "^": 11,
}
UNARY_PRECEDENCE = {"~": 1, "!": 4, "+": 10, "-": 10}

_TIGHTEST = 12
_UNSPACED = frozenset({"/", "^", ":", "%%", "%/%"})
_SYNTACTIC_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_RESERVED_WORDS = frozenset({"if", "else", "repeat", "while", "function", "for", "next", "break", "in"})
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\t": "\\t"})


def number_text(value: float) -> str:
    """A number as R's ``as.character`` writes it: 15 digits, in the shorter of the two notations."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    scientific = f"{mantissa}e{exponent}"
    fixed = f"{value:.{max(len(mantissa.partition('.')[2]) - int(exponent), 0)}f}"
    return fixed if len(fixed) <= len(scientific) else scientific


def quoted_name(name: str) -> str:
    """A name, in backticks if R would need them."""
    if _SYNTACTIC_NAME.fullmatch(name) and name not in _RESERVED_WORDS:
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def deparse(node: Node) -> str:
    """The text of an expression, spaced as R's ``deparse`` spaces it.

    Parameters
    ----------
    node : Node
        The expression.

    Returns
    -------
    str
        Text that parses to an expression of the same meaning.
    """
    if isinstance(node, Number):
        return number_text(node.value)
    if isinstance(node, Text):
        return f'"{node.value.translate(_ESCAPES)}"'
    if isinstance(node, Name):
        return quoted_name(node.name)
    function, args, precedence = node.function, node.args, _precedence(node)
    if function == "(":
        return f"({deparse(args[0])})"
    if precedence == _TIGHTEST:
        parts = [deparse(argument) for argument in args]
        for index, (name, value) in enumerate(node.keywords):
            position = node.keyword_positions[index] if node.keyword_positions else len(parts)
            parts.insert(position, f"{quoted_name(name)} = {deparse(value)}")
        return f"{function}({', '.join(parts)})"
    if len(args) == 1:
        return function + _operand(args[0], precedence)
    from_right = function == "^"
    left = _operand(args[0], precedence + from_right)
    is_signed = _precedence(args[1]) == UNARY_PRECEDENCE["-"]
    right = deparse(args[1]) if is_signed else _operand(args[1], precedence + (not from_right))
    return f"{left}{function}{right}" if function in _UNSPACED else f"{left} {function} {right}"


def _precedence(node: Node) -> int:
    if isinstance(node, Call):
        return (UNARY_PRECEDENCE if len(node.args) == 1 else BINARY_PRECEDENCE).get(node.function, _TIGHTEST)
    return UNARY_PRECEDENCE["-"] if isinstance(node, Number) and node.value < 0 else _TIGHTEST


def _operand(node: Node, least_precedence: int) -> str:
    return deparse(node) if _precedence(node) >= least_precedence else f"({deparse(node)})"


def variables(node: Node) -> list[str]:
    """The names that an expression reads, in order of first appearance.

    ``TRUE``, ``NA`` and the like are left out. So are ``T`` and ``F`` as the value of a keyword, and ``pi`` inside a
    trigonometric function; elsewhere these three are taken for columns.

    Parameters
    ----------
    node : Node
        The expression.

    Returns
    -------
    list of str
        Each name once.
    """
    return list(dict.fromkeys(_names(node, in_angle=False)))


def _names(node: Node, in_angle: bool) -> Iterator[str]:
    if isinstance(node, Name) and node.name not in CONSTANTS and not (in_angle and node.name == "pi"):
        yield node.name
    elif isinstance(node, Call):
        in_angle = in_angle or node.function in ("sin", "cos", "tan")
        keywords = [value for _, value in node.keywords if value not in (Name("T"), Name("F"))]
        for child in (*node.args, *keywords):
            yield from _names(child, in_angle)
