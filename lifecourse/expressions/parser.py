"""Text to an expression tree, by R's grammar."""

import re
from typing import NamedTuple

from lifecourse.errors import InputError
from lifecourse.expressions.nodes import BINARY_PRECEDENCE, UNARY_PRECEDENCE, Call, Name, Node, Number, Text

MOST_CHARACTERS = 10_000
MOST_NESTING = 50
MOST_DEPTH = 100

_TOKEN = re.compile(
    r"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>(?:(?:splines|stats|base|survival|INLA)::)?(?:[^\W\d]|\.)[\w.]*)
    |(?P<backticked>`(?:[^`\\]|\\.)+`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%/%|%%|\*\*|==|!=|<=|>=|&&|\|\||<(?!-)|:(?!:)|[-+*/^~!&|>=(),\[\]])""",
    re.VERBOSE,
)
_HINTS = {
    "$": " Name the column alone, without its table.",
    "[": " Indexing is not available.",
    "%": " The remainder is %%.",
    "=": " Test for equality with ==.",
    "<": " To compare with a negative number, leave a space: x < -1.",
}
_COMPARISON = BINARY_PRECEDENCE["=="]


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str) -> Node:
    """Parse an R expression. Nothing is evaluated.

    Parameters
    ----------
    text : str
        The expression. Python's ``**``, ``True``, ``False``, ``None`` and ``[a, b]`` are understood too.

    Returns
    -------
    Node
        The tree.

    Raises
    ------
    InputError
        If the text is not an expression, or is too long or too deep.
    """
    node = parse_any_depth(text)
    check_depth(node)
    return node


def parse_any_depth(text: str) -> Node:
    """Like `parse`, but a chain of operators may be too long to walk by recursion."""
    if not isinstance(text, str):
        raise InputError(f"A formula or expression must be a string, not {type(text).__name__}.")
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"The formula is too long: {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}.")
    parser = _Parser(text)
    node = parser.expression(0, 0)
    parser.expect("")
    return node


def check_depth(node: Node) -> None:
    """Refuse a tree that is too deep to walk by recursion."""
    layer = [node]
    for _ in range(MOST_DEPTH):
        layer = [child for parent in layer if isinstance(parent, Call) for child in parent.children]
        if not layer:
            return
    raise InputError(f"The expression is too deep: the limit is {MOST_DEPTH} operations, one inside another.")


def _unquoted(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: {"n": "\n", "t": "\t"}.get(match[1], match[1]), text[1:-1])


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[_Token] = []
        self.index = 0
        position = 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None:
                raise self.unexpected(_Token("symbol", text[position], position))
            if match.lastgroup != "space":
                self.tokens.append(_Token(str(match.lastgroup), "^" if match[0] == "**" else match[0], position))
            position = match.end()
        self.tokens += [_Token("end", "", position)] * 2

    def unexpected(self, token: _Token) -> InputError:
        shown = repr(self.text if len(self.text) <= 120 else self.text[:117] + "...")
        if token.kind == "end":
            return InputError(f"Cannot read {shown}: it ends too soon.")
        hint = " Put a name that has spaces in backticks." if token.kind == "name" else _HINTS.get(token.text, "")
        return InputError(f"Cannot read {shown}: unexpected {token.text!r} at character {token.position + 1}.{hint}")

    def peek(self, ahead: int = 0) -> _Token:
        return self.tokens[self.index + ahead]

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def expect(self, text: str) -> None:
        if (token := self.take()).text != text:
            raise self.unexpected(token)

    def expression(self, least_precedence: int, nesting: int) -> Node:
        if nesting > MOST_NESTING:
            raise InputError(f"The formula is nested too deeply: the limit is {MOST_NESTING} levels.")
        left = self.operand(nesting)
        while (precedence := BINARY_PRECEDENCE.get(self.peek().text, -1)) >= least_precedence:
            operator = self.take().text
            left = Call(operator, (left, self.expression(precedence + (operator != "^"), nesting + 1)))
            if precedence == _COMPARISON == BINARY_PRECEDENCE.get(self.peek().text):
                raise self.unexpected(self.peek())
        return left

    def operand(self, nesting: int) -> Node:
        token = self.take()
        if token.kind == "number":
            return Number(float(token.text.rstrip("L")))
        if token.kind == "text":
            return Text(_unquoted(token.text))
        if token.kind == "backticked":
            return Name(_unquoted(token.text))
        if token.kind == "name":
            if self.peek().text != "(":
                return Name(token.text)
            self.take()
            return self.call(token.text, ")", nesting)
        if token.text == "[":
            return self.call("c", "]", nesting)
        if token.text == "(":
            inner = self.expression(0, nesting + 1)
            self.expect(")")
            return Call("(", (inner,))
        if token.text in UNARY_PRECEDENCE:
            return Call(token.text, (self.expression(UNARY_PRECEDENCE[token.text] + 1, nesting + 1),))
        raise self.unexpected(token)

    def call(self, function: str, closing: str, nesting: int) -> Call:
        args: list[Node] = []
        keywords: dict[str, Node] = {}
        positions: list[int] = []
        while self.peek().text != closing:
            if args or keywords:
                self.expect(",")
            if self.peek().kind in ("name", "backticked", "text") and self.peek(1).text == "=":
                token = self.take()
                name = token.text if token.kind == "name" else _unquoted(token.text)
                if name in keywords:
                    raise InputError(f"{function}() is given the argument {name!r} twice.")
                self.take()
                positions.append(len(args) + len(keywords))
                keywords[name] = self.expression(0, nesting + 1)
            else:
                args.append(self.expression(0, nesting + 1))
        self.take()
        return Call(function, tuple(args), tuple(keywords.items()), tuple(positions))
