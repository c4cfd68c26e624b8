"""Bounds on every rate of a large model, kept valid as the state moves.

Each variable, and t, has a box around its value. Interval arithmetic carries the boxes up the
graph, which is sound for rates that are not monotone too. Only when a variable leaves its box
are the slots above it recomputed. The upper bounds sit in a tree of sums, for choosing among.
"""

import math
from copy import deepcopy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.tape import Lists, Tape, compute, enclose
from epitwin.base.compiling import helper, inlined
from epitwin.model.system import ROUNDING

STAMP, DIRTY = range(2)


class Bounds(NamedTuple):
    code: np.ndarray
    values: np.ndarray  # exact for variables, t and constants; room to compute the rest
    low: np.ndarray
    high: np.ndarray
    first_step: int
    clock: int  # the slot of t, which is also the number of variables
    compartments: int
    arguments: Lists
    users: Lists
    roots: np.ndarray  # the slot of each rate, and then of the signature
    root_of: np.ndarray  # each slot's place in roots, or -1
    tree: np.ndarray  # tree[1] is the total; the leaves start half way
    counts: np.ndarray  # STAMP, DIRTY
    dirty: np.ndarray  # variables whose boxes have changed
    stamps: np.ndarray
    stack: np.ndarray
    order: np.ndarray
    unusable: np.ndarray

    @classmethod
    def of(cls, program: Program) -> "Bounds":
        return deepcopy(cls._blank(program))

    @classmethod
    @lru_cache(maxsize=4)
    def _blank(cls, program: Program) -> "Bounds":
        graph, system = program.graph.copy(), program.system
        # Adding a fresh zero gives each root a slot to itself.
        roots = [
            graph.make("add", node, graph.const(0)) for node in [*program.rates, program.signature]
        ]
        tape = Tape(graph, roots, len(system.names))
        users: list[list[int]] = [[] for _ in tape.arguments]
        for slot, arguments in enumerate(tape.arguments):
            for argument in arguments:
                users[argument].append(slot)
        size = len(tape.values)
        slots = np.array([tape.slot[root] for root in roots])
        root_of = np.full(size, -1)
        root_of[slots] = np.arange(len(roots))
        return cls(
            code=tape.code,
            values=tape.values,
            low=tape.values.copy(),
            high=tape.values.copy(),
            first_step=tape.first_step,
            clock=len(system.names),
            compartments=system.n,
            arguments=Lists.of(tape.arguments),
            users=Lists.of(users),
            roots=slots,
            root_of=root_of,
            tree=np.zeros(2 << len(program.rates).bit_length()),
            counts=np.zeros(2, dtype=np.int64),
            dirty=np.zeros(2 * size, dtype=np.int64),
            stamps=np.zeros(size, dtype=np.int64),
            stack=np.zeros(2 * size, dtype=np.int64),
            order=np.zeros(size, dtype=np.int64),
            unusable=np.zeros(size, dtype=np.int64),
        )


@helper
def _visit(b: Bounds, edges: Lists, root: int, count: int) -> int:
    """Append to b.order the unstamped slots that `root` leads to, deepest first."""
    stamp, stamps, stack = b.counts[STAMP], b.stamps, b.stack
    if stamps[root] == stamp:
        return count
    stamps[root], top, slot, edge = stamp, 0, root, edges.starts[root]
    while True:
        if edge < edges.starts[slot + 1]:
            other, edge = edges.items[edge], edge + 1
            if stamps[other] != stamp:
                stamps[other], stack[top], stack[top + 1] = stamp, slot, edge
                top, slot, edge = top + 2, other, edges.starts[other]
        else:
            b.order[count], count = slot, count + 1
            if top == 0:
                return count
            top -= 2
            slot, edge = stack[top], stack[top + 1]


@helper
def exact(b: Bounds, root: int) -> float:
    b.counts[STAMP] += 1
    for i in range(_visit(b, b.arguments, root, 0)):
        if b.order[i] >= b.first_step:
            b.values[b.order[i]] = compute(b.code, b.values, b.order[i])
    return b.values[root]


@inlined
def _set_box(b: Bounds, i: int, low: float, high: float) -> None:
    b.low[i], b.high[i], b.dirty[b.counts[DIRTY]] = low, high, i
    b.counts[DIRTY] += 1


@helper
def centre(b: Bounds, i: int) -> None:
    """Give a variable a new box. It holds 0 only at 0, so that what has died out stays dead."""
    x = b.values[i]
    reach = max(0.05 * x, 2.0) if x >= 5 and i < b.compartments else 0.0
    _set_box(b, i, x - reach, x + reach)


@helper
def open_window(b: Bounds, width: float) -> None:
    t = b.values[b.clock]
    _set_box(b, b.clock, t, t + min(max(width, t * 1.2e-16 + 1e-300), 1e300))


@helper
def _narrow(b: Bounds, root: int) -> bool:
    """Shrink the boxes under an unusable bound. False if it is the rate itself that is bad."""
    b.counts[STAMP] += 1
    timed = narrowed = False
    for k in range(_visit(b, b.arguments, root, 0)):
        i = b.order[k]
        timed |= i == b.clock
        if i < b.clock and b.low[i] < b.high[i]:
            _set_box(b, i, b.values[i], b.values[i])
            narrowed = True
    if narrowed:
        return True
    t, is_rate = b.values[b.clock], root != b.roots[-1]
    finest = 1e-3 * (t + 1e-3) if is_rate and b.high[root] < math.inf else t * 2.3e-16 + 1e-300
    if timed and b.high[b.clock] - t > finest:
        open_window(b, (b.high[b.clock] - t) / 4)
    return not is_rate or -ROUNDING <= exact(b, root) < math.inf


@helper
def refresh(b: Bounds, everything: bool) -> bool:
    """Bring the bounds up to date with the boxes. False if a rate is negative or not finite."""
    leaves = len(b.tree) // 2
    while b.counts[DIRTY]:
        b.counts[STAMP] += 1
        count = suspects = 0
        if everything:
            for count in range(1, len(b.values) + 1):
                b.order[count - 1] = len(b.values) - count
        else:
            for k in range(b.counts[DIRTY]):
                count = _visit(b, b.users, b.dirty[k], count)
        b.counts[DIRTY], everything = 0, False
        for k in range(count - 1, -1, -1):
            slot = b.order[k]
            if slot >= b.first_step:
                enclose(b.code, b.low, b.high, slot)
            j, low, high = b.root_of[slot], b.low[slot], b.high[slot]
            if j < 0:
                continue
            usable = low == high
            if slot != b.roots[-1]:
                usable, node = low >= -ROUNDING and high < math.inf, leaves + j
                b.tree[node] = high if 0 < high < math.inf else 0.0
                while node > 1:
                    node //= 2
                    b.tree[node] = b.tree[2 * node] + b.tree[2 * node + 1]
            if not usable:
                b.unusable[suspects], suspects = slot, suspects + 1
        for k in range(suspects):
            if not _narrow(b, b.unusable[k]):
                return False
    return True


@inlined
def choose(b: Bounds, share: float) -> int:
    """The transition at `share` of the way through the total of the upper bounds."""
    node, left, leaves = 1, share * b.tree[1], len(b.tree) // 2
    while node < leaves:
        first = b.tree[2 * node]
        right = left >= first
        node, left = 2 * node + right, left - first * right
    return min(node - leaves, len(b.roots) - 2)
