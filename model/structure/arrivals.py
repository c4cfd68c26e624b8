"""How infection can arise where nobody is infected: by an imported case, or by an event.

Throughout, `known` bounds the time and the parameters. Any other count may have any size.
"""

from collections.abc import Mapping

import numpy as np

from epitwin.base.errors import warn
from epitwin.base.names import visible
from epitwin.model.changes import Event, Transition
from epitwin.model.graph import TIME, Box
from epitwin.model.operations import Range
from epitwin.model.structure.cancelling import cancelling
from epitwin.model.structure.events import idle_events, parameter_ranges
from epitwin.model.system import HUGE, ROUNDING, System

ROUNDS_TO_ONE = 0.5  # in a run, fewer cases than this are rounded to nobody


def imports(system: System, z: np.ndarray, start: float, end: float) -> list[str]:
    """The transitions that can import a case between two times, given the parameters in z."""
    return _importing(system, _parameters_in(system, z) | {TIME: (start, end)})


def most_arrivals(system: System, t_end: float) -> float:
    """A bound on the cases that can arrive at once by `t_end` where there are none; 0 if none."""
    events = _possible_events(system, t_end)
    known = parameter_ranges(system, events) | {TIME: (0.0, t_end)}
    if _importing(system, known):
        return HUGE
    return max((_most_cases_from(system, event, known) for event in events), default=0.0)


def can_return(system: System, t_end: float) -> bool:
    """Whether a run that has nobody infected may have somebody later on."""
    return most_arrivals(system, t_end) >= ROUNDS_TO_ONE


def lasting_sources(system: System, z: np.ndarray, t_end: float) -> list[str]:
    """What can still bring cases after `t_end`, to a run that ends with the parameters in z."""
    repeating = [event for event in system.events if event.every and event.at[0] <= t_end]
    return _sources_after(system, z, t_end, repeating)


def later_sources(system: System, z: np.ndarray, t: float) -> list[str]:
    """As `lasting_sources`, for a run that goes on, so that every event still to come counts."""
    coming = [event for event in system.events if event.every or max(event.at, default=t) > t]
    return _sources_after(system, z, t, coming)


def _sources_after(system: System, z: np.ndarray, t: float, timed: list[Event]) -> list[str]:
    known = parameter_ranges(system.starting_at(z), timed) | {TIME: (t, HUGE)}
    triggered = [event for event in system.events if _can_turn_true(system, event, known)]
    sources = [f'"{name}"' for name in _importing(system, known)]
    for event in timed + triggered:
        if _most_cases_from(system, event, known) >= ROUNDS_TO_ONE:
            sources.append(event.name)
    return sources


def cases_keep_arriving(system: System, ends: np.ndarray, t_end: float) -> np.ndarray:
    """For each run's last state: whether cases keep arriving, so that it cannot be extinct."""
    is_open = np.zeros(len(ends), dtype=bool)
    if not can_return(system, t_end):
        return is_open
    if system.own:  # then each run is a kind of its own, and this settles most of them at once
        is_open = _are_importing(system, ends, t_end)
    doubtful = ends[~is_open]
    if not len(doubtful):
        return is_open
    # Runs that end with the same parameters are of one kind, and have the same answer.
    parameters = sorted(i for i in {*system.set_by_events, *system.own_ranges} if i >= system.n)
    _, first_of_kind, kind_of_run = np.unique(
        doubtful[:, parameters], axis=0, return_index=True, return_inverse=True
    )
    by_kind = [bool(lasting_sources(system, doubtful[run], t_end)) for run in first_of_kind]
    is_open[~is_open] = np.array(by_kind)[kind_of_run.ravel()]
    return is_open


def _are_importing(system: System, states: np.ndarray, t: float) -> np.ndarray:
    """For each state: whether cases would be arriving at time t, if there were none."""
    without_cases = system.without_infected(states)
    importing = np.zeros(len(states), dtype=bool)
    for rate in system.graph.evaluate([each.rate for each in _inflows(system)], without_cases.T, t):
        importing |= rate > ROUNDING
    return importing


def _without_cases(system: System, known: Mapping[int, Range]) -> Box:
    """Every state with nobody infected."""
    bounds = dict.fromkeys(system.infected, (0.0, 0.0)) | dict(known)
    return lambda i: bounds.get(i, (0.0, HUGE))


def _parameters_in(system: System, z: np.ndarray) -> dict[int, Range]:
    """Each variable that is no compartment, as a range that holds only its value in z."""
    return {i: (float(z[i]), float(z[i])) for i in range(system.n, len(z))}


def _possible_events(system: System, t_end: float) -> list[Event]:
    idle = idle_events(system, t_end)
    return [event for number, event in enumerate(system.events) if number not in idle]


def _inflows(system: System) -> list[Transition]:
    """The transitions that make a case, and use none up."""
    infected = set(system.infected)
    return [
        transition
        for transition in system.transitions
        if not infected.isdisjoint(transition.gains)
        and infected.isdisjoint(i for i, _ in transition.needs)
    ]


def _importing(system: System, known: Mapping[int, Range]) -> list[str]:
    """The written names of the transitions that can make a case while there are none."""
    inflows = _inflows(system)
    bounds = _ranges_without_cases(system, [inflow.rate for inflow in inflows], known)
    names = [
        inflow.group
        for inflow, (_, high) in zip(inflows, bounds, strict=True)
        if high > 0 or inflow.dwell
    ]
    return list(dict.fromkeys(names))


