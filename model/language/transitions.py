"""The transitions of a model file, as one scalar `Transition` for each stratum or route."""

from collections.abc import Collection, Iterator, Sequence

from epitwin.base import limits
from epitwin.base.errors import ModelError, located
from epitwin.model.changes import Transition, movement
from epitwin.model.language.layout import Alignment, Layout
from epitwin.model.language.routing import routes
from epitwin.model.language.spec import TransitionSpec
from epitwin.model.language.state import State
from epitwin.model.language.stays import stays

_NODES_PER_ROUTE = 20  # the room kept in the graph for each element of a routing matrix


def flat_transitions(state: State, taken_names: Collection[str]) -> tuple[Transition, ...]:
    """A transition's name can head a column of results, so it may not be in `taken_names`."""
    transitions: list[Transition] = []
    for name, entry in state.spec.named_transitions:
        with located(f'transition "{name}"'):
            if name in taken_names:
                raise ModelError("a column of the results has this name too. Rename it.")
            _check_continuous(state.layout, entry)
            if entry.routing is not None:
                transitions += _with_routing(state, name, entry)
            elif entry.change is not None:
                transitions += _with_change(state, name, entry)
            else:
                transitions += _with_source_or_target(state, name, entry)
            if len(transitions) > limits.TRANSITIONS:
                raise ModelError(f"there are over {limits.TRANSITIONS:,}. Use fewer strata.")
    return tuple(transitions)


def _with_source_or_target(state: State, name: str, entry: TransitionSpec) -> Iterator[Transition]:
    """In each stratum, one individual moves, is born or dies."""
    aligned = state.layout.align([entry.source, entry.target])
    sources = aligned.places_or_outside(entry.source)
    targets = aligned.places_or_outside(entry.target)
    if entry.dwell is None:
        own_stays = None
        rates = _rates(state, entry, aligned.by)
    else:
        own_stays = stays(state, entry.dwell, aligned.by)
        rates = [state.graph.zero] * aligned.strata
    for stratum, full_name in enumerate(_full_names(name, aligned)):
        yield Transition(
            name=full_name,
            group=name,
            rate=rates[stratum],
            change=movement(sources[stratum], targets[stratum]),
            source=sources[stratum],
            target=targets[stratum],
            replace=entry.replace,
            dwell=own_stays[stratum].length if own_stays else None,
            changing_mean=own_stays[stratum].mean if own_stays else None,
            restarts=entry.dwell is None or entry.dwell.restart is not False,
        )


def _with_change(state: State, name: str, entry: TransitionSpec) -> Iterator[Transition]:
    """In each stratum, some compartments change by any whole amounts."""
    assert entry.change is not None
    aligned = state.layout.align(entry.change)
    rates = _rates(state, entry, aligned.by)
    for stratum, full_name in enumerate(_full_names(name, aligned)):
        net: dict[int, int] = {}  # "S" and "S[young]" can name the same variable
        for compartment, amount in entry.change.items():
            place = aligned.places[compartment][stratum]
            net[place] = net.get(place, 0) + amount
        change = tuple((place, amount) for place, amount in net.items() if amount)
        yield Transition(name=full_name, group=name, rate=rates[stratum], change=change)


def _with_routing(state: State, name: str, entry: TransitionSpec) -> Iterator[Transition]:
    """Stratum i of the source goes to stratum j of the target at rate[i] * routing[i, j]."""
    assert entry.source is not None and entry.target is not None and entry.routing is not None
    graph = state.graph
    layout = state.layout
    source, target = layout.part(entry.source), layout.part(entry.target)
    sources, targets = source.places, target.places
    source_labels = layout.labels(source.by) or ["1"]
    target_labels = layout.labels(target.by) or ["1"]
    found = routes(layout, source, target, state.scope.evaluate(entry.routing, "routing"))
    rates = _rates(state, entry, source.by)
    graph.reserve(_NODES_PER_ROUTE * len(found))
    for i, j, share in found:
        if sources[i] == targets[j] and not entry.replace:
            continue  # it would change nothing
        yield Transition(
            name=f"{name}[{source_labels[i]},{target_labels[j]}]",
            group=name,
            rate=graph.make("mul", int(share.nodes(graph)), rates[i]),
            change=movement(sources[i], targets[j]),
            source=sources[i],
            target=targets[j],
            replace=entry.replace,
        )


def _full_names(name: str, aligned: Alignment) -> list[str]:
    if not aligned.labels:
        return [name]
    return [f"{name}[{label}]" for label in aligned.labels]


def _rates(state: State, entry: TransitionSpec, by: Sequence[str]) -> list[int]:
    assert entry.rate is not None
    rate = state.scope.evaluate(entry.rate, "rate")
    return state.nodes(state.scaled(rate), by, "the rate")


def _check_continuous(layout: Layout, entry: TransitionSpec) -> None:
    """A transition is a smooth flow of continuous quantities, or else it happens to individuals."""
    amounts = entry.change or {name: 1 for name in (entry.source, entry.target) if name}
    continuous = [name for name in amounts if layout.is_continuous(name)]
    if not continuous:
        return
    if entry.dwell or entry.replace:
        key = "dwell" if entry.dwell else "replace"
        raise ModelError(f"{continuous[0]} is continuous, and `{key}` is for individuals.")
    is_flow = len(continuous) == len(amounts)
    only_adds = entry.change is not None and all(amounts[name] >= 0 for name in continuous)
    if not (is_flow or only_adds):
        raise ModelError(
            f"{continuous[0]} is continuous, so no individual can come from it or go to it. "
            "Write one transition for the individuals, and another for the continuous quantity."
        )
