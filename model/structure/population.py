"""Who can be where: those at risk, whether an epidemic is closed, and what stays empty."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.base.names import stem
from epitwin.model.changes import Event, Transition
from epitwin.model.operations import Range
from epitwin.model.structure.infections import Link, all_passages, reachable
from epitwin.model.structure.routes import Routes
from epitwin.model.system import HUGE, System


def at_risk(system: System) -> float:
    """How many can be infected at the start."""
    return float(system.whole_start[system.susceptible].sum())


def minor_threshold(system: System) -> int:
    """The most infections in a minor outbreak: twice the root of those at risk, or else of all."""
    return math.ceil(2 * math.sqrt(at_risk(system) or system.size))


def is_closed(system: System) -> bool:
    """Whether nobody can be infected twice, or be born to be infected."""
    flows = [
        (transition.source, target)
        for transition in system.transitions
        for target, amount in transition.change
        if amount > 0
    ]
    # Where those who are infected can have come from. None stands for outside the population.
    origins: set[int | None] = set(system.susceptible)
    while True:
        further = {source for source, target in flows if target in origins} - origins
        if not further:
            break
        origins |= further
    return bool(origins) and None not in origins and origins.isdisjoint(system.infected)


def kept_empty(system: System, absent: Collection[int]) -> System:
    """The system with some compartments kept empty: nobody enters them, and rates read zero."""
    empty = set(absent)
    graph = system.graph.copy()
    rates = graph.substitute(system.rates, dict.fromkeys(empty, graph.zero))
    emptied = system.with_rates(graph, rates)
    is_empty = np.isin(range(len(system.start)), list(empty))
    return replace(
        emptied,
        start=np.where(is_empty, 0.0, system.start),
        transitions=tuple(_transition_without(each, empty) for each in emptied.transitions),
        events=tuple(_event_without(event, empty) for event in system.events),
    )


def _transition_without(transition: Transition, empty: set[int]) -> Transition:
    """One that touches an empty compartment keeps its place in the system, but does nothing."""
    touched = {transition.source, transition.target, *(i for i, _ in transition.change)}
    if empty.isdisjoint(touched):
        return transition
    return replace(transition, change=(), replace=False, infection=False, source=None, target=None)


def _event_without(event: Event, empty: set[int]) -> Event:
    sets = tuple((i, node) for i, node in event.sets if i not in empty)
    transfers = []
    for transfer in event.transfers:
        if routes := tuple(route for route in transfer.routes if empty.isdisjoint(route)):
            transfers.append(transfer._replace(routes=routes))
    return replace(event, sets=sets, transfers=tuple(transfers))


def require_individuals(system: System) -> None:
    """Refuse to make stochastic runs of an epidemic that is all in continuous quantities."""
    continuous = set(system.continuous)
    if not system.firing or (system.infected and continuous.issuperset(system.infected)):
        names = dict.fromkeys(stem(system.names[i]) for i in system.infected or system.continuous)
        raise ModelError(
            f"{system.name}: nothing is left to chance, since {brief(', '.join(names))} can only "
            "change smoothly, as a continuous quantity or an SBML rate rule does. Use the ODE, or "
            "write the model with individuals and transitions."
        )


def vacant(system: System) -> list[int]:
    """The compartments of the groups that have nobody in them, and that nobody can join.

    Events are left out. The infected may be absent only for now, so they make no group vacant.
    """
    compartments = set(range(system.n))
    links = all_passages(system)
    occupied = set(np.flatnonzero(system.start[: system.n]).tolist())
    if reachable(links, occupied) == compartments:
        return []
    occupied |= set(np.flatnonzero(Routes(system).everyone_susceptible()).tolist())
    occupied = _fillable(system, links, occupied)
    if occupied.isdisjoint(system.infected):
        occupied = _fillable(system, links, occupied | set(system.infected))
    return sorted(compartments - occupied) if occupied else []


def _fillable(system: System, links: list[Link], occupied: set[int]) -> set[int]:
    """The occupied compartments, and every other that moves and births can fill."""
    births = [transition for transition in system.transitions if transition.source is None]
    while True:
        occupied = reachable(links, occupied)
        born_into = _born_into(system, births, occupied)
        if not born_into:
            return occupied
        occupied |= born_into


def _born_into(system: System, births: list[Transition], occupied: set[int]) -> set[int]:
    """The empty compartments that births can add to, while only `occupied` have anybody."""

    def is_empty(i: int) -> bool:
        return 0 <= i < system.n and i not in occupied

    def box(i: int) -> Range:
        return (0.0, 0.0) if is_empty(i) else (0.0, HUGE)

    into_empty = [birth for birth in births if any(map(is_empty, birth.gains))]
    bounds = system.graph.ranges([birth.rate for birth in into_empty], box)
    found: set[int] = set()
    for birth, (low, high) in zip(into_empty, bounds, strict=True):
        has_a_rate = low != 0 or high != 0
        if has_a_rate and all(i in occupied for i, _ in birth.needs):
            found.update(filter(is_empty, birth.gains))
    return found
