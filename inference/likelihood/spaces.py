"""The states that a run can pass between one stop and the next, and still make the data.

They depend on the model's form and the data, and not on the rates, so they are found once.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from epitwin.base.errors import Unavailable
from epitwin.inference.likelihood.kernels import (
    CUT_OFF,
    EMPTY,
    NO_ROOM,
    NOWHERE,
    RULED_OUT,
    explore,
)
from epitwin.inference.likelihood.stops import Stop
from epitwin.inference.observations.counts import EXACT, OF_INDIVIDUALS
from epitwin.model.language.observed import chance_column, count_column, counters
from epitwin.model.outcomes import summed_variables
from epitwin.model.system import System

FIRST_ROOM = 2**12  # states
LARGEST_COUNT = 2**30  # so that counts fit in 32 bits
MOST_VALUES = 300_000_000  # counts and targets that are held for one stop
Rows = tuple[tuple[int, ...], ...]


class Demand(NamedTuple):
    """What an observation says of a sum of variables: the least and the most that it is."""

    form: tuple[int, ...]  # 1 for each of them, and 0 for the others
    least: int
    most: int | None


class Layout(NamedTuple):
    """All that the states depend on. Its rows have an entry for each of the `followed`."""

    followed: tuple[int, ...]  # variables of the system
    start: tuple[int, ...]
    changes: Rows  # for each transition
    needs: Rows  # the least counts at which it can happen
    is_counter: tuple[bool, ...]
    demands: tuple[tuple[Demand, ...], ...]  # at each stop
    is_zeroed: tuple[tuple[bool, ...], ...]  # after each stop

    @classmethod
    def of(cls, system: System, z: np.ndarray, stops: list[Stop], whole_state: bool) -> "Layout":
        """From the start z. Without `whole_state`, a count that nothing reads is not followed."""
        graph = system.graph
        counted = counters(system)
        names = {seen.name for stop in stops for seen in stop.seen}
        sums = {name: summed_variables(graph, system.columns[count_column(name)]) for name in names}
        observed = [
            system.columns[f(name)] for name in names for f in (count_column, chance_column)
        ]
        read = graph.variables([*system.rates, *observed])
        read |= {i for transition in system.transitions for i, _ in transition.needs}
        followed = [i for i in [*range(system.n), *counted] if whole_state or i in read]
        if z[followed].max() > LARGEST_COUNT:
            raise Unavailable("its counts are too large for the master equation")

        needs = []
        for transition, factors in zip(
            system.transitions, graph.factors(system.rates), strict=True
        ):
            least = dict.fromkeys(factors, 1) | dict(transition.needs)
            needs.append(tuple(least.get(i, 0) for i in followed))

        def demands_at(stop: Stop) -> tuple[Demand, ...]:
            demands = []
            for name, value, high, likelihood, _ in stop.seen:
                variables = sums[name]
                if variables and set(variables) <= set(followed):
                    least = int(value) if likelihood in OF_INDIVIDUALS else int(value > 0)
                    form = tuple(int(i in variables) for i in followed)
                    demands.append(Demand(form, least, int(high) if likelihood == EXACT else None))
            return tuple(demands)

        return cls(
            followed=tuple(followed),
            start=tuple(map(int, z[followed])),
            changes=tuple(map(tuple, system.stoichiometry[followed].T.astype(int).tolist())),
            needs=tuple(needs),
            is_counter=tuple(i in counted for i in followed),
            demands=tuple(map(demands_at, stops)),
            is_zeroed=tuple(
                tuple(np.isin(followed, stop.zeroed(system)).tolist()) for stop in stops
            ),
        )


class Space(NamedTuple):
    """The states on the way to one stop. The next four arrays have a row for each transition."""

    counts: np.ndarray  # (followed variables, states)
    can_happen: np.ndarray
    is_cut_off: np.ndarray  # whether it leads from the state to beyond those that are followed
    has_source: np.ndarray  # whether it leads to the state from another
    sources: np.ndarray  # and from which; otherwise 0
    # The place of each end of the space before, once it is zeroed; or RULED_OUT.
    entries: np.ndarray
    ends: np.ndarray  # the states that could make what is seen

    @property
    def size(self) -> int:
        return self.counts.shape[1]


@lru_cache(maxsize=2)
def spaces(layout: Layout, cap: float, most_states: int) -> list[Space]:
    """One for each stop, as far as the first that has no `ends`.

    No counter passes the `cap`, nor does the total of the compartments.
    """
    found: list[Space] = []
    arrivals = np.array([layout.start], dtype=np.int32)
    room = most_states
    for demands, is_zeroed in zip(layout.demands, layout.is_zeroed, strict=True):
        entries, entry_of = np.unique(arrivals, axis=0, return_inverse=True)
        states, targets = _explored(layout, entries, demands, cap, room)
        if states is None:
            raise Unavailable(f"the master equation would have more than {most_states:,} states")
        space = _pruned(states, targets, entry_of.ravel(), demands)
        found.append(space)
        if not len(space.ends):
            break
        room -= space.size
        arrivals = np.where(is_zeroed, 0, space.counts.T[space.ends]).astype(np.int32)
    return found


def _explored(
    layout: Layout, entries: np.ndarray, demands: tuple[Demand, ...], cap: float, most: int
) -> tuple[np.ndarray | None, np.ndarray]:
    """The states that the entries lead to, or None if there are too many, and their targets."""
    changes = np.array(layout.changes, dtype=np.int32)
    needs = np.array(layout.needs, dtype=np.int32)
    forms, ceilings, exits = map(np.array, zip(*_walls(layout, demands, cap), strict=True))
    most = min(most, MOST_VALUES // sum(changes.shape))
    room = max(FIRST_ROOM, 2 * len(entries))
    while True:
        states = np.empty((room, entries.shape[1]), dtype=np.int32)
        states[: len(entries)] = entries
        targets = np.empty((room, len(changes)), dtype=np.int32)
        table = np.full(2 ** math.ceil(math.log2(2 * room)), EMPTY, dtype=np.int32)
        count = explore(
            states, len(entries), changes, needs, forms, ceilings, exits, table, targets
        )
        if count != NO_ROOM and count <= most:
            return states[:count], targets[:count]
        if room > most:
            return None, targets
        room = min(4 * room, most + 1)


def _walls(
    layout: Layout, demands: tuple[Demand, ...], cap: float
) -> list[tuple[np.ndarray, int, int]]:
    """(form, ceiling, where passing it leads). A sum that moves only one way cannot come back."""
    walls = []
    for form, least, most in demands:
        steps = np.array(layout.changes) @ form
        if most is not None and steps.min() >= 0:
            walls.append((np.array(form), most, RULED_OUT))
        if steps.max() <= 0:
            walls.append((-np.array(form), -least, RULED_OUT))
    is_counter = np.array(layout.is_counter)
    capped = [~is_counter, *np.eye(len(is_counter))[is_counter]]
    return walls + [(form.astype(int), int(min(cap, LARGEST_COUNT)), CUT_OFF) for form in capped]


def _pruned(
    states: np.ndarray, targets: np.ndarray, entries: np.ndarray, demands: tuple[Demand, ...]
) -> Space:
    """Without the states that lead neither to what is seen, nor to where the space is cut off."""
    is_end = np.ones(len(states), dtype=bool)
    for form, least, most in demands:
        totals = states @ np.array(form)
        is_end &= totals >= least
        if most is not None:
            is_end &= totals <= most
    kept = _leading_to(is_end | (targets == CUT_OFF).any(axis=1), targets)
    new_place = np.where(kept, kept.cumsum() - 1, RULED_OUT)
    leads_to = targets[kept].T
    leads_to[leads_to >= 0] = new_place[leads_to[leads_to >= 0]]
    transitions, origins = np.nonzero(leads_to >= 0)
    arrivals = transitions, leads_to[transitions, origins]
    has_source = np.zeros(leads_to.shape, dtype=bool)
    has_source[arrivals] = True
    sources = np.zeros(leads_to.shape, dtype=np.uint32)
    sources[arrivals] = origins
    return Space(
        counts=states[kept].T.copy(),
        can_happen=np.ascontiguousarray(leads_to != NOWHERE),
        is_cut_off=np.ascontiguousarray(leads_to == CUT_OFF),
        has_source=has_source,
        sources=sources,
        entries=new_place[entries],
        ends=np.flatnonzero(is_end[kept]),
    )


def _leading_to(is_goal: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Whether each state can reach a goal: a search backwards, from one more state after them."""
    if is_goal.all():
        return is_goal
    size = len(targets)
    sources, transitions = np.nonzero(targets >= 0)
    goals = np.flatnonzero(is_goal)
    heads = np.concatenate([targets[sources, transitions], np.full(len(goals), size)])
    tails = np.concatenate([sources, goals])
    backwards = sparse.csr_array((np.ones(len(heads)), (heads, tails)), shape=(size + 1, size + 1))
    leads = np.zeros(size + 1, dtype=bool)
    leads[breadth_first_order(backwards, size, return_predecessors=False)] = True
    return leads[:size]
