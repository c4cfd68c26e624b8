"""Bounds on every rate of a large model, kept valid as the state moves.

Each variable has a box around its value, and t has one too, which is called the window. Interval
arithmetic carries the boxes up the graph, which is sound for rates that are not monotone too.
Only when a variable leaves its box are the slots above it recomputed. The upper bounds sit in a
tree of sums, for choosing among.

Bounds are usable when each rate's are finite and not negative, and the signature's are equal.
"""

import math
from copy import deepcopy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from epitwin.abm.curves import along_curves, curve_numbers
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.sum_tree import SumTree, set_weight
from epitwin.abm.gillespie.tables import GraphTable, PackedLists, compute, enclose
from epitwin.base.compiling import helper, inlined, spliced
from epitwin.model.system import ROUNDING

# A count's box reaches this share of it to each side, and no less than LEAST_REACH.
RELATIVE_REACH = 0.05
LEAST_REACH = 2.0
LEAST_BOXED_COUNT = 5  # a smaller count's box is a point

# The window is at least t * TIME_RESOLUTION + TINY wide, so that it ends after t.
TIME_RESOLUTION = 1.2e-16
TINY = 1e-300
LONGEST_TIME = 1e300
FINEST_WINDOW = 2.3e-16  # times t. This is about one unit in its last place.
FINEST_WINDOW_FOR_SIGN = 1e-3  # times t, where a rate's only trouble is that it may be negative

# The entries of Bounds.counts.
SEARCH = 0  # the number of the current search through the graph
DIRTY = 1  # how many entries of Bounds.dirty are in use
PLANNED = 2  # and how many of Bounds.planned

# The columns of Bounds.plans: where a root's operations are in Bounds.planned.
PLAN_START = 0
PLAN_END = 1  # 0 if they have not been listed
PLANNED_PER_SLOT = 8  # the room for those lists, which overlap where rates share a part

NOT_A_ROOT = -1


class Bounds(NamedTuple):
    """Most arrays here have an entry for each slot of a GraphTable."""

    code: np.ndarray
    values: np.ndarray  # exact for variables, t and constants; room to compute the rest
    low: np.ndarray
    high: np.ndarray
    first_operation: int
    clock: int  # the slot of t, which is also the number of variables
    compartments: int  # how many of the variables are counts
    arguments: PackedLists  # the slots that each slot reads
    users: PackedLists  # the slots that read it
    roots: np.ndarray  # the slot of each rate, and last that of the signature
    curve_slots: np.ndarray  # of the constants that describe the curves of continuous quantities
    root_of: np.ndarray  # each slot's place in roots, or NOT_A_ROOT
    tree: SumTree  # of the rates' upper bounds
    counts: np.ndarray
    dirty: np.ndarray  # the slots whose boxes have changed since the last refresh
    visited: np.ndarray  # the last search that reached each slot
    stack: np.ndarray  # room for a search's way back, as pairs of a slot and its next edge
    found: np.ndarray  # room for the slots that a search finds
    unusable: np.ndarray  # room for the roots whose bounds are unusable
    plans: np.ndarray  # for each root
    planned: np.ndarray  # the slots that compute some roots, each after its arguments

    @classmethod
    def of(cls, program: Program) -> "Bounds":
        """A copy of its own for each caller, since kernels write to it."""
        return deepcopy(cls._blank(program))

    @classmethod
    @lru_cache(maxsize=4)
    def _blank(cls, program: Program) -> "Bounds":
        graph = program.graph.copy()
        system = program.system
        numbers = [graph.const(0) for _ in range(curve_numbers(system))]
        nodes = along_curves(graph, system, [*program.rates, program.signature], numbers)
        # Adding a fresh zero gives each root a slot to itself.
        roots = [graph.make("add", node, graph.const(0)) for node in nodes]
        table = GraphTable(graph, roots + numbers, len(system.names))
        size = len(table.values)
        root_slots = np.array([table.slot_of[root] for root in roots])
        root_of = np.full(size, NOT_A_ROOT)
        root_of[root_slots] = np.arange(len(roots))
        return cls(
            code=table.code,
            values=table.values,
            low=table.values.copy(),
            high=table.values.copy(),
            first_operation=table.first_operation,
            clock=len(system.names),
            compartments=system.n,
            arguments=PackedLists.of(table.arguments),
            users=PackedLists.of(table.users()),
            roots=root_slots,
            curve_slots=np.array([table.slot_of[node] for node in numbers], dtype=np.int64),
            root_of=root_of,
            tree=SumTree.of(len(program.rates)),
            counts=np.zeros(PLANNED + 1, dtype=np.int64),
            dirty=np.zeros(2 * size, dtype=np.int64),
            visited=np.zeros(size, dtype=np.int64),
            stack=np.zeros(2 * size, dtype=np.int64),
            found=np.zeros(size, dtype=np.int64),
            unusable=np.zeros(size, dtype=np.int64),
            plans=np.zeros((len(roots), PLAN_END + 1), dtype=np.uint32),
            planned=np.zeros(PLANNED_PER_SLOT * size, dtype=np.uint32),
        )


@helper
def _search(bounds: Bounds, edges: PackedLists, origin: int, count: int) -> int:
    """Follow the edges from `origin`, depth first, passing over what this search has visited.

    Each slot goes into bounds.found after all that it leads to. `count` is how many are there
    already, and the new count is returned. To begin a search, add 1 to bounds.counts[SEARCH].
    """
    search = bounds.counts[SEARCH]
    visited = bounds.visited
    stack = bounds.stack
    if visited[origin] == search:
        return count
    visited[origin] = search
    top = 0
    slot, edge = origin, edges.starts[origin]
    while True:
        if edge < edges.starts[slot + 1]:
            neighbour = edges.items[edge]
            edge += 1
            if visited[neighbour] != search:
                visited[neighbour] = search
                stack[top], stack[top + 1] = slot, edge
                top += 2
                slot, edge = neighbour, edges.starts[neighbour]
        else:
            bounds.found[count] = slot
            count += 1
            if top == 0:
                return count
            top -= 2
            slot, edge = stack[top], stack[top + 1]


