"""The [outcomes] of a model file, as counters, gauges and nodes of a System."""

import re
from dataclasses import replace

from epitwin.base.errors import ModelError, brief, choose, hint, located
from epitwin.model.graph import TIME
from epitwin.model.language.arrays import Value
from epitwin.model.language.individuals import (
    has_strata,
    scope_in_individuals,
    summed,
    transitions_by_name,
)
from epitwin.model.language.scope import FUNCTIONS, Scope
from epitwin.model.language.state import State
from epitwin.model.language.syntax import Term, parse
from epitwin.model.outcomes import DURATION, Gauge, Outcome, reading
from epitwin.model.system import System

MEASURES = ("total", "peak", "integral", "final")
BUILT_IN = ("infections", "peak", "duration")  # the outcomes of a model that names none

# A transition's name may be any text, such as "S->I", so what follows `total(` is read apart.
_TOTAL = re.compile(r"""(?<!\w)total\s*\(((?:"[^"]*"|'[^']*'|[^()"']|\(\d+\))*)\)""")


def with_outcomes(system: System, state: State) -> System:
    """The system that was flattened from `state`, made to measure its outcomes."""
    reader = _OutcomeReader(system, state)
    outcomes = {name: reader.outcome(name) for name in state.spec.outcomes}
    return replace(system.counting(reader.counters), gauges=tuple(reader.gauges), outcomes=outcomes)


