"""An SBML document as the keys of a model file. What has no counterpart is refused by name.

SBML's species become compartments. Its own "compartments" are spaces, whose sizes become
parameters. Here an `sbml_id` is what the document calls something, and a `name` is what we do.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from epitwin.base.errors import ModelError, located
from epitwin.model.sbml.document import Document, parse_document, refusal
from epitwin.model.sbml.formulas import Formulas
from epitwin.model.sbml.library import RESERVED_NAMES, SbmlObject

ANNOTATED_KEYS = ("description", "time_unit", "t_end", "period", "infected", "population")
_AT_A_TIME = re.compile(r"\(t >= ([0-9.e+-]+)\)|\(([0-9.e+-]+) <= t\)")

Table = dict[str, Any]  # the keys of a model file, or of one of its transitions or events


def read_sbml(text: str) -> Table:
    """The keys of a model file, unchecked, as they would come from TOML."""
    return _Reader(parse_document(text)).keys()


class _Reader:
    """Species are kept as amounts; where SBML means a concentration, the size is written out."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.model = model = document.sbml.getModel()
        self.formulas = Formulas(model, our_own=bool(document.annotation))
        self.taken = set(RESERVED_NAMES)

        # These three are by SBML id.
        self.names: dict[str, str] = {}
        for quantity in (
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
        ):
            self.names[quantity.getId()] = self._new_name(quantity.getId())
        self.volumes = {  # of the species that formulas read as concentrations
            species.getId(): self._volume(species)
            for species in model.getListOfSpecies()
            if not species.getHasOnlySubstanceUnits()
        }
        self.symbols = dict(self.names)  # what an id stands for in a formula
        for sbml_id, volume in self.volumes.items():
            self.symbols[sbml_id] = f"({self.names[sbml_id]} / {volume})"

        # These are the model file's, and are filled as it is read.
        self.compartments: dict[str, float | str] = {}
        self.parameters: dict[str, float | str] = {}
        self.derived: dict[str, str] = {}
        self.outputs: list[str] = []

    def keys(self) -> Table:
        model = self.model
        self._read_quantities()
        transitions = []
        for reaction in model.getListOfReactions():
            with located(f'reaction "{reaction.getId()}"'):
                transition = self._transition(reaction)
            if transition is not None:
                transitions.append(transition)
        events = []
        for number, event in enumerate(model.getListOfEvents(), 1):
            with located(f'event "{event.getId() or number}"'):
                events += self._events(event)
        annotation = self.document.annotation
        return {
            "description": model.getName() or model.getId(),
            **{key: annotation[key] for key in ANNOTATED_KEYS if key in annotation},
            "compartments": self.compartments,
            "parameters": self.parameters,
            "derived": self.derived,
            "outputs": self.outputs,
            "transitions": transitions,
            "events": events,
        }

    def _new_name(self, wanted: str) -> str:
        name = wanted
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _volume(self, species: SbmlObject) -> str:
        """The size of the space that a species is in, as an expression."""
        return self.names.get(species.getCompartment(), "1")

    def _amount(self, sbml_id: str, assignment: SbmlObject, symbols: Mapping[str, str]) -> str:
        """What an assignment or a rule gives to a quantity, with a concentration made an amount."""
        text = self.formulas.text(assignment.getMath(), symbols)
        return f"{text} * {self.volumes[sbml_id]}" if sbml_id in self.volumes else text

    def _read_quantities(self) -> None:
        """Make each species, parameter and space a compartment, a parameter or a derived name."""
        model = self.model
        rules = {rule.getVariable(): rule for rule in model.getListOfRules()}
        initial = {each.getSymbol(): each for each in model.getListOfInitialAssignments()}
        unknown = (rules.keys() | initial.keys()) - self.names.keys()
        if unknown:  # all else that SBML can assign to is a reaction's reference to a species
            raise refusal(f"the variable stoichiometry '{next(iter(unknown))}'")

        start_names = self._start_names() if initial else {}
        symbols_at_start = dict(self.names)
        for sbml_id, start_name in start_names.items():
            symbols_at_start[sbml_id] = f"({start_name} / {self.volumes.get(sbml_id, '1')})"

        for sbml_id in self.names:
            with located(f'"{sbml_id}"'):
                if sbml_id in rules:
                    self._add_derived(sbml_id, rules[sbml_id])
                elif sbml_id in initial:
                    amount = self._amount(sbml_id, initial[sbml_id], symbols_at_start)
                    self._add_quantity(sbml_id, amount, start_names)
                else:
                    self._add_quantity(sbml_id, self._stated_value(sbml_id), start_names)

    def _start_names(self) -> dict[str, str]:
        """For each quantity that can change, the name of a parameter to hold its first value.

        An initial assignment reads first values, and does not follow them when they change.
        """
        changing = {species.getId() for species in self.model.getListOfSpecies()}
        for event in self.model.getListOfEvents():
            changing.update(each.getVariable() for each in event.getListOfEventAssignments())
        return {
            sbml_id: self._new_name(f"{name}_start")
            for sbml_id, name in self.names.items()
            if sbml_id in changing
        }

    def _add_derived(self, sbml_id: str, rule: SbmlObject) -> None:
        if self.model.getCompartment(sbml_id):
            raise refusal("a compartment whose size varies")
        name = self.names[sbml_id]
        self.derived[name] = self._amount(sbml_id, rule, self.symbols)
        if self.model.getSpecies(sbml_id):
            self.outputs.append(name)

    def _add_quantity(
        self, sbml_id: str, value: float | str, start_names: Mapping[str, str]
    ) -> None:
        if sbml_id in start_names:
            self.parameters[start_names[sbml_id]] = value
            value = start_names[sbml_id]
        if self.model.getSpecies(sbml_id):
            self.compartments[self.names[sbml_id]] = value
        else:
            self.parameters[self.names[sbml_id]] = value

    def _stated_value(self, sbml_id: str) -> float | str:
        """The first value that a quantity's own element gives it."""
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
            return f"{species.getInitialConcentration()!r} * {self._volume(species)}"
        raise ModelError("it has no initial value. Give it one.")

    def _transition(self, reaction: SbmlObject) -> Table | None:
        """None for a reaction that does nothing."""
        law = reaction.getKineticLaw()
        if law is None:
            raise ModelError("it has no kinetic law. Give it one.")
        if reaction.isSetFast() and reaction.getFast():
            raise refusal("a fast reaction")
        change = self._change(reaction)
        symbols = self.symbols | self._add_local_parameters(reaction)
        transition: Table = {
            "name": self._new_name(reaction.getId()),
            "rate": self.formulas.text(law.getMath(), symbols),
        }
        can_go_back = reaction.getReversible() and reaction.getNumReactants() > 0
        if can_go_back and _is_difference(law.getMath()):
            raise ModelError(
                "it is reversible, with a net rate. Write each direction as a reaction."
            )
        transition |= self._annotated_keys(reaction)

        net_change = {name: amount for name, amount in change.items() if amount != 0}
        if net_change:
            return transition | _change_keys(net_change)
        if change and transition.get("replace"):  # one leaves, and another takes the same place
            name = next(iter(change))
            return transition | {"from": name, "to": name}
        return None

    def _change(self, reaction: SbmlObject) -> Counter[str]:
        """Products less reactants, for each species that reactions can change. Some may be 0."""
        change = Counter[str]()
        sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
        for sign, references in sides:
            for reference in references:
                species = self.model.getSpecies(reference.getSpecies())
                if species is None:
                    raise ModelError(f"there is no species '{reference.getSpecies()}'. Declare it.")
                amount = reference.getStoichiometry()
                if reference.isSetStoichiometryMath() or amount % 1 != 0:
                    raise refusal(
                        f"the stoichiometry of '{species.getId()}', which is not a whole number,"
                    )
                if not (species.getBoundaryCondition() or species.getConstant()):
                    change[self.names[species.getId()]] += sign * int(amount)
        return change

    def _add_local_parameters(self, reaction: SbmlObject) -> dict[str, str]:
        """Make a kinetic law's own parameters the model's, and return their names by SBML id."""
        law = reaction.getKineticLaw()
        names = {}
        for i in range(law.getNumParameters()):
            local = law.getParameter(i)
            name = self._new_name(f"{reaction.getId()}_{local.getId()}")
            self.parameters[name] = local.getValue()
            names[local.getId()] = name
        return names

    def _annotated_keys(self, reaction: SbmlObject) -> Table:
        """What our annotation says of a reaction, such as whether it is an infection."""
        by_reaction = self.document.annotation.get("transitions")
        if not isinstance(by_reaction, dict):
            return {}
        keys = by_reaction.get(reaction.getId())
        return keys if isinstance(keys, dict) else {}

    def _events(self, event: SbmlObject) -> list[Table]:
        """What one SBML event becomes: none, one or two of ours."""
        if event.isSetDelay():
            raise refusal("a delay")
        if event.isSetPriority():
            raise refusal("a priority")
        trigger = event.getTrigger()
        condition = None if trigger is None else trigger.getMath()
        when = self.formulas.text(condition, self.symbols)
        sets = self._assignments(event)
        if not sets:
            return []
        time = _time_of(when)
        if time is not None and time > 0:
            return [{"at": time, "set": sets}]
        if not trigger.getInitialValue():
            return [{"when": when, "set": sets}]
        # The trigger counts as true before the start, so it must be false before it can fire.
        armed = self._new_name("armed")
        self.parameters[armed] = 0
        return [
            {"when": f"not {when}", "once": True, "set": {armed: 1}},
            {"when": f"{armed} and {when}", "set": sets},
        ]

    def _assignments(self, event: SbmlObject) -> dict[str, str]:
        sets = {}
        for assignment in event.getListOfEventAssignments():
            sbml_id = assignment.getVariable()
            if sbml_id not in self.names or self.model.getCompartment(sbml_id):
                raise refusal(f"a change to the compartment size or stoichiometry '{sbml_id}'")
            sets[self.names[sbml_id]] = self._amount(sbml_id, assignment, self.symbols)
        return sets


def _change_keys(change: dict[str, int]) -> Table:
    """`from` and `to` if the change is one individual's move, birth or death; else `change`."""
    keys: Table = {}
    for name, amount in change.items():
        key = "from" if amount < 0 else "to"
        if abs(amount) != 1 or key in keys:
            return {"change": change}
        keys[key] = name
    return keys


def _time_of(when: str) -> float | None:
    """The time in a condition of the form t >= 10; None for any other form."""
    found = _AT_A_TIME.fullmatch(when)
    if found is None:
        return None
    return float(found[1] or found[2])


def _is_difference(node: SbmlObject) -> bool:
    """Whether a rate is forward minus backward, perhaps times a size."""
    if node.getNumChildren() != 2:
        return False
    left, right = node.getChild(0), node.getChild(1)
    if node.getCharacter() == "*":
        return _is_difference(left) or _is_difference(right)
    return node.getCharacter() == "-" and not left.isNumber()
