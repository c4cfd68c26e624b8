"""A checked definition to a flat System."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, choose, located, number, positive
from epitwin.model.distributions import DISTRIBUTIONS, Distribution
from epitwin.model.graph import TIME, Graph
from epitwin.model.language import parameters
from epitwin.model.language.arrays import Scope, Value, describe
from epitwin.model.language.guards import unguarded
from epitwin.model.language.layout import Layout, fitted
from epitwin.model.language.spec import Spec, transition_names
from epitwin.model.language.sums import without_differences
from epitwin.model.language.syntax import parse
from epitwin.model.structure.infections import carriers, with_infections
from epitwin.model.system import ROUNDING, Event, Move, System, Transition, movement, tidy


class Builder:
    """`growth` multiplies the whole start; parameters in `symbolic` stay variables."""

    def __init__(self, spec: Spec, growth: float = 1, symbolic: Collection[str] = ()) -> None:
        _check_names(spec)
        self.spec, self.graph, self.layout = spec, Graph(), Layout(spec)
        self.fixed = Scope(self.graph, self.layout.strata)  # parameters at their first values
        self.parameters = parameters.evaluate(spec, self.fixed)
        counts, size, self.written = self.layout.start(self.fixed)
        self.size = size * growth
        self.k = self.size / self.written if self.written else 1.0
        self.names, self.start = list(self.layout.names), list(counts * growth)
        self.growth, self.places = growth, dict(self.layout.places)
        self.detached: dict[str, int] = {}  # parameter to the variable that is 1 once it is set
        self.scope = Scope(self.graph, self.layout.strata)
        self._define_parameters({*symbolic, *(n for e in self._events() for n in e.get("set", ()))})
        self._define_state()

    def _events(self) -> list[Spec]:
        return list(self.spec.get("events", ()))

    def _variable(self, name: str, start: float) -> int:
        self.names.append(name)
        self.start.append(start)
        return len(self.names) - 1

    def _define_parameters(self, changing: set[str]) -> None:
        """A parameter that an event sets is a variable. One that is defined by others follows
        them, until an event sets it."""
        given = {name: entry["value"] for name, entry in self.spec.get("parameters", {}).items()}
        for name in parameters.in_order(given, "parameter"):
            value = first = self.fixed.names[name]
            uses = parse(given[name]).names() if isinstance(given[name], str) else ()
            follows = any(not self.scope.names[n].constant for n in uses if n in given)
            if follows:
                value = Value(np.broadcast_to(self.scope.read(given[name], "").array, first.shape))
            if name in changing:
                self.graph.reserve(20 * first.array.size)
                self.places[name] = [
                    self._variable(f"{name}[{i + 1}]" if first.shape else name, start)
                    for i, start in enumerate(first.array.flat)
                ]
                own = Value(np.reshape([*map(self.graph.var, self.places[name])], first.shape))
                if follows:
                    self.detached[name] = self._variable(f"({name} is set)", 0.0)
                    is_set = Value(self.graph.var(self.detached[name]))
                    value = self.scope.apply("where", is_set, own, value)
                else:
                    value = own
            self.scope.names[name] = value

    def _define_state(self) -> None:
        graph, scope = self.graph, self.scope
        scope.names["t"] = Value(graph.var(TIME))
        # x * written / size is exact where x / k is not, so thresholds trip at the right count.
        written, size = Value(self.written), Value(self.size)
        for name, entry in self.spec["compartments"].items():
            nodes = [graph.var(i) for i in self.places[name]]
            value = Value(nodes if "by" in entry else nodes[0])
            if self.k != 1:
                value = scope.apply("div", scope.apply("mul", value, written), size)
            scope.names[name] = Value(value.array, entry.get("by"))
        if len(self.layout.names) > 200:  # so that one too large is refused before it is built
            rehearsal = Scope(Graph(), scope.strata, rehearsal=True)
            rehearsal.names |= scope.names
            self._define_derived(rehearsal)
            for name, entry in zip(
                transition_names(self.spec["transitions"]), self.spec["transitions"], strict=True
            ):
                with located(f'transition "{name}"'):
                    rehearsal.read(entry.get("rate", 0.0), "rate")
        self._define_derived(scope)

    def _define_derived(self, scope: Scope) -> None:
        derived = self.spec.get("derived", {})
        for name in parameters.in_order(derived, "derived"):
            with located(f'derived "{name}"'):
                scope.names[name] = scope.read(derived[name], "expression")

    def _nodes(self, value: Value, count: int, what: str, scaled: bool = False) -> list[int]:
        if scaled and self.k != 1:
            value = self.scope.apply("mul", Value(self.k), value)
        return list(fitted(value, count, what).nodes(self.graph).tolist())

    def system(self, name: str) -> System:
        layout = self.layout
        columns = {column: self.graph.var(i) for i, column in enumerate(layout.names)}
        groups = {
            c: tuple(layout.names[i] for i in self.places[c]) for c in self.spec["compartments"]
        }
        for key in ("outputs", "ratios"):
            for output in self.spec.get(key, ()):
                with located(key):
                    shown = self._output(output, scaled=key == "outputs")
                groups[output] = tuple(shown)
                columns |= shown
        transitions = self._all_transitions(taken={*columns, *groups, "t", "run"})
        events = self._all_events()
        traits = {}
        for trait, entry in self.spec.get("individuals", {}).items():
            with located(trait):
                traits[trait] = self._distributions({**entry, "mean": 1.0}, 1)[0]
        system = System(
            name=name,
            graph=self.graph,
            names=tuple(self.names),
            n=len(layout.names),
            start=np.array(self.start),
            transitions=transitions,
            events=events,
            infected=tuple(layout.infected),
            population=tuple(layout.population),
            k=self.k,
            columns=columns,
            groups=groups,
            t_end=float(self.spec.get("t_end", 100)),
            spec=self.spec,
            parameters=self.parameters,
            growth=self.growth,
            traits={trait: law for trait, law in traits.items() if law.sd},
            period=self.spec.get("period"),
        )
        system = unguarded(without_differences(system))
        entries = self.spec["transitions"]
        named = zip(transition_names(entries), entries, strict=True)
        system = with_infections(system, {n: e["infection"] for n, e in named if "infection" in e})
        return replace(system, carriers=carriers(system))

    def _output(self, name: str, scaled: bool) -> dict[str, int]:
        """The columns of a derived name."""
        value = self.scope.names[choose(name, self.spec.get("derived", {}), "derived")]
        if not scaled and name in self.spec.get("outputs", ()):
            raise ModelError(f"{name} is in `outputs` too. Keep it in one of the two.")
        nodes = self._nodes(value, value.array.size, name, scaled)
        if not value.shape:
            return {name: nodes[0]}
        return {f"{name}[{i}]": node for i, node in enumerate(nodes, 1)}

    def _all_transitions(self, taken: set[str]) -> tuple[Transition, ...]:
        entries, made = self.spec["transitions"], list[Transition]()
        for name, entry in zip(transition_names(entries), entries, strict=True):
            with located(f'transition "{name}"'):
                if name in taken:
                    raise ModelError("a column of the results has this name too. Rename it.")
                made += self._transitions(name, entry)
                if len(made) > limits.TRANSITIONS:
                    raise ModelError(f"there are over {limits.TRANSITIONS:,}. Use fewer strata.")
        return tuple(made)

    def _aligned(self, names: list[str | None]) -> tuple[list[str], list[list[Any]]]:
        """The labels over which compartments act together, and each one's variable for each."""
        places = [[None] if name is None else self.layout.find(name) for name in names]
        split = {name: self.layout.labels[name] for name in names if name in self.layout.labels}
        labels = next(iter(split.values()), [])
        if any(other != labels for other in split.values()):
            raise ModelError(
                f"{' and '.join(split)} have different strata. Name single strata, as in "
                f"{next(iter(split))}[{labels[0]}], or give a `routing` matrix."
            )
        return labels, [p * (len(labels) if len(p) < len(labels) else 1) for p in places]

    def _transitions(self, name: str, entry: Spec) -> Iterator[Transition]:
        flags = {"replace": entry.get("replace", False)}
        if "routing" in entry:
            for label, i, j, rate in self._routes(entry):
                yield Transition(f"{name}[{label}]", name, rate, movement(i, j), i, j, **flags)
            return
        ends = list(entry["change"]) if "change" in entry else [entry.get("from"), entry.get("to")]
        labels, places = self._aligned(ends)
        count = len(labels) or 1
        stays: list[Any] = [None] * count
        if "dwell" in entry:
            stays = self._distributions(entry["dwell"], count)
            rates = [self.graph.zero] * count
            flags["restarts"] = entry["dwell"].get("restart", True)
            shapes = [stay.shape for stay in stays]
            if not flags["restarts"] and not np.allclose(shapes, shapes[0], rtol=1e-12):
                raise ModelError(
                    "with restart = false the stay needs one shape (or one sd / mean) in all "
                    "strata. Only its mean may differ."
                )
        else:
            rates = self._nodes(self.scope.read(entry["rate"], "rate"), count, "the rate", True)
        for s, rate in enumerate(rates):
            full = f"{name}[{labels[s]}]" if labels else name
            row = [p[s] for p in places]
            if "change" in entry:
                net = dict.fromkeys(row, 0)
                for i, amount in zip(row, entry["change"].values(), strict=True):
                    net[i] += amount
                yield Transition(full, name, rate, tuple(c for c in net.items() if c[1]), **flags)
            else:
                i, j = row
                yield Transition(full, name, rate, movement(i, j), i, j, dwell=stays[s], **flags)

    def _routes(self, entry: Spec) -> Iterator[tuple[str, int, int, int]]:
        """Stratum i of `from` goes to stratum j of `to` at rate[i] * routing[i, j]."""
        sources = self.layout.find(entry["from"])
        targets = self.layout.find(entry["to"])
        rows, columns = (self.layout.labels.get(entry[end], ["1"]) for end in ("from", "to"))
        routing = self.scope.read(entry["routing"], "routing")
        if routing.shape != (len(sources), len(targets)):
            wanted = describe((len(sources), len(targets)))
            raise ModelError(f"routing is {describe(routing.shape)}, but must be {wanted}.")
        rates = self._nodes(self.scope.read(entry["rate"], "rate"), len(sources), "the rate", True)
        used = np.argwhere((routing.array != 0) | (not routing.constant))
        self.graph.reserve(20 * len(used))
        for i, j in used:
            if sources[i] != targets[j] or entry.get("replace"):
                share = int(Value(routing.array[i, j]).nodes(self.graph))
                rate = self.graph.make("mul", share, rates[i])
                yield f"{rows[i]},{columns[j]}", sources[i], targets[j], rate

    def _constant(self, given: Any, what: str) -> Value:
        value = self.scope.read(given, what)
        if not value.constant:
            raise ModelError(f"{what} must be a number, or use only parameters that no event sets.")
        return value

    def _distributions(self, entry: Spec, count: int) -> list[Distribution]:
        values = {
            key: [positive(v, key) for v in fitted(self._constant(given, key), count, key).array]
            for key, given in entry.items()
            if key not in ("distribution", "restart")
        }
        family = DISTRIBUTIONS[entry["distribution"]]
        if family.spread_key is None:
            return [family.from_file(mean) for mean in values["mean"]]
        return list(map(family.from_file, values["mean"], values[family.spread_key]))

    def _all_events(self) -> tuple[Event, ...]:
        events = []
        for i, entry in enumerate(self._events(), 1):
            name = f'event "{entry["name"]}"' if "name" in entry else f"event {i}"
            with located(name):
                events.append(self._event(name, entry))
        if sum(event.when is not None for event in events) > limits.TRIGGERS:
            raise ModelError(f"over {limits.TRIGGERS} events have `when`. Join some, or use `at`.")
        return tuple(events)

    def _assignments(self, entry: Spec) -> list[tuple[int, int]]:
        """(variable, node of its new value) for an event's `set` and `add`."""
        graph, scope, sets = self.graph, self.scope, []
        for target, given in entry.get("set", {}).items():
            choose(target, {**self.places, **self.parameters}, "parameter or compartment")
            places, value = self.places[target], scope.read(given, f"the new {target}")
            if target in self.parameters and value.shape == self.parameters[target].shape:
                value = Value(value.array.ravel())
            nodes = self._nodes(value, len(places), target, scaled=target in self.layout.places)
            sets += list(zip(places, nodes, strict=True))
            if target in self.detached:
                sets.append((self.detached[target], graph.one))
        for target, given in entry.get("add", {}).items():
            places = self.layout.find(target)
            if not dict(sets).keys().isdisjoint(places):
                raise ModelError(f"{target} is changed twice by `set` and `add`. Keep one.")
            count = scope.apply("mul", Value(float(self.growth)), scope.read(given, "the count"))
            for i, node in zip(places, self._nodes(count, len(places), target), strict=True):
                sets.append((i, graph.make("add", graph.var(i), node)))
        return sets

    def _moves(self, entry: Spec) -> list[Move]:
        moves: list[Move] = []
        for move in entry.get("move", ()):
            _, (sources, targets) = self._aligned([move["from"], move.get("to")])
            fraction = self.scope.read(move["fraction"], "fraction")
            for value in fraction.array.flat if fraction.constant else ():
                number(value, "fraction", 0, 1)
            fractions = self._nodes(fraction, len(sources), "fraction")
            moves += zip(sources, targets, fractions, strict=True)
        return self._of_those_left(moves) if entry.get("together") else moves

    def _of_those_left(self, moves: list[Move]) -> list[Move]:
        """Fractions of the counts before the event, as fractions of what earlier moves leave."""
        graph, make = self.graph, self.graph.make
        taken: dict[int, int] = {}
        converted = []
        for source, target, fraction in moves:
            before = taken.get(source, graph.zero)
            taken[source] = make("add", before, fraction)
            fits = make("le", taken[source], graph.const(1 + ROUNDING))
            if graph.is_zero(fits):
                raise ModelError(
                    f"the fractions moved from {self.names[source]} add up to "
                    f"{graph[taken[source]].value:g}. With together = true they must not pass 1."
                )
            left = make("max", make("sub", graph.one, before), graph.zero)
            share = make("min", make("div", fraction, left), graph.one)
            # Fractions that come to too much in a run are left above 1, for its engine to refuse.
            converted.append((source, target, make("where", fits, share, taken[source])))
        return converted

    def _event(self, name: str, entry: Spec) -> Event:
        graph, scope = self.graph, self.scope
        sets, moves = self._assignments(entry), self._moves(entry)
        at, every, when = np.array([]), None, None
        if "when" in entry:
            when = self._nodes(scope.truth(scope.read(entry["when"], "when")), 1, "when")[0]
            if entry.get("once"):
                armed = self._variable(f"({name} is armed)", 1.0)
                when = graph.make("min", when, graph.var(armed))
                sets.append((armed, graph.zero))
        elif "every" in entry:
            every = positive(
                fitted(self._constant(entry["every"], "every"), 1, "every").array[0], "every"
            )
            at = fitted(self._constant(entry.get("first", every), "first"), 1, "first").array
        else:
            at = self._constant(entry["at"], "at").array
        times = tuple(tidy(number(time, "the time", 0)) for time in at.flat)
        together = entry.get("together", False)
        return Event(name, times, every, when, tuple(sets), tuple(moves), together)


def _check_names(spec: Spec) -> None:
    for key in ("compartments", "transitions"):
        if not spec.get(key):
            raise ModelError(f"a model needs `{key}`. See `epitwin models sir` for an example.")
    seen: dict[str, str] = {}
    for section in ("compartments", "parameters", "derived"):
        for name in spec.get(section, ()):
            if seen.setdefault(name, section) != section:
                raise ModelError(f"'{name}' is in both [{seen[name]}] and [{section}]. Rename one.")
