"""SBML's mathematics as epitwin expressions.

The kind of a node is the name of its libSBML constant, without the leading AST_.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief
from epitwin.model.sbml.library import SbmlObject, libsbml

MOST_NODES = 500_000  # in all of a document's formulas, with its functions written out
UNDEFINED = "log(-1)"  # an expression for nan
TIME_ID = "(time)"  # stands for the time among the symbols of a formula


class _Form(NamedTuple):
    arguments: int
    pattern: str


_OPERATORS = {  # written between any number of arguments
    "PLUS": "+",
    "TIMES": "*",
    "MINUS": "-",
    "DIVIDE": "/",
    "POWER": "^",
    "FUNCTION_POWER": "^",
    "LOGICAL_AND": "and",
    "LOGICAL_OR": "or",
    "RELATIONAL_EQ": "==",
    "RELATIONAL_NEQ": "!=",
    "RELATIONAL_LT": "<",
    "RELATIONAL_LEQ": "<=",
    "RELATIONAL_GT": ">",
    "RELATIONAL_GEQ": ">=",
}
_EXTREMES = {"FUNCTION_MIN": "min", "FUNCTION_MAX": "max"}
_QUOTIENT = "where({0} / {1} < 0, -floor(-{0} / {1}), floor({0} / {1}))"  # rounded towards 0
_FORMS = {
    "FUNCTION_EXP": _Form(1, "exp({0})"),
    "FUNCTION_SIN": _Form(1, "sin({0})"),
    "FUNCTION_COS": _Form(1, "cos({0})"),
    "FUNCTION_ABS": _Form(1, "abs({0})"),
    "FUNCTION_FLOOR": _Form(1, "floor({0})"),
    "FUNCTION_LN": _Form(1, "log({0})"),
    "FUNCTION_LOG": _Form(2, "(log({1}) / log({0}))"),  # the base comes first
    "FUNCTION_ROOT": _Form(2, "({1} ^ (1 / {0}))"),  # the degree comes first
    "FUNCTION_CEILING": _Form(1, "(-floor(-{0}))"),
    "FUNCTION_TAN": _Form(1, "(sin({0}) / cos({0}))"),
    "FUNCTION_TANH": _Form(1, "(1 - 2 / (exp(2 * {0}) + 1))"),
    "FUNCTION_SINH": _Form(1, "((exp({0}) - exp(-{0})) / 2)"),
    "FUNCTION_COSH": _Form(1, "((exp({0}) + exp(-{0})) / 2)"),
    "FUNCTION_QUOTIENT": _Form(2, _QUOTIENT),
    "FUNCTION_REM": _Form(2, f"({{0}} - {{1}} * {_QUOTIENT})"),
    "LOGICAL_IMPLIES": _Form(2, "((not {0}) or {1})"),
    "LOGICAL_NOT": _Form(1, "(not {0})"),
    "LOGICAL_XOR": _Form(2, "((not {0}) != (not {1}))"),
    "CONSTANT_PI": _Form(0, repr(math.pi)),
    "CONSTANT_E": _Form(0, repr(math.e)),
    "CONSTANT_TRUE": _Form(0, "1"),
    "CONSTANT_FALSE": _Form(0, "0"),
}
_KINDS = (*_OPERATORS, *_EXTREMES, *_FORMS, "NAME", "NAME_TIME", "FUNCTION", "FUNCTION_PIECEWISE")


class Formulas:
    """Translates the formulas of one SBML model. `our_own` says that epitwin wrote it."""

    def __init__(self, model: SbmlObject, our_own: bool) -> None:
        self._library = libsbml()
        self._model = model
        self._our_own = our_own
        self._nodes_seen = 0
        self._kinds = {getattr(self._library, f"AST_{kind}"): kind for kind in _KINDS}

    def text(self, node: SbmlObject | None, symbols: Mapping[str, str], depth: int = 0) -> str:
        """The expression for a node. `symbols` gives the expression for each identifier."""
        self._nodes_seen += 1
        if node is None:
            raise ModelError("it has no mathematics. Give it a formula.")
        if depth > 2 * limits.EXPRESSION_DEPTH or self._nodes_seen > MOST_NODES:
            raise ModelError("its mathematics is too deep or too long. Simplify it.")
        if node.isNumber():
            return _number(node.getValue())
        kind = self._kinds.get(node.getType())
        args = [self.text(operand, symbols, depth + 1) for operand in _operands(node, kind)]
        if kind == "NAME":
            text = _symbol(node.getName(), symbols)
        elif kind == "NAME_TIME":
            text = symbols[TIME_ID]
        elif kind == "FUNCTION":
            text = self._call(node, args, symbols[TIME_ID], depth)
        else:
            text = self._built_in(node, kind, args)
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise ModelError("its mathematics is too long. Simplify it.")
        return text

    def _call(self, node: SbmlObject, args: list[str], time: str, depth: int) -> str:
        """The body of a function that the model defines, with the arguments put in."""
        function = self._model.getFunctionDefinition(node.getName())
        if function is None or node.getName() == "rateOf":  # COPASI defines that one as nan
            raise self._unknown_function(node)
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        symbols = dict(zip(names, args, strict=False)) | {TIME_ID: time}
        return self.text(function.getBody(), symbols, depth + 1)

    def _built_in(self, node: SbmlObject, kind: str | None, args: list[str]) -> str:
        if kind == "FUNCTION_PIECEWISE" and args:
            if self._our_own and _is_guarded_divisor(args):
                return args[-1]
            return _piecewise(args)
        if kind in _EXTREMES:
            return f"{_EXTREMES[kind]}({', '.join(args)})"
        if kind in _OPERATORS:
            return _operator(kind, args)
        if kind in _FORMS and len(args) == _FORMS[kind].arguments:
            return _FORMS[kind].pattern.format(*args)
        raise self._unknown_function(node)

    def _unknown_function(self, node: SbmlObject) -> ModelError:
        name = "delay" if node.getType() == self._library.AST_FUNCTION_DELAY else node.getName()
        return ModelError(
            f"the function '{brief(name)}' cannot be represented. Write it another way."
        )


def _children(node: SbmlObject) -> list[SbmlObject]:
    return [node.getChild(i) for i in range(node.getNumChildren())]


def _operands(node: SbmlObject, kind: str | None) -> list[SbmlObject]:
    """A node's children. A long sum or product, which libSBML nests two by two, is made flat."""
    operands = _children(node)
    if kind in ("PLUS", "TIMES"):
        while operands and operands[0].getType() == node.getType():
            operands[0:1] = _children(operands[0])
    return operands


