"""How infection can arise where nobody is infected: by an imported case, or by an event."""

from collections.abc import Callable, Mapping

import numpy as np

from epitwin.base.errors import warn
from epitwin.base.names import visible
from epitwin.model.graph import TIME
from epitwin.model.operations import Range
from epitwin.model.structure.cancelling import cancelling
from epitwin.model.structure.events import idle_events, parameter_ranges
from epitwin.model.system import HUGE, Event, System


def _box(system: System, known: Mapping[int, Range]) -> Callable[[int], Range]:
    """Every state with nobody infected. `known` bounds the time and the parameters."""
    bounds = dict.fromkeys(system.infected, (0.0, 0.0)) | dict(known)
    return lambda i: bounds.get(i, (0.0, HUGE))


def _exactly(system: System, z: np.ndarray) -> dict[int, Range]:
    return {i: (float(z[i]), float(z[i])) for i in range(system.n, len(z))}


def _importing(system: System, known: Mapping[int, Range]) -> list[str]:
    infected = set(system.infected)
    gains = [
        transition
        for transition in system.transitions
        if not infected.isdisjoint(transition.gains)
        and infected.isdisjoint(i for i, _ in transition.needs)
    ]
    graph, rates = system.graph, [transition.rate for transition in gains]
    box = _box(system, known)
    bounds = graph.ranges(rates, box)
    doubtful = [rate for rate, (_, high) in zip(rates, bounds, strict=True) if high != 0]
    if zeros := [node for node, always in cancelling(system, graph, doubtful).items() if always]:
        graph = graph.copy()
        bounds = graph.ranges(graph.rewrite(rates, dict.fromkeys(zeros, graph.zero)), box)
    names = [t.group for t, (_, high) in zip(gains, bounds, strict=True) if high > 0 or t.dwell]
    return list(dict.fromkeys(names))


def imports(system: System, z: np.ndarray, start: float, end: float) -> list[str]:
    """The transitions that can import a case between two times, given the parameters in z."""
    return _importing(system, _exactly(system, z) | {TIME: (start, end)})


def _seeds(system: System, event: Event, known: Mapping[int, Range]) -> float:
    """The most cases that an event can put in one compartment when there were none."""
    infected, box = set(system.infected), _box(system, known)
    if event.when is not None and system.graph.ranges([event.when], box)[0][1] == 0:
        return 0.0
    fractions = [node for i, j, node in event.moves if j in infected and i not in infected]
    if any(high > 0 for _, high in system.graph.ranges(fractions, box)):
        return HUGE
    counts = [node for i, node in event.sets if i in infected]
    return max((high for _, high in system.graph.ranges(counts, box)), default=0.0)


def most_arrivals(system: System, t_end: float) -> float:
    """A bound on the cases that can arrive at once by `t_end` where there are none; 0 if none."""
    idle = idle_events(system, t_end)
    events = [event for number, event in enumerate(system.events) if number not in idle]
    known = parameter_ranges(system, events) | {TIME: (0.0, t_end)}
    if _importing(system, known):
        return HUGE
    return max((_seeds(system, event, known) for event in events), default=0.0)


def can_return(system: System, t_end: float) -> bool:
    """Whether a run that has nobody infected may have somebody later on."""
    return most_arrivals(system, t_end) >= 0.5  # less is rounded to nobody


def lasting_sources(system: System, z: np.ndarray, t_end: float) -> list[str]:
    """What can still bring cases after `t_end`, to a run that ends with the parameters in z."""
    repeating = [event for event in system.events if event.every and event.at[0] <= t_end]
    known = parameter_ranges(system.starting_at(z), repeating) | {TIME: (t_end, HUGE)}
    for event in system.events:
        if event.when is not None:  # it must be able to turn true, not merely to stay so
            [(low, high)] = system.graph.ranges([event.when], _box(system, known))
            if low != high:
                repeating.append(event)
    sources = [f'"{name}"' for name in _importing(system, known)]
    return sources + [event.name for event in repeating if _seeds(system, event, known) >= 0.5]


def still_open(system: System, ends: np.ndarray, t_end: float) -> np.ndarray:
    """For each run's last state: whether cases keep arriving, so that it cannot be extinct."""
    if not can_return(system, t_end):
        return np.zeros(len(ends), dtype=bool)
    settable = sorted({i for event in system.events for i, _ in event.sets if i >= system.n})
    _, firsts, kinds = np.unique(ends[:, settable], axis=0, return_index=True, return_inverse=True)
    verdicts = np.array([bool(lasting_sources(system, ends[i], t_end)) for i in firsts])
    return np.asarray(verdicts[kinds.ravel()])


def lost_to_rounding(system: System, t_end: float) -> str:
    """If the ODE has cases that round to nobody in a run, a sentence with the remedy."""
    infected = list(system.infected)
    size = f"{system.whole_start[list(system.population)].sum():,.0f}"
    if system.start[infected].any() and not system.whole_start[infected].any():
        return f"at size {size} the infected round to nobody. {_give_a_count(system)}"
    idle, known = idle_events(system, t_end), _exactly(system, system.start) | {TIME: (0.0, t_end)}
    for number, event in enumerate(system.events):
        if number not in idle and 0 < _seeds(system, event, known) < 0.5:
            name = next(visible(system.names[i]) for i, _ in event.sets if i in infected)
            key = name if name.isidentifier() and name.isascii() else f'"{name}"'
            return (
                f"at size {size} the cases that {event.name} sets round to nobody, since `set` "
                f"scales with the size. To bring one case at any size, write add = {{ {key} = 1 }}"
            )
    return ""


def warn_of_rounding(system: System, t_end: float) -> None:
    if sentence := lost_to_rounding(system, t_end):
        warn(f"{system.name}: {sentence}.")


def why_never_infected(system: System, t_end: float) -> str:
    """If no run can have a case by `t_end`, a sentence with the remedy."""
    infected = list(system.infected)
    if not infected or system.whole_start[infected].any() or can_return(system, t_end):
        return ""
    absent = f"nobody is infected at the start. {_give_a_count(system)}"
    return lost_to_rounding(system, t_end) or absent


def _give_a_count(system: System) -> str:
    likeliest = max(reversed(system.infected), key=lambda i: system.start[i])
    return f"Give a count with --start, as in --start {visible(system.names[likeliest])}=1"
