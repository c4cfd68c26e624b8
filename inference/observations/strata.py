"""What is observed, as the reader of tables needs to know it, and the names of its strata."""

from collections.abc import Sequence

from epitwin.base.names import labels_of, stem
from epitwin.data.labels import Strata
from epitwin.data.layouts import Wanted
from epitwin.model.language.observed import counters
from epitwin.model.system import System


def wanted_series(system: System, name: str, heading: str) -> Wanted:
    """`system` is the observed one."""
    is_incidence = bool(counters(system, name))
    meaning = f"{name} (incidence)" if is_incidence else f"{name} (prevalence)"
    own = [each for each in system.transitions if each.group == name]
    if own and all(transition.infection for transition in own):
        meaning = "new cases"
    labels = {member: tuple(labels_of(member)) for member in _members(system, name)}
    return Wanted(name, heading, meaning, is_incidence, Strata(labels, list(system.spec.strata)))


def _members(system: System, name: str) -> list[str]:
    """The single strata that a compartment or a transition adds up. An expression has none."""
    whole = stem(name)
    if name.count("[") > 1 or (whole != name and not name.endswith("]")):
        return []
    every = system.groups.get(whole) or [t.name for t in system.transitions if t.group == whole]
    if name in every and name != whole:
        return [name]
    chosen = set(labels_of(name))
    return [member for member in every if labels_of(member) and chosen <= set(labels_of(member))]


def name_of_sum(system: System, strata: Sequence[str]) -> str:
    """As in I[town] for I[young,town] and I[old,town]."""
    first = strata[0]
    if len(strata) == 1:
        return first
    for label in labels_of(first):
        short = f"{stem(first)}[{label}]"
        if _members(system, short) == list(strata):
            return short
    return " + ".join(strata)
