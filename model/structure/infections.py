"""Which transitions are new infections, told from what each one does."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from epitwin.model.system import HUGE, System, Transition


def reachable(links: Iterable[tuple[int, int]], origins: Iterable[int]) -> set[int]:
    """The origins, and all that the links (from, to) lead to from them."""
    onward: dict[int, list[int]] = {}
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


def passages(system: System, transition: Transition) -> list[tuple[int, int]]:
    """The (from, to) of the individuals that a transition moves. For `change`, it is a guess."""
    if transition.source is not None and transition.target is not None:
        return [(transition.source, transition.target)]
    # Each loss is paired with an equal gain, and by preference across the line of infection.
    infected, population = system.infected, system.population
    amounts = {i: amount for i, amount in transition.change if i < system.n}
    pairs = []
    for source in sorted((i for i in amounts if amounts[i] < 0), key=lambda i: i in infected):
        targets = [
            i
            for i, amount in amounts.items()
            if amount == -amounts[source] and (i in population) == (source in population)
        ]
        if targets:
            target = min(targets, key=lambda i: (i in infected) == (source in infected))
            pairs.append((source, target))
            del amounts[target]
    return pairs


def reservoirs(system: System) -> set[int]:
    """The infected compartments that hold the pathogen itself, as water does, and no hosts."""
    infected = set(system.infected)
    links = [link for transition in system.transitions for link in passages(system, transition)]
    hosts = {target for source, target in links if source not in infected and target in infected}
    if len(system.population) < system.n:  # then the author has said who the hosts are
        hosts |= infected & set(system.population)
    if not hosts:  # as in a model of cases alone, with no susceptibles
        return set()
    return infected - reachable(links + [link[::-1] for link in links], hosts)


def with_infections(system: System, stated: Mapping[str, bool]) -> System:
    """Mark each transition that makes a new infected host, unless its group is `stated`."""
    hosts = set(system.infected) - reservoirs(system)

    def infects(transition: Transition) -> bool:
        if transition.group in stated:
            return stated[transition.group]
        if transition.replace:  # the newborn is a new case, whatever the one who died was
            return transition.target in hosts
        return sum(amount for i, amount in transition.change if i in hosts) > 0

    marked = tuple(replace(t, infection=infects(t)) for t in system.transitions)
    return replace(system, transitions=marked)


def carriers(system: System) -> str:
    """A sentence if a compartment carries the infection on, but is not one of the infected."""
    infected = set(system.infected)
    gains = [t for t in system.transitions if not infected.isdisjoint(t.gains)]
    if not gains:
        return ""
    reads = system.graph.reads(system.rates)
    driven = {t for t, read in zip(system.transitions, reads, strict=True) if read & infected}
    fed = {i for t in system.transitions if t in driven or t.source in infected for i in t.gains}
    at_risk = {t.source for t in gains if t in driven}

    sources = {i for t in gains for i, _ in t.needs}
    outsiders = fed - infected - sources
    without_cases = _possible(system, gains, infected)
    through_outsiders = without_cases - _possible(system, gains, infected | outsiders)
    if through_outsiders:
        read = system.graph.variables(transition.rate for transition in through_outsiders)
        name = system.names[min(read & outsiders)]
        return f"{name} passes the infection on, so it should be in `infected` too"

    if latent := {t.source for t in gains if t.source is not None} & (fed - infected - at_risk):
        name = system.names[min(latent)]
        return f"{name} passes cases on to the infected, so it should be in `infected` too"
    return ""


def _possible(
    system: System, transitions: list[Transition], empty: Collection[int]
) -> set[Transition]:
    """Those whose rate can be positive while some compartments are empty."""

    def box(i: int) -> tuple[float, float]:
        return (0.0, 0.0) if i in empty else (0.0, HUGE)

    bounds = system.graph.ranges([transition.rate for transition in transitions], box)
    return {t for t, (_, high) in zip(transitions, bounds, strict=True) if high > 0}
