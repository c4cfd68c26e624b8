"""Scenarios that define a parameter by its own value in the baseline, as in beta = "0.5 * beta".

The baseline's parameter is kept under another name, with its draws, and the scenario's follows it.
"""

import re
from collections.abc import Mapping

from epitwin.base.errors import ModelError
from epitwin.model.language.spec import EventSpec, ModelSpec, UncertaintySpec
from epitwin.model.language.syntax import names_used

_SUFFIX = "_in_baseline"


def kept_name(parameter: str) -> str:
    """Under which such a scenario has the baseline's value."""
    return parameter + _SUFFIX


def name_in_baseline(entry: str, uncertainty: Mapping[str, UncertaintySpec]) -> str:
    """Of an entry of [uncertainty]. Its draws go by this name, so that they are the baseline's."""
    before = entry.removesuffix(_SUFFIX)
    return entry if before in uncertainty else before


def untangled(base: ModelSpec, scenario: ModelSpec, resume: bool) -> tuple[ModelSpec, ModelSpec]:
    """The two, changed so that no parameter is defined by itself when they are merged."""
    for name, entry in scenario.parameters.items():
        if name not in base.parameters or name not in names_used(entry.value):
            continue
        if resume and any(event.sets(name) for event in base.events):
            scenario = _set_on_resuming(base, scenario, name)
        else:
            base = _keeping(base, name)
            value = re.sub(rf"(?<![\w.]){name}(?!\w)", kept_name(name), str(entry.value))
            parameters = {**scenario.parameters, name: entry.updated(value=value)}
            scenario = scenario.updated(parameters=parameters)
    return base, scenario


def _set_on_resuming(base: ModelSpec, scenario: ModelSpec, name: str) -> ModelSpec:
    """Events may have changed the parameter by then, so one more changes what they have left."""
    assert base.resume
    entry = scenario.parameters[name]
    event = EventSpec.of(name=f"{name} = {entry.value}", at=base.resume.t, set={name: entry.value})
    parameters = {**scenario.parameters, name: entry.without("value")}
    return scenario.updated(parameters=parameters, events=(*scenario.events, event))


def _keeping(base: ModelSpec, name: str) -> ModelSpec:
    """With a copy of the parameter, which takes over its draws."""
    kept = kept_name(name)
    if kept in {*base.parameters, *base.derived, *base.compartments}:
        raise ModelError(f"the name {kept} is needed for the baseline's {name}. Rename yours.")
    uncertainty = {}
    for key, entry in base.uncertainty.items():
        if entry.draws:
            draws = {kept if old == name else old: column for old, column in entry.draws.items()}
            uncertainty[key] = entry.updated(draws=draws)
        else:
            uncertainty[kept if key == name else key] = entry
    parameters = {**base.parameters, kept: base.parameters[name]}
    base = base.updated(parameters=parameters, uncertainty=uncertainty)
    resume = base.resume
    if resume and name in resume.states and name not in resume.superseded:
        states = {**resume.states, kept: resume.states[name]}
        base = base.updated(resume=resume.updated(states=states))
    return base
