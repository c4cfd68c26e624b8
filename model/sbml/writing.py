"""A model as SBML Level 3 Version 2, with its strata and hidden stages written out."""

import json
import re
from xml.sax.saxutils import quoteattr

from epitwin.base.errors import warn
from epitwin.model.changes import Event, Transfer, Transition
from epitwin.model.graph import Graph
from epitwin.model.sbml.library import NAMESPACE, RESERVED_NAMES, SbmlObject, libsbml
from epitwin.model.sbml.mathml import TIME_SYMBOL, MathML, apply, identifier, number
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.model.variants import compartmental, with_symbolic_parameters

_SIGNS_IN_WORDS = {"->": "_to_", ">=": "ge", "<=": "le", ">": "gt", "<": "lt"}  # longest first


def write_sbml(system: System) -> str:
    """The text of an SBML file. Parameters keep their names, so that another tool can vary them."""
    compartmental(system, "SBML")  # for its refusals and warnings
    stages = staged(with_symbolic_parameters(system))
    transfers = [transfer for event in stages.events for transfer in event.transfers]
    if any(_is_random(transfer, stages) for transfer in transfers):
        warn(
            f"{system.name}: SBML has no random draws, so an event's `move` moves its mean number."
        )
    return _Writer(system, stages).text()


def _is_random(transfer: Transfer, system: System) -> bool:
    """A count is random only in which hidden stages it is taken from."""
    if transfer.by_count:
        return len(transfer.routes) > 1
    return any(source not in system.continuous for source, _ in transfer.routes)


def _limited_rates(graph: Graph, system: System) -> list[int]:
    """The rates, with the rule written out that an empty compartment sends only what it gets."""
    make = graph.make
    rates = []
    for transition, factors in zip(system.transitions, graph.factors(system.rates), strict=True):
        rate = transition.rate
        for i, amount in transition.change:
            if amount < 0 and i not in factors:  # the rate does not vanish with the count
                inflow = _total_flow(graph, system, i, sign=1)
                outflow = _total_flow(graph, system, i, sign=-1)
                share = make("min", graph.one, make("div", inflow, outflow))
                occupied = make("lt", graph.zero, graph.var(i))
                rate = make("mul", rate, make("where", occupied, graph.one, share))
        rates.append(rate)
    return rates


def _total_flow(graph: Graph, system: System, variable: int, sign: int) -> int:
    """The flow into a variable if the sign is 1, or out of it if the sign is -1."""
    flows = []
    for transition in system.transitions:
        amount = sign * dict(transition.change).get(variable, 0)
        if amount > 0:
            flows.append(graph.make("mul", graph.const(amount), transition.rate))
    return graph.total(flows)


def _values_after(graph: Graph, event: Event) -> dict[int, int]:
    """For each variable that an event changes, the node of its value afterwards."""
    after = dict(event.sets)

    def current(i: int) -> int:
        return after.get(i, graph.var(i))

    waiting = []  # (target, amount) of those who arrive only when every move has left
    for transfer in event.transfers:
        fraction = transfer.fraction(graph, current)
        leaving = [graph.make("mul", current(source), fraction) for source, _ in transfer.routes]
        for (source, target), moved in zip(transfer.routes, leaving, strict=True):
            after[source] = graph.make("sub", current(source), moved)
            if target is None:
                continue
            if event.together:
                waiting.append((target, moved))
            else:
                after[target] = graph.make("add", current(target), moved)
    for target, moved in reversed(waiting):
        after[target] = graph.make("add", current(target), moved)
    return after


def _computed_columns(system: System, stages: System) -> dict[str, int]:
    """The columns that are no species: the totals over hidden stages, and then the outputs."""
    totals = {
        name: stages.columns[name] for name in system.compartments if name not in stages.names
    }
    outputs = list(stages.columns.items())[system.n :]
    return totals | dict(outputs)


