"""Changed copies of a System. Each is flattened again from its changed specification."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, choose, located, warn, whole
from epitwin.model.distributions import Gamma
from epitwin.model.language.define import define
from epitwin.model.language.flatten import flatten
from epitwin.model.language.layout import Layout
from epitwin.model.language.loading import extended
from epitwin.model.language.merging import merge
from epitwin.model.language.relative import untangled
from epitwin.model.language.spec import DistributionSpec, ModelSpec, Quantity, TransitionSpec
from epitwin.model.language.syntax import names_used
from epitwin.model.network import Network
from epitwin.model.stages import staged
from epitwin.model.structure.events import idle_events
from epitwin.model.system import System

_SAME_SIZE = 1e-14  # sizes this close, relative to each other, differ only by rounding


def _with_spec(system: System, spec: ModelSpec) -> System:
    return _rebuilt(system, spec, system.network, system.growth)


def _rebuilt(system: System, spec: ModelSpec, network: Network | None, growth: float) -> System:
    """A new system under the old one's name. Warnings that the old one gave are not repeated."""
    with located(system.name):
        return define(system.name, spec, network, growth, system.doubts, bool(system.outcomes))


def measured(system: System) -> System:
    """With the counters and gauges of its outcomes. Its changed copies then have them too."""
    with located(system.name):
        return define(
            system.name, system.spec, system.network, system.growth, system.doubts, measured=True
        )


def observing(system: System, observed: Mapping[str, Quantity]) -> System:
    """With columns for these expressions, each with its chance of being reported.

    It is for a new fit, so the states of an earlier one are dropped.
    """
    return _with_spec(system, system.spec.without("resume").updated(observed=observed))


def unobserved(system: System) -> System:
    return _with_spec(system, system.spec.without("observed"))


def with_keys(system: System, **keys: object) -> System:
    """With these keys of a model file merged in, as `extends` would."""
    with located(system.name):
        spec = extended(system.spec, keys, folder=Path())
    return _with_spec(system, spec)


def with_scenario(system: System, name: str, resume: bool = False) -> System:
    """With one of its scenarios laid over it, from the start or for runs that `resume`."""
    system = replace(system, name=f'{system.name}, scenario "{name}"')
    with located(system.name):
        spec = merge(*untangled(system.spec, system.spec.scenarios[name], resume))
    return _with_spec(system, spec)


def with_parameters(system: System, values: Mapping[str, object]) -> System:
    """Unlike `with_keys`, it refuses a name that is not yet a parameter."""
    with located(system.name):
        for name in values:
            choose(name, system.parameters, "parameter")
    return with_keys(system, parameters=values)


def with_size(system: System, size: int) -> System:
    with located(system.name):
        size = whole(size, "size", 1, limits.COUNT)
    return with_keys(system, size=size)


def with_network(system: System, network: Network) -> System:
    spec = system.spec.updated(size=len(network.nodes))
    return _rebuilt(system, spec, network, system.growth)


def at_sizes(system: System, sizes: Sequence[int] | None) -> list[System]:
    """The system at each distinct size, smallest first. With None, at its own size alone."""
    if sizes is None:
        return [system]
    given = np.ravel(np.array(sizes, dtype=object))
    chosen = sorted({whole(size, "each size") for size in given})
    if not chosen:
        raise ModelError("sizes is empty. Give at least one, or leave it out.")
    return [system if size == system.size else with_size(system, size) for size in chosen]


def as_written(system: System) -> System:
    """With its start in [compartments] alone, and no size. Its rates must not be scaled."""
    assert system.k == 1
    spec = system.spec
    layout = Layout(spec)
    compartments = {
        name: compartment.updated(start=_count_of(name, system.start, layout))
        for name, compartment in spec.compartments.items()
    }
    if spec.start:
        spec = spec.updated(compartments=compartments)
    return _with_spec(system, spec.without("start").without("size"))


def with_exact_start(system: System, start: np.ndarray, seeded: list[str]) -> System:
    """With exactly this start, and with the rates scaled as they were.

    The counts in `seeded`, like those that were given before, hold at any later size.
    """
    spec = system.spec
    layout = Layout(spec)
    is_changed = start != system.start[: len(start)]

    compartments = dict(spec.compartments)
    at_written_size = start / system.k
    for name, compartment in spec.compartments.items():
        # [start] rescales the written counts, so under it none can be left as it was written.
        if spec.start or is_changed[layout.find(name)].any():
            compartments[name] = compartment.updated(start=_count_of(name, at_written_size, layout))

    given_counts = dict(spec.start)
    changed_names = [name for name in spec.start if is_changed[layout.find(name)].any()]
    for name in [*changed_names, *seeded]:
        given_counts[name] = _count_of(name, start, layout)

    spec = spec.updated(compartments=compartments)
    if given_counts:
        spec = spec.updated(start=given_counts)
    size = float(start[layout.population].sum())
    if system.k == 1:
        spec = spec.without("size")
    elif not math.isclose(size, spec.size or 0, rel_tol=_SAME_SIZE):
        spec = spec.updated(size=size)
    return _with_spec(system, spec)


def _count_of(name: str, counts: np.ndarray, layout: Layout) -> Quantity:
    """As a model file would give it: an array for a compartment with strata, or else a number."""
    part = layout.part(name)
    return counts[part.variables] if part.by else float(counts[part.variables])


def grown(system: System, growth: float) -> System:
    """With every count multiplied, even those that hold at any size, so that the ODE is kept."""
    return _rebuilt(system, system.spec, system.network, growth)


def well_mixed(system: System) -> System:
    """Without what only agents can honour."""
    if not system.agent_features:
        return system
    spec = system.spec.updated(individuals={})
    return _rebuilt(system, spec, network=None, growth=system.growth)


def until(system: System, t_end: float) -> System:
    """Without the events that cannot happen by `t_end`."""
    idle = idle_events(system, t_end)
    if not idle:
        return system
    events = [event for number, event in enumerate(system.spec.events) if number not in idle]
    return _with_spec(system, system.spec.updated(events=events))


def memoryless(system: System) -> System:
    """With every stay made exponential, at the same mean."""
    if not any(transition.dwell for transition in system.transitions):
        return system
    transitions = [_with_exponential_stay(transition) for transition in system.spec.transitions]
    return _with_spec(system, system.spec.updated(transitions=transitions))


def _with_exponential_stay(transition: TransitionSpec) -> TransitionSpec:
    if transition.dwell is None:
        return transition
    # An exponential is a gamma whose shape is 1.
    stay = DistributionSpec.of(distribution=Gamma.kind, spread=1.0, mean=transition.dwell.mean)
    return transition.updated(dwell=stay)


def with_symbolic_parameters(system: System) -> System:
    """With each parameter that is a plain number as a variable, where the model allows it."""
    plain_numbers = [
        name
        for name, parameter in system.spec.parameters.items()
        if system.parameters[name].ndim == 0 and not names_used(parameter.value)
    ]
    try:
        return flatten(system.name, system.spec, symbolic=plain_numbers)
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
