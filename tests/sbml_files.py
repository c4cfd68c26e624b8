"""Small SBML files for tests, written as COPASI writes them, and their runs in libRoadRunner."""

import numpy as np
import pytest

libsbml = pytest.importorskip("libsbml")

SIR = {"S": 990, "I": 10, "R": 0}
RATES = {"beta": 0.3, "gamma": 0.1}
FLOWS = ("S -> I : beta * S * I / 1000", "I -> R : gamma * I")


def event(
    trigger, delay=None, priority=None, from_trigger=True, was_true=True, persistent=True, **sets
):
    """An event for `write`, with the defaults of Level 2."""

    def add_to(model):
        element = model.createEvent()
        element.setUseValuesFromTriggerTime(from_trigger)
        element.createTrigger().setMath(_math(trigger))
        element.getTrigger().setInitialValue(was_true)
        element.getTrigger().setPersistent(persistent)
        if delay is not None:
            element.createDelay().setMath(_math(delay))
        if priority is not None:
            element.createPriority().setMath(_math(priority))
        for name, value in sets.items():
            assignment = element.createEventAssignment()
            assignment.setVariable(name)
            assignment.setMath(_math(value))

    return add_to


def write(path, species=SIR, parameters=RATES, reactions=FLOWS, rules=(), events=(), **options):
    """Species are concentrations, and one whose name begins with $ is a boundary species.

    A reaction is "A + B -> C : rate", and the nth is called rn. A rule is "x := value" for all
    times, "x = value" for the start or "x' = slope". The options are `level`, `volume` and
    `functions`.
    """
    document = libsbml.SBMLDocument(*options.get("level", (2, 4)))
    model = document.createModel()
    space = model.createCompartment()
    _describe(space, "place", constant=True)
    space.setSize(options.get("volume", 1))
    for name, formula in options.get("functions", {}).items():
        function = model.createFunctionDefinition()
        function.setId(name)
        function.setMath(_math(formula))
    for name, value in species.items():
        element = model.createSpecies()
        _describe(element, name.lstrip("$"))
        element.setCompartment("place")
        element.setInitialConcentration(value)
        element.setHasOnlySubstanceUnits(False)
        element.setBoundaryCondition(name.startswith("$"))
    for name, value in parameters.items():
        element = model.createParameter()
        _describe(element, name)
        element.setValue(value)
    for number, line in enumerate(reactions, 1):
        _add_reaction(model, f"r{number}", line)
    for line in rules:
        _add_rule(model, line)
    for add_to in events:
        add_to(model)
    libsbml.writeSBML(document, str(path))
    return path


def in_roadrunner(path, names, t_end, points):
    """A column for each name. Those of species are amounts."""
    runner = pytest.importorskip("roadrunner").RoadRunner(str(path))
    runner.integrator.relative_tolerance = 1e-10
    runner.integrator.absolute_tolerance = 1e-16
    return np.array(runner.simulate(0, t_end, points, list(names)))


def _math(formula):
    return libsbml.parseL3Formula(str(formula))


def _describe(element, name, constant=False):
    element.setId(name)
    element.setConstant(constant)


def _add_reaction(model, name, line):
    route, rate = line.split(":")
    reaction = model.createReaction()
    reaction.setId(name)
    reaction.setReversible(False)
    reaction.setFast(False)
    makers = (reaction.createReactant, reaction.createProduct)
    for side, make in zip(route.split("->"), makers, strict=True):
        for species in side.replace("+", " ").split():
            reference = make()
            reference.setSpecies(species)
            reference.setStoichiometry(1)
            reference.setConstant(True)
    reaction.createKineticLaw().setMath(_math(rate))


def _add_rule(model, line):
    name, sign, formula = line.split(" ", 2)
    if sign == "=" and not name.endswith("'"):
        element = model.createInitialAssignment()
        element.setSymbol(name)
    else:
        element = model.createAssignmentRule() if sign == ":=" else model.createRateRule()
        element.setVariable(name.rstrip("'"))
    element.setMath(_math(formula))
