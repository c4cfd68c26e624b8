"""Python's expressions as LLVM's instructions, for `translation`."""

import ast
import inspect
import math
import operator
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder

from epitwin.abm.gillespie.arithmetic import VERSIONS
from epitwin.abm.gillespie.intrinsics import (
    DOUBLE,
    EMITTERS,
    TRUTH,
    WORD,
    Emitter,
    U,
    llvm_function,
)


class _Operator(NamedTuple):
    on_numbers: Callable[[Any, Any], Any]  # for those that are known already
    on_floats: Emitter | None
    on_bits: Emitter | None  # words and truth values


_OPERATORS = {
    ast.Add: _Operator(operator.add, IRBuilder.fadd, IRBuilder.add),
    ast.Sub: _Operator(operator.sub, IRBuilder.fsub, IRBuilder.sub),
    ast.Mult: _Operator(operator.mul, IRBuilder.fmul, None),
    ast.Div: _Operator(operator.truediv, IRBuilder.fdiv, None),
    ast.Pow: _Operator(operator.pow, None, None),
    ast.BitOr: _Operator(operator.or_, None, IRBuilder.or_),
    ast.Or: _Operator(operator.or_, None, IRBuilder.or_),
    ast.BitAnd: _Operator(operator.and_, None, IRBuilder.and_),
    ast.BitXor: _Operator(operator.xor, None, IRBuilder.xor),
    ast.LShift: _Operator(operator.lshift, None, IRBuilder.shl),
    ast.RShift: _Operator(operator.rshift, None, IRBuilder.lshr),
}


def _ordered(comparison: str) -> Emitter:
    """It is false of nan."""
    return lambda builder, a, b: builder.fcmp_ordered(comparison, a, b)


