"""A graph as tables, which one compiled interpreter evaluates for any model."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from epitwin.base.compiling import helper, inlined
from epitwin.model import operations as f
from epitwin.model.graph import TIME, Graph

ADD, SUB, MUL, DIV, POW, MIN, MAX, LT, LE, ABS, EXP, LOG, SQRT, SIN, FLOOR, WHERE = range(16)
_CODES = {name: code for code, name in enumerate(f.OPERATIONS)}


class Lists(NamedTuple):
    """Lists of integers, end to end: list i is items[starts[i]:starts[i + 1]]."""

    starts: np.ndarray
    items: np.ndarray

    @classmethod
    def of(cls, lists: Sequence[Iterable[int]]) -> "Lists":
        made = [list(items) for items in lists]
        starts = np.cumsum([0, *map(len, made)])
        return cls(starts, np.array([item for items in made for item in items], dtype=np.int64))


class Tape:
    """Slots hold the variables, then t, then constants, then operations, arguments first."""

    def __init__(self, graph: Graph, roots: Sequence[int], variables: int) -> None:
        nodes = graph.order(roots)
        constants = [node for node in nodes if graph[node].op == "const"]
        steps = [node for node in nodes if graph[node].args]
        self.slot = {node: i for i, node in enumerate(constants + steps, variables + 1)}
        for node in nodes:
            if graph[node].op == "var":
                self.slot[node] = variables if graph[node].value == TIME else graph[node].value
        self.first_step = variables + 1 + len(constants)
        self.values = np.zeros(self.first_step + len(steps))
        self.values[variables + 1 : self.first_step] = [graph[node].value for node in constants]
        self.code = np.zeros((len(self.values), 4), dtype=np.int64)  # operation, three arguments
        self.arguments: list[list[int]] = [[] for _ in self.values]
        for slot, node in enumerate(steps, self.first_step):
            self.arguments[slot] = arguments = [self.slot[arg] for arg in graph[node].args]
            self.code[slot, : 1 + len(arguments)] = _CODES[graph[node].op], *arguments


@inlined
def compute(code: np.ndarray, values: np.ndarray, slot: int) -> float:
    op, a, b = code[slot, 0], values[code[slot, 1]], values[code[slot, 2]]
    if op == MUL:
        return a * b
    if op == ADD:
        return a + b
    return _rarer(op, a, b, values[code[slot, 3]])


@helper
def _rarer(op: int, a: float, b: float, c: float) -> float:
    if op == SUB:
        return a - b
    if op == DIV:
        return f.div(a, b)
    if op == POW:
        return f.power(a, b)
    if op == MIN:
        return b if b < a else a
    if op == MAX:
        return b if b > a else a
    if op == LT:
        return 1.0 if a < b else 0.0
    if op == LE:
        return 1.0 if a <= b else 0.0
    if op == ABS:
        return abs(a)
    if op == EXP:
        return f.exp(a)
    if op == LOG:
        return f.log(a)
    if op == SQRT:
        return f.sqrt(a)
    if op == SIN:
        return f.sin(a)
    if op == FLOOR:
        return f.floor(a)
    return b if a else c


@inlined
def enclose(code: np.ndarray, low: np.ndarray, high: np.ndarray, slot: int) -> None:
    """Set the slot's bounds from those of its arguments."""
    op, i, j, k = code[slot, 0], code[slot, 1], code[slot, 2], code[slot, 3]
    low[slot], high[slot] = _range(op, low[i], high[i], low[j], high[j], low[k], high[k])


@helper
def _range(op: int, a: float, A: float, b: float, B: float, c: float, C: float) -> f.Range:  # noqa: C901
    if op == ADD:
        return f.add_range(a, A, b, B)
    if op == MUL:
        return f.mul_range(a, A, b, B)
    if op == SUB:
        return f.sub_range(a, A, b, B)
    if op == DIV:
        return f.div_range(a, A, b, B)
    if op == POW:
        return f.pow_range(a, A, b, B)
    if op == MIN:
        return f.min_range(a, A, b, B)
    if op == MAX:
        return f.max_range(a, A, b, B)
    if op == LT:
        return f.lt_range(a, A, b, B)
    if op == LE:
        return f.le_range(a, A, b, B)
    if op == ABS:
        return f.abs_range(a, A)
    if op == EXP:
        return f.exp_range(a, A)
    if op == LOG:
        return f.log_range(a, A)
    if op == SQRT:
        return f.sqrt_range(a, A)
    if op == SIN:
        return f.sin_range(a, A)
    if op == FLOOR:
        return f.floor_range(a, A)
    return f.where_range(a, A, b, B, c, C)
