"""Stays that are not exponential, as chains of hidden stages (the linear chain trick).

A gamma stay with a whole shape k is the sum of k exponential stages. So its compartment I
becomes I#1 to I#k, and every expression that read I reads their total.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.changes import Event, Transfer, Transition, movement
from epitwin.model.distributions import Distribution
from epitwin.model.system import System

MOST_STAGES = 50  # for a stay that stages can only approximate
_STAGED: WeakKeyDictionary[System, System] = WeakKeyDictionary()

Cell = tuple[int, ...]  # the stage reached, from 0, in each of a compartment's stays


def staged(system: System) -> System:
    """The system with every `dwell` replaced by exponential stages."""
    if not any(transition.dwell for transition in system.transitions):
        return system
    if system not in _STAGED:
        _STAGED[system] = _Staging(system).staged_system()
    return _STAGED[system]


def first_stages(system: System) -> list[str]:
    """For each compartment, the name of the variable of `staged` that holds its start."""
    known = set(staged(system).names)
    return [name if name in known else f"{name}#1" for name in system.compartments]


def _stage_count(dwell: Distribution) -> int:
    """The number of stages that matches the variance best."""
    if dwell.exact_stages is not None:
        return dwell.exact_stages
    return max(1, round(min(dwell.shape, MOST_STAGES)))


def _stays(system: System) -> list[dict[Transition, int]]:
    """For each variable: the transitions that leave it after a `dwell`, with their stage counts."""
    stays: list[dict[Transition, int]] = [{} for _ in system.names]
    for transition in system.transitions:
        if transition.dwell and transition.source is not None:
            stays[transition.source][transition] = _stage_count(transition.dwell)
    if sum(math.prod(counts.values()) for counts in stays) > limits.COMPARTMENTS:
        raise ModelError(
            f"{system.name}: its stays need more than {limits.COMPARTMENTS:,} hidden stages. "
            "Lower their shapes, or use --engine mesa."
        )
    return stays


def _approximations(system: System) -> tuple[str, ...]:
    """A sentence for each stay that no number of stages gives exactly."""
    notes = {
        f'The {transition.dwell.kind} stay of "{transition.group}" is approximated by '
        f"{_stage_count(transition.dwell)} exponential stage(s); agents (--engine mesa) are exact."
        for transition in system.transitions
        if transition.dwell and transition.dwell.exact_stages is None
    }
    return tuple(sorted(notes))


class _Staging:
    """A compartment becomes a grid of cells, with one axis for each stay that ends it.

    Each cell is a variable of the new system. An old variable with no stays has one cell.
    `stays`, `cells`, `first` and `totals` are indexed by the old variable.
    """

    def __init__(self, old: System) -> None:
        self.old = old
        self.graph = old.graph.copy()
        self.stays = _stays(old)
        self.names: list[str] = []  # of the new variables
        self.cells: list[dict[Cell, int]] = []  # each cell's new variable
        for name, stays in zip(old.names, self.stays, strict=True):
            self._add_grid(name, stays.values())
        self.first = [min(cells.values()) for cells in self.cells]  # where every stay begins
        self.totals = {  # the node for the sum over its cells
            i: self.graph.total(map(self.graph.var, cells.values()))
            for i, cells in enumerate(self.cells)
        }

    def _add_grid(self, name: str, stage_counts: Iterable[int]) -> None:
        grid = list(product(*map(range, stage_counts)))
        self.cells.append({cell: variable for variable, cell in enumerate(grid, len(self.names))})
        if len(grid) > 1:
            self.names += [f"{name}#{i + 1}" for i in range(len(grid))]
        else:
            self.names.append(name)

    def staged_system(self) -> System:
        old = self.old
        start = np.zeros(len(self.names))
        start[self.first] = old.start
        transitions = [new for each in old.transitions for new in self._transitions(each)]
        events = [self._event(event) for event in old.events]
        columns = {name: self._on_totals(node) for name, node in old.columns.items()}
        gauges = [gauge._replace(node=self._on_totals(gauge.node)) for gauge in old.gauges]
        outcomes = {
            name: replace(outcome, node=self._on_totals(outcome.node))
            for name, outcome in old.outcomes.items()
        }
        return replace(
            old,
            graph=self.graph,
            names=tuple(self.names),
            n=len(self._new_variables(range(old.n))),
            start=start,
            transitions=tuple(transitions),
            events=tuple(events),
            infected=self._new_variables(old.infected),
            population=self._new_variables(old.population),
            continuous=self._new_variables(old.continuous),
            columns=columns,
            gauges=tuple(gauges),
            outcomes=outcomes,
            approximations=_approximations(old),
        )

    def _on_totals(self, node: int) -> int:
        """An old expression, in the new variables."""
        return self.graph.substitute([node], self.totals)[0]

    def _new_variables(self, old_variables: Iterable[int]) -> tuple[int, ...]:
        return tuple(variable for i in old_variables for variable in self.cells[i].values())

    def _arrival(self, source: int, cell: Cell, target: int | None) -> int | None:
        """Where somebody lands: at the start of each stay, except those that go on from `cell`."""
        if target is None:
            return None
        reached = dict(zip(self.stays[source], cell, strict=True))
        going_on = self.old.continued(source, target)
        stages = [reached[going_on[stay]] if stay in going_on else 0 for stay in self.stays[target]]
        return self.cells[target][tuple(stages)]

    def _transitions(self, old: Transition) -> list[Transition]:
        """What an old transition becomes: one for each cell of its source, if it has a source."""
        rate = self._on_totals(old.rate)
        if old.source is None:
            return [self._without_source(old, rate)]
        if old.dwell:
            mean = self.graph.const(old.dwell.mean)
            if old.changing_mean is not None:
                mean = self._on_totals(old.changing_mean)
            stage_rate = self.graph.make("div", self.graph.const(self.stays[old.source][old]), mean)
            return self._chain(old, old.source, stage_rate)
        return self._shared_among_cells(old, old.source, rate)

    def _without_source(self, old: Transition, rate: int) -> Transition:
        """A birth or a `change`, which adds to first cells."""
        if any(self.stays[i] for i, _ in old.needs):
            raise ModelError(
                f'{self.old.name}, transition "{old.name}": `change` cannot take from a '
                "compartment that has a `dwell`. Write it with `from` and `to`."
            )
        change = tuple((self.first[i], amount) for i, amount in old.change)
        target = None if old.target is None else self.first[old.target]
        return replace(old, rate=rate, change=change, target=target)

    def _chain(self, old: Transition, source: int, stage_rate: int) -> list[Transition]:
        """A stay: each stage leads to the next, and the last one leads out."""
        graph = self.graph
        cells = self.cells[source]
        axis = list(self.stays[source]).index(old)
        chain = []
        for cell, variable in cells.items():
            rate = graph.make("mul", stage_rate, graph.var(variable))
            next_cell = (*cell[:axis], cell[axis] + 1, *cell[axis + 1 :])
            if next_cell in cells:
                target = cells[next_cell]
                change = movement(variable, target)
                chain.append(Transition("", "", rate, change, source=variable, target=target))
            else:
                chain.append(self._leaving(old, source, cell, rate))
        return chain

    def _shared_among_cells(self, old: Transition, source: int, rate: int) -> list[Transition]:
        """A transition with a rate, which takes from each cell in proportion to its count."""
        if not self.stays[source]:
            return [self._leaving(old, source, (), rate)]
        graph = self.graph
        shares = []
        for cell, variable in self.cells[source].items():
            per_head = graph.make("div", rate, self.totals[source])
            share = graph.make("mul", per_head, graph.var(variable))
            shares.append(self._leaving(old, source, cell, share))
        return shares

    def _leaving(self, old: Transition, source: int, cell: Cell, rate: int) -> Transition:
        """The old transition, for those in one cell of its source."""
        variable = self.cells[source][cell]
        if old.replace and old.target is not None:  # a newcomer, whose stays all begin
            target: int | None = self.first[old.target]
        else:
            target = self._arrival(source, cell, old.target)
        counters = [(self.first[i], amount) for i, amount in old.change if i >= self.old.n]
        return replace(
            old,
            rate=rate,
            change=(*movement(variable, target), *counters),
            source=variable,
            target=target,
            dwell=None,
            changing_mean=None,
            restarts=True,
        )

    def _event(self, old: Event) -> Event:
        sets = []
        for i, node in old.sets:
            sets += self._assignments(i, self._on_totals(node))
        transfers = tuple(map(self._transfer, old.transfers))
        when = None if old.when is None else self._on_totals(old.when)
        return replace(old, when=when, sets=tuple(sets), transfers=transfers)

    def _transfer(self, old: Transfer) -> Transfer:
        routes = tuple(
            (variable, self._arrival(source, cell, target))
            for source, target in old.routes
            for cell, variable in self.cells[source].items()
        )
        return old._replace(routes=routes, amount=self._on_totals(old.amount))

    def _assignments(self, i: int, value: int) -> list[tuple[int, int]]:
        """The (new variable, node) that bring the total of old variable i to `value`.

        A loss is taken from every cell in proportion. A gain goes to the first cell.
        """
        if not self.stays[i]:
            return [(self.first[i], value)]
        graph = self.graph
        total = self.totals[i]
        assignments = []
        for variable in self.cells[i].values():
            count = graph.var(variable)
            after_loss = graph.make("mul", count, graph.make("div", value, total))
            after_gain = count
            if variable == self.first[i]:
                after_gain = graph.make("add", count, graph.make("sub", value, total))
            is_loss = graph.make("lt", value, total)
            assignments.append((variable, graph.make("where", is_loss, after_loss, after_gain)))
        return assignments