class _OutcomeReader:
    """An outcome has two layers. Inside a measure such as peak(...) the names are the model's.

    Outside they are outcomes and parameters. Each measure is given a name there, such as "(3)".
    """

    def __init__(self, system: System, state: State) -> None:
        self.counters: dict[str, list[int]] = {}  # the transitions that each one counts
        self.gauges: list[Gauge] = []
        self._system = system
        self._spec = state.spec
        self._graph = state.graph
        self._layout = state.layout
        self._inside = scope_in_individuals(state)
        self._outside = Scope(state.graph, state.spec)
        self._outside.names = {name: state.scope.names[name] for name in state.parameters}
        self._outcomes: dict[str, Outcome] = {}
        self._open: list[str] = []  # the outcomes that are being read, outermost first
        self._summed_in: dict[str, dict[str, None]] = {}  # by outcome, the derived names
        self._totals: list[str] = []  # the text inside each total(...) so far

    def outcome(self, name: str) -> Outcome:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise ModelError(f"{brief(circle)} are defined by each other. Measure one of them.")
        if name not in self._outcomes:
            self._open.append(name)
            with located(f'outcome "{name}"'):
                self._outcomes[name] = self._read(name)
            self._open.pop()
        return self._outcomes[name]

    def _read(self, name: str) -> Outcome:
        if name in self._spec.parameters:
            raise ModelError("a parameter has this name too. Rename the outcome.")
        entry = self._spec.outcomes[name]
        text = name if entry.value is None else entry.value
        term = self._with_measures_named(self._parsed(text), text)
        value = self._outside.evaluate_term(term, text, "the outcome")
        if value.is_boolean and entry.bins:
            raise ModelError("a condition is only true or false, so it takes no `bins`.")
        if text in BUILT_IN and (text == name or text not in self._spec.outcomes):
            text = self._meaning_of(text)
        if derived := self._summed_in.get(name):  # which would be wrong for a share, so it is said
            text += f" ({', '.join(derived)} summed over strata)"
        return Outcome(text, self._node(value, "it"), value.is_boolean, tuple(entry.bins))

    def _parsed(self, text: str) -> Term:
        """With total(...) as total(n), where n is a position in `_totals`."""

        def numbered(match: re.Match[str]) -> str:
            self._totals.append(match[1])
            return f"total({len(self._totals) - 1})"

        shortened = _TOTAL.sub(numbered, text)
        try:
            return parse(shortened)
        except ModelError:
            parse(text)  # if this fails too, its message quotes what the user wrote
            raise

    def _with_measures_named(self, term: Term, text: str) -> Term:
        if term.kind == "name":
            return self._named(self._value_of_name(term.words[0], text))
        if term.kind == "call":
            function = choose(term.words[0], [*MEASURES, *FUNCTIONS], "function")
            if function in MEASURES:
                return self._named(self._measure(function, term.parts, text))
        parts = tuple(self._with_measures_named(part, text) for part in term.parts)
        return term._replace(parts=parts)

    def _named(self, value: Value) -> Term:
        name = f"({len(self._outside.names)})"
        self._outside.names[name] = value
        return Term("name", (name,))

    def _value_of_name(self, name: str, text: str) -> Value:
        """Of one that stands outside any measure."""
        spec = self._spec
        stands_for_itself = name == self._open[-1]
        if name in spec.outcomes and not stands_for_itself:
            outcome = self.outcome(name)
            return Value(outcome.node, is_boolean=outcome.is_condition)
        if name in spec.parameters:
            return self._outside.names[name]
        if name in BUILT_IN:
            return self._built_in(name)
        if name in spec.compartments or name in spec.derived:
            if not self._varies(self._inside.names[name]):
                return self._inside.names[name]
            raise ModelError(
                f"{name} changes during a run. Say which value you mean: peak({name}), "
                f"final({name}) or integral({name})."
            )
        if name in dict(spec.named_transitions):
            raise ModelError(f"{name} is a transition. To count it, write total({name}).")
        known = [other for other in (*spec.outcomes, *BUILT_IN) if other != self._open[-1]]
        advice = hint(name, dict.fromkeys([*known, *spec.parameters]))
        raise ModelError(f"unknown name '{brief(name)}' in \"{brief(text)}\". {advice}")

    def _varies(self, value: Value) -> bool:
        if value.is_constant:
            return False
        return any(i < self._system.n for i in self._graph.variables(value.array.ravel().tolist()))

    def _built_in(self, name: str) -> Value:
        system = self._system
        graph = self._graph
        if not system.infected:
            raise ModelError(
                f'{name} needs the infected compartments. Add infected = ["I"], or --infected I.'
            )
        if name == "infections":
            return self._counter([j for j, each in enumerate(system.transitions) if each.infection])
        if name == "peak":
            return self._gauge(Gauge("peak", graph.total(map(graph.var, system.cases))))
        return Value(graph.var(DURATION))

    def _meaning_of(self, built_in: str) -> str:
        if built_in == "infections":
            groups = dict.fromkeys(
                each.group for each in self._system.transitions if each.infection
            )
            return f"total({' + '.join(groups)})"
        if built_in == "peak":
            cases = [name for name in self._spec.infected if not self._layout.is_continuous(name)]
            return f"peak({' + '.join(cases or self._spec.infected)})"
        return "the time until the infection is gone"

    def _measure(self, measure: str, arguments: tuple[Term, ...], text: str) -> Value:
        if len(arguments) != 1:
            raise ModelError(f"{measure} takes 1 argument, not {len(arguments)}.")
        if measure == "total":
            if arguments[0].kind != "number":
                raise ModelError("total takes transitions, as in total(infection + import).")
            return self._counter(self._transitions_in(self._totals[int(arguments[0].words[0])]))

        value = self._inside.evaluate_term(
            summed(arguments[0], self._is_summed), text, "the outcome"
        )
        node = self._node(value, f"what {measure} measures")
        if measure == "final":
            return Value(node, is_boolean=value.is_boolean)
        if TIME in self._graph.variables([node]):
            raise ModelError(
                f"{measure} takes an expression of the state, but this one depends on t. "
                "For a value that changes on a date, use a parameter that an event sets."
            )
        if measure == "peak":
            return self._gauge(Gauge("peak", node), value.is_boolean)
        return self._gauge(Gauge("integral", node))

    def _is_summed(self, term: Term) -> bool:
        """Whether it is a name of the state that has strata."""
        if term.kind == "call" and term.words[0] in MEASURES:
            raise ModelError(f"{term.words[0]}(...) cannot stand inside another measure.")
        if not has_strata(term, self._spec, self._inside):
            return False
        name = next(term.names())
        if name in self._spec.derived:
            self._summed_in.setdefault(self._open[-1], {})[name] = None
        return True

    def _transitions_in(self, text: str) -> list[int]:
        """Those that one name stands for, or several with + between."""
        by_name: dict[str, list[int]] = {}
        for scenario in self._spec.scenarios.values():  # in the others, theirs never fires
            by_name |= {name: [] for name, _ in scenario.named_transitions}
        by_name |= transitions_by_name(self._system, self._layout)
        whole = _unquoted(text)
        names = [whole] if whole in by_name else re.split(r"\+(?![^\[]*\])", text)
        known = sorted(by_name)
        counted = {
            j for name in names for j in by_name[choose(_unquoted(name), known, "transition")]
        }
        return sorted(counted)

    def _counter(self, transitions: list[int]) -> Value:
        if transitions not in self.counters.values():
            self.counters[f"(total {len(self.counters) + 1})"] = transitions
        position = list(self.counters.values()).index(transitions)
        return Value(self._graph.var(len(self._system.names) + position))

    def _gauge(self, gauge: Gauge, is_boolean: bool = False) -> Value:
        if gauge not in self.gauges:
            self.gauges.append(gauge)
        return Value(self._graph.var(reading(self.gauges.index(gauge))), is_boolean=is_boolean)

    def _node(self, value: Value, what: str) -> int:
        return int(self._outside.for_each(value, (), what).nodes(self._graph)[0])


def _unquoted(name: str) -> str:
    return name.strip().strip("\"'")
