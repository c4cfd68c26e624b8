"""An SBML document as the keys of a model file. What has no counterpart is refused by name."""

import json
import re
from collections import Counter
from contextlib import suppress
from typing import Any
from xml.parsers import expat

from epitwin.base.errors import ModelError, brief, located
from epitwin.model.language.syntax import RESERVED
from epitwin.model.sbml.formulas import Formulas
from epitwin.model.sbml.library import NAMESPACE, libsbml


def read_sbml(text: str) -> dict[str, Any]:
    sbml, text = libsbml(), re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1)  # it is decoded already
    extras = _screen(text)
    document = sbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            raise ModelError(
                f"it is not valid SBML, at line {error.getLine()}: {brief(error.getMessage(), 300)}"
            )
    if document.getModel() is None:
        raise ModelError("it holds no SBML model.")
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        package = plugin.getPackageName()
        if (
            document.getLevel() > 2
            and package != "l3v2extendedmath"
            and document.getPackageRequired(package)
        ):
            raise _refusal(f"the package '{package}'")
    return _Reader(document.getModel(), extras).keys()


def _refusal(feature: str) -> ModelError:
    return ModelError(
        f"{feature} cannot be represented in epitwin. Remove it, or rewrite the model without."
    )


def _screen(text: str) -> dict[str, Any]:
    """Refuse XML that could exhaust libSBML, and return our own annotation if there is one."""
    parser, depth, extras = expat.ParserCreate(namespace_separator=" "), 0, {}

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > 250:
            raise ModelError(
                "its elements are nested more than 250 deep. Simplify its mathematics."
            )
        if tag == f"{NAMESPACE} model":
            with suppress(ValueError, TypeError, RecursionError):
                extras.update(json.loads(attributes.get("keys", "")))

    def closed(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(*_: Any) -> None:
        raise ModelError("it has a DOCTYPE, which SBML does not use. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        raise ModelError(f"it is not well-formed XML: {error}.") from None
    return extras


class _Reader:
    """Species are kept as amounts; where SBML means a concentration, the size is written out."""

    def __init__(self, model: Any, extras: dict[str, Any]) -> None:
        self.model, self.extras, self.formulas = model, extras, Formulas(model, bool(extras))
        self.taken = {*RESERVED, "run"}
        self.parameters: dict[str, Any] = {}
        self.compartments: dict[str, Any] = {}
        self.derived: dict[str, str] = {}
        self.outputs: list[str] = []
        self.rules = {rule.getVariable(): rule for rule in model.getListOfRules()}
        things = [
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
        ]
        self.own = {thing.getId(): self._fresh(thing.getId()) for thing in things}
        self.volumes = {
            species.getId(): self.own.get(species.getCompartment(), "1")
            for species in model.getListOfSpecies()
            if not species.getHasOnlySubstanceUnits()
        }
        self.symbols = self.own | {
            key: f"({self.own[key]} / {size})" for key, size in self.volumes.items()
        }

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _amount(self, key: str, math: Any, symbols: dict[str, str]) -> str:
        text = self.formulas.text(math, symbols)
        return f"{text} * {self.volumes[key]}" if key in self.volumes else text

    def keys(self) -> dict[str, Any]:
        model = self.model
        for rule in model.getListOfRules():
            if not rule.isAssignment():
                raise _refusal(
                    "an algebraic rule"
                    if rule.isAlgebraic()
                    else f"the rate rule for '{rule.getVariable()}'"
                )
        if model.getNumConstraints():
            raise _refusal("a constraint")
        if model.isSetConversionFactor() or any(
            s.isSetConversionFactor() for s in model.getListOfSpecies()
        ):
            raise _refusal("a conversion factor")
        self._values()
        transitions, events = [], []
        for reaction in model.getListOfReactions():
            with located(f'reaction "{reaction.getId()}"'):
                transitions += self._transition(reaction)
        for i, event in enumerate(model.getListOfEvents(), 1):
            with located(f'event "{event.getId() or i}"'):
                events += self._event(event)
        kept = ("description", "time_unit", "t_end", "period", "infected", "population")
        return {
            "description": model.getName() or model.getId(),
            **{key: self.extras[key] for key in kept if key in self.extras},
            **{
                key: getattr(self, key)
                for key in ("compartments", "parameters", "derived", "outputs")
            },
            "transitions": transitions,
            "events": events,
        }

    def _values(self) -> None:
        model = self.model
        initial = {a.getSymbol(): a for a in self.model.getListOfInitialAssignments()}
        for key in (self.rules.keys() | initial.keys()) - self.own.keys():
            raise _refusal(f"the variable stoichiometry '{key}'")
        # An initial assignment reads first values, and does not follow them when they change.
        changing = {species.getId() for species in model.getListOfSpecies()}
        for event in model.getListOfEvents():
            changing |= {change.getVariable() for change in event.getListOfEventAssignments()}
        starts = {key: f"{name}_start" for key, name in self.own.items() if key in changing}
        starts = {key: self._fresh(name) for key, name in starts.items()} if initial else {}
        at_start = self.own | {k: f"({n} / {self.volumes.get(k, 1)})" for k, n in starts.items()}
        for key, name in self.own.items():
            species, space = model.getSpecies(key), model.getCompartment(key)
            with located(f'"{key}"'):
                if key in self.rules and space:
                    raise _refusal("a compartment whose size varies")
                if key in self.rules:
                    self.derived[name] = self._amount(key, self.rules[key].getMath(), self.symbols)
                    if species:
                        self.outputs.append(name)
                    continue
                value = (
                    self._amount(key, initial[key].getMath(), at_start)
                    if key in initial
                    else self._given(key)
                )
            if key in starts:
                self.parameters[starts[key]], value = value, starts[key]
            (self.compartments if species else self.parameters)[name] = value

    def _given(self, key: str) -> float | str:
        species, space, parameter = (
            get(key)
            for get in (self.model.getSpecies, self.model.getCompartment, self.model.getParameter)
        )
        if space:
            return float(space.getSize()) if space.isSetSize() else 1.0
        if parameter and parameter.isSetValue():
            return float(parameter.getValue())
        if species and species.isSetInitialAmount():
            return float(species.getInitialAmount())
        if species and species.isSetInitialConcentration():
            return (
                f"{species.getInitialConcentration()!r} * "
                f"{self.own.get(species.getCompartment(), 1)}"
            )
        raise ModelError("it has no initial value. Give it one.")

    def _transition(self, reaction: Any) -> list[dict[str, Any]]:
        law, change = reaction.getKineticLaw(), Counter[str]()
        if law is None:
            raise ModelError("it has no kinetic law. Give it one.")
        if reaction.isSetFast() and reaction.getFast():
            raise _refusal("a fast reaction")
        for sign, references in (
            (-1, reaction.getListOfReactants()),
            (1, reaction.getListOfProducts()),
        ):
            for reference in references:
                species = self.model.getSpecies(reference.getSpecies())
                amount = reference.getStoichiometry()
                if species is None:
                    raise ModelError(f"there is no species '{reference.getSpecies()}'. Declare it.")
                if reference.isSetStoichiometryMath() or amount % 1:
                    raise _refusal(
                        f"the stoichiometry of '{species.getId()}', which is not a whole number,"
                    )
                if not (species.getBoundaryCondition() or species.getConstant()):
                    change[self.own[species.getId()]] += sign * int(amount)
        symbols = dict(self.symbols)
        for local in map(law.getParameter, range(law.getNumParameters())):
            symbols[local.getId()] = name = self._fresh(f"{reaction.getId()}_{local.getId()}")
            self.parameters[name] = local.getValue()
        entry = {
            "name": self._fresh(reaction.getId()),
            "rate": self.formulas.text(law.getMath(), symbols),
        }
        if (
            reaction.getReversible()
            and reaction.getNumReactants()
            and _is_difference(law.getMath())
        ):
            raise ModelError(
                "it is reversible, with a net rate. Write each direction as a reaction."
            )
        marks = self.extras.get("transitions")
        if isinstance(marks, dict) and isinstance(marks.get(reaction.getId()), dict):
            entry |= marks[reaction.getId()]
        net = {name: amount for name, amount in change.items() if amount}
        ends = {
            "from" if amount < 0 else "to": name for name, amount in net.items() if abs(amount) == 1
        }
        if not net:
            return (
                [entry | dict.fromkeys(("from", "to"), next(iter(change)))]
                if entry.get("replace") and change
                else []
            )
        return [entry | (ends if len(ends) == len(net) else {"change": net})]

    def _event(self, event: Any) -> list[dict[str, Any]]:
        if event.isSetDelay() or event.isSetPriority():
            raise _refusal("a delay" if event.isSetDelay() else "a priority")
        trigger, changes = event.getTrigger(), {}
        when = self.formulas.text(trigger and trigger.getMath(), self.symbols)
        for assignment in event.getListOfEventAssignments():
            key = assignment.getVariable()
            if key not in self.own or self.model.getCompartment(key):
                raise _refusal(f"a change to the compartment size or stoichiometry '{key}'")
            changes[self.own[key]] = self._amount(key, assignment.getMath(), self.symbols)
        if not changes:
            return []
        timed = re.fullmatch(r"\(t >= ([0-9.e+-]+)\)|\(([0-9.e+-]+) <= t\)", when)
        if timed and (time := float(timed[1] or timed[2])) > 0:
            return [{"at": time, "set": changes}]
        if not trigger.getInitialValue():
            return [{"when": when, "set": changes}]
        armed = self._fresh("armed")  # it must have been false before it can fire
        self.parameters[armed] = 0
        arming = {"when": f"not {when}", "once": True, "set": {armed: 1}}
        return [arming, {"when": f"{armed} and {when}", "set": changes}]


def _is_difference(node: Any) -> bool:
    """Whether a rate is forward minus backward, perhaps times a size."""
    children = [node.getChild(i) for i in range(node.getNumChildren())]
    if node.getCharacter() == "*" and len(children) == 2:
        return any(map(_is_difference, children))
    return bool(node.getCharacter() == "-" and len(children) == 2 and not children[0].isNumber())
