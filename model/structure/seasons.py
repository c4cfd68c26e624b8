"""The part of a model that repeats in time: its period, and its average over that period."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.model.changes import Event, Transition, movement
from epitwin.model.graph import TIME, Graph
from epitwin.model.structure.cycles import Cycles
from epitwin.model.system import System, rounded_time

MOST_CYCLES = 2000  # of the quickest season, in one period of them all
MOST_ROUNDS = 60  # of the repeating events, before the parameters that they set come round again
SETTLING_ROUNDS = 3  # of those events, before their parameters are watched for a repeat
AVERAGING_POINTS = 8192  # the times in a period over which a rate is averaged


@dataclass(frozen=True)
class Seasons:
    system: System  # with the seasons and repeating events, and all else as it is at t = 0
    period: float
    shortest: float  # the period of the quickest season
    trend: bool  # whether something that depends on t, but does not repeat, is held at t = 0


def seasons(system: System) -> Seasons | None:
    """What repeats in a system, or None if nothing does.

    Each repeating event is moved, so that it first happens within (0, its own period].
    One that is put off until after the model's end is left out.
    """
    if system.autonomous:
        return None
    repeating = [
        event
        for event in system.events
        if event.every and event.at[0] <= max(event.every, system.t_end)
    ]
    forced = _seasons_with(system, repeating)
    if forced is None:
        return None
    rounds = _rounds_until_repeat(forced)
    if rounds is not None:
        return replace(forced, period=rounds * forced.period)
    # Some event changes a parameter step by step, for ever: that is a trend, and no season.
    steady = [event for event in repeating if not _updates_parameters(system, event)]
    return _seasons_with(system, steady)


def _updates_parameters(system: System, event: Event) -> bool:
    """Whether it sets a parameter to something that depends on the parameters."""
    values = [node for i, node in event.sets if i >= system.n]
    return any(i >= system.n for i in system.graph.variables(values))


def _rounds_until_repeat(forced: Seasons) -> int | None:
    """The periods after which the parameters come round again, as two for `on = 1 - on`."""
    system = forced.system
    if not any(_updates_parameters(system, event) for event in system.events):
        return 1
    fractions = [fraction for event in system.events for _, _, fraction in event.moves]
    watched = [i for i in system.graph.variables(system.rates + fractions) if i >= system.n]
    z = system.without_infected(system.start)
    for _ in range(SETTLING_ROUNDS):
        _advance_parameters(forced, z)
    settled = z[watched]
    for rounds in range(1, MOST_ROUNDS + 1):
        _advance_parameters(forced, z)
        if np.allclose(z[watched], settled, rtol=1e-12, atol=0):
            return rounds
    return None


def _advance_parameters(forced: Seasons, z: np.ndarray) -> None:
    """Change the parameters in z as the events of one period do."""
    system = forced.system
    for time, number in system.schedule(forced.period):
        sets = {i: node for i, node in system.events[number].sets if i >= system.n}
        z[list(sets)] = system.graph.evaluate(list(sets.values()), z, time)


def _seasons_with(system: System, repeating: list[Event]) -> Seasons | None:
    """The seasons of the system, if these are its only events."""
    graph = system.graph.copy()
    changing = {i for event in repeating for i, _ in event.sets}
    constants = {
        i: graph.const(system.start[i])
        for i in range(system.n, len(system.names))
        if i not in changing
    }
    cycles = Cycles(graph)

    def repeating_part(nodes: list[int]) -> list[int]:
        nodes = graph.substitute(nodes, constants)
        if system.period is not None:  # the author has said that all of it repeats
            return nodes
        return cycles.repeating_part(nodes)

    rates = repeating_part(system.rates)
    events = [_in_first_period(event, repeating_part(event.nodes)) for event in repeating]
    roots = rates + [node for event in events for node in event.nodes]
    periods = [event.every for event in events if event.every]
    if system.period and TIME in graph.variables(roots):
        periods.append(system.period)
    else:
        periods += [cycles.periods[node] for node in graph.order(roots) if node in cycles.periods]
    if not periods:
        return None
    return Seasons(
        system=replace(system.with_rates(graph, rates), events=tuple(events)),
        period=rounded_time(_common_multiple(periods)),
        shortest=min(periods),
        trend=cycles.trend,
    )


def _in_first_period(event: Event, nodes: list[int]) -> Event:
    """The event with these in place of `event.nodes`, and first happening in (0, `every`]."""
    assert event.every
    first_time = event.at[0] % event.every
    if first_time == 0:
        first_time = event.every
    return replace(event.with_nodes(nodes), at=(first_time,))


def _common_multiple(periods: list[float]) -> float:
    """The shortest time that holds a whole number of each period."""
    longest = max(periods)
    multiple = 1  # of the longest
    for period in periods:
        ratio = Fraction(period / longest).limit_denominator(MOST_CYCLES)
        multiple = math.lcm(multiple, ratio.numerator)
        exact = math.isclose(ratio, period / longest, rel_tol=1e-9)
        if not exact or multiple * longest > MOST_CYCLES * min(periods):
            listed = " and ".join(f"{each:.7g}" for each in sorted(set(periods)))
            raise Unavailable(
                f"its seasons, of {listed}, do not come round together. Give one `period`"
            )
    return multiple * longest


def averaged(forced: Seasons) -> System:
    """A system with constant rules, and roughly the same slow changes as the forced one."""
    system = forced.system
    graph = system.graph.copy()
    transitions = list(system.transitions)
    for event in system.events:
        transitions += _as_flows(graph, event, system.n)
    without_events = replace(system, transitions=tuple(transitions), events=())
    rates = _Averager(forced, graph).averages(without_events.rates)
    return without_events.with_rates(graph, rates).frozen()


def _as_flows(graph: Graph, event: Event, n: int) -> list[Transition]:
    """What a repeating event does to the n compartments, as flows that go on all the time."""
    assert event.every
    make = graph.make
    amounts: list[tuple[int | None, int | None, int]] = []  # (source, target, node)
    for transfer in event.transfers:
        fraction = transfer.fraction(graph, graph.var)
        for moved_from, moved_to in transfer.routes:
            amounts.append((moved_from, moved_to, make("mul", fraction, graph.var(moved_from))))
    for i, value in event.sets:
        if i < n:
            gain = make("max", make("sub", value, graph.var(i)), graph.zero)
            loss = make("max", make("sub", graph.var(i), value), graph.zero)
            amounts += [(None, i, gain), (i, None, loss)]
    every = graph.const(event.every)
    return [
        Transition(
            name="",
            group=event.name,
            rate=make("div", amount, every),
            change=movement(source, target),
            source=source,
            target=target,
        )
        for source, target, amount in amounts
    ]


class _Term(NamedTuple):
    node: int
    reads_counts: bool  # if not, it is yet to be averaged, as part of the largest such term


class _Averager:
    """Replaces the largest terms that read no compartment by their means over the period."""

    def __init__(self, forced: Seasons, graph: Graph) -> None:
        self.system = forced.system
        self.graph = graph
        self.times = (np.arange(AVERAGING_POINTS) + 0.5) / AVERAGING_POINTS * forced.period

    def averages(self, roots: list[int]) -> list[int]:
        return [self._mean(term) for term in self.graph.walk(roots, self._visit)]

    def _visit(self, node: int, args: list[_Term]) -> _Term:
        graph = self.graph
        op, _, value = graph[node]
        if op == "var":
            return _Term(node, reads_counts=0 <= value < self.system.n)
        if not any(arg.reads_counts for arg in args):
            return _Term(node, reads_counts=False)
        means = [self._mean(arg) for arg in args]
        if op == "where" and not args[0].reads_counts:
            # The mean of the test is the share of the time for which the first choice holds.
            share, first, second = means
            rest = graph.make("sub", graph.one, share)
            mixed = graph.make(
                "add", graph.make("mul", share, first), graph.make("mul", rest, second)
            )
            return _Term(mixed, reads_counts=True)
        return _Term(graph.make(op, *means), reads_counts=True)

    def _mean(self, term: _Term) -> int:
        if term.reads_counts or self.graph[term.node].op == "const":
            return term.node
        [values] = self.graph.evaluate([term.node], self.system.start, self.times)
        return self.graph.const(np.mean(values))
