"""R's expression grammar: parsed, printed, evaluated and differentiated without ever running code."""

from lifecourse.expressions.derivatives import derivative
from lifecourse.expressions.evaluation import evaluate
from lifecourse.expressions.nodes import Call, Name, Node, Number, Text, deparse, variables
from lifecourse.expressions.parser import parse

__all__ = ["Call", "Name", "Node", "Number", "Text", "deparse", "derivative", "evaluate", "parse", "variables"]
