"""A `ModelSpec` to a flat `System`, step by step."""

from collections.abc import Collection
from dataclasses import replace
from itertools import product

import numpy as np

from epitwin.base.errors import ModelError, choose, located
from epitwin.model.distributions import Distribution
from epitwin.model.language.events import flat_events
from epitwin.model.language.guards import unguarded
from epitwin.model.language.observed import with_observed
from epitwin.model.language.outcomes import with_outcomes
from epitwin.model.language.spec import ModelSpec
from epitwin.model.language.state import State
from epitwin.model.language.stays import distributions
from epitwin.model.language.sums import without_differences
from epitwin.model.language.transitions import flat_transitions
from epitwin.model.structure.infections import carriers, with_infections
from epitwin.model.system import System


def flatten(
    name: str,
    spec: ModelSpec,
    growth: float = 1,
    symbolic: Collection[str] = (),
    measured: bool = False,
) -> System:
    """The model as scalar variables, transitions and events.

    `growth` multiplies the whole start.
    The parameters in `symbolic` become variables, even if no event sets them.
    Only a system that is `measured` has the outcomes, since they make a run cost more.
    """
    _check_needed_keys(spec)
    _check_distinct_names(spec)
    state = State(spec, growth, symbolic)
    columns, groups = _columns(state)
    transitions = flat_transitions(state, taken_names={*columns, *groups, "t", "run"})
    events = flat_events(state)
    traits = _traits(state)
    system = System(
        name=name,
        graph=state.graph,
        names=tuple(state.names),
        n=len(state.layout.names),
        start=np.array(state.start),
        transitions=transitions,
        events=events,
        infected=tuple(state.layout.infected),
        population=tuple(state.layout.population),
        continuous=tuple(state.layout.continuous),
        k=state.k,
        columns=columns,
        groups=groups,
        t_end=spec.t_end,
        spec=spec,
        parameters=state.parameters,
        growth=growth,
        doubts=tuple(state.scope.strata.guesses),
        traits=traits,
        period=spec.period,
    )
    system = without_differences(system)
    system = unguarded(system)
    system = with_infections(system, _stated_infections(spec))
    system = replace(system, carriers=carriers(system))
    if spec.observed:
        return with_observed(system, state)
    return with_outcomes(system, state) if measured else system


def _check_needed_keys(spec: ModelSpec) -> None:
    for key, entries in (("compartments", spec.compartments), ("transitions", spec.transitions)):
        if not entries:
            raise ModelError(f"a model needs `{key}`. See `epitwin models sir` for an example.")


def _check_distinct_names(spec: ModelSpec) -> None:
    section_of: dict[str, str] = {}
    for section, names in (
        ("compartments", spec.compartments),
        ("parameters", spec.parameters),
        ("derived", spec.derived),
    ):
        for name in names:
            if name in section_of:
                raise ModelError(
                    f"'{name}' is in both [{section_of[name]}] and [{section}]. Rename one."
                )
            section_of[name] = section


def _columns(state: State) -> tuple[dict[str, int], dict[str, tuple[str, ...]]]:
    """The node of each column of results, and the columns of each name in the model file."""
    spec = state.spec
    layout = state.layout
    columns = {name: state.graph.var(place) for place, name in enumerate(layout.names)}
    groups = {
        name: tuple(layout.names[place] for place in layout.find(name))
        for name in spec.compartments
    }
    for key, names in (("outputs", spec.outputs), ("ratios", spec.ratios)):
        for name in names:
            with located(key):
                derived_columns = _derived_columns(state, name, is_ratio=key == "ratios")
            columns |= derived_columns
            groups[name] = tuple(derived_columns)
    return columns, groups


def _derived_columns(state: State, name: str, is_ratio: bool) -> dict[str, int]:
    """An output scales with the size, as a count does. A ratio does not."""
    value = state.scope.names[choose(name, state.spec.derived, "derived")]
    if not is_ratio:
        value = state.scaled(value)
    elif name in state.spec.outputs:
        raise ModelError(f"{name} is in `outputs` too. Keep it in one of the two.")
    nodes = value.nodes(state.graph).ravel().tolist()
    if not value.shape:
        return {name: nodes[0]}
    # Its columns are numbered, unless it is split as a compartment with several strata is.
    strata = state.layout.strata
    is_labelled = strata.are_crossed(value.axes)
    labels = [
        strata.labels[axis] if axis and is_labelled else [str(i + 1) for i in range(length)]
        for axis, length in zip(value.axes, value.shape, strict=True)
    ]
    names = [f"{name}[{','.join(combination)}]" for combination in product(*labels)]
    return dict(zip(names, nodes, strict=True))


def _traits(state: State) -> dict[str, Distribution]:
    """Those that differ between individuals."""
    traits = {}
    for trait, entry in state.spec.individuals.items():
        with located(trait):
            [distribution] = distributions(state.scope, entry)
        if distribution.sd:
            traits[trait] = distribution
    return traits


def _stated_infections(spec: ModelSpec) -> dict[str, bool]:
    """The transitions of which the file says whether they are infections."""
    return {
        name: entry.infection
        for name, entry in spec.named_transitions
        if entry.infection is not None
    }
