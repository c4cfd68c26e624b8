"""The events of a model file, as assignments and moves of scalar variables."""

from collections.abc import Iterable, Sequence

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, located, number, positive
from epitwin.base.names import labels_of, stem
from epitwin.model.changes import Assignment, Event, Transfer
from epitwin.model.language.arrays import Value, describe_shape
from epitwin.model.language.axes import in_words, kept_axes
from epitwin.model.language.individuals import scope_in_individuals
from epitwin.model.language.spec import EventSpec, MoveSpec, Quantity
from epitwin.model.language.state import State, armed_flag
from epitwin.model.system import ROUNDING, rounded_time

_SETTABLE = "parameter or compartment"


def flat_events(state: State) -> tuple[Event, ...]:
    """An event with `once` also adds a variable to the state."""
    events = []
    for position, entry in enumerate(state.spec.events, 1):
        name = f"event {position}" if entry.name is None else f'event "{entry.name}"'
        with located(name):
            events.append(_event(state, name, entry))
    triggered = [event for event in events if event.when is not None]
    if len(triggered) > limits.TRIGGERS:
        raise ModelError(f"over {limits.TRIGGERS} events have `when`. Join some, or use `at`.")
    return tuple(events)


def _event(state: State, name: str, entry: EventSpec) -> Event:
    sets = _assignments(state, entry)
    transfers = [transfer for move in entry.move for transfer in _transfers(state, move)]
    if entry.together:
        transfers = _as_made_in_turn(state, transfers)

    at: tuple[float, ...] = ()
    every = None
    when = None
    if entry.when is not None:
        when = _trigger(state, entry.when)
        if entry.once:
            armed = state.add_variable(armed_flag(name), 1.0)
            when = state.graph.make("min", when, state.graph.var(armed))
            sets.append((armed, state.graph.zero))
    elif entry.every is not None:
        every = positive(_one_number(state, entry.every, "every"), "every")
        first = every if entry.first is None else _one_number(state, entry.first, "first")
        at = _times([first])
    else:
        assert entry.at is not None
        at = _times(state.scope.constant(entry.at, "at").array.flat)
    return Event(
        name=name,
        at=at,
        every=every,
        when=when,
        sets=tuple(sets),
        transfers=tuple(transfers),
        together=bool(entry.together),
    )


def _trigger(state: State, condition: str) -> int:
    holds = state.scope.arithmetic.boolean(state.scope.evaluate(condition, "when"))
    return state.nodes(holds, (), "when")[0]


def _one_number(state: State, given: Quantity, what: str) -> float:
    return state.scope.for_each(state.scope.constant(given, what), (), what).array[0]


def _times(times: Iterable[float]) -> tuple[float, ...]:
    return tuple(rounded_time(number(time, "the time", least=0)) for time in times)


def _assignments(state: State, entry: EventSpec) -> list[Assignment]:
    """Those of `set`, and then those of `add`."""
    assignments: dict[int, int] = {}
    for target, given in entry.set.items():
        assignments |= _setting(state, target, given)
    for target, given in entry.add.items():
        if not assignments.keys().isdisjoint(state.layout.find(target)):
            raise ModelError(f"{target} is changed twice by `set` and `add`. Keep one.")
        assignments |= _adding(state, target, given)
    return list(assignments.items())


def _setting(state: State, target: str, given: Quantity) -> dict[int, int]:
    name = choose(stem(target), [*state.spec.compartments, *state.parameters], _SETTABLE)
    value = state.scope.evaluate(given, f"the new {target}")
    if name in state.parameters:
        return _setting_parameter(state, target, value)
    part = state.layout.part(target)
    counts = state.scaled(value)  # a count that is set scales with the size
    return dict(zip(part.places, state.nodes(counts, part.by, target), strict=True))


