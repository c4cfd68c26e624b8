"""What expressions mean: their names, operators, functions and labels."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest

import numpy as np

from epitwin.base.errors import ModelError, brief, choose, hint
from epitwin.model.graph import Graph
from epitwin.model.language.arrays import Arithmetic, Value, describe_shape
from epitwin.model.language.axes import Selection, Strata, by_position, in_words, kept_axes
from epitwin.model.language.interpolation import Interpolation
from epitwin.model.language.matrix_products import MatrixProducts
from epitwin.model.language.spec import ModelSpec, Quantity
from epitwin.model.language.syntax import Term, parse

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_ARGUMENT_COUNTS = {  # of each function; None is any number
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "abs", "floor", "sum"), 1),
    "where": 3,
    "interp": 3,
    "min": None,
    "max": None,
}
FUNCTIONS = tuple(_ARGUMENT_COUNTS)
REDUCTIONS = ("sum", "min", "max")
_TWO = Term("number", ("2",))


def is_over_stratum(term: Term) -> bool:
    """Whether it is such as sum(I, "age")."""
    is_reduction = term.kind == "call" and term.words[0] in REDUCTIONS
    return is_reduction and len(term.parts) == 2 and term.parts[1].kind == "text"


class Scope:
    """The names that expressions can use, and the evaluation of expressions over them.

    The first `compartments` variables of the graph are counts.
    """

    def __init__(
        self, graph: Graph, spec: ModelSpec, dry_run: bool = False, compartments: int = 0
    ) -> None:
        self.strata = Strata.of(spec)
        self.arithmetic = Arithmetic(graph, self.strata, dry_run)
        self._products = MatrixProducts(self.arithmetic)
        self._interpolation = Interpolation(self.arithmetic, compartments)
        self._compartments = spec.compartments
        self.names: dict[str, Value] = {}
        self._evaluated: dict[Term, Value] = {}

    def evaluate(self, given: Quantity, what: str) -> Value:
        """The value of a number, an array or an expression. `what` names it in errors."""
        if not isinstance(given, str):
            return Value(np.asarray(given, dtype=float))
        return self.evaluate_term(parse(given), given, what)

    def evaluate_term(self, term: Term, given: str, what: str) -> Value:
        """The value of the tree of the expression `given`, or of a part of it."""
        for name in term.names():
            if name not in self.names and name != "pi":
                advice = hint(name, self.names)
                if name in self.strata.labels:
                    advice = f'To add up a stratum, put it in quotes: sum(I, "{name}").'
                raise ModelError(
                    f"unknown name '{brief(name)}' in {what} \"{brief(given)}\". {advice}"
                )
        try:
            with np.errstate(all="ignore"):
                return self._value(term)
        except ModelError as error:
            raise ModelError(f'in {what} "{brief(given)}", {error}') from None

    def constant(self, given: Quantity, what: str) -> Value:
        """As `evaluate`, for something that may not vary in a run."""
        value = self.evaluate(given, what)
        if not value.is_constant:
            raise ModelError(f"{what} must be a number, or use only parameters that no event sets.")
        return value

    def for_each(self, value: Value, by: Sequence[str], what: str) -> Value:
        """A flat list with an element for each of these strata, or each combination of them.

        A value is repeated over the strata that it lacks. It may also be given as such a list.
        """
        shape = self.strata.shape(by)
        count = math.prod(shape)
        is_crossed = len(by) > 1 or self.strata.by_name([value.axes, tuple(by)])
        if by and is_crossed and by_position([value.axes, tuple(by)]) is None:
            if not set(value.axes) <= set(by) or len(set(value.axes)) < len(value.axes):
                raise ModelError(
                    f"{what} is split by {in_words(value.axes)}, but must be by "
                    f'{in_words(tuple(by))}. Add up a stratum with sum(..., "its name").'
                )
            value = value.arranged(tuple(by))
        if value.shape in ((), (1,), (count,)):
            return Value(np.broadcast_to(value.array, count))
        if value.axes == (None,):
            self.strata.note_plain_list(tuple(by), value.array.size)
        with suppress(ValueError):
            return Value(np.broadcast_to(value.array, shape).ravel())
        message = f"{what} is {describe_shape(value.shape)}, but must be a single number"
        if count > 1:
            message += f" or {describe_shape(shape)}"
        if len(by) > 1:
            message += f", by {in_words(tuple(by))}"
        if value.is_constant or (count > 1 and len(value.shape) <= len(by)):
            raise ModelError(f"{message}.")
        raise ModelError(f"{message}. Add the strata up with sum(...).")

    def _value(self, term: Term) -> Value:
        """A term that is written twice is evaluated once, so that its nodes are shared."""
        if term not in self._evaluated:
            if term.kind == "text":
                raise ModelError('text in quotes can only name a stratum, as in sum(I, "age").')
            if is_over_stratum(term):
                array, stratum = term.parts
                value = self._over_stratum(term.words[0], self._value(array), stratum.words[0])
            else:
                value = self._combine(term, [self._value(part) for part in term.parts])
            self._evaluated[term] = value
        return self._evaluated[term]

    def _combine(self, term: Term, parts: list[Value]) -> Value:
        """The value of a term, from those of its parts."""
        arithmetic = self.arithmetic
        match term.kind:
            case "number":
                return Value(float(term.words[0]))
            case "name" if term.words[0] in self.names:
                return self.names[term.words[0]]
            case "name":  # `evaluate` has refused every other unknown name
                return Value(math.pi)
            case "list":
                return arithmetic.stack(parts)
            case "call":
                return self._call(term.words[0], parts)
            case "index":
                return self._index(term.parts[0], parts[0], term.words)
            case "transpose":
                return arithmetic.transposed(parts[0])
            case "negate":
                return arithmetic.apply("mul", Value(-1.0), parts[0])
            case "not":
                return arithmetic.logical_not(parts[0])
            case "power" if term.parts[1] == _TWO:
                base = arithmetic.apply("abs", parts[0])  # so that its bounds are never negative
                return arithmetic.apply("mul", base, base)
            case "power":
                return arithmetic.apply("pow", parts[0], parts[1])
            case "compare":
                return self._comparisons(term.words, parts)
            case _:  # a chain
                return self._left_to_right(term.words, parts)

    def _left_to_right(self, operators: Sequence[str], operands: list[Value]) -> Value:
        result = operands[0]
        for operator, operand in zip(operators, operands[1:], strict=True):
            result = self._binary(operator, result, operand)
        return result

    def _comparisons(self, operators: Sequence[str], operands: list[Value]) -> Value:
        """As in Python, a < b < c means a < b and b < c."""
        result = self._binary(operators[0], operands[0], operands[1])
        for i in range(1, len(operators)):
            holds = self._binary(operators[i], operands[i], operands[i + 1])
            result = self.arithmetic.logical_and(result, holds)
        return result

    def _binary(self, operator: str, left: Value, right: Value) -> Value:
        arithmetic = self.arithmetic
        match operator:
            case "@":
                return self._products.matmul(left, right)
            case "and":
                return arithmetic.logical_and(left, right)
            case "or":
                return arithmetic.logical_or(left, right)
            case "<":
                return arithmetic.apply("lt", left, right, is_boolean=True)
            case "<=":
                return arithmetic.apply("le", left, right, is_boolean=True)
            case ">":
                return arithmetic.apply("lt", right, left, is_boolean=True)
            case ">=":
                return arithmetic.apply("le", right, left, is_boolean=True)
            case "==":
                return arithmetic.equal(left, right)
            case "!=":
                return arithmetic.logical_not(arithmetic.equal(left, right))
        return arithmetic.apply(_ARITHMETIC[operator], left, right)

    def _call(self, name: str, args: list[Value]) -> Value:
        wanted = _ARGUMENT_COUNTS[choose(name, _ARGUMENT_COUNTS, "function")]
        if wanted is not None and len(args) != wanted:
            raise ModelError(f"{name} takes {wanted} argument(s), not {len(args)}.")
        arithmetic = self.arithmetic
        match name:
            case "sum" | "min" | "max" if len(args) == 1:
                return arithmetic.reduce(name, args[0])
            case "min" | "max":
                result = args[0]
                for arg in args[1:]:
                    result = arithmetic.apply(name, result, arg)
                return result
            case "cos":
                return arithmetic.apply("sin", arithmetic.apply("add", args[0], Value(math.pi / 2)))
            case "where":
                condition, if_true, if_false = args
                return arithmetic.apply("where", arithmetic.boolean(condition), if_true, if_false)
            case "interp":
                x, times, values = args
                return self._interpolation.interpolate(x, times, values)
        return arithmetic.apply(name, args[0])

    def _over_stratum(self, function: str, value: Value, stratum: str) -> Value:
        return self.arithmetic.reduce(
            function, value, self.strata.axis_of(stratum, value.axes, value.shape)
        )

    def _index(self, indexed: Term, value: Value, labels: tuple[str, ...]) -> Value:
        is_compartment = indexed.kind == "name" and indexed.words[0] in self._compartments
        selection = self.selection(value, labels, is_compartment)
        return Value(value.array[selection], kept_axes(value.axes, selection))

    def selection(self, value: Value, labels: Sequence[str], is_compartment: bool) -> Selection:
        """The index of what the labels select."""
        if len(labels) > len(value.shape):
            raise ModelError(
                f"[{brief(', '.join(labels))}] cannot index {describe_shape(value.shape)}."
            )
        axes = value.axes
        if not (is_compartment or self.strata.are_crossed(axes)):
            # Then a label of any stratum with the right length will do, if it is not the axis's.
            own = self.strata.labels
            pairs = zip_longest(axes, labels)
            axes = tuple(axis if axis and label in own[axis] else None for axis, label in pairs)
        return self.strata.select(labels, axes, value.shape)