def _extreme(comparison: str) -> Emitter:
    """As Python's min or max: the first, unless the second is beyond it."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, b, a), b, a)


_COMPARISONS: dict[type[ast.AST], Emitter] = {
    ast.Lt: _ordered("<"),
    ast.LtE: _ordered("<="),
    ast.Gt: _ordered(">"),
    ast.GtE: _ordered(">="),
    ast.Eq: _ordered("=="),
    ast.NotEq: lambda builder, a, b: builder.fcmp_unordered("!=", a, b),
}
_FUNCTIONS: dict[object, Emitter] = {
    min: _extreme("<"),
    max: _extreme(">"),
    abs: llvm_function("fabs"),
    math.pow: llvm_function("pow"),
    math.log: llvm_function("log"),
    math.sqrt: llvm_function("sqrt"),
    np.floor: llvm_function("floor"),
    **EMITTERS,
}
_BUILT_IN = {"min": min, "max": max, "abs": abs}


def parsed(source: str) -> ast.FunctionDef:
    [definition] = ast.parse(source).body
    assert isinstance(definition, ast.FunctionDef)
    return definition


def bound(definition: ast.FunctionDef, args: Sequence[object]) -> dict[str, Any]:
    """The arguments of a call, by name."""
    return dict(zip((each.arg for each in definition.args.args), args, strict=True))


@cache
def _definition_of(function: Callable[..., Any]) -> ast.FunctionDef:
    return parsed(textwrap.dedent(inspect.getsource(function)))


class Expressions:
    """Those of one function. A value is LLVM's, a plain Python object, or a tuple of values.

    `emit(emitter, *operands)` puts an operation wherever instructions are now being written.
    """

    def __init__(
        self, emit: Callable[..., ir.Value], outside: Mapping[str, object], names: dict[str, Any]
    ) -> None:
        self._emit = emit
        self._outside = {**_BUILT_IN, **outside}
        self.names = names  # the local ones
        self._tests: dict[ir.Value, ir.Value] = {}  # of each `1.0 if test else 0.0`

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self.names[name] if name in self.names else self._outside[name]
            case ast.Attribute(owner, name):
                return getattr(self.value(owner), name)
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.BinOp(left, op, right) | ast.BoolOp(op, [left, right]):
                return self.combine(type(op), self.value(left), self.value(right))
            case ast.UnaryOp(ast.USub(), operand):
                value = self.value(operand)
                return self._emit(IRBuilder.fneg, value) if isinstance(value, ir.Value) else -value
            case ast.UnaryOp(ast.Not(), operand):
                return self.combine(ast.BitXor, self.truth(operand), True)
            case ast.Compare(left, [op], [right]):
                return self._compare(type(op), self.value(left), self.value(right))
            case ast.IfExp(test, if_true, if_false):
                return self._select(self.truth(test), self.value(if_true), self.value(if_false))
            case ast.Call(function, args):
                return self.call(self.value(function), [self.value(arg) for arg in args])
        raise NotImplementedError(f"cannot translate {ast.unparse(node)}")

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self.names[name] = value
            case ast.Tuple(targets):
                for each, item in zip(targets, value, strict=True):
                    self.assign(each, item)
            case _:
                raise NotImplementedError(f"cannot assign to {ast.unparse(target)}")

    def combine(self, op: type[ast.AST], left: Any, right: Any) -> Any:
        forms = _OPERATORS[op]
        if not isinstance(left, ir.Value) and not isinstance(right, ir.Value):
            return forms.on_numbers(left, right)
        left, right = self._alike(left, right)
        emitter = forms.on_floats if element_of(left) == DOUBLE else forms.on_bits
        return self._emit(emitter, left, right)

    def truth(self, node: ast.expr) -> ir.Value:
        value = self.value(node)
        if element_of(value) == TRUTH:
            return as_llvm(value, TRUTH)
        return self._tests.get(value) or self._compare(ast.NotEq, value, 0.0)

    def call(self, function: Any, args: list[Any]) -> Any:
        if function is U:
            return U(*args)
        if function in _FUNCTIONS:
            return self._emit(_FUNCTIONS[function], *self._alike(*args))
        function = VERSIONS.get(function, function)
        definition = _definition_of(function)
        inside = Expressions(self._emit, function.__globals__, bound(definition, args))
        has_docstring = ast.get_docstring(definition) is not None
        return inside._result_of(definition.body[1:] if has_docstring else definition.body)

    def broadcast(self, value: ir.Value, width: int) -> ir.Value:
        """A vector of copies, unless it is a vector already."""
        if isinstance(value.type, ir.VectorType):
            return value
        kind = ir.VectorType(value.type, width)
        if isinstance(value, ir.Constant):
            return ir.Constant(kind, [value] * width)

        def copies(builder: IRBuilder, single: ir.Value) -> ir.Value:
            first = builder.insert_element(kind(ir.Undefined), single, WORD(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))

        return self._emit(copies, value)

    def _result_of(self, statements: Sequence[ast.stmt]) -> Any:
        """What the body of a function that is copied in returns."""
        first, *rest = statements
        match first:
            case ast.Assign([target], value):
                self.assign(target, self.value(value))
                return self._result_of(rest)
            case ast.If(test, [ast.Return(ast.expr() as early)], []):
                return self._select(self.truth(test), self.value(early), self._result_of(rest))
            case ast.Return(ast.expr() as value):
                return self.value(value)
        raise NotImplementedError(f"cannot translate {ast.unparse(first)}")

    def _compare(self, op: type[ast.AST], left: Any, right: Any) -> ir.Value:
        return self._emit(_COMPARISONS[op], *self._alike(as_llvm(left, DOUBLE), right))

    def _select(self, test: ir.Value, if_true: Any, if_false: Any) -> Any:
        if isinstance(if_true, tuple):
            return tuple(self._select(test, *both) for both in zip(if_true, if_false, strict=True))
        chosen = self._emit(IRBuilder.select, *self._widened(test, *self._alike(if_true, if_false)))
        if (if_true, if_false) == (1.0, 0.0):
            self._tests[chosen] = test
        return chosen

    def _alike(self, *values: Any) -> list[ir.Value]:
        """As LLVM's values of one type."""
        typed = [value for value in values if isinstance(value, ir.Value)]
        element = element_of(typed[0] if typed else values[0])
        return self._widened(*(as_llvm(value, element) for value in values))

    def _widened(self, *values: ir.Value) -> list[ir.Value]:
        """All are vectors if any is."""
        for value in values:
            if isinstance(value.type, ir.VectorType):
                return [self.broadcast(each, value.type.count) for each in values]
        return list(values)


def element_of(value: Any) -> ir.Type:
    """The type of a value, or of its elements."""
    if isinstance(value, ir.Value):
        return value.type.element if isinstance(value.type, ir.VectorType) else value.type
    if isinstance(value, bool):
        return TRUTH
    return WORD if isinstance(value, np.uint64) else DOUBLE


def as_llvm(value: Any, element: ir.Type) -> ir.Value:
    """A plain number as a constant of this type. LLVM's own values stay as they are."""
    if isinstance(value, ir.Value):
        return value
    return ir.Constant(element, float(value) if element == DOUBLE else int(value))
