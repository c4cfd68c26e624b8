"""The species, parameters and spaces of an SBML model, and what their ids stand for.

SBML's species become compartments. Its own "compartments" are spaces, whose sizes become
parameters. Here an `sbml_id` is what the document calls something, and a `name` is what we do.
"""

from collections.abc import Mapping

from epitwin.base.errors import ModelError, located, number
from epitwin.model.sbml.dependence import read_anywhere, read_at_start
from epitwin.model.sbml.document import refusal
from epitwin.model.sbml.formulas import TIME_ID, Formulas
from epitwin.model.sbml.library import RESERVED_NAMES, SbmlObject

Symbols = Mapping[str, str]  # the expression that each id stands for


class Quantities:
    """Species are kept as amounts; where SBML means a concentration, the size is written out."""

    def __init__(self, model: SbmlObject, formulas: Formulas) -> None:
        self.model = model
        self.formulas = formulas
        self._taken = set(RESERVED_NAMES)

        # These are the model file's.
        self.compartments: dict[str, float | str] = {}  # with what rate rules change
        self.parameters: dict[str, float | str] = {}
        self.derived: dict[str, str] = {}
        self.outputs: list[str] = []
        self.slopes: dict[str, str] = {}  # the rate rules, by name

        # All that follow are by SBML id.
        rules = model.getListOfRules()
        self._rules = {rule.getVariable(): rule for rule in rules if rule.isAssignment()}
        self._rate_rules = {rule.getVariable(): rule for rule in rules if rule.isRate()}
        self._initial = {each.getSymbol(): each for each in model.getListOfInitialAssignments()}
        elements = (
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
        )
        self.names = {each.getId(): self.new_name(each.getId()) for each in elements}
        self._check_rules()
        self._volumes = {  # of the species that formulas read as concentrations
            species.getId(): self._volume(species)
            for species in model.getListOfSpecies()
            if not species.getHasOnlySubstanceUnits()
        }
        self._read_at_start = read_at_start(model)
        self._start_names = self._name_first_values()
        self._locals = {
            reaction.getId(): self._add_local_parameters(reaction)
            for reaction in model.getListOfReactions()
        }
        self._current_names = self.names | self._name_current_values()

        self.symbols = self._as_symbols(self._current_names, time="t")
        self._symbols_at_start = self._as_symbols(self._names_at_start(), time="0")
        for sbml_id in self._current_names:
            with located(f'"{sbml_id}"'):
                self._add(sbml_id)

    def new_name(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def rate(self, reaction: SbmlObject) -> str:
        return self._formula(reaction.getId(), self.symbols)

    def assignment(self, assignment: SbmlObject) -> tuple[str, str]:
        """The name that an event sets, and its new value."""
        sbml_id = assignment.getVariable()
        if sbml_id not in self.names or self.model.getCompartment(sbml_id):
            raise refusal(f"a change to the compartment size or stoichiometry '{sbml_id}'")
        if sbml_id in self._rules:
            raise ModelError(f"it sets '{sbml_id}', which a rule sets too. Keep one.")
        return self._current_names[sbml_id], self._amount(sbml_id, assignment, self.symbols)

    def given_by_rules(self) -> dict[str, str]:
        """The species that may hold individuals but have a rule, each with that fact in words."""
        reactions = self.model.getListOfReactions()
        sources = {each.getSpecies() for one in reactions for each in one.getListOfReactants()}
        found = {}
        for species in self.model.getListOfSpecies():
            sbml_id = species.getId()
            if sbml_id in self._rate_rules:
                found[self.names[sbml_id]] = "given by a rate rule"
            elif sbml_id in self._rules and sbml_id in sources:
                found[self.names[sbml_id]] = "given by a rule"
        return found

    def _check_rules(self) -> None:
        for sbml_id in (*self._rules, *self._rate_rules, *self._initial):
            if sbml_id not in self.names:  # all else that can be assigned is a species reference
                raise refusal(f"the variable stoichiometry '{sbml_id}'")
        for sbml_id in (*self._rules, *self._rate_rules):
            if self.model.getCompartment(sbml_id):
                raise refusal(f"the compartment '{sbml_id}', whose size varies,")

    # Names

    def _set_by_events(self) -> set[str]:
        events = self.model.getListOfEvents()
        return {
            each.getVariable() for event in events for each in event.getListOfEventAssignments()
        }

    def _name_first_values(self) -> dict[str, str]:
        """For quantities that can change, the names of parameters to hold their first values.

        An initial assignment reads first values, and does not follow them when they change.
        """
        changing = set(self._rate_rules)
        if self._initial:
            changing.update(species.getId() for species in self.model.getListOfSpecies())
            changing.update(self._set_by_events())
        changing -= self._rules.keys()
        formulas = [*self._rules, *(each.getId() for each in self.model.getListOfReactions())]
        changing |= self._read_at_start.intersection(formulas)
        return {
            sbml_id: self.new_name(f"{self.names.get(sbml_id, sbml_id)}_start")
            for sbml_id in dict.fromkeys([*self.names, *formulas])
            if sbml_id in changing
        }

    def _name_current_values(self) -> dict[str, str]:
        """Those that an id's own name cannot hold.

        A reaction's name is its transition's. A parameter that initial assignments read keeps its
        first value when events set it, so that a user who changes it changes them too.
        """
        names = {}
        for sbml_id in sorted(self._set_by_events() & self._read_at_start):
            if self.model.getParameter(sbml_id) and sbml_id not in self._rate_rules:
                names[sbml_id] = self.new_name(f"{self.names[sbml_id]}_now")
        read = read_anywhere(self.model)
        for reaction in self.model.getListOfReactions():
            if reaction.getId() in read:
                names[reaction.getId()] = self.new_name(f"{reaction.getId()}_rate")
        return names

    def _names_at_start(self) -> dict[str, str]:
        names = self.names | self._start_names
        for sbml_id, name in self.names.items():
            if self._current_names[sbml_id] != name:
                names[sbml_id] = name
        return names

    def _as_symbols(self, names: Mapping[str, str], time: str) -> Symbols:
        symbols = {**names, TIME_ID: time}
        for sbml_id, volume in self._volumes.items():
            symbols[sbml_id] = f"({names[sbml_id]} / {volume})"
        return symbols

    def _volume(self, species: SbmlObject) -> str:
        """The size of the space that a species is in, as an expression."""
        return self.names.get(species.getCompartment(), "1")

    # Values

    def _add_local_parameters(self, reaction: SbmlObject) -> Symbols:
        """Make a kinetic law's own parameters the model's."""
        law = reaction.getKineticLaw()
        if law is None:
            with located(f'reaction "{reaction.getId()}"'):
                raise ModelError("it has no kinetic law. Give it one.")
        names = {}
        for i in range(law.getNumParameters()):
            local = law.getParameter(i)
            name = self.new_name(f"{reaction.getId()}_{local.getId()}")
            self.parameters[name] = local.getValue()
            names[local.getId()] = name
        return names

    def _add(self, sbml_id: str) -> None:
        if sbml_id in self._rules or sbml_id in self._locals:
            self._add_derived(sbml_id)
        else:
            self._add_stored(sbml_id)

    def _add_derived(self, sbml_id: str) -> None:
        name = self._current_names[sbml_id]
        self.derived[name] = self._formula(sbml_id, self.symbols)
        if sbml_id in self._start_names:
            first_value = self._formula(sbml_id, self._symbols_at_start)
            self.parameters[self._start_names[sbml_id]] = first_value
        if self.model.getSpecies(sbml_id):
            self.outputs.append(name)

    def _add_stored(self, sbml_id: str) -> None:
        """Add a quantity that keeps its value until something changes it."""
        name = self.names[sbml_id]
        value = self._first_value(sbml_id)
        if sbml_id in self._start_names:
            self.parameters[self._start_names[sbml_id]] = value
            value = self._start_names[sbml_id]
        if sbml_id in self._rate_rules:
            self.slopes[name] = self._amount(sbml_id, self._rate_rules[sbml_id], self.symbols)
        if name in self.slopes or self.model.getSpecies(sbml_id):
            self.compartments[name] = value
            return
        self.parameters[name] = value
        if self._current_names[sbml_id] != name:
            self.parameters[self._current_names[sbml_id]] = name

    def _formula(self, sbml_id: str, symbols: Symbols) -> str:
        """That of an assignment rule's variable, or of a reaction."""
        if sbml_id in self._rules:
            return self._amount(sbml_id, self._rules[sbml_id], symbols)
        law = self.model.getReaction(sbml_id).getKineticLaw()
        return self.formulas.text(law.getMath(), {**symbols, **self._locals[sbml_id]})

    def _amount(self, sbml_id: str, element: SbmlObject, symbols: Symbols) -> str:
        """What an assignment or a rule gives to a quantity, with a concentration made an amount."""
        text = self.formulas.text(element.getMath(), symbols)
        return f"{text} * {self._volumes[sbml_id]}" if sbml_id in self._volumes else text

    def _first_value(self, sbml_id: str) -> float | str:
        if sbml_id in self._initial:
            return self._amount(sbml_id, self._initial[sbml_id], self._symbols_at_start)
        space = self.model.getCompartment(sbml_id)
        if space:
            return float(space.getSize()) if space.isSetSize() else 1.0
        parameter = self.model.getParameter(sbml_id)
        if parameter and parameter.isSetValue():
            return float(parameter.getValue())
        species = self.model.getSpecies(sbml_id)
        if species and species.isSetInitialAmount():
            return float(species.getInitialAmount())
        if species and species.isSetInitialConcentration():
            concentration = number(species.getInitialConcentration(), "its concentration")
            return f"{concentration!r} * {self._volume(species)}"
        raise ModelError("it has no initial value. Give it one.")
