"""The part of a model that repeats in time, and its period."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.model.graph import TIME, Graph
from epitwin.model.system import Event, System, Transition, movement, tidy

MOST_CYCLES = 2000  # of the quickest season, in one period of them all
MOST_ROUNDS = 60  # of the repeating events, before the parameters that they set come round again


@dataclass(frozen=True)
class Seasons:
    system: System  # with the seasons and repeating events, and all else as it is at t = 0
    period: float
    shortest: float  # the period of the quickest season
    trend: bool  # whether something that depends on t, but does not repeat, is held at t = 0


def seasons(system: System) -> Seasons | None:
    """None if nothing repeats. Each repeating event first happens within (0, its own period].

    One that is put off until after the model's end is left out.
    """
    repeating = [e for e in system.events if e.every and e.at[0] <= max(e.every, system.t_end)]
    forced = _with_events(system, repeating)
    if forced is None:
        return None
    if rounds := _rounds(forced):
        return replace(forced, period=rounds * forced.period)
    # Some event changes a parameter step by step, for ever: that is a trend, and no season.
    return _with_events(system, [e for e in repeating if not _feeds_on_parameters(system, e)])


def _feeds_on_parameters(system: System, event: Event) -> bool:
    values = [node for i, node in event.sets if i >= system.n]
    return any(i >= system.n for i in system.graph.variables(values))


def _rounds(forced: Seasons) -> int | None:
    """The periods after which the parameters come round again, as two for `on = 1 - on`."""
    system = forced.system
    if not any(_feeds_on_parameters(system, event) for event in system.events):
        return 1
    read = system.graph.variables(system.rates + [n for e in system.events for *_, n in e.moves])
    matter = [i for i in read if i >= system.n]
    z, ends = system.without_infected(system.start), []
    for _ in range(MOST_ROUNDS + 3):
        for time, number in system.schedule(forced.period):
            sets = {i: node for i, node in system.events[number].sets if i >= system.n}
            z[list(sets)] = system.graph.evaluate(list(sets.values()), z, time)
        ends.append(z[matter])
    again = (np.allclose(end, ends[2], rtol=1e-12, atol=0) for end in ends[3:])
    return next((rounds for rounds, same in enumerate(again, 1) if same), None)


def _with_events(system: System, repeating: list[Event]) -> Seasons | None:
    graph = system.graph.copy()
    changing = {i for event in repeating for i, _ in event.sets}
    constants = {
        i: graph.const(system.start[i])
        for i in range(system.n, len(system.names))
        if i not in changing
    }
    cycles = _Cycles(graph, keep_all=system.period is not None)

    def repeated(nodes: list[int]) -> list[int]:
        return cycles.repeating_part(graph.substitute(nodes, constants))

    rates = repeated(system.rates)
    events = [_in_first_period(event, repeated(event.nodes)) for event in repeating]
    roots = rates + [node for event in events for node in event.nodes]
    periods = [event.every for event in events if event.every]
    if system.period and TIME in graph.variables(roots):
        periods.append(system.period)
    else:
        periods += [cycles.periods[node] for node in graph.order(roots) if node in cycles.periods]
    if not periods:
        return None
    forced = replace(system.with_rates(graph, rates), events=tuple(events))
    return Seasons(forced, tidy(_common_multiple(periods)), min(periods), cycles.trend)


def _in_first_period(event: Event, nodes: list[int]) -> Event:
    assert event.every
    values, fractions = nodes[: len(event.sets)], nodes[len(event.sets) :]
    return replace(
        event,
        at=(event.at[0] % event.every or event.every,),
        sets=tuple((i, node) for (i, _), node in zip(event.sets, values, strict=True)),
        moves=tuple((i, j, node) for (i, j, _), node in zip(event.moves, fractions, strict=True)),
    )


def _common_multiple(periods: list[float]) -> float:
    longest, multiple = max(periods), 1
    for period in periods:
        ratio = Fraction(period / longest).limit_denominator(MOST_CYCLES)
        multiple = math.lcm(multiple, ratio.numerator)
        exact = math.isclose(ratio, period / longest, rel_tol=1e-9)
        if not exact or multiple * longest > MOST_CYCLES * min(periods):
            listed = " and ".join(f"{period:.7g}" for period in sorted(set(periods)))
            raise Unavailable(
                f"its seasons, of {listed}, do not come round together. Give one `period`"
            )
    return multiple * longest


class _Cycles:
    """Follows each node's mean rate of change with t. It repeats if that is zero.

    So t has the slope 1, floor(t / 365) has 1 / 365, and t - 365 * floor(t / 365) repeats.
    """

    def __init__(self, graph: Graph, keep_all: bool) -> None:
        self.graph, self.keep_all = graph, keep_all
        self.periods: dict[int, float] = {}  # of each sin and floor of a time
        self.trend = False

    def repeating_part(self, roots: list[int]) -> list[int]:
        if self.keep_all:
            return roots
        return [self._held(*part) for part in self.graph.walk(roots, self._visit)]

    def _held(self, node: int, slope: float) -> int:
        """The node if it repeats, and otherwise its value at t = 0."""
        if not slope:
            return node
        self.trend = True
        return self.graph.substitute([node], {TIME: self.graph.zero})[0]

    def _visit(self, node: int, args: list[tuple[int, float]]) -> tuple[int, float]:
        graph = self.graph
        op, _, leaf = graph[node]
        if not args:
            return node, float(op == "var" and leaf == TIME)
        nodes, slopes = [arg for arg, _ in args], [slope for _, slope in args]
        if op == "mul" and any(map(graph.is_zero, nodes)):  # as a season with no amplitude
            return graph.zero, 0.0
        slope = self._slope(op, nodes, slopes) if any(slopes) else 0.0
        if slope is None:
            return graph.make(op, *(self._held(*arg) for arg in args)), 0.0
        made = graph.make(op, *nodes)
        if op in ("sin", "floor") and slopes[0]:
            self.periods[made] = (2 * math.pi if op == "sin" else 1.0) / abs(slopes[0])
        return made, slope

    def _slope(self, op: str, nodes: list[int], slopes: list[float]) -> float | None:
        """Of an operation on something that drifts with t; None if it has no steady slope."""
        numbers = [self.graph[n].value if self.graph[n].op == "const" else None for n in nodes]
        if op in ("add", "sub", "lt", "le"):
            first, second = slopes[0], slopes[1] if op == "add" else -slopes[1]
            if math.isclose(first, -second, rel_tol=1e-12):
                return 0.0
            return first + second if op in ("add", "sub") else None
        if op == "mul" and numbers[0] is not None:
            return float(numbers[0] * slopes[1])
        if op in ("mul", "div") and numbers[1]:
            return float(slopes[0] * numbers[1] if op == "mul" else slopes[0] / numbers[1])
        return {"sin": 0.0, "floor": slopes[0]}.get(op)


def averaged(forced: Seasons) -> System:
    """A system with constant rules, and roughly the same slow changes as the forced one."""
    system, graph = forced.system, forced.system.graph.copy()
    transitions = list(system.transitions)
    for event in system.events:
        transitions += _spread_out(graph, event, system.n)
    times = (np.arange(8192) + 0.5) / 8192 * forced.period

    def visit(node: int, args: list[tuple[int, bool]]) -> tuple[int, bool]:
        """The node's stand-in, and whether it reads no compartment and is yet to be averaged."""
        op, _, leaf = graph[node]
        if all(alone for _, alone in args) and not (op == "var" and 0 <= leaf < system.n):
            return node, True
        parts = [mean(*arg) for arg in args]
        if op == "where" and args[0][1]:
            rest = graph.make("sub", graph.one, parts[0])
            shares = graph.make("mul", parts[0], parts[1]), graph.make("mul", rest, parts[2])
            return graph.make("add", *shares), False
        return (graph.make(op, *parts) if args else node), False

    def mean(node: int, alone: bool) -> int:
        if not alone or graph[node].op == "const":
            return node
        return graph.const(np.mean(graph.evaluate([node], system.start, times)[0]))

    pulsed = replace(system, transitions=tuple(transitions), events=())
    rates = [mean(*part) for part in graph.walk(pulsed.rates, visit)]
    return pulsed.with_rates(graph, rates).frozen()


def _spread_out(graph: Graph, event: Event, n: int) -> list[Transition]:
    """What a repeating event does to the compartments, as flows that go on all the time."""
    assert event.every
    make = graph.make
    amounts: list[tuple[int | None, int | None, int]] = [
        (source, target, make("mul", fraction, graph.var(source)))
        for source, target, fraction in event.moves
    ]
    for i, value in event.sets:
        if i < n:
            amounts.append((None, i, make("max", make("sub", value, graph.var(i)), graph.zero)))
            amounts.append((i, None, make("max", make("sub", graph.var(i), value), graph.zero)))
    every = graph.const(event.every)
    return [
        Transition("", event.name, make("div", amount, every), movement(i, j), i, j)
        for i, j, amount in amounts
    ]
