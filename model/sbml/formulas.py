"""SBML's mathematics as epitwin expressions."""

import math
from collections.abc import Mapping
from typing import Any

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief
from epitwin.model.sbml.library import libsbml

_JOINED = {
    "PLUS": "+",
    "TIMES": "*",
    "MINUS": "-",
    "DIVIDE": "/",
    "POWER": "^",
    "FUNCTION_POWER": "^",
}
_JOINED |= {"LOGICAL_AND": "and", "LOGICAL_OR": "or", "RELATIONAL_EQ": "==", "RELATIONAL_NEQ": "!="}
_JOINED |= {
    "RELATIONAL_LT": "<",
    "RELATIONAL_LEQ": "<=",
    "RELATIONAL_GT": ">",
    "RELATIONAL_GEQ": ">=",
}
_FORMS = {
    **{
        f"FUNCTION_{name.upper()}": f"{name}({{0}})"
        for name in ("exp", "sin", "cos", "abs", "floor")
    },
    "FUNCTION_LN": "log({0})",
    "FUNCTION_LOG": "(log({1}) / log({0}))",
    "FUNCTION_ROOT": "({1} ^ (1 / {0}))",
    "FUNCTION_CEILING": "(-floor(-{0}))",
    "FUNCTION_TAN": "(sin({0}) / cos({0}))",
    "FUNCTION_TANH": "(1 - 2 / (exp(2 * {0}) + 1))",
    "LOGICAL_NOT": "(not {0})",
    "LOGICAL_XOR": "((not {0}) != (not {1}))",
    "NAME_TIME": "t",
    "CONSTANT_PI": repr(math.pi),
    "CONSTANT_E": repr(math.e),
    "CONSTANT_TRUE": "1",
    "CONSTANT_FALSE": "0",
}


class Formulas:
    """`guarded` says that the file is ours, whose piecewise guards only spell out 0 / 0 = 0."""

    def __init__(self, model: Any, guarded: bool) -> None:
        self.sbml, self.model, self.guarded, self.budget = libsbml(), model, guarded, 500_000
        known = (
            *_JOINED,
            *_FORMS,
            "NAME",
            "FUNCTION",
            "FUNCTION_PIECEWISE",
            "FUNCTION_MIN",
            "FUNCTION_MAX",
        )
        self.kinds = {getattr(self.sbml, f"AST_{kind}"): kind for kind in known}

    def text(self, node: Any, names: Mapping[str, str], depth: int = 0) -> str:
        """`names` gives the expression for each identifier."""
        self.budget -= 1
        if node is None:
            raise ModelError("it has no mathematics. Give it a formula.")
        if depth > 2 * limits.EXPRESSION_DEPTH or self.budget < 0:
            raise ModelError("its mathematics is too deep or too long. Simplify it.")
        if node.isNumber():
            if not math.isfinite(node.getValue()):
                raise ModelError("it has a number that is not finite. Replace it.")
            return f"({node.getValue()!r})" if node.getValue() < 0 else repr(node.getValue())
        kind = self.kinds.get(node.getType())
        args = [self.text(child, names, depth + 1) for child in self._operands(node, kind)]
        text = self._combine(node, kind, args, names, depth)
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise ModelError("its mathematics is too long. Simplify it.")
        return text

    def _operands(self, node: Any, kind: str | None) -> list[Any]:
        """With a long sum or product flat, which libSBML nests two by two."""
        children = [node.getChild(i) for i in range(node.getNumChildren())]
        while kind in ("PLUS", "TIMES") and children and children[0].getType() == node.getType():
            children[:1] = [children[0].getChild(i) for i in range(children[0].getNumChildren())]
        return children

    def _combine(
        self, node: Any, kind: str | None, args: list[str], names: Mapping[str, str], depth: int
    ) -> str:
        if kind == "NAME":
            if node.getName() not in names:
                raise ModelError(
                    f"'{brief(node.getName())}' is not a species, parameter or compartment "
                    "with a value."
                )
            return names[node.getName()]
        if kind == "FUNCTION" and (function := self.model.getFunctionDefinition(node.getName())):
            formal = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
            return self.text(function.getBody(), dict(zip(formal, args, strict=False)), depth + 1)
        if kind == "FUNCTION_PIECEWISE" and args:
            return self._piecewise(args)
        if kind in ("FUNCTION_MIN", "FUNCTION_MAX"):
            return f"{kind[-3:].lower()}({', '.join(args)})"
        if kind == "MINUS" and len(args) == 1:
            return f"(-{args[0]})"
        if kind in _JOINED:
            return f"({f' {_JOINED[kind]} '.join(args) or int(kind in ('TIMES', 'LOGICAL_AND'))})"
        if kind in _FORMS and len(args) == ("{0}" in _FORMS[kind]) + ("{1}" in _FORMS[kind]):
            return _FORMS[kind].format(*args)
        name = "delay" if node.getType() == self.sbml.AST_FUNCTION_DELAY else node.getName()
        raise ModelError(
            f"the function '{brief(name)}' cannot be represented. Write it another way."
        )

    def _piecewise(self, args: list[str]) -> str:
        if self.guarded and len(args) == 3 and args[:2] == ["1.0", f"({args[2]} == 0.0)"]:
            return args[2]
        text = args.pop() if len(args) % 2 else "log(-1)"  # undefined where no piece applies
        while args:
            text = f"where({args.pop()}, {args.pop()}, {text})"
        return text
