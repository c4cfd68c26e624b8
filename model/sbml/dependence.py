"""Which quantities of an SBML model read which, and leaving out records that need `rateOf`."""

from collections.abc import Iterator

from epitwin.model.sbml.library import SbmlObject, libsbml
from epitwin.model.structure.infections import reachable

Link = tuple[str, str]  # (an id, an id that its formula reads)
_RATE_OF = "(rateOf)"  # stands among the ids for that function


def read_at_start(model: SbmlObject) -> set[str]:
    """The ids whose first values the initial assignments need."""
    assignments = model.getListOfInitialAssignments()
    read = [sbml_id for each in assignments for sbml_id in _ids_in(each)]
    rules = [rule for rule in model.getListOfRules() if rule.isAssignment()]
    return reachable([*_rule_links(rules), *_reaction_links(model)], read)


def read_anywhere(model: SbmlObject) -> set[str]:
    return {read for _, read in _all_links(model)}


def remove_records_of_rates(model: SbmlObject) -> list[str]:
    """Remove what depends on `rateOf` and has no effect on the course, and return its ids.

    COPASI uses that function to record the time of a peak, or the new cases of a day.
    """
    links = _all_links(model)
    dependent = reachable([(read, reader) for reader, read in links], [_RATE_OF]) - {_RATE_OF}
    ruled = {rule.getVariable() for rule in model.getListOfRules() if rule.isAssignment()}
    course = [reaction.getId() for reaction in model.getListOfReactions()]
    course += [each.getId() for each in model.getListOfSpecies() if each.getId() not in ruled]
    records = sorted(dependent - reachable(links, course))
    for sbml_id in records:
        model.removeSpecies(sbml_id)
        model.removeParameter(sbml_id)
        model.removeRuleByVariable(sbml_id)
        model.removeInitialAssignment(sbml_id)
        for event in model.getListOfEvents():
            event.removeEventAssignment(sbml_id)
    return records


def _all_links(model: SbmlObject) -> list[Link]:
    links = [*_rule_links(model.getListOfRules()), *_reaction_links(model)]
    for assignment in model.getListOfInitialAssignments():
        links += [(assignment.getSymbol(), read) for read in _ids_in(assignment)]
    for event in model.getListOfEvents():
        timing = (event.getTrigger(), event.getDelay(), event.getPriority())
        for assignment in event.getListOfEventAssignments():
            for part in (assignment, *timing):
                links += [(assignment.getVariable(), read) for read in _ids_in(part)]
    return links


def _rule_links(rules: list[SbmlObject]) -> list[Link]:
    return [(rule.getVariable(), read) for rule in rules for read in _ids_in(rule)]


def _reaction_links(model: SbmlObject) -> Iterator[Link]:
    for reaction in model.getListOfReactions():
        law = reaction.getKineticLaw()
        for read in _ids_in(law):
            if law.getParameter(read) is None:  # a local parameter hides any other of its name
                yield reaction.getId(), read


def _ids_in(element: SbmlObject | None) -> set[str]:
    """Those in the formula of a rule, a trigger or the like."""
    library = libsbml()
    found = set()
    waiting = [] if element is None or not element.isSetMath() else [element.getMath()]
    while waiting:
        node = waiting.pop()
        if node.getType() == library.AST_NAME:
            found.add(node.getName())
        elif node.isFunction() and node.getName() == "rateOf":
            found.add(_RATE_OF)
        waiting += [node.getChild(i) for i in range(node.getNumChildren())]
    return found
