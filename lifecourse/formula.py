"""R's model formulas: text to an ordered list of terms."""

import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from lifecourse.errors import InputError, warn
from lifecourse.expressions import Call, Name, Node, Number, Text, deparse, variables
from lifecourse.expressions.evaluation import check_functions
from lifecourse.expressions.parser import check_depth, parse_any_depth

MOST_TERMS = 1_000
_MOST_PRODUCTS = 200_000
_TERM_OPERATORS = frozenset({"+", "-", "*", ":", "/", "^", "%in%"})


@dataclass(frozen=True)
class Term:
    """A main effect or an interaction."""

    factors: tuple[Node, ...]

    @functools.cached_property
    def label(self) -> str:
        """R's label, such as ``sex:log(age)``."""
        return ":".join(map(deparse, self.factors))

    @functools.cached_property
    def key(self) -> str:
        """The same for every order of the factors."""
        return ":".join(sorted(map(deparse, self.factors)))


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    response : Node or None
        The left side.
    terms : tuple of Term
        In R's order: by degree, then by appearance.
    intercept : bool
        False after ``- 1`` or ``+ 0``.
    offsets : tuple of Node
        The expression inside each ``offset()``.
    specials : tuple of Call
        The calls of special functions, which are not among the terms.
    factors : tuple of Node
        The expressions that terms are made of, in order of appearance.
    """

    response: Node | None = None
    terms: tuple[Term, ...] = ()
    intercept: bool = True
    offsets: tuple[Node, ...] = ()
    specials: tuple[Call, ...] = ()
    factors: tuple[Node, ...] = ()

    @property
    def term_labels(self) -> list[str]:
        """R's ``term.labels``."""
        return [term.label for term in self.terms]

    @property
    def term_keys(self) -> list[str]:
        """A key for each term, as in `Design.column_terms`."""
        return [term.key for term in self.terms]

    @property
    def variables(self) -> list[str]:
        """The columns that the terms and offsets read. The arguments of specials are left to the caller."""
        return list(dict.fromkeys(name for node in (*self.factors, *self.offsets) for name in variables(node)))

    def __str__(self) -> str:
        parts = self.term_labels + [deparse(call) for call in self.specials]
        parts += [f"offset({deparse(node)})" for node in self.offsets]
        left = "" if self.response is None else f"{deparse(self.response)} "
        return f"{left}~ {' + '.join(parts) or '1'}{'' if self.intercept else ' - 1'}"


def parse_formula(text: str, specials: Collection[str] = (), columns: Iterable[str] | None = None) -> Formula:
    """Parse a model formula by R's rules. Nothing is evaluated.

    Parameters
    ----------
    text : str
        Such as ``"y ~ sex * log(age)"`` or ``"~ sex"``.
    specials : collection of str
        Names of functions, such as ``"f"``, whose calls are set aside for the caller.
    columns : iterable of str, optional
        The columns of the data, if ``.`` is to stand for all those that the response does not use.

    Returns
    -------
    Formula

    Raises
    ------
    InputError
        If the text is no formula, calls a function that is not allowed, or is too large.
    """
    if not isinstance(text, str):
        raise InputError(f'A formula must be a string such as "~ age + sex", not {type(text).__name__}.')
    dot_columns = tuple(map(str, columns)) if columns is not None and "." in text else None
    formula, repeats_response = _parsed(text, frozenset(specials), dot_columns)
    if repeats_response:
        warn(f"The response is also on the right side of {text!r}, and is dropped there.")
    return formula


def union(formulas: Iterable[Formula]) -> Formula:
    """The one-sided formula that has every term of the given ones.

    Parameters
    ----------
    formulas : iterable of Formula

    Returns
    -------
    Formula
        Its terms are in order of degree, then of first appearance.
    """
    given = list(formulas)
    terms = [term for formula in given for term in formula.terms]
    factors = tuple(dict.fromkeys(factor for term in terms for factor in term.factors))
    distinct = dict.fromkeys(Term(tuple(sorted(term.factors, key=factors.index))) for term in terms)
    return Formula(
        terms=tuple(sorted(distinct, key=lambda term: len(term.factors))),
        intercept=not given or any(formula.intercept for formula in given),
        offsets=tuple(dict.fromkeys(node for formula in given for node in formula.offsets)),
        specials=tuple(dict.fromkeys(call for formula in given for call in formula.specials)),
        factors=factors,
    )