def _as_id(name: str) -> str:
    """A name in the letters, digits and underscores that an SBML id may have."""
    text = name
    for sign, word in _SIGNS_IN_WORDS.items():
        text = text.replace(sign, word)
    text = re.sub(r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", text)
    text = re.sub(r"\W+", "_", text.rstrip("])"))
    if not text:  # a hidden stage's progress has no name
        return "stage"
    return f"_{text}" if text[0].isdigit() else text


class _Writer:
    """Builds the document of `system`, whose variables and transitions are those of `stages`."""

    def __init__(self, system: System, stages: System) -> None:
        self.library = libsbml()
        self.system = system
        self.stages = stages
        self.graph = stages.graph.copy()
        self.document = self.library.SBMLDocument(3, 2)
        self.model = self.document.createModel()
        self.taken = set(RESERVED_NAMES)
        self.ids = [self._new_id(name) for name in stages.names]
        self.mathml = MathML(
            self.graph, self.ids, stages.n, define=lambda math: self._add_rule("term", math)
        )

    def text(self) -> str:
        stages = self.stages
        rates = _limited_rates(self.graph, stages)
        effects = [_values_after(self.graph, event) for event in stages.events]
        columns = _computed_columns(self.system, stages)
        new_values = [node for effect in effects for node in effect.values()]
        self.mathml.translate([*rates, *stages.triggers, *columns.values(), *new_values])

        self.model.setId(self._new_id(self.system.name))
        self._add_species()
        changing = {i for effect in effects for i in effect}
        for i in range(stages.n, len(stages.names)):
            self._add_parameter(self.ids[i], stages.start[i], constant=i not in changing)
        for name, node in columns.items():
            self._add_rule(name, self.mathml.value(node))
        reactions = {}
        for transition, rate in zip(stages.transitions, rates, strict=True):
            sbml_id = self._add_reaction(transition, rate)
            reactions[sbml_id] = transition
        for event, effect in zip(stages.events, effects, strict=True):
            self._add_events(event, effect)
        self._annotate(reactions)
        return str(self.library.writeSBMLToString(self.document))

    def _new_id(self, name: str) -> str:
        """An id that is like the name, with _2, _3 and so on if it is taken."""
        wanted = _as_id(name)
        sbml_id = wanted
        count = 1
        while sbml_id in self.taken:
            count += 1
            sbml_id = f"{wanted}_{count}"
        self.taken.add(sbml_id)
        return sbml_id

    def _parsed(self, math: str) -> SbmlObject:
        return self.library.readMathMLFromString(
            f'<math xmlns="http://www.w3.org/1998/Math/MathML">{math}</math>'
        )

    def _add_species(self) -> None:
        """One for each compartment, as an amount in a space of size 1."""
        space_id = self._new_id("world")
        space = self.model.createCompartment()
        space.setId(space_id)
        space.setSize(1)
        space.setConstant(True)
        space.setSpatialDimensions(3)
        for i, name in enumerate(self.stages.compartments):
            species = self.model.createSpecies()
            species.setId(self.ids[i])
            species.setName(name)
            species.setCompartment(space_id)
            species.setInitialAmount(self.stages.start[i])
            species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False)
            species.setConstant(False)

    def _add_parameter(self, sbml_id: str, value: float | None, constant: bool) -> None:
        parameter = self.model.createParameter()
        parameter.setId(sbml_id)
        parameter.setConstant(constant)
        if value is not None:
            parameter.setValue(value)

    def _add_rule(self, name: str, math: str) -> str:
        """Add a parameter that always equals `math`, and return its id."""
        sbml_id = self._new_id(name)
        self._add_parameter(sbml_id, None, constant=False)
        rule = self.model.createAssignmentRule()
        rule.setVariable(sbml_id)
        rule.setMath(self._parsed(math))
        return sbml_id

    def _add_reaction(self, transition: Transition, rate: int) -> str:
        """Add it, and return its id."""
        sbml_id = self._new_id(transition.name)
        reaction = self.model.createReaction()
        reaction.setId(sbml_id)
        reaction.setReversible(False)
        change = transition.change
        if transition.source is not None and not change:  # it leads back to its own source
            change = ((transition.source, -1), (transition.source, 1))
        for i, amount in change:
            reference = reaction.createProduct() if amount > 0 else reaction.createReactant()
            reference.setSpecies(self.ids[i])
            reference.setStoichiometry(abs(amount))
            reference.setConstant(True)
        only_read = self.graph.variables([rate]) - {i for i, _ in change}
        for i in sorted(only_read):
            if 0 <= i < self.stages.n:
                reaction.createModifier().setSpecies(self.ids[i])
        reaction.createKineticLaw().setMath(self._parsed(self.mathml.value(rate)))
        return sbml_id

    def _add_events(self, event: Event, effect: dict[int, int]) -> None:
        """An SBML event has one trigger, so one of ours with several times becomes several."""
        assignments = {self.ids[i]: self.mathml.value(node) for i, node in effect.items()}
        if event.when is not None:
            conditions = [self.mathml.condition(event.when)]
        elif event.every:  # each time, it puts its own next time forward
            next_time = self._new_id("next_time")
            self._add_parameter(next_time, event.at[0], constant=False)
            assignments[next_time] = apply("plus", identifier(next_time), number(event.every))
            conditions = [apply("geq", TIME_SYMBOL, identifier(next_time))]
        else:
            conditions = [apply("geq", TIME_SYMBOL, number(time)) for time in event.at]
        for condition in conditions:
            self._add_event(event.name.replace('"', ""), condition, assignments)

    def _add_event(self, name: str, condition: str, assignments: dict[str, str]) -> None:
        event = self.model.createEvent()
        event.setId(self._new_id(name))
        event.setUseValuesFromTriggerTime(False)
        trigger = event.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        trigger.setMath(self._parsed(condition))
        for sbml_id, math in assignments.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(sbml_id)
            assignment.setMath(self._parsed(math))

    def _annotate(self, reactions: dict[str, Transition]) -> None:
        """Keep, as JSON, the keys of a model file for which SBML has no place."""
        keys: dict[str, object] = {
            "description": self.system.description,
            "time_unit": self.system.time_unit,
            "t_end": self.system.t_end,
            "infected": [self.ids[i] for i in self.stages.infected],
            "population": [self.ids[i] for i in self.stages.population],
        }
        if self.stages.continuous:
            keys["continuous"] = [self.ids[i] for i in self.stages.continuous]
        if whole := self.stages.declared_whole:
            keys["whole"] = [self.ids[i] for i in whole]
        if self.stages.period:
            keys["period"] = self.stages.period
        keys["transitions"] = {
            sbml_id: {"infection": transition.infection, "replace": transition.replace}
            for sbml_id, transition in reactions.items()
        }
        # libSBML would take an & in the text for the start of an entity.
        payload = quoteattr(json.dumps(keys).replace("&", r"\u0026"))
        self.model.setAnnotation(f'<epitwin:model xmlns:epitwin="{NAMESPACE}" keys={payload}/>')