@inlined
def exact_value(bounds: Bounds, place: int) -> float:
    """The value of a root, given by its place in bounds.roots, at the present state and time."""
    plans = bounds.plans
    if plans[place, PLAN_END] == 0:
        _plan(bounds, place)
    for k in range(plans[place, PLAN_START], plans[place, PLAN_END]):
        slot = bounds.planned[k]
        bounds.values[slot] = compute(bounds.code, bounds.values, slot)
    return bounds.values[bounds.roots[place]]


@helper
def _plan(bounds: Bounds, place: int) -> None:
    """List the operations under a root, and keep the list: the search costs more than they do.

    When the room for lists runs out, all are forgotten.
    """
    bounds.counts[SEARCH] += 1
    count = _search(bounds, bounds.arguments, bounds.roots[place], 0)
    used = bounds.counts[PLANNED]
    if used + count > len(bounds.planned):
        used = 0
        for other in range(len(bounds.plans)):
            bounds.plans[other, PLAN_END] = 0
    bounds.plans[place, PLAN_START] = used
    for k in range(count):
        if bounds.found[k] >= bounds.first_operation:
            bounds.planned[used] = bounds.found[k]
            used += 1
    bounds.plans[place, PLAN_END] = bounds.counts[PLANNED] = used


@inlined
def _set_box(bounds: Bounds, slot: int, low: float, high: float) -> None:
    bounds.low[slot] = low
    bounds.high[slot] = high
    bounds.dirty[bounds.counts[DIRTY]] = slot
    bounds.counts[DIRTY] += 1


@helper
def centre_box(bounds: Bounds, variable: int) -> None:
    """Give a variable a new box. It holds 0 only at 0, so that what has died out stays dead."""
    value = bounds.values[variable]
    reach = 0.0
    if value >= LEAST_BOXED_COUNT and variable < bounds.compartments:
        reach = max(RELATIVE_REACH * value, LEAST_REACH)
    _set_box(bounds, variable, value - reach, value + reach)


@helper
def set_constant(bounds: Bounds, slot: int, value: float) -> None:
    bounds.values[slot] = value
    _set_box(bounds, slot, value, value)


@helper
def open_window(bounds: Bounds, width: float) -> None:
    """Give t a new box, which begins now."""
    t = bounds.values[bounds.clock]
    width = min(max(width, t * TIME_RESOLUTION + TINY), LONGEST_TIME)
    _set_box(bounds, bounds.clock, t, t + width)


@helper
def refresh(bounds: Bounds, everything: bool) -> bool:
    """Bring the bounds up to date with the boxes. False if a rate is negative or not finite.

    With `everything`, all slots are recomputed, and not only those above a box that has changed.
    """
    while bounds.counts[DIRTY]:  # narrowing changes boxes again
        count = _find_outdated(bounds, everything)
        everything = False
        unusable = 0
        for k in range(count - 1, -1, -1):  # each slot after its arguments
            slot = bounds.found[k]
            if slot >= bounds.first_operation:
                enclose(bounds.code, bounds.low, bounds.high, slot)
            place = bounds.root_of[slot]
            if place == NOT_A_ROOT:
                continue
            low, high = bounds.low[slot], bounds.high[slot]
            if slot == bounds.roots[-1]:  # the signature
                usable = low == high
            else:
                usable = low >= -ROUNDING and high < math.inf
                set_weight(bounds.tree, place, high if 0 < high < math.inf else 0.0)
            if not usable:
                bounds.unusable[unusable] = slot
                unusable += 1
        for k in range(unusable):
            if not _narrow(bounds, bounds.unusable[k]):
                return False
    return True


@spliced
def _find_outdated(bounds: Bounds, everything: bool) -> int:
    """Put the slots to recompute in bounds.found, each before its arguments. Returns how many."""
    bounds.counts[SEARCH] += 1
    count = 0
    if everything:
        count = len(bounds.values)
        for k in range(count):
            bounds.found[k] = count - 1 - k
    else:
        for k in range(bounds.counts[DIRTY]):
            count = _search(bounds, bounds.users, bounds.dirty[k], count)
    bounds.counts[DIRTY] = 0
    return count


@helper
def _narrow(bounds: Bounds, root: int) -> bool:
    """Shrink the boxes under an unusable bound. False if it is the rate itself that is bad.

    The variables' boxes shrink first, to points. If they are points already, the window shrinks.
    """
    bounds.counts[SEARCH] += 1
    clock = bounds.clock
    reads_time = False
    narrowed = False
    for k in range(_search(bounds, bounds.arguments, root, 0)):
        slot = bounds.found[k]
        if slot == clock:
            reads_time = True
        elif slot < clock and bounds.low[slot] < bounds.high[slot]:
            _set_box(bounds, slot, bounds.values[slot], bounds.values[slot])
            narrowed = True
    if narrowed:
        return True

    t = bounds.values[clock]
    is_rate = root != bounds.roots[-1]
    if is_rate and bounds.high[root] < math.inf:
        finest = FINEST_WINDOW_FOR_SIGN * (t + FINEST_WINDOW_FOR_SIGN)
    else:
        finest = t * FINEST_WINDOW + TINY
    time_left = bounds.high[clock] - t
    if reads_time and time_left > finest:
        open_window(bounds, time_left / 4)
    return not is_rate or -ROUNDING <= exact_value(bounds, bounds.root_of[root]) < math.inf