@functools.lru_cache(maxsize=256)
def _parsed(text: str, specials: frozenset[str], columns: tuple[str, ...] | None) -> tuple[Formula, bool]:
    tree = parse_any_depth(text)
    if not isinstance(tree, Call) or tree.function != "~":
        raise InputError(f'A formula needs a tilde, as in "~ age + sex"; got {text[:120]!r}.')
    response = tree.args[0] if len(tree.args) == 2 else None
    if response is not None:
        check_depth(response)
        if isinstance(response, Call) and response.function == "~":
            raise InputError(f"A formula has one tilde; got {text[:120]!r}.")
    used = [] if response is None else variables(response)
    expansion = _Expansion(None if columns is None else [name for name in columns if name not in used])
    if response is not None:
        expansion.factor(response)
    products = sorted(expansion.terms(tree.args[-1], adding=True), key=len)
    repeats_response = response is not None and frozenset({0}) in products
    if repeats_response:
        products.remove(frozenset({0}))
    nodes = list(expansion.places)

    def is_call(node: Node, names: Collection[str]) -> bool:
        return isinstance(node, Call) and node.function.rpartition("::")[2] in names

    set_aside = {"offset", *specials}
    terms = [Term(tuple(nodes[place] for place in sorted(product))) for product in products]
    for term in terms:
        if len(term.factors) > 1 and any(is_call(node, set_aside) for node in term.factors):
            raise InputError(f"{term.label}: an offset or a special term cannot be part of an interaction.")
    calls = [term.factors[0] for term in terms if isinstance(term.factors[0], Call)]
    offsets = [call for call in calls if is_call(call, {"offset"})]
    if any(len(call.children) != 1 for call in offsets):
        raise InputError("offset() takes one argument.")
    unused_response = response is not None and not any(0 in product for product in products)
    factors = [node for node in nodes[unused_response:] if not is_call(node, set_aside)]
    for node in (*factors, *offsets):
        check_functions(node)
    formula = Formula(
        response,
        tuple(term for term in terms if not is_call(term.factors[0], set_aside)),
        expansion.intercept,
        tuple(call.children[0] for call in offsets),
        tuple(call for call in calls if is_call(call, specials)),
        tuple(factors),
    )
    return formula, repeats_response


_Products = list[frozenset[int]]


class _Expansion:
    """The algebra of terms. A term is the set of the places of its factors."""

    def __init__(self, dot_columns: list[str] | None) -> None:
        self.dot_columns = dot_columns
        self.places: dict[Node, int] = {}
        self.intercept = True
        self.products_formed = 0

    def factor(self, node: Node) -> frozenset[int]:
        check_depth(node)
        return frozenset({self.places.setdefault(node, len(self.places))})

    def terms(self, node: Node, adding: bool) -> _Products:
        # A long sum leans left, so walk down that side in a loop rather than by recursion.
        pending = []
        while isinstance(node, Call) and node.function in _TERM_OPERATORS and len(node.args) == 2:
            pending.append((node.function, node.args[1]))
            node = node.args[0]
        terms = self.operand(node, adding)
        for operator, right in reversed(pending):
            terms = self.power(terms, right) if operator == "^" else self.combine(operator, terms, right, adding)
            terms = self.limited(terms)
        return terms

    def operand(self, node: Node, adding: bool) -> _Products:
        if isinstance(node, Call) and node.function in ("(", "+"):
            return self.terms(node.args[0], adding)
        if isinstance(node, Call) and node.function == "-":
            self.terms(node.args[0], not adding)
            return []
        if isinstance(node, Number) and node.value in (0, 1):
            self.intercept = adding == bool(node.value)
            return []
        if isinstance(node, Number | Text):
            raise InputError(
                f"{deparse(node)} is not a term of a formula. Put arithmetic inside I(), and a name in backticks."
            )
        if node == Name("."):
            if self.dot_columns is None:
                raise InputError("'.' cannot stand for columns in this formula. Name them.")
            return self.limited([self.factor(Name(name)) for name in self.dot_columns])
        return [] if node == Name("NULL") else [self.factor(node)]

    def combine(self, operator: str, left: _Products, right_node: Node, adding: bool) -> _Products:
        right = self.terms(right_node, adding != (operator == "-"))
        if operator == "+":
            return left + right
        if operator == "-":
            removed = set(right)
            return [term for term in left if term not in removed]
        if operator == ":":
            return self.products(left, right)
        if operator == "*":
            return left + right + self.products(left, right)
        if operator == "/":
            return left + self.products([frozenset().union(*left)], right)
        return self.products(left, [frozenset().union(*right)])

    def power(self, base: _Products, exponent: Node) -> _Products:
        if not isinstance(exponent, Number) or exponent.value < 1 or not exponent.value.is_integer():
            raise InputError("The power of a term must be a whole number from 1. Put arithmetic inside I().")
        terms = base
        for _ in range(min(int(exponent.value), len(base) + 1) - 1):
            terms = self.limited(self.products(base, terms))
        return terms

    def products(self, left: _Products, right: _Products) -> _Products:
        self.products_formed += len(left) * len(right)
        if self.products_formed > _MOST_PRODUCTS:
            raise self.too_many()
        return [first | second for first in left for second in right]

    def limited(self, terms: _Products) -> _Products:
        distinct = list(dict.fromkeys(terms))
        if len(distinct) > MOST_TERMS:
            raise self.too_many()
        return distinct

    @staticmethod
    def too_many() -> InputError:
        return InputError(f"The formula expands to too many terms: the limit is {MOST_TERMS:,}.")
