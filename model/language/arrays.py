"""Expression trees to arrays of graph nodes, with NumPy's rules for shapes."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, hint
from epitwin.model.graph import Graph
from epitwin.model.language.syntax import Term, parse
from epitwin.model.operations import OPERATIONS

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_ARGUMENTS = {
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "abs", "floor", "sum"), 1),
    **{"where": 3, "interp": 3, "min": None, "max": None},
}


class Value:
    """An array of plain numbers (float), or of graph nodes (int) if it can vary in a run."""

    def __init__(self, array: Any, stratum: str | None = None, truth: bool = False) -> None:
        self.array = np.asarray(array)
        self.stratum = stratum
        self.truth = truth  # known to be 0 or 1
        self.constant = self.array.dtype.kind == "f"
        self.shape = self.array.shape
        self._nodes = None if self.constant else self.array

    def nodes(self, graph: Graph) -> np.ndarray:
        if self._nodes is None:
            graph.reserve(self.array.size)
            made = [graph.const(value) for value in self.array.flat]
            self._nodes = np.array(made, dtype=int).reshape(self.shape)
        return self._nodes


def describe(shape: Sequence[int]) -> str:
    if len(shape) < 2:
        return f"a list of {shape[0]}" if shape else "a single number"
    return f"a {' x '.join(map(str, shape))} matrix"


class Scope:
    """The names that expressions can use, and the evaluation of expressions over them.

    A `rehearsal` makes no nodes: it follows the shapes, and counts what they would cost.
    """

    def __init__(
        self, graph: Graph, strata: Mapping[str, Sequence[str]], rehearsal: bool = False
    ) -> None:
        self._rehearsal, self._rehearsed = rehearsal, 0
        self.graph = graph
        self.strata = strata
        self.names: dict[str, Value] = {}
        self._seen: dict[Term, Value] = {}

    def read(self, given: Any, what: str) -> Value:
        """The value of a number, an array or an expression; `what` names it in errors."""
        if not isinstance(given, str):
            return Value(np.asarray(given, dtype=float))
        term = parse(given)
        for name in term.names():
            if name not in self.names and name != "pi":
                raise ModelError(
                    f"unknown name '{brief(name)}' in {what} \"{brief(given)}\". "
                    + hint(name, self.names)
                )
        try:
            with np.errstate(all="ignore"):
                return self._value(term)
        except ModelError as error:
            raise ModelError(f'in {what} "{brief(given)}", {error}') from None

    def apply(self, op: str, *args: Value, truth: bool = False) -> Value:
        try:
            shape = np.broadcast_shapes(*(arg.shape for arg in args))
        except ValueError:
            shapes = " and ".join(describe(arg.shape) for arg in args if arg.shape)
            raise ModelError(f"{shapes} cannot be combined element by element.") from None
        _check_size(math.prod(shape))
        if all(arg.constant for arg in args):
            return Value(OPERATIONS[op].array(*(arg.array for arg in args)), truth=truth)
        if self._only_counts(math.prod(shape) * (1 + any(a.constant and a.shape for a in args))):
            return Value(np.zeros(shape, dtype=int), truth=truth)
        rows = np.broadcast(*(arg.nodes(self.graph) for arg in args), 0)
        made = [self.graph.make(op, *map(int, row[:-1])) for row in rows]
        return Value(np.array(made, dtype=int).reshape(shape), truth=truth)

    def _only_counts(self, nodes: int) -> bool:
        """Refuse so many more nodes if they pass the limit, and say if this is a rehearsal."""
        self.graph.reserve(self._rehearsed + nodes)
        self._rehearsed += nodes * self._rehearsal
        return self._rehearsal

    def truth(self, value: Value) -> Value:
        if value.truth:
            return value
        return self.apply("lt", Value(0.0), self.apply("abs", value), truth=True)

    def _value(self, term: Term) -> Value:
        if term not in self._seen:
            self._seen[term] = self._combine(term, [self._value(part) for part in term.parts])
        return self._seen[term]

    def _combine(self, term: Term, parts: list[Value]) -> Value:
        match term.kind:
            case "number":
                return Value(float(term.words[0]))
            case "name":
                return self.names.get(term.words[0]) or Value(math.pi)
            case "list":
                return self._stack(parts)
            case "call":
                return self._call(term.words[0], parts)
            case "index":
                return self._index(parts[0], term.words)
            case "transpose":
                return Value(parts[0].array.T)
            case "negate":
                return self.apply("mul", Value(-1.0), parts[0])
            case "not":
                return self._not(parts[0])
            case "power" if term.parts[1] == Term("number", ("2",)):
                base = self.apply("abs", parts[0])  # so that its bounds are never negative
                return self.apply("mul", base, base)
            case "power":
                return self.apply("pow", *parts)
            case "compare":
                tests = map(self._binary, term.words, parts, parts[1:])
                return reduce(lambda a, b: self._binary("and", a, b), tests)
        result = parts[0]
        for word, part in zip(term.words, parts[1:], strict=True):
            result = self._binary(word, result, part)
        return result

    def _not(self, value: Value) -> Value:
        return self.apply("sub", Value(1.0), self.truth(value), truth=True)

    def _binary(self, word: str, a: Value, b: Value) -> Value:
        match word:
            case "@":
                return self._matmul(a, b)
            case "and" | "or":
                op = "min" if word == "and" else "max"
                return self.apply(op, self.truth(a), self.truth(b), truth=True)
            case "<" | "<=":
                return self.apply("lt" if word == "<" else "le", a, b, truth=True)
            case ">" | ">=":
                return self._binary(word.replace(">", "<"), b, a)
            case "==":
                return self._binary("and", self._binary("<=", a, b), self._binary("<=", b, a))
            case "!=":
                return self._not(self._binary("==", a, b))
        return self.apply(_ARITHMETIC[word], a, b)

    def _stack(self, items: list[Value]) -> Value:
        if len({item.shape for item in items}) > 1 or len(items[0].shape) > 1:
            raise ModelError("a list must hold single numbers, or rows of equal length.")
        _check_size(len(items) * items[0].array.size)
        if all(item.constant for item in items):
            return Value([item.array for item in items])
        return Value([item.nodes(self.graph) for item in items])

    def _index(self, value: Value, labels: tuple[str, ...]) -> Value:
        if len(labels) > len(value.shape):
            raise ModelError(f"[{brief(', '.join(labels))}] cannot index {describe(value.shape)}.")
        places = []
        for label, length in zip(labels, value.shape, strict=False):
            fitting = [names for names in self.strata.values() if len(names) == length]
            options = [self.strata[value.stratum]] if value.stratum else fitting
            found = {names.index(label) for names in options if label in names}
            if len(found) > 1:
                raise ModelError(f"'{label}' is a label of two strata. Rename one of them.")
            known = options[0] if options else [str(i + 1) for i in range(length)]
            places.append(found.pop() if found else known.index(choose(label, known, "label")))
        return Value(value.array[tuple(places)])

    def _matmul(self, a: Value, b: Value) -> Value:
        if not a.shape or not b.shape or a.shape[-1] != b.shape[0]:
            raise ModelError(
                f"@ cannot multiply {describe(a.shape)} by {describe(b.shape)}: the left needs "
                "as many columns as the right has rows."
            )
        shape, inner = a.shape[:-1] + b.shape[1:], b.shape[0]
        _check_size(math.prod(shape))
        if a.constant and b.constant:
            return Value(a.array @ b.array)
        left, right = a.array.reshape(-1, inner), b.array.reshape(inner, -1).T
        used = [(m != 0) | (not v.constant) for m, v in ((left, a), (right, b))]
        graph = self.graph
        if self._only_counts(3 * int(used[0].sum(axis=0) @ used[1].sum(axis=0)) + math.prod(shape)):
            return Value(np.zeros(shape, dtype=int))
        first, second = (graph.const if v.constant else int for v in (a, b))
        sums = [
            graph.total(
                graph.make("mul", first(row[i]), second(column[i]))
                for i in np.flatnonzero(in_row & in_column)
            )
            for row, in_row in zip(left, used[0], strict=True)
            for column, in_column in zip(right, used[1], strict=True)
        ]
        return Value(np.array(sums, dtype=int).reshape(shape))

    def _call(self, name: str, args: list[Value]) -> Value:
        wanted = _ARGUMENTS[choose(name, _ARGUMENTS, "function")]
        if wanted not in (None, len(args)):
            raise ModelError(f"{name} takes {wanted} argument(s), not {len(args)}.")
        match name:
            case "sum" | "min" | "max" if len(args) == 1:
                if args[0].constant:
                    return Value(getattr(np, name)(args[0].array))
                if self._only_counts(args[0].array.size):
                    return Value(self.graph.zero)
                op = "add" if name == "sum" else name
                return Value(self.graph.total(args[0].array.ravel().tolist(), op))
            case "min" | "max":
                return reduce(lambda a, b: self.apply(name, a, b), args)
            case "cos":
                return self.apply("sin", self.apply("add", args[0], Value(math.pi / 2)))
            case "where":
                return self.apply("where", self.truth(args[0]), args[1], args[2])
            case "interp":
                return self._interpolate(*args)
        return self.apply(name, args[0])

    def _interpolate(self, x: Value, times: Value, values: Value) -> Value:
        """Linear between the points and flat outside, as a binary search made of `where`."""
        if len(times.shape) != 1 or values.shape[:1] != times.shape:
            raise ModelError(
                "interp needs a list of times and as many values, not "
                f"{describe(times.shape)} and {describe(values.shape)}."
            )
        if not times.constant or not (np.diff(times.array) > 0).all():
            raise ModelError("the times of interp must be fixed numbers that increase.")
        self.graph.reserve(12 * values.array.size * x.array.size)
        knots = [Value(v) for v in times.array]
        heights = [Value(v) for v in values.array]
        apply: Callable[..., Value] = self.apply

        def between(i: int, j: int) -> Value:
            """The curve from just before knot i to knot j; piece 0 is the flat start."""
            if i < j:
                m = (i + j) // 2
                return apply("where", apply("lt", x, knots[m]), between(i, m), between(m + 1, j))
            if i in (0, len(knots)):
                return heights[max(i - 1, 0)]
            width = apply("sub", knots[i], knots[i - 1])
            run = apply("min", apply("max", apply("sub", x, knots[i - 1]), Value(0.0)), width)
            slope = apply("div", apply("sub", heights[i], heights[i - 1]), width)
            return apply("add", heights[i - 1], apply("mul", slope, run))

        return between(0, len(knots))


def _check_size(elements: int) -> None:
    if elements > limits.ARRAY_ELEMENTS:
        raise ModelError(
            f"an array would hold {elements:,} numbers; the limit is "
            f"{limits.ARRAY_ELEMENTS:,}. Use fewer strata."
        )
