"""Which transitions are new infections, told from what each one does."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from epitwin.model.changes import Transition
from epitwin.model.operations import Range
from epitwin.model.system import HUGE, System

Link = tuple[int, int]  # (from, to)
T = TypeVar("T")


def reachable(links: Iterable[tuple[T, T]], origins: Iterable[T]) -> set[T]:
    """The origins, and all that the links lead to from them."""
    onward: dict[T, list[T]] = {}
    for source, target in links:
        onward.setdefault(source, []).append(target)
    found = set(origins)
    waiting = list(found)
    while waiting:
        for target in onward.get(waiting.pop(), ()):
            if target not in found:
                found.add(target)
                waiting.append(target)
    return found


def reversed_links(links: Iterable[Link]) -> list[Link]:
    return [(target, source) for source, target in links]


def passages(system: System, transition: Transition) -> list[Link]:
    """The (from, to) of the individuals that a transition moves. For `change`, it is a guess."""
    if transition.source is not None and transition.target is not None:
        return [(transition.source, transition.target)]
    return _guessed_passages(system, transition)


def _guessed_passages(system: System, transition: Transition) -> list[Link]:
    """Pair each loss with an equal gain, both inside the population or both outside it.

    Losses of the uninfected are paired first. A pair that infects or cures is preferred.
    """
    infected = system.infected
    population = system.population
    amounts = {i: amount for i, amount in transition.change if i < system.n}
    losses = [i for i, amount in amounts.items() if amount < 0]
    pairs = []
    for source in sorted(losses, key=lambda i: i in infected):
        equal_gains = [
            i
            for i, amount in amounts.items()
            if amount == -amounts[source] and (i in population) == (source in population)
        ]
        if not equal_gains:
            continue
        preferred = [i for i in equal_gains if (i in infected) != (source in infected)]
        target = preferred[0] if preferred else equal_gains[0]
        pairs.append((source, target))
        del amounts[target]
    return pairs


def all_passages(system: System) -> list[Link]:
    return [link for transition in system.transitions for link in passages(system, transition)]


def reservoirs(system: System) -> set[int]:
    """The infected compartments that hold the pathogen itself, as water does, and no hosts."""
    infected = set(system.infected)
    links = all_passages(system)
    hosts = {target for source, target in links if source not in infected and target in infected}
    if system.has_outsiders:  # then the author has said who the hosts are
        hosts |= infected & set(system.population)
    if system.lingering:
        hosts = (hosts or infected) - set(system.lingering)
    if not hosts:  # as in a model of cases alone, with no susceptibles
        return set()
    return infected - reachable(links + reversed_links(links), hosts)


def with_infections(system: System, stated: Mapping[str, bool]) -> System:
    """Mark each transition that makes a new infected host, unless its group is `stated`."""
    hosts = set(system.infected) - reservoirs(system)

    def infects(transition: Transition) -> bool:
        if transition.group in stated:
            return stated[transition.group]
        if transition.replace:  # the newborn is a new case, whatever the one who died was
            return transition.target in hosts
        return sum(amount for i, amount in transition.change if i in hosts) > 0

    marked = tuple(replace(each, infection=infects(each)) for each in system.transitions)
    return replace(system, transitions=marked)


def carriers(system: System) -> str:
    """A sentence if a compartment carries the infection on, but is not one of the infected."""
    infected = set(system.infected)
    inflows = [each for each in system.transitions if not infected.isdisjoint(each.gains)]
    if not inflows:
        return ""
    driven = _driven_by_cases(system)
    suspects: set[int] = set()  # not listed as infected, though cases fill them
    for transition in system.transitions:
        if transition in driven or transition.source in infected:
            suspects.update(i for i in transition.gains if i not in infected)

    infectious = _infectious(system, inflows, suspects)
    if infectious:
        name = system.names[min(infectious)]
        return f"{name} passes the infection on, so it should be in `infected` too"

    sources = {inflow.source for inflow in inflows if inflow.source is not None}
    at_risk = {inflow.source for inflow in inflows if inflow in driven}
    latent = (suspects & sources) - at_risk
    if latent:
        name = system.names[min(latent)]
        return f"{name} passes cases on to the infected, so it should be in `infected` too"
    return ""


def _driven_by_cases(system: System) -> set[Transition]:
    """The transitions whose rates read an infected compartment."""
    reads = system.graph.reads(system.rates)
    return {
        transition
        for transition, variables in zip(system.transitions, reads, strict=True)
        if not variables.isdisjoint(system.infected)
    }


def _infectious(system: System, inflows: list[Transition], suspects: set[int]) -> set[int]:
    """The suspects that keep an inflow to the infected going while there are no cases."""
    infected = set(system.infected)
    drawn_from = {i for inflow in inflows for i, _ in inflow.needs}
    bystanders = suspects - drawn_from
    without_cases = _possible(system, inflows, empty=infected)
    if not without_cases:
        return set()
    without_either = _possible(system, inflows, empty=infected | bystanders)
    kept_going = without_cases - without_either
    return bystanders & system.graph.variables(inflow.rate for inflow in kept_going)


def _possible(
    system: System, transitions: list[Transition], empty: Collection[int]
) -> set[Transition]:
    """Those whose rate can be positive while some compartments are empty."""

    def box(i: int) -> Range:
        return (0.0, 0.0) if i in empty else (0.0, HUGE)

    bounds = system.graph.ranges([transition.rate for transition in transitions], box)
    return {each for each, (_, high) in zip(transitions, bounds, strict=True) if high > 0}
