"""The variables of a model's state, and what each name in its expressions stands for."""

from collections.abc import Collection, Sequence

import numpy as np

from epitwin.base.errors import located
from epitwin.base.names import stem
from epitwin.model.graph import TIME, Graph
from epitwin.model.language.arrays import Deferred, Value
from epitwin.model.language.axes import Axes
from epitwin.model.language.layout import Layout
from epitwin.model.language.parameters import evaluate_parameters, in_order, in_stated_order
from epitwin.model.language.scope import Scope
from epitwin.model.language.spec import ModelSpec
from epitwin.model.language.start import starting_counts
from epitwin.model.language.syntax import names_used

_NODES_PER_VARIABLE = 20  # the room kept in the graph for each element of a parameter that varies
_DRY_RUN_COMPARTMENTS = 200  # a model with more is measured before its graph is built


def set_flag(parameter: str) -> str:
    """The name of the variable that is 1 once an event has set the parameter."""
    return f"({parameter} is set)"


def armed_flag(event: str) -> str:
    """The name of the variable that is 1 until an event with `once` has happened."""
    return f"({event} is armed)"


class State:
    """The first step of flattening. Transitions and events are then built on its `scope`.

    `growth` multiplies the whole start.
    The parameters in `symbolic` become variables, even if no event sets them.
    """

    def __init__(self, spec: ModelSpec, growth: float, symbolic: Collection[str]) -> None:
        self.spec = spec
        self.growth = growth
        self.symbolic = symbolic
        self.graph = Graph()
        self.layout = Layout(spec)

        at_start = Scope(self.graph, spec)  # only the parameters, at their first values
        evaluate_parameters(spec, at_start)
        self.parameters = {name: at_start.names[name].array for name in spec.parameters}
        start = starting_counts(spec, self.layout, at_start)
        size, written_size = float(start.size) * growth, float(start.written_size)
        self.k = size / written_size if written_size else 1.0

        # The variables: the compartments, and then those of `add_variable`.
        self.names = list(self.layout.names)
        self.start = list(start.counts * growth)
        self.places: dict[str, list[int]] = {}  # of each parameter that varies
        self.set_flags: dict[int, int] = {}  # from a place to the variable that is 1 once it is set
        self.set_by_events: set[int] = set()  # those places and flags, if events set them

        self.scope = Scope(self.graph, spec, compartments=len(self.layout.names))
        self.scope.strata.guesses.update(at_start.strata.guesses)
        self._define_parameters(at_start, symbolic)
        self.scope.names["t"] = Value(self.graph.var(TIME))
        self._define_compartments(size, written_size)
        if len(self.layout.names) > _DRY_RUN_COMPARTMENTS:
            self._refuse_if_too_large()
        self._define_derived(self.scope)

    def add_variable(self, name: str, start: float) -> int:
        """Add a variable to the state, and return its number."""
        self.names.append(name)
        self.start.append(start)
        return len(self.names) - 1

    def scaled(self, value: Value) -> Value:
        """A rate or a count, taken from the written size to this one."""
        if self.k == 1:
            return value
        return self.scope.arithmetic.apply("mul", Value(self.k), value)

    def count(self, compartment: str) -> Value:
        """Its variables, which hold its counts at the size that is run."""
        part = self.layout.part(compartment)
        return self._variables(part.places, part.variables.shape, part.by)

    def _variables(self, places: list[int], shape: tuple[int, ...], axes: Axes) -> Value:
        return Value(np.reshape([self.graph.var(place) for place in places], shape), axes)

    def nodes(self, value: Value, by: Sequence[str], what: str) -> list[int]:
        """One node for each of these strata, or one without any. `what` names it in errors."""
        return self.scope.for_each(value, by, what).nodes(self.graph).tolist()

    def _define_parameters(self, at_start: Scope, symbolic: Collection[str]) -> None:
        """A parameter that an event sets is a variable.

        One that is defined by others follows them, until an event sets it too.
        """
        targets = [target for event in self.spec.events for target in event.set]
        set_by_events = set(map(stem, targets))
        set_in_parts = {stem(target) for target in targets if target != stem(target)}
        for name, first in at_start.names.items():  # each comes after those that it uses
            formula = self._varying_formula(name, first)
            if name in symbolic or name in set_by_events:
                before = len(self.names)
                value = self._parameter_variable(name, first)
                if formula is not None:
                    is_set = self._flags(name, first, each_element=name in set_in_parts)
                    value = self.scope.arithmetic.apply("where", is_set, value, formula)
                self.scope.names[name] = value
                if name in set_by_events:
                    self.set_by_events.update(range(before, len(self.names)))
            elif formula is not None:
                self.scope.names[name] = formula
            else:
                self.scope.names[name] = first

    def _varying_formula(self, parameter: str, first: Value) -> Value | None:
        """The parameter's expression, if that uses another parameter which varies in a run."""
        given = self.spec.parameters[parameter].value
        if not isinstance(given, str):
            return None
        used = [name for name in names_used(given) if name in self.parameters]
        if all(self.scope.names[name].is_constant for name in used):
            return None
        formula = self.scope.evaluate(given, "")
        formula = in_stated_order(formula, self.spec.parameters[parameter], self.scope)
        if isinstance(formula, Deferred) and (formula.shape, formula.axes) == (
            first.shape,
            first.axes,
        ):
            return formula
        return Value(np.broadcast_to(formula.array, first.shape), first.axes)

    def _parameter_variable(self, name: str, first: Value) -> Value:
        """Give a parameter a variable for each element."""
        self.graph.reserve(_NODES_PER_VARIABLE * first.array.size)
        places = []
        for position, start in enumerate(first.array.flat, 1):
            element = f"{name}[{position}]" if first.shape else name
            places.append(self.add_variable(element, start))
        self.places[name] = places
        return self._variables(places, first.shape, first.axes)

    def _flags(self, name: str, first: Value, each_element: bool) -> Value:
        """For each element, whether an event has set it. If all are set at once, they share one."""
        places = self.places[name]
        if each_element:
            flags = [self.add_variable(set_flag(self.names[place]), 0.0) for place in places]
        else:
            flags = [self.add_variable(set_flag(name), 0.0)] * len(places)
        self.set_flags.update(zip(places, flags, strict=True))
        return self._variables(flags, first.shape, first.axes)

    def _define_compartments(self, size: float, written_size: float) -> None:
        """In an expression, a compartment stands for its count x at the written size: x / k."""
        apply = self.scope.arithmetic.apply
        # x * written / size is exact where x / k is not, so thresholds trip at the right count.
        multiplier = Value(written_size)
        divisor = Value(size)
        for name in self.spec.compartments:
            count = self.count(name)
            if self.k != 1:
                count = apply("div", apply("mul", count, multiplier), divisor)
            self.scope.names[name] = count

    def _define_derived(self, scope: Scope) -> None:
        for name in in_order(self.spec.derived, "derived"):
            with located(f'derived "{name}"'):
                scope.names[name] = scope.evaluate(self.spec.derived[name], "expression")

    def _refuse_if_too_large(self) -> None:
        """Count the nodes that the derived names and rates would need, without making them."""
        dry_run = Scope(Graph(), self.spec, dry_run=True)
        dry_run.names.update(self.scope.names)
        self._define_derived(dry_run)
        for name, transition in self.spec.named_transitions:
            if transition.rate is not None:
                with located(f'transition "{name}"'):
                    dry_run.evaluate(transition.rate, "rate")