def _setting_parameter(state: State, target: str, value: Value) -> dict[int, int]:
    """Of a whole parameter, or of the elements that its labels select."""
    name = stem(target)
    if name != target and not labels_of(target):
        raise ModelError(f"unknown {_SETTABLE} '{brief(target)}'. Close its bracket.")
    whole = state.scope.names[name]
    with located(target):
        selection = state.scope.selection(whole, labels_of(target), is_compartment=False)
    places = np.reshape(state.places[name], whole.shape)[selection]
    axes = kept_axes(whole.axes, selection)
    combined = state.scope.strata.by_name([axes, value.axes])
    if combined == axes:
        value = value.arranged(axes)
    elif combined and axes:
        raise ModelError(f"{target} is split by {in_words(axes)} alone, and so must its value be.")
    elif value.array.size == places.size and len(value.shape) <= 1:
        value = Value(value.array.reshape(places.shape))  # a matrix may be given row by row
    try:
        nodes = np.broadcast_to(value.nodes(state.graph), places.shape)
    except ValueError:
        wanted = describe_shape(places.shape)
        raise ModelError(
            f"{target} is {describe_shape(value.shape)}, but must be {wanted}."
        ) from None
    assignments = dict(zip(np.ravel(places).tolist(), nodes.ravel().tolist(), strict=True))
    flags = [state.set_flags[place] for place in assignments if place in state.set_flags]
    return assignments | dict.fromkeys(flags, state.graph.one)


def _adding(state: State, compartment: str, given: Quantity) -> dict[int, int]:
    """A count that is added holds at any size, so only `growth` multiplies it."""
    graph = state.graph
    part = state.layout.part(compartment)
    count = state.scope.evaluate(given, "the count")
    count = state.scope.arithmetic.apply("mul", Value(float(state.growth)), count)
    added = state.nodes(count, part.by, compartment)
    return {
        place: graph.make("add", graph.var(place), node)
        for place, node in zip(part.places, added, strict=True)
    }


def _transfers(state: State, entry: MoveSpec) -> list[Transfer]:
    """One for each stratum."""
    layout = state.layout
    aligned = layout.align([entry.source, entry.target])
    if entry.target and layout.is_continuous(entry.source) != layout.is_continuous(entry.target):
        raise ModelError(
            f"only one of {entry.source} and {entry.target} is continuous, so nothing can move "
            "between them. Use `set` or `add` for that one."
        )
    if entry.count is not None:
        amounts = _counts(state, entry.count, aligned.by)
    else:
        assert entry.fraction is not None
        fraction = state.scope.evaluate(entry.fraction, "fraction")
        _check_constants(fraction, "fraction", most=1)
        amounts = state.nodes(fraction, aligned.by, "fraction")
    routes = zip(aligned.places[entry.source], aligned.places_or_outside(entry.target), strict=True)
    return [
        Transfer((route,), amount, by_count=entry.count is not None)
        for route, amount in zip(routes, amounts, strict=True)
    ]


def _counts(state: State, given: Quantity, by: Sequence[str]) -> list[int]:
    """They are individuals at any size, and so are any compartments that they read."""
    graph = state.graph
    count = scope_in_individuals(state).evaluate(given, "count")
    _check_constants(count, "count", most=limits.COUNT)
    nodes = state.nodes(count, by, "count")
    if state.growth == 1:
        return nodes
    growth = graph.const(state.growth)
    counts = [i for i in graph.variables(nodes) if 0 <= i < len(state.layout.names)]
    before_growth = {i: graph.make("div", graph.var(i), growth) for i in counts}
    return [graph.make("mul", growth, node) for node in graph.substitute(nodes, before_growth)]


def _check_constants(value: Value, what: str, most: float) -> None:
    if value.is_constant:
        for each in value.array.flat:
            number(each, what, least=0, most=most)


def _as_made_in_turn(state: State, transfers: list[Transfer]) -> list[Transfer]:
    """Fractions of the counts before the event, as fractions of what earlier moves leave.

    Counts are then taken from those who remain.
    """
    graph = state.graph
    taken: dict[int, int] = {}  # source to the node of the sum of its fractions so far
    converted = []
    for transfer in transfers:
        if transfer.by_count:
            continue
        [(source, _)] = transfer.routes
        before = taken.get(source, graph.zero)
        after = graph.make("add", before, transfer.amount)
        taken[source] = after
        fits = graph.make("le", after, graph.const(1 + ROUNDING))
        if graph.is_zero(fits):
            raise ModelError(
                f"the fractions moved from {state.names[source]} add up to "
                f"{graph[after].value:g}. With together = true they must not pass 1."
            )
        left = graph.make("max", graph.make("sub", graph.one, before), graph.zero)
        share = graph.make("min", graph.make("div", transfer.amount, left), graph.one)
        # Fractions that come to too much in a run are left above 1, for its engine to refuse.
        converted.append(transfer._replace(amount=graph.make("where", fits, share, after)))
    return converted + [transfer for transfer in transfers if transfer.by_count]
