"""The reactions of an SBML model as transitions."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from epitwin.base.errors import ModelError, located
from epitwin.model.sbml.document import refusal
from epitwin.model.sbml.library import SbmlObject, Table
from epitwin.model.sbml.quantities import Quantities


@dataclass(frozen=True)
class Reaction:
    name: str
    rate: str
    change: Mapping[str, int]  # products less reactants, without boundary species; none is 0
    annotated: Table  # what our annotation says of it, such as whether it is an infection

    def transition(self) -> Table:
        """With `from` and `to` if it is one individual's move, birth or death; else `change`."""
        keys = {"name": self.name, "rate": self.rate, **self.annotated}
        ends = {}
        for name, amount in self.change.items():
            end = "from" if amount < 0 else "to"
            if abs(amount) != 1 or end in ends:
                return keys | {"change": self.change}
            ends[end] = name
        return keys | ends


def read_reactions(quantities: Quantities, annotation: Mapping[str, object]) -> list[Reaction]:
    """Without those that do nothing."""
    reactions = []
    for element in quantities.model.getListOfReactions():
        with located(f'reaction "{element.getId()}"'):
            reaction = _reaction(quantities, element, _annotated(annotation, element.getId()))
        if reaction is not None:
            reactions.append(reaction)
    return reactions


def _reaction(quantities: Quantities, element: SbmlObject, annotated: Table) -> Reaction | None:
    if element.isSetFast() and element.getFast():
        raise refusal("a fast reaction")
    change = _change(quantities, element)
    name = quantities.new_name(element.getId())
    rate = quantities.rate(element)
    can_go_back = element.getReversible() and element.getNumReactants() > 0
    if can_go_back and _is_difference(element.getKineticLaw().getMath()):
        raise ModelError("it is reversible, with a net rate. Write each direction as a reaction.")

    net_change = {species: amount for species, amount in change.items() if amount != 0}
    if net_change:
        return Reaction(name, rate, net_change, annotated)
    if change and annotated.get("replace"):  # one leaves, and another takes the same place
        species = next(iter(change))
        return Reaction(name, rate, {}, annotated | {"from": species, "to": species})
    return None


def _change(quantities: Quantities, reaction: SbmlObject) -> Counter[str]:
    """Products less reactants, for each species that reactions can change. Some may be 0."""
    change = Counter[str]()
    sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    for sign, references in sides:
        for reference in references:
            sbml_id = reference.getSpecies()
            species = quantities.model.getSpecies(sbml_id)
            if species is None:
                raise ModelError(f"there is no species '{sbml_id}'. Declare it.")
            amount = reference.getStoichiometry()
            if reference.isSetStoichiometryMath() or amount % 1 != 0:
                raise refusal(f"the stoichiometry of '{sbml_id}', which is not a whole number,")
            if species.getBoundaryCondition() or species.getConstant():
                continue
            if quantities.model.getRuleByVariable(sbml_id):
                raise ModelError(
                    f"it changes '{sbml_id}', which has a rule too. Make that a boundary species."
                )
            change[quantities.names[sbml_id]] += sign * int(amount)
    return change


def _annotated(annotation: Mapping[str, object], sbml_id: str) -> Table:
    by_reaction = annotation.get("transitions")
    keys = by_reaction.get(sbml_id) if isinstance(by_reaction, dict) else None
    return keys if isinstance(keys, dict) else {}


def _is_difference(node: SbmlObject) -> bool:
    """Whether a rate is forward minus backward, perhaps times a size."""
    if node.getNumChildren() != 2:
        return False
    left, right = node.getChild(0), node.getChild(1)
    if node.getCharacter() == "*":
        return _is_difference(left) or _is_difference(right)
    return node.getCharacter() == "-" and not left.isNumber()
