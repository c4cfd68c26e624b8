"""Stays that are not exponential, as chains of hidden stages (the linear chain trick)."""

import math
from dataclasses import replace
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.distributions import Distribution
from epitwin.model.system import Event, System, Transition, movement

MOST_STAGES = 50  # for a stay that stages can only approximate
_STAGED: WeakKeyDictionary[System, System] = WeakKeyDictionary()


def staged(system: System) -> System:
    """The system with every `dwell` replaced by exponential stages."""
    if not any(transition.dwell for transition in system.transitions):
        return system
    if system not in _STAGED:
        _STAGED[system] = _Stages(system).system()
    return _STAGED[system]


def _stage_count(dwell: Distribution) -> tuple[int, bool]:
    """The number of stages that matches the variance best, and whether it is exact."""
    if dwell.exact_stages is not None:
        return dwell.exact_stages, True
    return max(1, round(min(dwell.shape, MOST_STAGES))), False


class _Stages:
    """A compartment becomes a grid of cells, with one axis for each stay that ends it."""

    def __init__(self, old: System) -> None:
        self.old, self.graph = old, old.graph.copy()
        self.stays: list[dict[Transition, int]] = [{} for _ in old.names]
        for transition in old.transitions:
            if transition.dwell and transition.source is not None:
                self.stays[transition.source][transition] = _stage_count(transition.dwell)[0]
        if sum(math.prod(stays.values()) for stays in self.stays) > limits.COMPARTMENTS:
            raise ModelError(
                f"{old.name}: its stays need more than {limits.COMPARTMENTS:,} hidden stages. "
                "Lower their shapes, or use --engine mesa."
            )
        self.cells: list[dict[tuple[int, ...], int]] = []
        self.names: list[str] = []
        for name, stays in zip(old.names, self.stays, strict=True):
            grid = list(product(*map(range, stays.values())))
            self.cells.append({cell: len(self.names) + i for i, cell in enumerate(grid)})
            self.names += [f"{name}#{i + 1}" for i in range(len(grid))] if grid[1:] else [name]
        self.first = [min(cells.values()) for cells in self.cells]
        self.totals = {
            i: self.graph.total(map(self.graph.var, cells.values()))
            for i, cells in enumerate(self.cells)
        }

    def rewrite(self, node: int) -> int:
        return self.graph.substitute([node], self.totals)[0]

    def spread(self, variables: tuple[int, ...] | range) -> tuple[int, ...]:
        return tuple(cell for i in variables for cell in self.cells[i].values())

    def arrival(self, source: int, cell: tuple[int, ...], target: int | None) -> int | None:
        """Where somebody lands: at the start of each stay, but for those that go on."""
        if target is None:
            return None
        stages = dict(zip(self.stays[source], cell, strict=True))
        going_on = self.old.continued(source, target)
        landing = [stages[going_on[stay]] if stay in going_on else 0 for stay in self.stays[target]]
        return self.cells[target][tuple(landing)]

    def system(self) -> System:
        old = self.old
        start = np.zeros(len(self.names))
        start[self.first] = old.start
        notes = {
            f'The {t.dwell.kind} stay of "{t.group}" is approximated by '
            f"{_stage_count(t.dwell)[0]} exponential stage(s); agents (--engine mesa) are exact."
            for t in old.transitions
            if t.dwell and not _stage_count(t.dwell)[1]
        }
        return replace(
            old,
            graph=self.graph,
            names=tuple(self.names),
            n=len(self.spread(range(old.n))),
            start=start,
            transitions=tuple(new for t in old.transitions for new in self.transitions(t)),
            events=tuple(map(self.event, old.events)),
            infected=self.spread(old.infected),
            population=self.spread(old.population),
            columns={name: self.rewrite(node) for name, node in old.columns.items()},
            approximations=tuple(sorted(notes)),
        )

    def transitions(self, old: Transition) -> list[Transition]:
        graph, rate = self.graph, self.rewrite(old.rate)
        target = None if old.target is None else self.first[old.target]
        if old.source is None:
            if any(self.stays[i] for i, _ in old.needs):
                raise ModelError(
                    f'{self.old.name}, transition "{old.name}": `change` cannot take from a '
                    "compartment that has a `dwell`. Write it with `from` and `to`."
                )
            change = tuple((self.first[i], amount) for i, amount in old.change)
            return [replace(old, rate=rate, change=change, target=target)]
        counters = tuple((self.first[i], a) for i, a in old.change if i >= self.old.n)
        cells, stays, made = self.cells[old.source], self.stays[old.source], []
        for cell, source in cells.items():
            new, counted = old, counters
            to = target if old.replace else self.arrival(old.source, cell, old.target)
            if old.dwell:
                axis = list(stays).index(old)
                share = graph.make(
                    "mul", graph.const(stays[old] / old.dwell.mean), graph.var(source)
                )
                later = (*cell[:axis], cell[axis] + 1, *cell[axis + 1 :])
                if later in cells:
                    new, to, counted = Transition("", "", share, ()), cells[later], ()
            elif stays:
                per_head = graph.make("div", rate, self.totals[old.source])
                share = graph.make("mul", per_head, graph.var(source))
            else:
                share = rate
            change = (*movement(source, to), *counted)
            made.append(
                replace(
                    new,
                    rate=share,
                    change=change,
                    source=source,
                    target=to,
                    dwell=None,
                    restarts=True,
                )
            )
        return made

    def event(self, old: Event) -> Event:
        graph, sets = self.graph, []
        for i, node in old.sets:
            value, total = self.rewrite(node), self.totals[i]
            if not self.stays[i]:
                sets.append((self.first[i], value))
                continue
            for cell in self.cells[i].values():  # arrivals begin their stay; any stage loses
                kept = graph.var(cell)
                shrunk = graph.make("mul", kept, graph.make("div", value, total))
                if cell == self.first[i]:
                    kept = graph.make("add", kept, graph.make("sub", value, total))
                fewer = graph.make("lt", value, total)
                sets.append((cell, graph.make("where", fewer, shrunk, kept)))
        moves = tuple(
            (variable, self.arrival(source, cell, target), self.rewrite(fraction))
            for source, target, fraction in old.moves
            for cell, variable in self.cells[source].items()
        )
        when = None if old.when is None else self.rewrite(old.when)
        return replace(old, when=when, sets=tuple(sets), moves=moves)
