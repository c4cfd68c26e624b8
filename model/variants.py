"""Changed copies of a System. Each is flattened again from its changed specification."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, choose, located, warn, whole
from epitwin.model.language.define import define
from epitwin.model.language.flatten import Builder
from epitwin.model.language.layout import Layout
from epitwin.model.language.spec import Reader, Spec, merge
from epitwin.model.language.syntax import parse
from epitwin.model.network import Network
from epitwin.model.stages import staged
from epitwin.model.structure.events import idle_events
from epitwin.model.system import System


def _redefined(system: System, spec: Spec) -> System:
    return _rebuilt(system, spec, system.network, system.growth)


def _rebuilt(system: System, spec: Spec, network: Network | None, growth: float) -> System:
    with located(system.name):
        return define(system.name, spec, network, growth, already_warned=system.doubts)


def with_keys(system: System, **keys: object) -> System:
    """With these keys of a model file merged in, as `extends` would."""
    with located(system.name):
        spec = merge(system.spec, Reader(Path(), system.spec).spec(keys))
    return _redefined(system, spec)


def with_parameters(system: System, values: Mapping[str, object]) -> System:
    with located(system.name):
        for name in values:
            choose(name, system.parameters, "parameter")
    return with_keys(system, parameters=values)


def with_size(system: System, size: int) -> System:
    with located(system.name):
        size = whole(size, "size", 1, limits.COUNT)
    return with_keys(system, size=size)


def with_network(system: System, network: Network) -> System:
    return _rebuilt(system, system.spec | {"size": len(network.nodes)}, network, system.growth)


def at_sizes(system: System, sizes: Sequence[int] | None) -> list[System]:
    if sizes is None:
        return [system]
    chosen = sorted({whole(size, "each size") for size in np.ravel(np.array(sizes, dtype=object))})
    if not chosen:
        raise ModelError("sizes is empty. Give at least one, or leave it out.")
    return [system if size == system.size else with_size(system, size) for size in chosen]


def with_exact_start(system: System, start: np.ndarray, seeded: list[str]) -> System:
    """The model with exactly this start, and with its rates scaled as they were.

    The counts in `seeded`, like those that were given before, hold at any later size.
    """
    spec, k = dict(system.spec), system.k
    layout = Layout(spec)
    before = system.start

    def plain(name: str, counts: np.ndarray) -> float | np.ndarray:
        chosen = counts[layout.places[name]]
        return chosen if name in layout.labels else float(chosen[0])

    def changed(name: str) -> bool:
        return bool((start != before[: len(start)])[layout.places[name]].any())

    # [start] rescales the written counts, so under it none can be left as it was written.
    given = spec.get("start", {})
    spec["compartments"] = {
        name: entry | {"start": plain(name, start / k)} if given or changed(name) else entry
        for name, entry in spec["compartments"].items()
    }
    given = given | {name: plain(name, start) for name in given if changed(name)}
    given = given | {name: plain(name, start) for name in seeded}
    if given:
        spec["start"] = given
    size = float(start[layout.population].sum())
    if k == 1:
        spec.pop("size", None)
    elif not math.isclose(size, spec.get("size", 0), rel_tol=1e-14):
        spec["size"] = size
    return _redefined(system, spec)


def grown(system: System, growth: float) -> System:
    """With every count multiplied, even those that hold at any size, so that the ODE is kept."""
    return _rebuilt(system, system.spec, system.network, growth)


def well_mixed(system: System) -> System:
    """Without what only agents can honour."""
    if not system.agent_features:
        return system
    return _rebuilt(system, system.spec | {"individuals": {}}, None, system.growth)


def until(system: System, t_end: float) -> System:
    """Without the events that cannot happen by `t_end`."""
    idle = idle_events(system, t_end)
    if not idle:
        return system
    events = [event for i, event in enumerate(system.spec["events"]) if i not in idle]
    return _redefined(system, system.spec | {"events": events})


def memoryless(system: System) -> System:
    """With every stay made exponential, at the same mean."""
    if not any(transition.dwell for transition in system.transitions):
        return system
    exponential = {"distribution": "gamma", "shape": 1.0}
    transitions = [
        t | {"dwell": exponential | {"mean": t["dwell"]["mean"]}} if "dwell" in t else t
        for t in system.spec["transitions"]
    ]
    return _redefined(system, system.spec | {"transitions": transitions})


def with_symbolic_parameters(system: System) -> System:
    """With each parameter that is a plain number as a variable, where the model allows it."""
    values = {name: entry["value"] for name, entry in system.spec.get("parameters", {}).items()}
    plain = [
        name
        for name, value in values.items()
        if not system.parameters[name].ndim
        and not (isinstance(value, str) and any(parse(value).names()))
    ]
    try:
        return Builder(system.spec, symbolic=plain).system(system.name)
    except ModelError:  # a stay or an event's time needs one as a constant
        return system


def compartmental(system: System, method: str) -> System:
    """The staged system for a method that knows only counts, which must not ignore a feature."""
    if system.agent_features:
        raise ModelError(
            f"{system.name} has {' and '.join(system.agent_features)}, which {method} cannot "
            "represent. Use agents (--engine mesa), or `compare` to see the difference."
        )
    stages = staged(system)
    for note in stages.approximations:
        warn(f"{system.name}: {note}")
    return stages
