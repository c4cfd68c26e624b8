"""A graph as tables, which one compiled interpreter evaluates for any model.

In a kernel, the functions of `operations` stand for their versions in `arithmetic.py`.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie import arithmetic  # noqa: F401  (importing it registers those versions)
from epitwin.abm.gillespie.lookup import look_up, look_up_range, packed
from epitwin.base.compiling import helper, inlined
from epitwin.model import operations
from epitwin.model.bulk import Table
from epitwin.model.graph import TIME, Graph, Op
from epitwin.model.products import spelt_out

# The columns of a row of code.
OPERATION = 0  # one of the numbers below
FIRST = 1  # the slot of its first argument
SECOND = 2  # of its second; 0 if it has none
THIRD = 3  # of its third; 0 if it has none

_CODES: dict[Op, int] = {name: code for code, name in enumerate(operations.OPERATIONS)}
ADD = _CODES["add"]
SUB = _CODES["sub"]
MUL = _CODES["mul"]
DIV = _CODES["div"]
POW = _CODES["pow"]
MIN = _CODES["min"]
MAX = _CODES["max"]
LT = _CODES["lt"]
LE = _CODES["le"]
ABS = _CODES["abs"]
EXP = _CODES["exp"]
LOG = _CODES["log"]
SQRT = _CODES["sqrt"]
SIN = _CODES["sin"]
FLOOR = _CODES["floor"]
LOOK_UP = len(_CODES)  # in a long table. This plus k is for the one that is packed from row k on.


class PackedLists(NamedTuple):
    """Lists of integers, end to end: list i is items[starts[i]:starts[i + 1]]."""

    starts: np.ndarray
    items: np.ndarray

    @classmethod
    def of(cls, lists: Sequence[Iterable[int]]) -> "PackedLists":
        made = [list(items) for items in lists]
        starts = np.cumsum([0, *map(len, made)])
        return cls(starts, np.array([item for items in made for item in items], dtype=np.int64))


class GraphTable:
    """The nodes under some roots, each in a numbered slot.

    The slots hold the variables, then t, then the constants, and then the operations. An
    operation comes after its arguments, so that one pass in order evaluates them all.

    `code` has a row for each slot, and after those the rows that hold any long tables.
    """

    def __init__(self, graph: Graph, roots: Sequence[int], variables: int) -> None:
        graph = graph.copy()
        scalar_roots = spelt_out(graph, roots)
        nodes = graph.order(scalar_roots)
        constants = [node for node in nodes if graph[node].op == "const"]
        computed = [node for node in nodes if graph[node].args]
        time_slot = variables
        first_constant = time_slot + 1
        self.first_operation = first_constant + len(constants)
        size = self.first_operation + len(computed)

        self.slot_of = {node: i for i, node in enumerate(constants + computed, first_constant)}
        for node in nodes:
            op, _, variable = graph[node]
            if op == "var":
                self.slot_of[node] = time_slot if variable == TIME else variable
        for root, scalar_root in zip(roots, scalar_roots, strict=True):
            self.slot_of[root] = self.slot_of[scalar_root]

        self.values = np.zeros(size)  # only the constants' are filled in
        self.values[first_constant : self.first_operation] = [graph[n].value for n in constants]

        # It is unsigned, so that a kernel need not test each slot for a negative index.
        self.code = np.zeros((size, THIRD + 1), dtype=np.uint32)
        self.arguments: list[list[int]] = [[] for _ in range(size)]  # the slots that each reads
        codes = dict(_CODES)
        tables = []
        next_row = size
        for slot, node in enumerate(computed, self.first_operation):
            op = graph[node].op
            if isinstance(op, Table) and op not in codes:
                codes[op] = LOOK_UP + next_row
                tables.append(packed(op))
                next_row += len(tables[-1])
            arguments = [self.slot_of[arg] for arg in graph[node].args]
            self.arguments[slot] = arguments
            self.code[slot, OPERATION] = codes[op]
            self.code[slot, FIRST : FIRST + len(arguments)] = arguments
        self.code = np.concatenate([self.code, *tables])

    def users(self) -> list[list[int]]:
        """For each slot, the slots that read it."""
        users: list[list[int]] = [[] for _ in self.arguments]
        for slot, arguments in enumerate(self.arguments):
            for argument in arguments:
                users[argument].append(slot)
        return users


@inlined
def compute(code: np.ndarray, values: np.ndarray, slot: int) -> float:
    """The slot's value, from those of its arguments. The two commonest operations come first."""
    op = code[slot, OPERATION]
    a = values[code[slot, FIRST]]
    b = values[code[slot, SECOND]]
    if op == MUL:
        return a * b
    if op == ADD:
        return a + b
    return _compute_rarer(code, op, a, b, values[code[slot, THIRD]])


@helper
def _compute_rarer(  # noqa: C901  (one case for each operation)
    code: np.ndarray, op: int, a: float, b: float, c: float
) -> float:
    if op == SUB:
        return a - b
    if op == DIV:
        return operations.div(a, b)
    if op == POW:
        return operations.power(a, b)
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
        return operations.exp(a)
    if op == LOG:
        return operations.log(a)
    if op == SQRT:
        return operations.sqrt(a)
    if op == SIN:
        return operations.sin(a)
    if op == FLOOR:
        return operations.floor(a)
    if op >= LOOK_UP:
        return look_up(code, op - LOOK_UP, a)
    return b if a else c  # "where"


@inlined
def enclose(code: np.ndarray, low: np.ndarray, high: np.ndarray, slot: int) -> None:
    """Set the slot's bounds from those of its arguments."""
    op = code[slot, OPERATION]
    i, j, k = code[slot, FIRST], code[slot, SECOND], code[slot, THIRD]
    if op >= LOOK_UP:
        low[slot], high[slot] = look_up_range(code, op - LOOK_UP, low[i], high[i])
    else:
        low[slot], high[slot] = _range(op, low[i], high[i], low[j], high[j], low[k], high[k])


@helper
def _range(  # noqa: C901  (one case for each operation)
    op: int, a: float, A: float, b: float, B: float, c: float, C: float
) -> operations.Range:
    """The operation's range, where its arguments lie from a to A, from b to B and from c to C."""
    if op == ADD:
        return operations.add_range(a, A, b, B)
    if op == MUL:
        return operations.mul_range(a, A, b, B)
    if op == SUB:
        return operations.sub_range(a, A, b, B)
    if op == DIV:
        return operations.div_range(a, A, b, B)
    if op == POW:
        return operations.pow_range(a, A, b, B)
    if op == MIN:
        return operations.min_range(a, A, b, B)
    if op == MAX:
        return operations.max_range(a, A, b, B)
    if op == LT:
        return operations.lt_range(a, A, b, B)
    if op == LE:
        return operations.le_range(a, A, b, B)
    if op == ABS:
        return operations.abs_range(a, A)
    if op == EXP:
        return operations.exp_range(a, A)
    if op == LOG:
        return operations.log_range(a, A)
    if op == SQRT:
        return operations.sqrt_range(a, A)
    if op == SIN:
        return operations.sin_range(a, A)
    if op == FLOOR:
        return operations.floor_range(a, A)
    return operations.where_range(a, A, b, B, c, C)
