"""Where a file does what the manual says, but perhaps not what its author meant."""

from collections.abc import Iterator

import numpy as np

from .spec import Spec, transition_names
from .system import Event, System, stem


def doubts(spec: Spec, system: System, resized: bool) -> list[str]:
    """A sentence for each, with the key that settles it."""
    found = [*_moves_in_turn(spec, system), *_restarted_stays(spec, system)]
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
            if stay.kind != "gamma" or stay.shape != 1:  # an exponential stay has no memory
                yield (
                    f'the stay of "{name}" begins again whenever somebody moves to another '
                    f"stratum of {stem(system.names[source])}. Add restart = false to its `dwell` "
                    "to let it go on, or restart = true to keep this"
                )
                break


def _scaled_ratios(spec: Spec, system: System) -> Iterator[str]:
    """An output that stays the same when every count doubles is no count."""
    rng = np.random.default_rng(0)
    states = np.tile(system.start[:, None], 4)
    states[: system.n] = rng.uniform(0.1, 1, (system.n, 4)) * (system.start[: system.n].max() or 1)
    doubled = states.copy()
    doubled[: system.n] *= 2
    times = rng.uniform(0, spec.get("t_end", 100), 4)
    for name in spec.get("outputs", ()):
        nodes = [system.columns[column] for column in system.groups[name]]
        once, twice = (np.hstack(system.graph.evaluate(nodes, z, times)) for z in (states, doubled))
        if once.any() and np.allclose(once, twice, rtol=1e-6, atol=0):
            yield (
                f"the output {name} is no count, but at this size it is multiplied by size / "
                "written size as if it were. List it in `ratios` instead of `outputs`"
            )