def _number(value: float) -> str:
    if not math.isfinite(value):
        raise ModelError("it has a number that is not finite. Replace it.")
    return f"({value!r})" if value < 0 else repr(value)


def _symbol(identifier: str, symbols: Mapping[str, str]) -> str:
    if identifier not in symbols:
        raise ModelError(
            f"'{brief(identifier)}' is not a species, parameter or compartment with a value."
        )
    return symbols[identifier]


def _operator(kind: str, args: list[str]) -> str:
    if not args:
        return "(1)" if kind in ("TIMES", "LOGICAL_AND") else "(0)"
    if kind == "MINUS" and len(args) == 1:
        return f"(-{args[0]})"
    joined = f" {_OPERATORS[kind]} ".join(args)
    return f"({joined})"


def _is_guarded_divisor(args: list[str]) -> bool:
    """Whether a piecewise is "1 if x == 0, else x", which we write only to make 0 / 0 = 0."""
    divisor = args[-1]
    return args == ["1.0", f"({divisor} == 0.0)", divisor]


def _piecewise(args: list[str]) -> str:
    """The arguments are pairs of a value and its condition, and then perhaps an "otherwise"."""
    text = args[-1] if len(args) % 2 else UNDEFINED
    pieces = list(zip(args[::2], args[1::2], strict=False))
    for value, condition in reversed(pieces):
        text = f"where({condition}, {value}, {text})"
    return text
