"""What a fit observes, as further columns and counters of a System.

In an observed expression, a transition's name stands for a counter of its firings.
"""

import re
from dataclasses import replace

from epitwin.base.errors import ModelError, brief, choose, hint, located
from epitwin.model.language.arrays import Value
from epitwin.model.language.individuals import (
    has_strata,
    scope_in_individuals,
    summed,
    transitions_by_name,
)
from epitwin.model.language.scope import Scope
from epitwin.model.language.spec import Quantity
from epitwin.model.language.state import State
from epitwin.model.language.syntax import NAME, parse
from epitwin.model.system import System

_COUNTER = "(firings "  # how the name of each counter begins


def count_column(observed: str) -> str:
    return f"(count of {observed})"


def chance_column(observed: str) -> str:
    """The chance that each one is reported."""
    return f"(chance of {observed})"


def current_column(variable: str) -> str:
    """The value in force of a parameter that events set. Its variable may not hold that yet."""
    return f"(current {variable})"


def counters(system: System, observed: str | None = None) -> list[int]:
    """The variables that count firings: all of them, or those of one series, which are its own."""
    found = [i for i, name in enumerate(system.names) if name.startswith(_COUNTER)]
    if observed is None:
        return found
    return sorted(system.graph.variables([system.columns[count_column(observed)]]) & set(found))


def with_observed(system: System, state: State) -> System:
    """The system that was flattened from `state`, with the columns for its spec's `observed`."""
    reader = _Reader(system, state)
    columns = {}
    for text, reporting in state.spec.observed.items():
        columns[count_column(text)] = reader.count(text)
        with located("reporting"):
            columns[chance_column(text)] = reader.chance(reporting)
    for name in state.places:
        nodes = state.scope.names[name].nodes(state.graph).ravel().tolist()
        for place, node in zip(state.places[name], nodes, strict=True):
            columns[current_column(state.names[place])] = node
    counted = {f"{_COUNTER}{k})": members for k, members in enumerate(reader.counted, 1)}
    return replace(system.counting(counted), columns={**system.columns, **columns})


class _Reader:
    def __init__(self, system: System, state: State) -> None:
        self.counted: list[list[int]] = []  # the transitions of each counter
        self._system = system
        self._state = state
        self._scope = Scope(state.graph, state.spec, compartments=len(state.layout.names))
        self._scope.names = dict(scope_in_individuals(state).names)
        self._transitions = transitions_by_name(system, state.layout)

    def count(self, text: str) -> int:
        system = self._system
        graph = self._state.graph
        if text in system.groups or text in system.columns:
            return graph.total(system.columns[part] for part in system.groups.get(text, [text]))
        if text in self._transitions:
            return self._counter(text)
        if NAME.fullmatch(text) and text not in self._state.spec.derived:
            choose(text, [*system.groups, *self._transitions], "compartment or transition")
        with located(f'observed "{brief(text)}"'):
            node = self._expression(text)
            if not any(
                0 <= i < system.n or i >= len(system.names) for i in graph.variables([node])
            ):
                raise ModelError("it names no compartment and no transition. Observe one of those.")
        return node

    def chance(self, reporting: Quantity) -> int:
        if isinstance(reporting, str) and NAME.fullmatch(reporting):
            choose(reporting, [*self._state.parameters, *self._state.spec.derived], "parameter")
        return self._state.nodes(self._state.scope.evaluate(reporting, "it"), (), "it")[0]

    def _expression(self, text: str) -> int:
        scope = self._scope
        known = [*self._transitions, *scope.names]
        longest_first = sorted(self._transitions, key=len, reverse=True)
        pattern = rf"(?<![\w\[])({'|'.join(map(re.escape, longest_first))})(?![\w\[\](])"
        term = parse(re.sub(pattern, lambda match: self._name_for(match[0]), text))
        for name in term.names():
            if name not in scope.names:
                raise ModelError(f"unknown name '{brief(name)}'. {hint(name, known)}")
        term = summed(term, lambda part: has_strata(part, self._state.spec, scope))
        return self._state.nodes(scope.evaluate_term(term, text, "it"), (), "it")[0]

    def _name_for(self, transition: str) -> str:
        """A new name in the scope for its counter, since its own may be any text, such as S->I."""
        if transition in self._state.scope.names:
            raise ModelError(f"{transition} is the name of a transition and a value. Rename one.")
        name = "firings"
        while name in self._scope.names:
            name += "_"
        self._scope.names[name] = Value(self._counter(transition))
        return name

    def _counter(self, transition: str) -> int:
        self.counted.append(self._transitions[transition])
        return self._state.graph.var(len(self._system.names) + len(self.counted) - 1)
