"""Where a file does what the manual says, but perhaps not what its author meant."""

import math
from collections.abc import Iterator

import numpy as np

from epitwin.base.names import stem
from epitwin.model.graph import TIME
from epitwin.model.language.spec import Spec, transition_names
from epitwin.model.operations import SWITCHES
from epitwin.model.system import Event, System


def doubts(spec: Spec, system: System, resized: bool) -> list[str]:
    """A sentence for each, with the key that settles it."""
    found = [*_moves_in_turn(spec, system), *_restarted_stays(spec, system)]
    found += _missed_equalities(system)
    if resized:
        found += _scaled_ratios(spec, system)
    if system.carriers:
        found.append(system.carriers)
    return found


def _moves_in_turn(spec: Spec, system: System) -> Iterator[str]:
    for entry, event in zip(spec.get("events", ()), system.events, strict=True):
        if "together" not in entry and (place := _changed_before_use(system, event)) is not None:
            yield (
                f"the moves of {event.name} are made in turn, so one takes its fraction of "
                f"{system.names[place]} after another has changed it. Add together = true to take "
                "every fraction of the counts before the moves, or together = false to keep this"
            )


def _changed_before_use(system: System, event: Event) -> int | None:
    changed: set[int | None] = set()
    for source, target, fraction in event.moves:
        if source == target or system.graph.is_zero(fraction):
            continue
        if source in changed:
            return source
        changed |= {source, target}
    return None


def _restarted_stays(spec: Spec, system: System) -> Iterator[str]:
    entries = spec["transitions"]
    unsettled = [
        name
        for name, entry in zip(transition_names(entries), entries, strict=True)
        if "dwell" in entry and "restart" not in entry["dwell"]
    ]
    if not unsettled:
        return
    routes = [(t.source, t.target) for t in system.transitions if not t.replace]
    routes += [(source, target) for event in system.events for source, target, _ in event.moves]
    for name in unsettled:
        stays = {t.source: t.dwell for t in system.transitions if t.group == name}
        for source, target in routes:
            stay = stays.get(source)
            if source is None or stay is None or target == source or target not in stays:
                continue
            if not stay.memoryless:
                yield (
                    f'the stay of "{name}" begins again whenever somebody moves to another '
                    f"stratum of {stem(system.names[source])}. Add restart = false to its `dwell` "
                    "to let it go on, or restart = true to keep this"
                )
                break


def _missed_equalities(system: System) -> Iterator[str]:
    """The ODE passes through every value on its way, but a count takes only whole ones."""
    graph = system.graph
    for event in system.events:
        nodes = [] if event.when is None else graph.order([event.when])
        sides = {graph[node].args for node in nodes if graph[node].op == "le"}
        if any(a < b and (b, a) in sides and not _can_be_equal(system, a, b) for a, b in sides):
            yield (
                f"the two sides of the == in {event.name} may never be exactly equal in a run, "
                "which would then miss the event that the ODE has. Write >= or <="
            )


def _can_be_equal(system: System, a: int, b: int) -> bool:
    """Whether solving for one variable, as if the sides were straight lines, gives an exact hit."""
    graph, start = system.graph, system.whole_start
    moving = sorted(i for i in graph.variables([a, b]) if i < system.n)
    if not moving or any(graph[n].op in SWITCHES for n in graph.order([a, b])):
        return True  # both sides stay as they are for a while
    is_closed = not any(sum(amount for _, amount in t.change) for t in system.transitions)

    def gap(variable: int, value: float) -> float:
        z = start.copy()
        if variable != TIME:
            z[variable] = value
            donor = next((i for i in moving if i not in (variable, TIME)), None)
            if is_closed and donor is not None:  # so that N stays as it is in I / N
                z[donor] -= value - start[variable]
        first, second = graph.evaluate([a, b], z, value if variable == TIME else 0.0)
        return float(first - second)

    for variable in moving:
        at_0, at_1, at_2 = (gap(variable, value) for value in (0, 512, 1024))
        root = 1024 * at_0 / (at_0 - at_2) if at_0 != at_2 else 0.0
        if variable == TIME:  # a curve such as sin(t) has other roots, which no float may hit
            nearby = root + math.ulp(root) * np.arange(-64, 65)
            if math.isclose(at_1 - at_0, at_2 - at_1) and any(gap(TIME, t) == 0 for t in nearby):
                return True
        elif gap(variable, float(np.round(root))) == 0:
            return True
    return False


def _scaled_ratios(spec: Spec, system: System) -> Iterator[str]:
    """An output that stays the same when every count doubles is no count."""
    rng = np.random.default_rng(0)
    states = np.tile(system.start[:, None], 4)
    states[: system.n] = rng.uniform(0.1, 1, (system.n, 4)) * (system.start[: system.n].max() or 1)
    doubled = states.copy()
    doubled[: system.n] *= 2
    times = rng.uniform(0, system.t_end, 4)
    for name in spec.get("outputs", ()):
        nodes = [system.columns[column] for column in system.groups[name]]
        once, twice = (np.hstack(system.graph.evaluate(nodes, z, times)) for z in (states, doubled))
        if once.any() and np.allclose(once, twice, rtol=1e-6, atol=0):
            yield (
                f"the output {name} is no count, but at this size it is multiplied by size / "
                "written size as if it were. List it in `ratios` instead of `outputs`"
            )