def _ranges_without_cases(
    system: System, rates: list[int], known: Mapping[int, Range]
) -> list[Range]:
    """Bounds on rates while nobody is infected, with the parts that cancel taken as zero."""
    box = _without_cases(system, known)
    bounds = system.graph.ranges(rates, box)
    doubtful = [rate for rate, (_, high) in zip(rates, bounds, strict=True) if high != 0]
    zeros = [node for node, always in cancelling(system, system.graph, doubtful).items() if always]
    if not zeros:
        return bounds
    graph = system.graph.copy()
    cancelled = graph.rewrite(rates, dict.fromkeys(zeros, graph.zero))
    return graph.ranges(cancelled, box)


def _can_turn_true(system: System, event: Event, known: Mapping[int, Range]) -> bool:
    """Whether it has a `when` that can change without cases. One that stays true does not fire."""
    if event.when is None:
        return False
    [(low, high)] = system.graph.ranges([event.when], _without_cases(system, known))
    return low != high


def _most_cases_from(system: System, event: Event, known: Mapping[int, Range]) -> float:
    """The most cases that an event can put in one compartment when there were none."""
    infected = set(system.infected)
    box = _without_cases(system, known)
    if event.when is not None:
        [(_, can_be_true)] = system.graph.ranges([event.when], box)
        if not can_be_true:
            return 0.0
    counts = [node for i, node in event.sets if i in system.cases]
    lingering = [node for i, node in event.sets if i in system.lingering]
    fractions: list[int] = []
    for [(source, target), *_], amount, by_count in event.transfers:
        if target in infected and source not in infected:
            (counts if by_count else fractions).append(amount)
    if any(high > 0 for _, high in system.graph.ranges(fractions, box)):
        return HUGE
    most = max((high for _, high in system.graph.ranges(counts, box)), default=0.0)
    if any(high > 0 for _, high in system.graph.ranges(lingering, box)):
        return max(most, 1.0)  # however little it is, it is not rounded away
    return most


def first_contamination(system: System, t_end: float) -> float:
    """When the start or a timed event puts infection in a continuous quantity; nan for never."""
    if system.start[list(system.lingering)].any():
        return 0.0
    empty = system.without_infected(system.start)
    for time, number in system.schedule(t_end):
        amounts = [node for i, node in system.events[number].sets if i in system.lingering]
        if any(system.graph.evaluate(amounts, empty, time)):
            return time
    return np.nan


def is_settled_by_extinction(system: System) -> bool:
    """Whether its outcomes cannot change while nobody is infected."""
    graph = system.graph
    infected = set(system.infected)
    read = graph.variables(outcome.node for outcome in system.outcomes.values())
    changing = set(range(system.n)) - infected | system.set_by_events
    if not infected or not read.isdisjoint(changing):
        return False
    counted = [
        transition
        for transition in system.transitions
        if not read.isdisjoint(i for i, _ in transition.change if i >= system.n)
        and infected.isdisjoint(i for i, _ in transition.needs)
    ]
    if any(transition.dwell for transition in counted):
        return False
    known = parameter_ranges(system, list(system.events))
    gauged = [gauge.node for gauge in system.gauges]
    flows = [transition.rate for transition in counted]
    vanish = graph.ranges(gauged + flows, _without_cases(system, known))
    in_general = graph.ranges(gauged, lambda i: known.get(i, (0.0, HUGE)))
    return all(ends == (0, 0) for ends in vanish) and all(low >= 0 for low, _ in in_general)


def lost_to_rounding(system: System, t_end: float) -> str:
    """If the ODE has cases that round to nobody in a run, a sentence with the remedy."""
    infected = list(system.infected)
    size = f"{system.whole_start[list(system.population)].sum():,.0f}"
    if system.start[infected].any() and not system.whole_start[infected].any():
        return f"at size {size} the infected round to nobody. {_advice_on_start(system)}"
    known = _parameters_in(system, system.start) | {TIME: (0.0, t_end)}
    for event in _possible_events(system, t_end):
        names = [visible(system.names[i]) for i, _ in event.sets if i in infected]
        if names and 0 < _most_cases_from(system, event, known) < ROUNDS_TO_ONE:
            name = names[0]
            key = name if name.isidentifier() and name.isascii() else f'"{name}"'  # as TOML needs
            return (
                f"at size {size} the cases that {event.name} sets round to nobody, since `set` "
                f"scales with the size. To bring one case at any size, write add = {{ {key} = 1 }}"
            )
    return ""


def warn_of_rounding(system: System, t_end: float) -> None:
    sentence = lost_to_rounding(system, t_end)
    if sentence:
        warn(f"{system.name}: {sentence}.")


def why_never_infected(system: System, t_end: float) -> str:
    """If no run can have a case by `t_end`, a sentence with the remedy."""
    infected = list(system.infected)
    if not infected or system.whole_start[infected].any() or can_return(system, t_end):
        return ""
    rounding = lost_to_rounding(system, t_end)
    if rounding:
        return rounding
    return f"nobody is infected at the start. {_advice_on_start(system)}"


def _advice_on_start(system: System) -> str:
    """It names the infected compartment with the largest start, or the last of those that tie."""
    largest = max(reversed(system.infected), key=lambda i: system.start[i])
    return f"Give a count with --start, as in --start {visible(system.names[largest])}=1"
